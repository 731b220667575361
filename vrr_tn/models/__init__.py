"""Quadratic models: labels, bare vertex and damping."""
