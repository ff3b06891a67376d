"""The table from ``predict_frame`` goes wherever the array does, matched by name."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import csv

from mapie_maxrank import JointSplitConformalRegressor, metrics
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.plotting import (
    plot_boxes,
    plot_horizon,
    plot_intervals,
    plot_predictions,
)

NAMES = ["flow", "a_lower_0.5", "höhe, m"]
RNG = np.random.default_rng(0)
P = pd.DataFrame(RNG.normal(size=(600, 3)), columns=NAMES)
Y = P + RNG.normal(size=P.shape) * [1, 1.5, 2]
REGRESSOR = JointSplitConformalRegressor(
    "precomputed", [0.9, 0.8], side=["both", "both", "upper"]
).conformalize(P[:300], Y[:300])
TABLE, (POINTS, ARRAY) = REGRESSOR.predict_frame(P), REGRESSOR.predict_interval(P)
REORDERED = Y[NAMES[::-1]]
FORMS = {
    "pandas": TABLE,
    "polars": pl.from_pandas(TABLE),
    "arrow": pa.table(TABLE),
    "more columns": TABLE.assign(id="text"),
    "pandas CSV": pd.read_csv(io.StringIO(TABLE.to_csv())),
    "polars CSV": pl.read_csv(io.StringIO(pl.from_pandas(TABLE).write_csv())),
    "arrow CSV": csv.read_csv(io.BytesIO(TABLE.to_csv().encode())),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "y",
    [
        REORDERED,
        pl.from_pandas(REORDERED.assign(note="text")),
        REORDERED.rename(columns=str.upper),
        Y.to_numpy(),
        pd.DataFrame(Y.to_numpy()),
    ],
)
def test_the_results_are_those_of_the_array(form, y):
    table = FORMS[form]
    for score in (metrics.is_covered, metrics.marginal_coverage_score):
        assert_array_equal(score(y, table), score(Y, ARRAY))
    assert_array_equal(metrics.mean_width_score(table), [np.inf] * 2)
    assert_array_equal(metrics.mean_log_volume_score(table), [np.inf] * 2)
    expected = metrics.joint_coverage_score(Y, ARRAY)[1]
    assert coverage_table(y, table, confidence_level=0.8)["coverage"].item() == expected
    found = weak_regions(P, y, table, confidence_level=0.8, random_state=0)
    assert found.equals(weak_regions(P, Y, ARRAY, level=1, random_state=0))


@pytest.mark.parametrize("plot", [plot_intervals, plot_horizon])
def test_plots_take_the_points_and_the_level_from_the_table(plot):
    ax = plot(FORMS["polars"], y=REORDERED, row=5, confidence_level=0.8)
    expected = plot(ARRAY, POINTS, Y, row=5, level=1)
    for found, line in zip(ax.get_lines(), expected.get_lines(), strict=True):
        assert_allclose(found.get_xydata(), line.get_xydata())
    assert ax.get_legend().get_texts()[0].get_text().startswith("80% ")


def test_rows_are_labelled_by_the_table():
    ax = plot_intervals(TABLE, confidence_level=0.9)
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES


def test_boxes():
    boxes = pd.DataFrame(
        [[10, 20, 50, 70]] * 9, columns=["left", "top", "right", "low"]
    )
    regressor = JointSplitConformalRegressor("precomputed", correction="max_t")
    table = regressor.conformalize(boxes, boxes + 1).predict_frame(boxes[:1])
    patches = plot_boxes(table, boxes.iloc[:1, ::-1]).patches
    assert_allclose(
        [patch.get_xy() for patch in patches], [(9, 19), (11, 21), (10, 20)]
    )


def test_names_that_the_regressor_invented_go_by_position():
    regressor = JointSplitConformalRegressor("precomputed")
    table = regressor.conformalize(POINTS, Y.to_numpy()).predict_frame(POINTS)
    found = coverage_table(Y, table, per_target=True)
    assert found["coverage"].item() == pytest.approx(0.9, abs=0.005)
    assert list(found)[5:8] == [f"coverage_{name}" for name in NAMES]
    one = regressor.conformalize(POINTS[:, 0], Y["flow"].to_numpy()).predict_frame(
        P["flow"]
    )
    assert list(coverage_table(Y["flow"], one, per_target=True))[5] == "coverage_flow"


def test_each_targets_coverage_within_each_group():
    y = pd.DataFrame({"low": [0.5, 2, 2, np.nan], "b": [np.nan, np.nan, 0.5, np.nan]})
    unit = np.tile([[0], [1]], (4, 2, 1, 1))
    table = coverage_table(y, unit, by=["z", "z", "a", "a"], per_target=True)
    assert list(table)[5:7] == ["coverage_low_target", "coverage_b"]
    assert_array_equal(table.loc[["z", "a"]].iloc[:, 5:7], [[0.5, np.nan], [0, 1]])


def test_each_targets_number_of_values_within_each_group():
    y = pd.DataFrame({"a": [0.5, 2, np.nan, 2], "b": [np.nan, np.nan, np.nan, 0.5]})
    unit = np.tile([[0], [1]], (4, 2, 1, 1))
    table = coverage_table(y, unit, by=["z", "z", "m", "a"], per_target=True)
    assert list(table)[9:] == ["rows_a", "rows_b"]
    assert table.iloc[:, 9:].T.to_dict("list") == {"a": [1, 1], "z": [2, 0]}
    assert table["rows_a"].dtype == table["rows"].dtype


def test_each_targets_width_is_that_of_the_rows_that_are_measured():
    y = np.array([np.nan, 1, 1])
    intervals = np.array([[0, 100], [0, 2], [0, 4]]).reshape(3, 1, 2, 1)
    table = coverage_table(y[:, np.newaxis], intervals, per_target=True)
    assert table["width_y0"].item() == 3


def test_each_targets_width_within_each_group():
    y = pd.DataFrame({"pascals": [1, np.nan, 1, np.nan], "low": [1, 1, 1, np.nan]})
    upper = [[1e6, 2], [3e6, 4], [np.inf, -5], [7e6, 9]]
    intervals = np.stack([np.zeros((4, 2)), upper], axis=2)[..., np.newaxis]
    table = coverage_table(y, intervals, by=["z", "z", "a", "a"], per_target=True)
    assert list(table)[7:9] == ["width_pascals", "width_low"]
    # Crossed bounds have no width, and the last row has nothing measured.
    assert_array_equal(table.loc[["z", "a"]].iloc[:, 7:9], [[2e6, 3], [np.inf, 0]])
    assert_array_equal(table.iloc[:, 7:9].mean(axis=1), table["mean_width"])


@pytest.mark.parametrize(
    ("y", "intervals", "level", "message"),
    [
        (Y, TABLE, None, r"levels \[0.9, 0.8\]. Choose one with confidence_level="),
        (Y, TABLE, 0.95, r"is 0.95, but intervals has only \[0.9, 0.8\]"),
        (Y, TABLE, 90, "Write 90% as 0.9"),
        (Y, ARRAY, 0.9, "an array does not record its levels"),
        (Y.set_axis(["p", "q", "r"], axis=1), TABLE, 0.9, "y has the columns.*'flow'"),
        (Y[NAMES[:2]], TABLE, 0.9, "y has the columns.*were expected"),
        (Y, TABLE.drop(columns="flow_upper_0.8"), 0.9, "such as 'flow_upper_0.8'"),
        (Y, pd.concat([TABLE, TABLE], axis=1), 0.9, "several columns named"),
        (Y, P, 0.9, "whole table that predict_frame returns"),
        (Y, TABLE.assign(**{"flow_lower_0.9": np.nan}), 0.9, "600 NaN"),
    ],
)
def test_bad_input(y, intervals, level, message):
    with pytest.raises(ValueError, match=message):
        coverage_table(y, intervals, confidence_level=level)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "respell",
    [
        str.upper,
        str.title,
        " {} ".format,
        lambda name: name if name == "flow_lower_0.9" else f" {name}",
    ],
)
def test_headers_may_change_their_case_and_gain_spaces(respell, library):
    saved = library(TABLE.rename(columns=respell))
    expected = metrics.marginal_coverage_score(Y.to_numpy(), ARRAY)
    assert_allclose(
        metrics.marginal_coverage_score(REORDERED.assign(id=0), saved), expected
    )
    line = plot_horizon(saved, confidence_level=0.9).get_lines()[0]
    assert_allclose(line.get_ydata(), POINTS[0])


def test_targets_that_differ_only_in_case_stay_apart():
    names = ["t", "T", " t"]
    regressor = JointSplitConformalRegressor("precomputed")
    table = regressor.conformalize(POINTS, Y.set_axis(names, axis=1)).predict_frame(
        POINTS
    )
    found = metrics.marginal_coverage_score(
        REORDERED.set_axis(names[::-1], axis=1), table
    )
    array = regressor.predict_interval(POINTS)[1]
    assert_allclose(found, metrics.marginal_coverage_score(Y, array))


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_name_is_refused_only_where_it_is_read(order):
    joined = pd.concat([Y, TABLE][::order], axis=1)
    with pytest.raises(ValueError, match="intervals has several columns named 'flow'"):
        plot_predictions(joined, Y, confidence_level=0.9)
    with pytest.raises(ValueError, match="y has several columns named 'flow'"):
        metrics.joint_coverage_score(joined, TABLE)
    expected = metrics.joint_coverage_score(Y, ARRAY)
    assert_allclose(metrics.joint_coverage_score(Y, joined), expected)


def test_true_values_may_add_a_word_to_each_name():
    found = metrics.marginal_coverage_score(REORDERED.add_prefix("true "), TABLE)
    assert_allclose(found, metrics.marginal_coverage_score(Y.to_numpy(), ARRAY))
