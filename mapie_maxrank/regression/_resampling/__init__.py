"""Ensembles of resampled models, and the bounds around those."""
