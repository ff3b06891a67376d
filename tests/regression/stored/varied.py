"""The regressors in the ``_varied`` files. This file runs on every release."""

import copy

import numpy as np
import pandas as pd

from mapie_maxrank import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointSplitConformalRegressor,
    register_correction,
)
from mapie_maxrank.corrections import MaxRank
from tests.regression.helpers import LogScore, PlainQuantile, make_data

X, Y = make_data(80, m=2)
TABLE = pd.DataFrame(Y, columns=["a", "b"])
PREDICTED = pd.DataFrame(Y[::-1] + np.array([0, 1]), columns=["p", "q"])


class WithStd:
    def predict(self, X, return_std=False, shift=0):
        return 20 + shift + X, 0.2 + X


def use(name, regressor):
    """Finish the regressor if need be, and return what a user can read from it."""
    if name == "new":
        regressor.fit(X, TABLE)
    if name in ("new", "fitted"):
        regressor.conformalize(X, TABLE[["b", "a"]])
    given = {"table": PREDICTED[["q", "p"]], "flat": Y[:, 0]}.get(name, X)
    options = {"symmetric_correction": True} if name == "quantile" else {}
    frame = regressor.predict_frame(given[:3], **options)
    order = [sorted(frame).index(column) for column in frame]
    return frame.to_numpy(), order, regressor.thresholds_, regressor.conformity_scores


def examples():
    split, model = JointSplitConformalRegressor, PlainQuantile()
    quantiles = [[PlainQuantile(q).fit(X, y) for y in Y.T] for q in (0.1, 0.9, 0.5)]
    register_correction("forgotten", MaxRank([1, 3]))
    regressors = {
        "new": split(model, prefit=False),
        "fitted": split(model, prefit=False).fit(X, TABLE),
        "table": split("precomputed", [0.5, 0.9]).conformalize(PREDICTED, TABLE),
        "flat": split("precomputed").conformalize(Y[::-1, 0], TABLE["a"]),
        "std": split(WithStd(), 0.8, "std_normalized").conformalize(X, Y, {"shift": 1}),
        "own": split(
            quantiles[2], 0.8, LogScore(), correction="forgotten"
        ).conformalize(X, Y),
        "quantile": JointConformalizedQuantileRegressor(
            quantiles, 0.8, True
        ).conformalize(X, Y),
        "cross": JointCrossConformalRegressor(
            model, 0.8, "gamma", cv=3, random_state=0, correction="max_t"
        ).fit_conformalize(X, TABLE),
    }
    return {name: (r, use(name, copy.deepcopy(r))) for name, r in regressors.items()}
