"""Time: grids, the schemes that discretise it, interpolation, and extrapolation to dt → 0."""
