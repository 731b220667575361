"""Turn a tree and its schedule into the tables that the kernels run."""
