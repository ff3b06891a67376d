"""Regressors whose intervals cover all targets together."""

from mapie_maxrank.regression.cross import JointCrossConformalRegressor
from mapie_maxrank.regression.quantile import JointConformalizedQuantileRegressor
from mapie_maxrank.regression.split import JointSplitConformalRegressor

__all__ = [
    "JointConformalizedQuantileRegressor",
    "JointCrossConformalRegressor",
    "JointSplitConformalRegressor",
]
