"""Tools for writing a closure: build or generate it, read its formulas, test it on a model."""
