"""Particles on the sphere: a validator that shares no code with the closures."""
