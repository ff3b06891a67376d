"""Prediction intervals that cover several targets together, on top of MAPIE."""

from mapie_maxrank.comparison import compare_corrections
from mapie_maxrank.corrections import (
    adjusted_p_values,
    available_corrections,
    joint_thresholds,
    register_correction,
)
from mapie_maxrank.ensemble import EnsembleSpread
from mapie_maxrank.regression import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointJackknifeAfterBootstrapRegressor,
    JointSplitConformalRegressor,
    JointTimeSeriesRegressor,
)
from mapie_maxrank.residual_spread import ResidualSpread

__version__ = "0.9.0"

__all__ = [
    "EnsembleSpread",
    "JointConformalizedQuantileRegressor",
    "JointCrossConformalRegressor",
    "JointCrossConformalizedQuantileRegressor",
    "JointJackknifeAfterBootstrapRegressor",
    "JointSplitConformalRegressor",
    "JointTimeSeriesRegressor",
    "ResidualSpread",
    "adjusted_p_values",
    "available_corrections",
    "compare_corrections",
    "joint_thresholds",
    "register_correction",
]
