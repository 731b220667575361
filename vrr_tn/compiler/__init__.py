"""Diagram + model + scheme + sizes → a plan that can be printed, costed and run."""
