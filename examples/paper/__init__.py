"""The parts of reproduce_paper.py. Each draws its figures and yields rows of the table."""
