from io import StringIO
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import compare_corrections
from mapie_maxrank.diagnostics import coverage_table
from mapie_maxrank.plotting import (
    plot_boxes,
    plot_comparison,
    plot_coverage,
    plot_horizon,
    plot_intervals,
)

POINTS = np.arange(6.0).reshape(2, 3)
INTERVALS = POINTS[:, :, None, None] + np.array([[-1, -2], [1, 2]])
Y = POINTS + np.array([0, 3, 0])
OPEN = np.where(np.arange(3)[:, None, None] == 2, [[-np.inf], [np.inf]], INTERVALS)
BOX = np.reshape([[8, 12], [8, 12], [48, 52], [28, 32]], (1, 4, 2, 1))


def drawn(ax):
    ax.figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_ylabel()
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


def test_intervals_show_the_chosen_row_and_level():
    _, ax = plt.subplots()
    assert plot_intervals(INTERVALS, POINTS, Y, row=1, level=1, ax=ax) is ax
    artists = drawn(ax)
    segments = np.array(artists["interval"].get_segments())
    assert_array_equal(segments[:, :, 0], [[1, 5], [2, 6], [3, 7]])
    assert_array_equal(artists["prediction"].get_xdata(), [3, 4, 5])
    assert_array_equal(artists["missed"].get_xydata(), [[7, 1]])


def test_an_infinite_interval_spans_the_axes():
    ax = plot_intervals(OPEN)
    assert_allclose(drawn(ax)["interval"].get_segments()[2][:, 0], ax.get_xlim())
    assert [line.get_marker() for line in ax.lines] == ["<", ">"]


