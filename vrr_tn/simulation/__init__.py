"""Ensembles of simulations, which test the closures and so share no code with them.

`run` has the entry point, and `ensemble` runs any integrator with any estimator. The integrators
are `nbody` and `modes`. `equilibrium` and `transient` each set up one kind of ensemble.
"""
