"""Which triads of modes couple, and what the sum over a multiplet's members leaves."""
