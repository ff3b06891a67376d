"""Prediction intervals that cover several targets together, on top of MAPIE."""

from mapie_maxrank.comparison import compare_corrections
from mapie_maxrank.corrections import (
    adjusted_p_values,
    available_corrections,
    joint_thresholds,
    register_correction,
)
from mapie_maxrank.regression import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointSplitConformalRegressor,
)

__version__ = "0.1.0"

__all__ = [
    "JointConformalizedQuantileRegressor",
    "JointCrossConformalRegressor",
    "JointSplitConformalRegressor",
    "adjusted_p_values",
    "available_corrections",
    "compare_corrections",
    "joint_thresholds",
    "register_correction",
]
