"""Measuring coverage, for the rows of a regressor and for forecast paths."""
