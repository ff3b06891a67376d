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
