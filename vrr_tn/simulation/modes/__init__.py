"""The equations of a finite set of modes, integrated from Gaussian data."""
