"""Results and comparisons as tables, for a terminal and for a notebook."""
