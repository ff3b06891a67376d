"""Data, models and one calling convention for the six regressors."""

import mapie.regression
import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import BaseRegressionScore
from sklearn.base import BaseEstimator, RegressorMixin

from mapie_maxrank import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointJackknifeAfterBootstrapRegressor,
    JointSplitConformalRegressor,
    JointTimeSeriesRegressor,
    joint_thresholds,
)
from mapie_maxrank._read.containers import take_rows

HOLDOUT = ["split", "quantile", "time_series"]
RESAMPLED = ["cross", "bootstrap", "cross_quantile"]
KINDS = HOLDOUT + RESAMPLED
GROUPED = [kind for kind in KINDS if kind != "time_series"]
POINTWISE = [kind for kind in KINDS if "quantile" not in kind]


def make_data(n=400, m=3, seed=0):
    """Positive targets with correlated noise that grows with the first feature."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 2))
    noise = (rng.normal(size=(n, 1)) + rng.normal(size=(n, m))) * (0.2 + X[:, [0]])
    return X, 20 + 3 * X[:, [1]] + noise * np.linspace(0.5, 1.5, m)


class LinearQuantile(RegressorMixin, BaseEstimator):
    """A quick quantile model of one target: least squares plus a residual quantile."""

    def __init__(self, quantile=0.5):
        self.quantile = quantile

    def fit(self, X, y, sample_weight=None):
        if np.ndim(y) != 1:
            raise ValueError("y must be 1-D")
        design = _with_intercept(X)
        root = np.sqrt(np.ones(len(y)) if sample_weight is None else sample_weight)
        root = np.asarray(root)
        self.line_ = np.linalg.lstsq(design * root[:, None], y * root)[0]
        self.offset_ = np.quantile(y - design @ self.line_, self.quantile)
        return self

    def predict(self, X, shift=0):
        return _with_intercept(X) @ self.line_ + self.offset_ + shift


def _with_intercept(X):
    X = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
    return np.column_stack([X, np.ones(len(X))])


class PlainQuantile(BaseEstimator):
    """Like ``LinearQuantile``, but its pickles hold nothing of scikit-learn's."""

    def __init__(self, quantile=0.5):
        self.quantile = quantile

    def fit(self, X, y):
        self.line_ = np.polyfit(X[:, 1], y.reshape(len(X)), 1)
        self.line_[1] += np.quantile(y - self.predict(X), self.quantile)
        return self

    def predict(self, X):
        return np.polyval(self.line_, X[:, 1])


class Predictor:
    """Has ``predict`` and nothing else."""

    def __init__(self, function):
        self.predict = function


class LogScore(BaseRegressionScore):
    def __init__(self, sym=True):
        super().__init__(sym=sym)

    def get_signed_conformity_scores(self, y, y_pred, **kwargs):
        return np.log(y) - np.log(y_pred)

    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return np.exp(np.log(y_pred) + conformity_scores)


def make(kind, estimator=None, **params):
    estimator = LinearQuantile() if estimator is None else estimator
    seeded = {"random_state": 0}
    cls, defaults = {
        "split": (JointSplitConformalRegressor, {"prefit": False}),
        "quantile": (JointConformalizedQuantileRegressor, {}),
        "time_series": (JointTimeSeriesRegressor, {"prefit": False}),
        "cross": (JointCrossConformalRegressor, seeded),
        "bootstrap": (
            JointJackknifeAfterBootstrapRegressor,
            seeded | {"resampling": 6},
        ),
        "cross_quantile": (
            JointCrossConformalizedQuantileRegressor,
            seeded | {"cv": 2},
        ),
    }[kind]
    return cls(estimator, **defaults | params)


def train(regressor, X, y, fit_params=None, **options):
    """Fit and conformalize; the held-out regressors take the same rows for both.

    That voids the guarantee, so tests of coverage do not use it.
    """
    if hasattr(regressor, "fit_conformalize"):
        return regressor.fit_conformalize(X, y, fit_params=fit_params, **options)
    return regressor.fit(X, y, fit_params).conformalize(X, y, **options)


def intervals_of(regressor, X, y, **options):
    train(regressor, X, y, **options)
    return regressor.predict_interval(take_rows(X, np.arange(10)))[1]


def precomputed(**params):
    return JointSplitConformalRegressor("precomputed", **params)


def far_apart(n=300, seed=0):
    """Predictions near [0, 100] for the targets a and b, and y with unit noise."""
    rng = np.random.default_rng(seed)
    predicted = pd.DataFrame(rng.normal([0, 100], size=(n, 2)), columns=["a", "b"])
    return predicted, predicted + rng.normal(size=(n, 2))


def by_hand(predicted, y, scale=1, correction="max_rank"):
    """The intervals for the calibration rows themselves, without a regressor."""
    predicted, y, scale = (np.asarray(each, float) for each in (predicted, y, scale))
    limits = joint_thresholds(abs(y - predicted) / scale, 0.9, correction).thresholds
    margins = limits * scale
    return np.stack([predicted - margins, predicted + margins], axis=2)[..., None]


def mapie_class(name):
    if not hasattr(mapie.regression, name):
        pytest.skip(f"this version of MAPIE has no {name}")
    return getattr(mapie.regression, name)


LIGHTGBM = {"n_estimators": 5, "n_jobs": 1, "verbose": -1}
CATBOOST = {
    "n_estimators": 5,
    "depth": 2,
    "thread_count": 1,
    "verbose": 0,
    "allow_writing_files": False,
}
