"""Choose the loops and the kernels for a tree, from the sizes of its nodes alone."""
