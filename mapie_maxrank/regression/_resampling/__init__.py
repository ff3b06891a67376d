"""Folds and bootstrap samples, their models, and the bounds around those."""
