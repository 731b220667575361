"""Diagrams and closures that are built in Python, and show as drawings in a notebook."""
