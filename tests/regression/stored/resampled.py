"""The regressors in the ``_resampled`` files. This file runs on formats from 2 on.

They resample, scale or track, which format 1 could not store.
"""

import copy

import numpy as np
import pandas as pd
from mapie.conformity_scores import AbsoluteConformityScore, QuantileRegressionScore

from mapie_maxrank import JointTimeSeriesRegressor
from tests.regression.helpers import PlainQuantile, make, make_data

X, Y = make_data(160, m=2)
SCALE = 0.2 + X[:, 0]
OLD, NEW = slice(100), slice(100, None)
DURATIONS = pd.DataFrame((1000 * Y).astype("m8[ms]"), columns=["a", "b"])


def use(name, regressor):
    """Return what a user can read from the regressor."""
    options = {"scale": SCALE[NEW]} if "scaled" in name else {}
    if name == "durations":
        return regressor.predict_interval(DURATIONS[["b", "a"]].astype("m8[us]"))
    if name == "fitted":
        regressor.conformalize(X[NEW], Y[NEW])
    if name == "reset":
        regressor.fit(X, Y)
    found = [*regressor.predict_interval(X[NEW], **options), regressor.thresholds_]
    if "stream" in name:
        found += regressor.backtest(X[NEW], Y[NEW], **options)
        found.append(regressor.update(X[-1:], Y[-1:], **_last(options)).theta_)
    return [*found, regressor.predict(X[NEW])]


def _last(options):
    return {key: value[-1:] for key, value in options.items()}


def examples():
    model, signed = PlainQuantile(), AbsoluteConformityScore(sym=False)
    levels, old = {"confidence_level": [0.8, 0.6]}, (X[OLD], Y[OLD])
    stream = make("time_series", model, conformity_score=signed, delay=3, **levels)
    stream.fit(X[:20], Y[:20]).conformalize(X[20:70], Y[20:70], scale=SCALE[20:70])
    for row in range(70, 98):
        stream.update(X[[row]], Y[[row]], scale=SCALE[[row]])
    regressors = {
        "mean": make("bootstrap", model, **levels).fit(*old),
        "median, scaled": make("bootstrap", model, aggregation_method="median").fit(
            *old, scale=SCALE[OLD]
        ),
        "minmax": make("bootstrap", model, method="minmax").fit(*old),
        "leave one out": make("cross", model, cv=-1).fit(X[:30], Y[:30]),
        "two levels": make(
            "cross_quantile", model, conformity_score=QuantileRegressionScore, **levels
        ).fit(*old),
        "reset": make("cross", model).fit(*old).reset(),
        "fitted": make("time_series", model).fit(*old),
        "stream, scaled": stream,
        "durations": JointTimeSeriesRegressor("precomputed").conformalize(
            DURATIONS[["b", "a"]] + np.timedelta64(1, "ms"), DURATIONS
        ),
    }
    return {name: (r, use(name, copy.deepcopy(r))) for name, r in regressors.items()}
