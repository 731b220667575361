"""The N-body integrator: unit vectors that exert torques on one another."""
