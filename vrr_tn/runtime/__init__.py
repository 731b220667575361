"""What a run needs from the computer: compiled kernels, memory, threads, processes and signals."""
