"""Discretisations of time: spin basis, weights and windows."""
