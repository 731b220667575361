"""Figures of results, costs and diagrams."""
