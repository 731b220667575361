"""Screening: trial runs on a coarse grid decide how many modes and which blocks a run needs."""
