"""Data, models and one calling convention for the three regressors."""

import numpy as np
from mapie.conformity_scores import BaseRegressionScore
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression

from mapie_maxrank import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointSplitConformalRegressor,
)
from mapie_maxrank._tables import take_rows

KINDS = ["split", "cross", "quantile"]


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
        self.line_ = LinearRegression().fit(X, y, sample_weight)
        self.offset_ = np.quantile(y - self.line_.predict(X), self.quantile)
        return self

    def predict(self, X, shift=0):
        return self.line_.predict(X) + self.offset_ + shift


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
    if kind == "split":
        return JointSplitConformalRegressor(estimator, prefit=False, **params)
    if kind == "cross":
        return JointCrossConformalRegressor(estimator, **{"random_state": 0, **params})
    return JointConformalizedQuantileRegressor(estimator, **params)


def train(regressor, X, y, fit_params=None, **options):
    """Fit and conformalize; the held-out regressors take the same rows for both.

    That voids the guarantee, so tests of coverage do not use it.
    """
    if isinstance(regressor, JointCrossConformalRegressor):
        return regressor.fit_conformalize(X, y, fit_params=fit_params, **options)
    return regressor.fit(X, y, fit_params).conformalize(X, y, **options)


def intervals_of(regressor, X, y, **options):
    train(regressor, X, y, **options)
    return regressor.predict_interval(take_rows(X, np.arange(10)))[1]


def precomputed(**params):
    return JointSplitConformalRegressor("precomputed", **params)
