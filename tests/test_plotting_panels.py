"""``plot_bands`` and ``plot_predictions`` draw the numbers that they are given."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import JointSplitConformalRegressor, compare_corrections
from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands
from mapie_maxrank.plotting import (
    plot_bands,
    plot_boxes,
    plot_comparison,
    plot_coverage,
    plot_predictions,
)
from tests.forecasting.helpers import BAND, known_at, make_history

HISTORY = make_history(8, 60)
BANDS = backtest_bands(HISTORY, [0.9, 0.5])


def drawn(ax, label):
    lines = [line.get_xydata() for line in ax.get_lines() if line.get_label() == label]
    return np.vstack([np.empty((0, 2)), *lines])


def legend_of(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
def test_a_backtest_shows_its_latest_paths_and_their_misses(library):
    figure = plot_bands(library(BANDS.sample(frac=1, random_state=0)), ids=["s3", "s1"])
    assert legend_of(figure) == ["90% band", "50% band", "m", "observed", "missed"]
    for ax, name in zip(figure.axes, ["s3", "s1"], strict=True):
        rows = BANDS[BANDS["unique_id"] == name].tail(120)
        assert ax.get_title() == name
        assert_allclose(drawn(ax, "m"), rows[["ds", "m"]])
        assert_allclose(drawn(ax, "observed"), rows[["ds", "y"]])
        missed = ~rows["y"].between(rows[BAND[0]], rows[BAND[1]])
        assert_allclose(drawn(ax, "missed"), rows.loc[missed, ["ds", "y"]])
        heights = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert set(heights) == set(rows[BAND].head(3).to_numpy().ravel())


def test_a_new_forecast_is_drawn_after_recent_values_and_judged_by_later_ones():
    bands = forecast_bands(*known_at(HISTORY, 177), side="upper")
    actuals = HISTORY.assign(y=HISTORY["y"].mask(HISTORY["ds"] == 179, 1e6))
    figure = plot_bands(bands, actuals)
    assert len(figure.axes) == 6 and figure.get_suptitle() == "6 of 8 series"
    ax = figure.axes[0]
    assert_array_equal(drawn(ax, "observed")[:, 0], np.arange(154, 181))
    judged = actuals.loc[bands.index[:3]]
    missed = judged.loc[judged["y"] > bands[BAND[1]][:3], ["ds", "y"]]
    assert_array_equal(drawn(ax, "missed"), missed)
    assert 179 in missed["ds"].to_numpy() and len(missed) < 3
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == ax.get_ylim()[0]


def test_overlapping_paths_are_thinned_and_series_without_outcomes_come_last():
    history = make_history(7, 40, every=1)
    history.loc[history["unique_id"] == "s0", "y"] = np.nan
    bands = backtest_bands(history)
    axes = plot_bands(bands, max_times=10).axes
    assert "s0" not in [ax.get_title() for ax in axes]
    assert_array_equal(drawn(axes[0], "m")[:, 0], np.arange(34, 43))
    (ax,) = plot_bands(bands, ids="s0").axes
    assert [text.get_text() for text in ax.texts] == ["no band"]


@pytest.mark.parametrize(
    ("times", "label"),
    [
        (["2024-01-30", "2024-01-31"], "ds, up to 2024-01-31"),
        (pd.period_range("2024-01", periods=2, freq="M"), "ds, up to 2024-02-01"),
        (
            pd.date_range("2024", periods=2, tz="Asia/Tokyo"),
            "ds (UTC), up to 2024-01-01",
        ),
        (pd.to_timedelta([1, 2], "D"), "ds (hours)"),
    ],
)
def test_prophets_table_on_any_kind_of_time(times, label):
    bands = pd.DataFrame({"ds": times, "yhat": 1, "yhat_lower": 0, "yhat_upper": 2})
    figure = plot_bands(bands, id_col=None)
    assert figure.axes[0].get_xlabel() == label
    assert legend_of(figure) == ["band", "yhat"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ids": ["s1", "x"]}, "ids must name series of bands, such as 's0'.*'x'"),
        ({"ids": []}, "ids must name series"),
        ({"model": "x"}, "Choose one of them with model="),
        ({"actuals": HISTORY.drop(columns="y")}, "actuals has no column 'y'"),
        ({"actuals": HISTORY.assign(ds="2024-01-01")}, "cannot be compared"),
        ({"max_times": 0}, "max_times must be"),
    ],
)
def test_bad_bands(options, message):
    with pytest.raises(ValueError, match=message):
        plot_bands(BANDS, **options)


RNG = np.random.default_rng(0)
P = pd.DataFrame(RNG.normal(size=(400, 14))).add_prefix("$t")
Y = (P + RNG.normal(size=P.shape)).mask(RNG.random(P.shape) < 0.1)
REGRESSOR = JointSplitConformalRegressor(
    "precomputed", [0.5, 0.9], side=["upper"] + ["both"] * 13, nan_policy="omit"
).conformalize(P, Y)
TABLE = REGRESSOR.predict_frame(P)


def test_predictions_are_drawn_by_name_with_their_misses():
    names = ["$t5", "$t0"]
    options = {"confidence_level": 0.5, "targets": names, "max_rows": 400}
    figure = plot_predictions(TABLE, Y.iloc[:, ::-1], **options)
    assert legend_of(figure)[0] == "50% joint interval"
    for ax, name in zip(figure.axes, names, strict=True):
        missed = (Y[name] < TABLE[f"{name}_lower_0.5"]) | (
            Y[name] > TABLE[f"{name}_upper_0.5"]
        )
        assert (
            ax.get_title()
            == f"{name}: {1 - missed.sum() / Y[name].count():.1%} covered"
        )
        expected = zip(P[name][missed], Y[name][missed], strict=True)
        assert set(map(tuple, drawn(ax, "missed"))) == set(expected)
        segments = np.array(ax.collections[0].get_segments())
        assert len(segments) == Y[name].count() and np.isfinite(segments).all()


def test_many_rows_and_targets_are_thinned():
    figure = plot_predictions(TABLE, Y.assign(**{"$t1": np.nan}), confidence_level=0.9)
    expected = "The first 12 of 14 targets. A sample of 300 of the 400 rows."
    assert len(figure.axes) == 12 and figure.get_suptitle() == expected
    assert figure.axes[1].get_title() == "$t1: no values"
    assert len(figure.axes[0].collections[0].get_segments()) == 300


def test_an_array_is_drawn_at_its_points_or_its_middles():
    points, intervals = REGRESSOR.predict_interval(P)
    given, middles = (
        plot_predictions(intervals, Y, points=each, targets="$t3").axes[0]
        for each in (points, None)
    )
    assert_allclose(drawn(given, "true value"), drawn(middles, "true value"))
    assert middles.get_xlabel() == "Middle of the interval"
    with pytest.raises(ValueError, match="Unknown name in targets 'x'"):
        plot_predictions(intervals, Y, targets=["x"])


@pytest.mark.parametrize("by", ["cutoff", "name", ["cutoff", "name"]])
def test_long_labels_do_not_squeeze_the_coverage_plot(by):
    cutoffs = pd.to_datetime(BANDS["cutoff"], unit="h", utc=True)
    bands = BANDS.assign(cutoff=cutoffs, name="a rather long name " * 9)
    ax = plot_coverage(band_coverage(bands, by, confidence_level=0.9), 0.9)
    ax.figure.canvas.draw()
    assert ax.get_position().width > 0.42


@pytest.mark.parametrize("as_time", [int, lambda hour: pd.Timestamp(hour, unit="h")])
def test_time_runs_across_the_coverage_plot(as_time):
    bands = BANDS.assign(cutoff=BANDS["cutoff"].map(as_time))
    name = "cutoff" if as_time is int else "issued"
    bands = bands.rename(columns={"cutoff": name})
    table = band_coverage(bands, name, confidence_level=0.9, cutoff_col=name, bins=12)
    ax = plot_coverage(table, 0.01)
    markers = ax.containers[0].lines[0]
    assert_allclose(markers.get_xydata(), list(enumerate(table["coverage"])))
    assert ax.get_xlabel() == name and "Joint coverage" in ax.get_ylabel()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert not any(first.overlaps(second) for first, second in pairwise(boxes))


def test_no_line_is_lost_on_a_dark_background():
    errors = np.random.default_rng(0).normal(size=(100, 2))
    intervals = REGRESSOR.predict_frame(P)
    box = np.reshape([[8, 12], [8, 12], [48, 52], [28, 32]], (1, 4, 2, 1))
    with plt.style.context("dark_background"):
        figures = [
            plot_bands(BANDS),
            plot_predictions(intervals, Y, confidence_level=0.9),
            plot_coverage(band_coverage(BANDS, confidence_level=0.9), 0.9).figure,
            plot_comparison(
                compare_corrections(errors, 0 * errors, 0.9, "none"), 0.9
            ).figure,
            plot_boxes(box, [[10, 10, 50, 30]]).figure,
        ]
    for ax in (ax for figure in figures for ax in figure.axes):
        colours = [line.get_color() for line in ax.lines]
        colours += [patch.get_edgecolor() for patch in ax.patches]
        assert min(max(to_rgb(colour)) for colour in colours) > 0.5
    # The band is a dim blue there, so the forecast needs a brighter colour.
    assert np.mean(to_rgb(figures[0].axes[0].lines[0].get_color())) > 0.6
