"""Feynman diagrams as graphs: their files, their enumeration and their order. No numerics."""
