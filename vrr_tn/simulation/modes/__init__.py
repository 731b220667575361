"""The integrator of the mode equations, with its two time-stepping schemes."""
