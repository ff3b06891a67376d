"""No warning fires on good input, however irregular it is."""

import numpy as np
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

from mapie_maxrank import ResidualSpread
from mapie_maxrank.diagnostics import coverage_table
from tests.regression.helpers import HOLDOUT, KINDS, POINTWISE, LinearQuantile, make

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SEEDS = range(3)


def uniform(rng, n):
    return rng.uniform(size=(3 * n, 2))


def panel(rng, n):
    """The same stores and weeks in each of the three parts."""
    return np.tile(np.c_[np.arange(n) // 10, np.arange(n) % 10], (3, 1))


def levels(rng, n):
    return rng.integers(3, size=(3 * n, 2))


def counts(rng, X):
    return rng.poisson(1, (len(X), 2))


def counts_by_store(rng, X):
    stores = X[:, 0].astype(int)
    return rng.poisson(rng.lognormal(0, 2, (stores.max() + 1, 2))[stores])


def rare_events(rng, X):
    return rng.random((len(X), 12)) < np.geomspace(0.002, 0.05, 12)


def rare_amounts(rng, X):
    return rare_events(rng, X) * rng.lognormal(0, 2, (len(X), 12))


def units(rng, X):
    return (X[:, :1] + rng.standard_t(2, (len(X), 4))) * [1e-9, 1, 1e9, 0]


def alike(rng, X):
    return X[:, :1] + rng.normal(size=(len(X), 1)) + rng.normal(0, 0.01, (len(X), 3))


def make_parts(features, targets, n, copies, seed):
    """Return training, calibration and test rows."""
    rng = np.random.default_rng(seed)
    X = features(rng, n)
    y = targets(rng, X).astype(float)
    if copies > 1:  # duplicates that fall into the parts at random
        rows = rng.permutation(3 * n) // copies
        X, y = X[rows], y[rows]
    return list(zip(np.split(X, 3), np.split(y, 3), strict=True))


DATA = {
    "counts": (uniform, counts, 200, 1),
    "rare events": (uniform, rare_events, 200, 1),
    "rare amounts": (uniform, rare_amounts, 200, 1),
    "panel": (panel, counts, 300, 1),
    "uneven panel": (panel, counts_by_store, 300, 1),
    "panel of rare events": (panel, rare_events, 200, 1),
    "categories": (levels, counts, 200, 1),
    "pairs of duplicates": (uniform, alike, 200, 2),
    "many duplicates": (uniform, counts, 200, 7),
    "units": (uniform, units, 200, 1),
    "few rows": (uniform, alike, 10, 1),
    "few counts": (levels, counts, 12, 1),
    "few rare events": (panel, rare_amounts, 20, 1),
}
SMALL_TREE = DecisionTreeRegressor(max_depth=2, random_state=0)
MODELS = {
    "constant": (DummyRegressor(), "absolute"),
    "overfitted": (DecisionTreeRegressor(random_state=0), "absolute"),
    "spread": (
        ResidualSpread(Ridge(), spread_estimator=SMALL_TREE, cv=2, random_state=0),
        "std_normalized",
    ),
}


def assert_silent(regressor, parts):
    """Take the regressor through its life. Any warning is an error."""
    training, calibration, (X, y) = parts
    if hasattr(regressor, "fit_conformalize"):
        regressor.fit_conformalize(*training)
    else:
        (regressor if regressor.prefit else regressor.fit(*training)).conformalize(
            *calibration
        )
    _, intervals = regressor.predict_interval(X, allow_infinite_bounds=True)
    assert coverage_table(y, intervals)["rows"].item() == len(y)


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", POINTWISE)
def test_models_of_points(kind, model, data):
    estimator, score = MODELS[model]
    for seed in SEEDS:
        regressor = make(kind, estimator, conformity_score=score)
        assert_silent(regressor, make_parts(*DATA[data], seed))


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in POINTWISE])
def test_models_of_quantiles(kind, data):
    for seed in SEEDS:
        parts = make_parts(*DATA[data], seed)
        assert_silent(make(kind), parts)
        if kind in HOLDOUT:
            X, y = parts[0]
            models = [
                [LinearQuantile(quantile).fit(X, column) for column in y.T]
                for quantile in (0.05, 0.95, 0.5)
            ]
            assert_silent(make(kind, models, prefit=True), parts)


@pytest.mark.parametrize("data", ["counts", "panel", "categories", "many duplicates"])
def test_a_residual_model_that_does_no_harm(data):
    score = ResidualNormalisedScore(random_state=0)
    for seed in SEEDS:
        regressor = make("split", Ridge(), conformity_score=score)
        assert_silent(regressor, make_parts(*DATA[data], seed))


@pytest.mark.parametrize("data", [data for data in DATA if "few" not in data])
def test_a_stream(data):
    for seed in SEEDS:
        training, calibration, later = make_parts(*DATA[data], seed)
        regressor = make("time_series", Ridge()).fit(*training)
        _, intervals = regressor.conformalize(*calibration).backtest(*later)
        assert not np.isnan(intervals).any()
