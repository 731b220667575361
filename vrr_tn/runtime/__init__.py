"""The machine: compiled kernels, memory, threads and clusters."""
