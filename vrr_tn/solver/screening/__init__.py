"""Find, from coarse runs, how many modes a run must carry and which blocks it can do without."""
