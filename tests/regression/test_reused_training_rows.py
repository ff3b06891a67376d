"""The calibration rows must be new to the model."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.subsample import BlockBootstrap
from scipy import sparse
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import TimeSeriesSplit

from tests.regression.helpers import HOLDOUT, make, make_data, train

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = make_data(600)
RNG = np.random.default_rng(0)
REUSED = "calibration rows were also training rows"


def fitted(X, y):
    return make("split", DummyRegressor()).fit(X, y)


@pytest.mark.parametrize("kind", HOLDOUT)
@pytest.mark.parametrize("rows", [slice(300), slice(50), slice(250, None), slice(None)])
def test_training_rows_get_a_warning_even_after_storing(kind, rows):
    regressor = pickle.loads(pickle.dumps(make(kind).fit(X[:300], Y[:300])))
    regressor.conformalize(X[300:], Y[300:])
    with pytest.warns(UserWarning, match=REUSED):
        regressor.conformalize(X[rows][::-1], Y[rows][::-1])


def test_a_few_shared_rows_are_let_pass():
    assert fitted(X[:300], Y[:300]).conformalize(X[295:], Y[295:]).thresholds_.all()


@pytest.mark.parametrize("build", [np.asarray, list, pd.DataFrame, pl.DataFrame])
def test_binary_targets_are_recognised_by_their_features(build):
    with pytest.warns(UserWarning, match=REUSED):
        fitted(X, Y > 22).conformalize(build(X), Y > 22)


@pytest.mark.parametrize(
    "features",
    [
        sparse.csr_array(X),
        X.reshape(600, 2, 1),
        list(X.reshape(600, 2, 1)),
        X * 1j,
        dask.array.from_array(X),
        [bytes([255, k % 9]) for k in range(600)],
        [{"size": k} for k in range(600)],
        [np.zeros(k % 3) for k in range(600)],
        np.array(["9999-12-31", "NaT"] * 300, "M8[s]"),
        pl.DataFrame({"a": [{"u": 1, "v": 2}] * 600, "b": pl.Series(X), "c": None}),
        pd.DataFrame({"a": [pd.Timestamp(0), None] * 300}).astype(
            "timestamp[s][pyarrow]"
        ),
        [f"text {k % 7}" for k in range(600)],
        [np.zeros((2, k % 3 + 1)) for k in range(600)],
        pd.DataFrame({"a": pd.Categorical(["u", None] * 300), "b": [[1], [2]] * 300}),
        pd.DataFrame({"a": pd.array([1, None] * 300), "b": pd.Timestamp(0, tz="UTC")}),
    ],
)
def test_features_of_any_kind(features):
    with pytest.warns(UserWarning, match=REUSED):
        fitted(features, Y).conformalize(features, Y)


@pytest.mark.parametrize("n_training", [40, 1000, 30_000])
@pytest.mark.parametrize("n_values", [1, 2, 10, 40, 300])
def test_twins_by_chance_raise_no_alarm(n_training, n_values):
    rng = np.random.default_rng(0)
    for _ in range(3):
        features = rng.integers(n_values, size=(n_training + 500, 2))
        y = np.c_[rng.poisson(0.3, len(features)), rng.random(len(features)) < 0.5]
        regressor = fitted(features[500:], y[500:])
        assert regressor.conformalize(features[:500], y[:500]).thresholds_.all()


RATES = {
    "equal": lambda rng, n: np.ones(n),
    "rare": lambda rng, n: np.full(n, 0.01),
    "uneven": lambda rng, n: rng.lognormal(0, 2, n),
    "some closed": lambda rng, n: (rng.random(n) < 0.7) * rng.uniform(5, 15, n),
}


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("shape", [(50, 52), (1, 365), (300, 1), (5, 12), (400, 52)])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_the_next_year_of_a_panel_is_new_and_the_same_year_is_not(rates, shape, m):
    rng, features = np.random.default_rng(0), np.argwhere(np.ones(shape))
    means = RATES[rates](rng, shape[0])[features[:, :1]]
    first, second = rng.poisson(means, (2, len(features), m))
    regressor = fitted(features, first).conformalize(features, second)
    if first.any(axis=1).sum() > 1:  # one event may be a coincidence
        with pytest.warns(UserWarning, match=REUSED):
            regressor.conformalize(features, first)


@pytest.mark.parametrize(
    "training",
    [np.arange(600) // 2, np.arange(1500) % 300, RNG.integers(300, size=900)],
    ids=["twice", "five times", "oversampled"],
)
@pytest.mark.parametrize("y", [Y, Y > 22], ids=["measured", "binary"])
def test_training_rows_that_come_several_times_are_recognised(training, y):
    regressor = fitted(X[training], y[training]).conformalize(X[300:], y[300:])
    for rows in (training, np.arange(300), np.arange(600)):
        with pytest.warns(UserWarning, match=REUSED):
            regressor.conformalize(X[rows], y[rows])


def test_a_few_rows_of_a_doubled_training_set_are_recognised():
    with pytest.warns(UserWarning, match=REUSED):
        fitted(np.tile(X, (2, 1)), np.tile(Y, (2, 1))).conformalize(X[:40], Y[:40])


def test_cells_that_are_slow_or_impossible_to_read_are_left_alone():
    written = []

    class Costly:
        def __str__(self):
            return written.append(self) or "costly"

    class Embedding(Costly, list): ...

    for cell in (Costly(), Embedding([1]), 10**400, "\ud800"):
        cells = [cell] * 600
        features = pd.DataFrame({"a": pd.Series(cells, dtype=object), "b": X[:, 0]})
        with pytest.warns(UserWarning, match=REUSED):
            fitted(features, Y).conformalize(features, Y)
    assert not written


def test_the_memory_of_the_rows_does_not_grow():
    sizes = []
    for n in (20_000, 200_000):
        features, y = make_data(n)
        regressor = fitted(features, y)
        sizes.append(len(pickle.dumps(regressor)))
        with pytest.warns(UserWarning, match=REUSED):
            regressor.conformalize(features[:1000], y[:1000])
    assert sizes[0] == sizes[1] < 100_000


@pytest.mark.parametrize(
    ("kind", "params"),
    [
        ("bootstrap", {"resampling": BlockBootstrap(n_blocks=5)}),
        ("cross", {"cv": TimeSeriesSplit()}),
    ],
)
def test_splitters_for_series_point_to_what_suits_a_series(kind, params):
    with pytest.raises(ValueError, match="TimeSeriesRegressor, or the unshuffled"):
        train(make(kind, **params), X, Y)
