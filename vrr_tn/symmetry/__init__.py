"""Symmetries: which triads of modes couple, and what a graph's sum over members gives.

base          the `Symmetry` class
sphere        rotations, and the Elsasser coefficients
recoupling    the sum over m on the sphere: the triangle's 6j symbol, and any other graph
ring          translations and reflections
plain         sign flips, for a model that is given without a symmetry
species       several fields that share one symmetry
checks        the checks of a user's symmetry
"""
