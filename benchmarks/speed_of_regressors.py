"""The parts of the speed benchmark that time whole regressors."""

from functools import partial

import numpy as np
from mapie.regression import (
    CrossConformalizedQuantileRegressor,
    CrossConformalRegressor,
    JackknifeAfterBootstrapRegressor,
    SplitConformalRegressor,
)
from mapie.utils import train_conformalize_test_split
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, QuantileRegressor, Ridge
from tqdm import tqdm

from benchmarks.common import Column, forest, median_times, ms, show
from mapie_maxrank import (
    JointCrossConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointJackknifeAfterBootstrapRegressor,
    JointSplitConformalRegressor,
    joint_thresholds,
)
from mapie_maxrank.datasets import fetch_mulan


def split(sizes, repeats, rounds):
    """Time a linear model of 10 features against NumPy by hand and a MAPIE loop."""
    rows = []
    for n, m in tqdm(sizes, desc="regressors"):
        for task, (*functions, calls) in regressor_tasks(n, m).items():
            times = np.array(
                [
                    median_times(*functions, repeats=repeats, calls=calls)
                    for _ in range(rounds)
                ]
            )
            ours, by_hand, loop = np.median(times, axis=0)
            ratios = times[:, 0] / times[:, 1]
            rows.append(
                {
                    "Rows x targets": f"{1 if calls > 1 else n:,} x {m}",
                    "Method": f"`{task.split()[0]}`",
                    "Ours": ms(ours),
                    "By hand": ms(by_hand),
                    "Ratio": f"{ratios.min():.2f} to {ratios.max():.2f}",
                    "MAPIE loop": ms(loop),
                }
            )
    show("The split regressor with a linear model", rows)


def linear_data(n, m):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 10))
    Y = X @ rng.normal(size=(10, m)) + rng.normal(size=(n, 1)) + rng.normal(size=(n, m))
    return X, Y


def regressor_tasks(n, m):
    X, Y = linear_data(n, m)
    model = LinearRegression().fit(X[:1000], Y[:1000])
    singles = [LinearRegression().fit(X[:1000], y) for y in Y[:1000].T]
    joint = JointSplitConformalRegressor(model).conformalize(X, Y)
    q = joint.thresholds_[:, 0]

    def conformalize_each():
        return [
            SplitConformalRegressor(single, 1 - 0.1 / m).conformalize(X, y)
            for single, y in zip(singles, Y.T, strict=True)
        ]

    def bounds_by_hand(X):
        p = model.predict(X)
        return np.stack([p - q, p + q], 2)

    def predicting(X, calls):
        return (
            partial(joint.predict_interval, X),
            partial(bounds_by_hand, X),
            lambda: [each.predict_interval(X) for each in separate],
            calls,
        )

    separate = conformalize_each()
    return {
        "conformalize": (
            partial(joint.conformalize, X, Y),
            lambda: joint_thresholds(abs(Y - model.predict(X))),
            conformalize_each,
            1,
        ),
        "predict_interval": predicting(X, 1),
        "predict_interval of one row": predicting(X[:1], 10),
    }


def end_to_end(quick):
    X, Y = (table.to_numpy() for table in fetch_mulan("scm20d"))
    X_train, X_cal, X_test, Y_train, Y_cal, _ = train_conformalize_test_split(
        X, Y, 0.6, 0.2, 0.2, random_state=0
    )
    model, m = forest(0, quick).fit(X_train, Y_train), Y.shape[1]

    def per_target():
        for k in range(m):
            regressor = SplitConformalRegressor(Column(model, k), 1 - 0.1 / m)
            regressor.conformalize(X_cal, Y_cal[:, k]).predict_interval(X_test)

    def joint():
        regressor = JointSplitConformalRegressor(model)
        regressor.conformalize(X_cal, Y_cal).predict_interval(X_test)

    slow, fast = median_times(per_target, joint, repeats=1 if quick else 5)
    row = {"MAPIE": ms(slow), "Ours": ms(fast), "Ratio": f"{slow / fast:.1f}x"}
    show("End to end on scm20d", [row])


class LinearQuantile(BaseEstimator):
    """Least squares plus a quantile of its residuals, which is quick to fit."""

    def __init__(self, quantile=0.5):
        self.quantile = quantile

    def fit(self, X, y):
        self.line_ = LinearRegression().fit(X, y)
        self.line_.intercept_ += np.quantile(y - self.line_.predict(X), self.quantile)
        return self

    def predict(self, X):
        return self.line_.predict(X)


def bootstrap_fit(n, repeats):
    """Time the whole fit against its 30 fits and out-of-bag predictions by hand."""
    rows = []
    for m in (1, 8):
        X, Y = linear_data(n, m)

        def by_hand(X=X, Y=Y):
            rng = np.random.default_rng(0)
            for _ in range(30):
                drawn, left_out = rng.integers(n, size=n), np.ones(n, dtype=bool)
                left_out[drawn] = False
                Ridge().fit(X[drawn], Y[drawn]).predict(X[left_out])

        regressor = JointJackknifeAfterBootstrapRegressor(Ridge(), random_state=0)
        ours, plain = median_times(
            partial(regressor.fit, X, Y), by_hand, repeats=repeats
        )
        times = {"Ours": ms(ours), "By hand": ms(plain), "Ratio": f"{ours / plain:.2f}"}
        rows.append({"Targets": m} | times)
    show(f"Fitting the bootstrap regressor on {n:,} rows", rows)


def resampling(n, n_new, repeats):
    """Time 8 targets against MAPIE on the first of them."""
    X, Y = linear_data(n + n_new, 8)
    old, new = slice(n), X[n:]
    line, trees = (
        LinearRegression(),
        RandomForestRegressor(
            10, min_samples_leaf=20, max_features=0.3, random_state=0
        ),
    )
    cross = JointCrossConformalRegressor, CrossConformalRegressor
    bootstrap = JointJackknifeAfterBootstrapRegressor, JackknifeAfterBootstrapRegressor
    # MAPIE takes only the quantile models that it knows. Both of these predict a line.
    quantile = (
        JointCrossConformalizedQuantileRegressor,
        lambda _, **params: CrossConformalizedQuantileRegressor(
            QuantileRegressor(alpha=0), **params
        ),
    )
    median = {"aggregation_method": "median"}
    cases = [
        ("Cross", "linear", cross, line, {}),
        ("Cross", "forest", cross, trees, {}),
        ("Cross-quantile", "linear", quantile, LinearQuantile(), {}),
        ("Bootstrap", "linear", bootstrap, line, {}),
        ("Bootstrap", "forest", bootstrap, trees, {}),
        ("Bootstrap, `minmax`", "linear", bootstrap, line, {"method": "minmax"}),
        ("Bootstrap, median", "linear", bootstrap, line, median),
    ]
    rows = []
    for label, kind, classes, model, params in tqdm(cases, desc="resampling"):
        row = {"Regressor": label, "Model": kind}
        for who, cls, y in zip(
            ["", "MAPIE's "], classes, [Y[old], Y[old, 0]], strict=True
        ):
            fitted = cls(model, random_state=0, **params).fit_conformalize(X[old], y)
            calls = partial(fitted.predict_interval, new), partial(fitted.predict, new)
            times = map(ms, median_times(*calls, repeats=repeats))
            row[f"{who}`predict_interval`"], row[f"{who}`predict`"] = times
        rows.append(row)
    show(f"Resampling, with {n:,} training rows and {n_new:,} new rows", rows)
