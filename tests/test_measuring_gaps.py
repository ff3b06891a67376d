"""The metrics, diagnostics and plots leave out what was not measured."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import compare_corrections, metrics
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.plotting import plot_horizon, plot_intervals

NAN = np.nan
Y = pd.DataFrame([[0.5, NAN, NAN], [2, 0.5, NAN], [NAN, NAN, NAN], [NAN, 0.5, NAN]])
UNIT = np.tile([[0.0], [1.0]], (4, 3, 1, 1))


@pytest.mark.parametrize("y", [Y, Y.astype("Float64"), pl.from_pandas(Y)])
def test_metrics(y):
    assert_array_equal(metrics.is_covered(y, UNIT)[:, 0], [True, False, True, True])
    assert_allclose(metrics.joint_coverage_score(y, UNIT), [2 / 3])
    assert_allclose(metrics.marginal_coverage_score(y, UNIT)[:, 0], [0.5, 1, NAN])


def test_nothing_measured_and_infinity_are_errors():
    with pytest.raises(ValueError, match="y holds only NaN"):
        metrics.joint_coverage_score(Y * NAN, UNIT)
    with pytest.raises(ValueError, match="infinite value"):
        metrics.joint_coverage_score(Y * np.inf, UNIT)


def test_empty_rows_are_left_out_of_the_tables():
    table = coverage_table(Y, UNIT, by=["a", "a", "b", "c"])
    assert table["coverage"].to_dict() == {"a": 0.5, "c": 1}
    x = np.tile(np.arange(10), 100)
    y = np.select([x < 2, x < 6], [2, NAN], 0.5)
    regions, labels = weak_regions(
        x, y, np.tile([[0], [1]], (1000, 1, 1)), random_state=0, return_labels=True
    )
    assert regions["coverage"].tolist() == [0, 1] and regions["rows"].sum() == 300
    assert len(labels) == 1000


@pytest.mark.parametrize("plot", [plot_intervals, plot_horizon])
def test_a_gap_is_not_drawn(plot):
    for row, expected in [(1, {"true value": 1, "missed": 1}), (2, {})]:
        lines = plot(UNIT, y=Y, row=row).get_lines()
        assert {line.get_label(): len(line.get_xdata()) for line in lines} == expected


def test_comparing_corrections():
    rng = np.random.default_rng(0)
    y = 2 * rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 4))
    y[rng.random(y.shape) < 0.3] = NAN
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        compare_corrections(y, np.zeros(y.shape))
    table = compare_corrections(
        y, np.zeros(y.shape), n_splits=20, random_state=0, nan_policy="omit"
    )
    assert list(table.index) == [
        "max_rank",
        "max_rank_smooth",
        "bonferroni",
        "sidak",
        "none",
    ]
    assert 0.9 < table.loc["max_rank", "joint_coverage"] < 0.95
    assert table["mean_width"].idxmax() == "bonferroni"
    assert abs(table.loc["none", "worst_target_coverage"] - 0.9) < 0.03
