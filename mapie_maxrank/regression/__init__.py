"""Regressors whose intervals cover all targets together.

Each public file holds one regressor, and says which rows go through which step. The
steps are joined in ``_pipeline``. The split, quantile and time-series regressors build
on ``_holdout``, and the other three on ``_resampled``.
"""

from mapie_maxrank.regression.bootstrap import JointJackknifeAfterBootstrapRegressor
from mapie_maxrank.regression.cross import JointCrossConformalRegressor
from mapie_maxrank.regression.cross_quantile import (
    JointCrossConformalizedQuantileRegressor,
)
from mapie_maxrank.regression.quantile import JointConformalizedQuantileRegressor
from mapie_maxrank.regression.split import JointSplitConformalRegressor
from mapie_maxrank.regression.time_series import JointTimeSeriesRegressor

__all__ = [
    "JointConformalizedQuantileRegressor",
    "JointCrossConformalRegressor",
    "JointCrossConformalizedQuantileRegressor",
    "JointJackknifeAfterBootstrapRegressor",
    "JointSplitConformalRegressor",
    "JointTimeSeriesRegressor",
]
