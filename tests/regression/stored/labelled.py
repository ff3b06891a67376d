"""The regressors in ``release_0_7_0_labels``, which that release stored.

Their features are labels that look alike as text. This file runs on every release.
"""

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from mapie_maxrank import JointSplitConformalRegressor, ResidualSpread

rng = np.random.default_rng(0)
CODES = rng.integers(3, size=(400, 4))
X = pd.DataFrame(
    {
        "float": pd.Categorical(np.array([1.0, 2.0, 2.5])[CODES[:, 0]]),
        "text": np.array(["1.0", "1", "True"], dtype=object)[CODES[:, 1]],
        "boolean": CODES[:, 2] == 1,
        "mixed": np.array([1, 1.0, "other"], dtype=object)[CODES[:, 3]],
        "day": pd.to_datetime(np.arange(400) % 7, unit="D"),
    }
)
Y = rng.normal(size=(400, 2)) * (1 + CODES.sum(axis=1, keepdims=True))
RETYPED = X.astype({"boolean": float, "day": "category"})


class Zero:
    def get_params(self, deep=True):
        return {}

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.zeros((len(X), 2))


class LeastSquares(Zero):
    """Its pickles hold nothing of scikit-learn's, and so open in any version of it."""

    def fit(self, X, y):
        self.slopes_ = np.linalg.lstsq(X, y)[0]
        return self

    def predict(self, X):
        return X @ self.slopes_


def fitted():
    model = ResidualSpread(Zero(), spread_estimator=LeastSquares(), cv=KFold(2))
    regressor = JointSplitConformalRegressor(model, 0.9, "std_normalized", False)
    return regressor.fit(X[:200], Y[:200])


def use(regressor):
    return [regressor.predict_interval(each[:60])[1] for each in (X, RETYPED)]


def examples():
    regressor = fitted().conformalize(X[200:], Y[200:])
    return {"fitted": fitted(), "conformalized": regressor, "intervals": use(regressor)}