def test_fifty_names_are_plain_text_and_do_not_overlap():
    y = pd.DataFrame(np.zeros((1, 50)), columns=[rf"$\price_{k}$" for k in range(50)])
    ax = plot_intervals(np.tile([[-1], [1]], (1, 50, 1, 1)), y=y)
    drawn(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(y.columns)
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_horizon_band():
    ax = plot_horizon(OPEN, POINTS, Y)
    artists = drawn(ax)
    outline = artists["band (infinite at the edge)"].get_paths()[0].vertices
    assert {(1, -1), (1, 1), (3, ax.get_ylim()[1])} <= set(map(tuple, outline))
    assert_array_equal(artists["missed"].get_xydata(), [[2, 4]])


@pytest.mark.parametrize("image", [None, np.zeros((40, 60, 3))])
def test_boxes(image):
    ax = plot_boxes(BOX, [[10, 10, 50, 30]], image=image)
    assert {name: list(p.get_bbox().extents) for name, p in drawn(ax).items()} == {
        "outer box": [8, 8, 52, 32],
        "inner box": [12, 12, 48, 28],
        "true box": [10, 10, 50, 30],
    }
    assert ax.yaxis_inverted() and len(ax.images) == (image is not None)


def test_infinite_and_absent_boxes():
    everything = np.tile([[-np.inf], [np.inf]], (1, 4, 1, 1))
    (patch,) = drawn(plot_boxes(everything, image=np.zeros((40, 60)))).values()
    assert_array_equal(patch.get_bbox().size, [60, 40])
    assert drawn(plot_boxes(BOX[:0], [])) == {}


def test_boxes_show_the_chosen_level_and_a_whole_ground_truth():
    two_levels = np.concatenate([BOX, BOX + np.array([[-3], [3]])], axis=3)
    ax = plot_boxes(
        two_levels, [[10, 10, 50, 30], [0, 0, 3, 3], [60, 0, 70, 9]], level=1
    )
    assert list(drawn(ax)["outer box"].get_bbox().extents) == [5, 5, 55, 35]
    assert list(ax.patches[-1].get_bbox().extents) == [60, 0, 70, 9]


def test_points_are_matched_to_y_by_name():
    points, y = (pd.DataFrame(each, columns=list("abc")) for each in (POINTS, Y))
    ax = plot_intervals(INTERVALS, points[list("cab")], y)
    assert_array_equal(drawn(ax)["prediction"].get_xdata(), POINTS[0])


@pytest.mark.parametrize("axes", [lambda: None, lambda: plt.axes((0.2, 0.3, 0.7, 0.6))])
def test_comparison_has_a_row_per_correction_in_two_panels(axes):
    table = pd.DataFrame(
        {
            "guarantee": ["finite-sample", "approximate"],
            "joint_coverage": [1, 0.88],
            "mean_width": [np.inf, 3],
            "mean_width_std": [np.nan, 0.5],
        },
        index=["bonferroni", "mine"],
    )
    left, right = plot_comparison(table, 0.9, ax=axes()).figure.axes
    assert_array_equal(drawn(left)["approximate"][0].get_xydata(), [[0.88, 1]])
    assert [label.get_text() for label in left.get_yticklabels()] == list(table.index)
    assert_array_equal(right.collections[-1].get_segments(), [[[2.5, 1], [3.5, 1]]])
    assert [(t.get_text(), t.get_position()[1]) for t in right.texts] == [
        ("infinite", 0)
    ]
    assert left.get_position().x1 < right.get_position().x0


def compared_in(units, n_rows=400):
    errors = np.random.default_rng(0).normal(size=(n_rows, 4)) * units
    names = ["max_rank", "bonferroni", "max_rank_narrow", "max_rank_smooth"]
    return compare_corrections(
        errors, 0 * errors, 0.9, names, n_splits=5, random_state=0
    )


def markers_in(panel):
    return panel.containers[0][0].get_xdata().astype(float)


@pytest.mark.parametrize("axes", [lambda: None, lambda: plt.axes((0.2, 0.3, 0.7, 0.6))])
def test_comparison_shows_a_width_that_does_not_depend_on_the_units(axes):
    table = compared_in([1e6, 1, 1, 1])
    _, mean, typical = plot_comparison(table, ax=axes()).figure.axes
    volumes = np.exp(table["log_volume"])
    assert_allclose(markers_in(typical), (volumes / volumes.min()) ** (1 / 4))
    ends = np.array(typical.collections[0].get_segments())[:, :, 0]
    assert_allclose(np.log(ends[:, 1] / ends[:, 0]), 2 * table["log_volume_std"] / 4)
    # The narrow rule looks best by the one large target, and is worst for the others.
    assert markers_in(mean).argmin() == markers_in(typical).argmax() == 2
    assert mean.get_position().x1 < typical.get_position().x0
    unit_free = [0, 1, 3]
    rescaled, plain = (
        plot_comparison(each.iloc[unit_free]).figure.axes[2]
        for each in (table, compared_in(1))
    )
    assert_allclose(markers_in(rescaled), markers_in(plain))


def test_comparison_shows_the_volume_of_a_table_that_was_saved():
    table = compared_in(1)
    saved = pd.read_csv(StringIO(table.to_csv()), index_col=0)
    panel = plot_comparison(saved).figure.axes[2]
    volumes = np.exp(table["log_volume"])
    assert panel.get_xlabel().startswith("Volume")
    assert_allclose(markers_in(panel), volumes / volumes.min())


def test_one_huge_width_is_written_so_that_the_others_can_be_told_apart():
    errors = np.random.default_rng(0).normal(size=(400, 2)) * [1e6, 1]
    names = ["max_rank", "max_t", "bonferroni"]
    table = compare_corrections(errors, 0 * errors, 0.9, names, random_state=0)
    panel = plot_comparison(table).figure.axes[2]
    (text,) = panel.texts
    assert (
        500 < float(text.get_text().split()[0]) < 1000 and text.get_position()[1] == 1
    )
    assert panel.get_xlim()[1] < 1.5


def test_comparison_shows_infinite_and_zero_widths():
    panel = plot_comparison(compared_in(1, n_rows=40)).figure.axes[2]
    assert [text.get_position()[1] for text in panel.texts] == [0, 1, 2]
    assert markers_in(panel).tolist() == [1]
    panel = plot_comparison(compared_in([0, 1, 1, 1])[:2]).figure.axes[2]
    assert markers_in(panel).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: plot_intervals(INTERVALS, row=2),
            "row must be a position among the 2",
        ),
        (lambda: plot_horizon(INTERVALS, level=0.9), "level must be a position"),
        (lambda: plot_horizon(INTERVALS, POINTS.T), r"points has shape \(3, 2\)"),
        (lambda: plot_intervals(INTERVALS, target_names=["a"]), "1 entries"),
        (lambda: plot_comparison(POINTS), "what compare_corrections returns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


UNITS = np.reshape([[0.001, 0.003], [999_990, 1_000_010], [-np.inf, 50]], (1, 3, 2, 1))


def test_targets_in_different_units_each_get_their_own_scale():
    ax = plot_intervals(UNITS, [[0.002, 1e6, 40]], [[0.0025, 1_000_030, 45]])
    artists = drawn(ax)
    lower, upper = np.array(artists["interval"].get_segments())[:, :, 0].T
    assert (upper - lower > np.ptp(ax.get_xlim()) / 4).all()
    assert_allclose(artists["prediction"].get_xdata()[:2], (lower + upper)[:2] / 2)
    assert_allclose(artists["missed"].get_xydata(), [[2 * upper[1] - lower[1], 1]])
    texts = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert texts == ["0.001 to 0.003", "999,990 to 1,000,010", "-inf to 50"]


def test_the_choice_of_scales_can_be_overruled():
    shared = drawn(plot_intervals(UNITS, sharex=True))["interval"].get_segments()
    assert_array_equal(shared[1][:, 0], [999_990, 1_000_010])
    assert "scale of its own" in plot_intervals(OPEN, sharex=False).get_xlabel()


def test_coverage_with_its_error_bars():
    y, by = np.repeat([0.5, 2], [30, 10]), np.repeat([["$a$", "u"], ["b", "v"]], 20, 0)
    table = coverage_table(y, np.tile([[0], [1]], (40, 1, 1)), by)
    ax = plot_coverage(table, 0.9)
    artists = drawn(ax)
    for label, (_, row) in zip(
        ["coverage", "under-covered"], table.iterrows(), strict=True
    ):
        point, _, (bar,) = artists[label]
        assert list(point.get_xdata()) == [row["coverage"]]
        assert_allclose(
            bar.get_segments()[0][:, 0], row[["coverage_low", "coverage_high"]]
        )
    assert ax.get_yticklabels()[0].get_text() == "$a$, u (n = 20)"
    assert list(drawn(plot_coverage(table))) == ["coverage"]
    with pytest.raises(ValueError, match="coverage_table or weak_regions"):
        plot_coverage(table[["coverage"]])


@pytest.mark.parametrize("size", [1e-3, 1, 1e4, 1e5, 1e9])
@pytest.mark.parametrize("widest", [1.01, 1.4, 1.5])
def test_the_tick_labels_of_a_comparison_stay_apart(size, widest):
    table = pd.DataFrame(
        {
            "guarantee": "finite-sample",
            "joint_coverage": [0.8995, 0.9012],
            "mean_width": [size, size * widest],
        },
        index=["max_rank_narrow", "empirical_copula"],
    )
    figure = plot_comparison(table, 0.9).figure
    figure.canvas.draw()
    boxes = [
        label.get_window_extent()
        for panel in figure.axes
        for label in panel.get_xticklabels()
        if panel.get_xlim()[0] <= label.get_position()[0] <= panel.get_xlim()[1]
    ]
    assert len(boxes) >= 4
    assert all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))
