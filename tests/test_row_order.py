"""Rows are matched by position, with a warning if pandas' labels say otherwise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

from mapie_maxrank import EnsembleSpread, ResidualSpread, compare_corrections
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.metrics import joint_coverage_score
from mapie_maxrank.plotting import plot_horizon, plot_predictions
from tests.regression.helpers import KINDS, make, make_data, train

ROWS = range(1000, 1200)
X, Y = (pd.DataFrame(each, ROWS).add_prefix("c") for each in make_data(200, m=2))
SORTED = Y.sort_values("c0")
POSITIVE = SORTED["c0"]
LABELS = (SORTED["c0"] > 21).rename("high")
FRAME = train(make("split"), X, Y).predict_frame(X)

OVERLAPPING = pd.IntervalIndex.from_arrays(range(200), range(5, 205))


def scaled(kind):
    return train(make(kind), X, Y, scale=Y["c0"])


CALLS = {
    "y and intervals": [
        lambda: joint_coverage_score(SORTED, FRAME),
        lambda: plot_predictions(FRAME, SORTED),
    ],
    "intervals and y": [lambda: plot_horizon(FRAME, y=SORTED)],
    "y and by": [lambda: coverage_table(Y, FRAME, LABELS)],
    "y and groups": [lambda: coverage_table(Y, FRAME, groups=LABELS)],
    "y and X": [lambda: weak_regions(SORTED, Y, FRAME)],
    "y_true and y_pred": [
        lambda: compare_corrections(Y, SORTED, 0.9, "max_rank", n_splits=1)
    ],
    "X_train and y_train": [lambda: make("quantile").fit(X, SORTED)],
    r"X_train and fit_params\['sample_weight'\]": [
        lambda: make("split").fit(X, Y, {"sample_weight": POSITIVE})
    ],
    "X_conformalize and y_conformalize": [
        lambda: make("split").fit(X, Y).conformalize(X, SORTED)
    ],
    "X_conformalize and partition": [
        lambda: train(make("split"), X, Y, partition=LABELS)
    ],
    "X and y": [
        lambda: make("cross").fit(X, SORTED),
        lambda: train(make("time_series", update_every=1), X, Y).update(X, SORTED),
        lambda: train(make("time_series"), X, Y).backtest(X, SORTED),
        lambda: ResidualSpread(Ridge()).fit(X, SORTED),
        lambda: EnsembleSpread(RandomForestRegressor(2)).fit(X, SORTED),
    ],
    "X and groups": [lambda: make("bootstrap").fit(X, Y, groups=POSITIVE)],
    "X and scale": [
        lambda: scaled("split").predict_interval(X, scale=POSITIVE),
        lambda: scaled("cross").predict_interval(X, scale=POSITIVE),
    ],
}


@pytest.mark.parametrize(
    ("names", "call"), [(names, call) for names in CALLS for call in CALLS[names]]
)
def test_the_same_labels_in_another_order_get_a_warning(names, call):
    with pytest.warns(CoverageWarning, match=f"^{names} have the same index labels"):
        call()


def test_the_rows_are_still_matched_by_position():
    with pytest.warns(CoverageWarning):
        found = joint_coverage_score(SORTED, FRAME)
    assert found == joint_coverage_score(SORTED.to_numpy(), FRAME) < 0.8


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.arange(200), np.arange(200)[::-1] + 1),
        (np.arange(200) // 2, np.arange(200)[::-1] // 2),
        (np.arange(200)[::-1], pd.Index(np.arange(200)[::-1], dtype="Float64")),
        (np.arange(200), pd.date_range("2020", periods=200)[::-1]),
        (np.arange(200), pd.MultiIndex.from_product([range(100), ["b", "a"]])),
        (
            pd.date_range("2020", periods=200),
            pd.date_range("2020", periods=200, tz="UTC"),
        ),
        (pd.interval_range(0, 200), pd.Index(list(map(str, range(200))))),
        (OVERLAPPING, pd.CategoricalIndex(range(200))),
        (pd.CategoricalIndex(range(200)), OVERLAPPING),
        (pd.Index([[k] for k in range(200)]), pd.Index([[-k] for k in range(200)])),
    ],
)
def test_other_or_repeated_labels_get_none(first, second):
    found = joint_coverage_score(Y.set_axis(first), FRAME.set_axis(second))
    assert_allclose(found, joint_coverage_score(Y, FRAME))


@pytest.mark.parametrize("kind", KINDS)
def test_features_that_were_rebuilt_from_an_array_get_none(kind):
    order = np.random.default_rng(0).permutation(200)
    y = Y.reset_index(drop=True).iloc[order]
    x = X.to_numpy()[order]
    found = train(make(kind), pd.DataFrame(x), y).predict(x)
    assert_allclose(found, train(make(kind), x, y.to_numpy()).predict(x))


def test_the_default_index_still_labels_the_intervals_that_are_measured():
    y = Y.reset_index(drop=True).sort_values("c0")
    with pytest.warns(CoverageWarning, match="the same index labels"):
        joint_coverage_score(y, FRAME.reset_index(drop=True))
