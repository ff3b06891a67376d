"""The helpers of ``ResidualSpread`` and ``EnsembleSpread``."""
