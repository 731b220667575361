"""Block-sparse tensor networks with time axes, and the kernels that contract them."""
