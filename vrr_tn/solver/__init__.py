"""The fixed-point driver, Dyson's inversion, the FDT step and extrapolation."""
