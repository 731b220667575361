"""Ensembles of simulations: what they measure, how well, and where it is saved."""
