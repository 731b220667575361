"""Equation files: real fields on a periodic box or ring, from equations that are typed as text.

formulas      parse and evaluate one piece of text, and point at its mistakes
terms         expand the equations into sums of products of derivatives
domain        the box or ring, its wavevectors, and the spectra on them
system        the same equations in Fourier space, without the defined fields
invariance    the rotations and reflections that leave a model unchanged
equilibrium   whether a Gaussian with a given spectrum is stationary
conserved     the quadratic sums that the couplings conserve
description   what `check-model` prints
model         `Equations`
"""
