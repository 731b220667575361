"""Results, their files and checkpoints."""
