"""Read and check diagram files. Nothing here is numerical."""
