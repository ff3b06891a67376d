from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

from benchmarks.common import peak_bytes
from mapie_maxrank.detection import (
    _matching,
    box_scale,
    inner_outer_boxes,
    match_boxes,
    match_tables,
)
from tests.regression.helpers import precomputed

CORNERS = ["x1", "y1", "x2", "y2"]

BOX = [0, 0, 10, 10]
spans = st.lists(st.integers(0, 4), min_size=2, max_size=2).map(sorted)
boxes = st.lists(
    st.builds(lambda x, y: [x[0], y[0], x[1], y[1]], spans, spans), max_size=4
)


def iou_by_counting_pixels(*pair):
    a, b = (
        {(x, y) for x in range(x1, x2) for y in range(y1, y2)}
        for x1, y1, x2, y2 in pair
    )
    return len(a & b) / max(len(a | b), 1)


@given(boxes, boxes, st.sampled_from([0, 0.2, 0.5]))
def test_matching_is_the_best_of_all_assignments(predicted, true, threshold):
    iou = np.zeros((4, 4))
    for i, j in np.ndindex(len(predicted), len(true)):
        iou[i, j] = iou_by_counting_pixels(predicted[i], true[j])
    iou[iou < threshold] = 0
    rows, columns = match_boxes(predicted, true, threshold)
    assert len(set(rows)) == len(set(columns)) == np.count_nonzero(iou[rows, columns])
    best = max(iou[range(4), order].sum() for order in permutations(range(4)))
    assert iou[rows, columns].sum() == pytest.approx(best)


def test_labels_restrict_the_pairs():
    labels = {"predicted_labels": ["bus", "car"], "true_labels": ["car"]}
    assert_array_equal(match_boxes([BOX, [1, 0, 10, 10]], [BOX], **labels), [[1], [0]])
    empty = match_boxes([], [BOX], predicted_labels=[], true_labels=["car"])
    assert_array_equal(empty, [[], []])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predicted": BOX}, r"predicted has shape \(4,\)"),
        ({"true": [[0, 0, np.nan, 1]]}, "NaN or infinite value.* in true"),
        ({"true": [[50, 50, 10, 10]]}, "not a width and a height"),
        ({"iou_threshold": 50}, "from 0 to 1, got 50"),
        ({"true_labels": ["car"]}, "predicted_labels must hold a label"),
        (
            {"predicted_labels": [1], "true_labels": ["1"]},
            "1 and '1', so nothing would",
        ),
        ({"predicted_labels": [np.nan], "true_labels": [1]}, "1 missing label"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        match_boxes(**{"predicted": [BOX], "true": [BOX], **options})


def test_labels_match_across_containers():
    labels = {
        "predicted_labels": [np.array(2), np.array(1)],
        "true_labels": pd.DataFrame([1.0]),
    }
    assert_array_equal(match_boxes([BOX, BOX], [BOX], **labels), [[1], [0]])


def test_corners_are_matched_by_name():
    table = pd.DataFrame([[0, 10, 20, 30]], columns=["X1", "X2", "Y1", "Y2"])
    assert_array_equal(match_boxes(table, [[0, 20, 10, 30]], 1), [[0], [0]])


def scattered(n, side, seed):
    rng = np.random.default_rng(seed)
    corners = rng.integers(side, size=(n, 2))
    return np.hstack([corners, corners + rng.integers(4, 12, size=(n, 2))])


def test_many_boxes_need_little_memory():
    true = scattered(10_000, 3000, 0)
    assert peak_bytes(match_boxes, true + 0.1, true) < 100 * 2**20
    rows, columns = match_boxes(true + 0.1, true)
    assert len(rows) == 10_000 and (true[rows] == true[columns]).all()


def test_too_many_overlapping_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(_matching, "_MOST_PAIRS", 1000)
    with pytest.raises(ValueError, match="More than 1,000 pairs of boxes"):
        match_boxes([BOX] * 40, [BOX] * 40)


def table_of(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(scattered(200, 9, seed + 9), columns=["x1", "y1", "x2", "y2"])
    labels = rng.choice(["bus", "car", f"only in {seed}"], 200)
    table = table.assign(image_id=rng.integers(seed, 6, size=200), label=labels)
    return table.set_axis(rng.permutation(200))


DETECTIONS, TRUTH = table_of(0), table_of(1)


@pytest.mark.parametrize("label", ["label", None])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_tables_give_the_best_assignment_within_each_image(label, convert, monkeypatch):
    monkeypatch.setattr(_matching, "_LARGEST_DENSE", 12)  # so both solvers are used
    monkeypatch.setattr(_matching, "_PAIRS_AT_ONCE", 100)
    keys = ["image_id", label] if label else ["image_id"]
    same = (DETECTIONS[keys].to_numpy()[:, None] == TRUTH[keys].to_numpy()).all(axis=2)
    ours, theirs = (table.iloc[:, :4].to_numpy() for table in (DETECTIONS, TRUTH))
    iou = np.zeros(same.shape)
    for i, j in np.argwhere(same):
        iou[i, j] = iou_by_counting_pixels(ours[i], theirs[j])
    iou[iou < 0.4] = 0
    i, j = match_tables(convert(DETECTIONS), convert(TRUTH), 0.4, label=label)
    assert (np.diff(i) > 0).all() and len(set(j)) == len(j) and iou[i, j].all()
    assert iou[i, j].sum() == pytest.approx(iou[linear_sum_assignment(-iou)].sum())


def test_the_order_of_the_rows_does_not_matter():
    def pairs(detections, truth):
        i, j = match_tables(detections, truth, 0.1)
        return sorted(np.hstack([detections.iloc[i], truth.iloc[j]]).tolist())

    assert pairs(DETECTIONS, TRUTH) == pairs(DETECTIONS[::-1], TRUTH.sort_index())


def test_other_column_names_and_empty_tables():
    names = {"image": "frame", "label": "class", "box": ["l", "t", "r", "b"]}
    renamed = [
        t.set_axis([*"ltrb", "frame", "class"], axis=1) for t in (DETECTIONS, TRUTH)
    ]
    assert_array_equal(match_tables(*renamed, **names), match_tables(DETECTIONS, TRUTH))
    for tables in [(DETECTIONS[:0], TRUTH), (DETECTIONS, TRUTH[:0]), (TRUTH[:0],) * 2]:
        assert_array_equal(match_tables(*tables), [[], []])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"image": "frame"}, "detections has no column 'frame'.*image="),
        ({"box": "bbox"}, "box must name four columns"),
        ({"truth": TRUTH.to_numpy()}, "truth is a ndarray"),
        ({"truth": TRUTH.astype({"image_id": str})}, "image_id'], one holds text"),
        ({"truth": TRUTH.assign(label=None)}, r"truth\['label'\] has 200 missing"),
        ({"truth": TRUTH.assign(x2="1,5")}, "row 0, column 'x2' is '1,5'"),
    ],
)
def test_bad_tables(options, message):
    with pytest.raises(ValueError, match=message):
        match_tables(**{"detections": DETECTIONS, "truth": TRUTH, **options})


def test_box_scale():
    assert_allclose(box_scale([[1, 2, 5, 11]], 0.5), [[2, 3, 2, 3]])
    assert box_scale([]).shape == (0, 4)
    with pytest.raises(ValueError, match=r"Box 1 of boxes.*has no area"):
        box_scale([BOX, [1, 1, 1, 5]])
    with pytest.raises(ValueError, match="power must be"):
        box_scale([BOX], -1)


def test_the_true_box_lies_between_the_boxes_exactly_when_it_is_covered():
    true = np.random.default_rng(0).normal(BOX, 0.5, size=(300, 4))
    predicted = np.tile(BOX, (300, 1))
    regressor = precomputed().conformalize(predicted, true)
    inner, outer = inner_outer_boxes(regressor.predict_interval(predicted)[1])
    outwards = np.array([-1, -1, 1, 1])
    between = ((true - inner[..., 0]) * outwards >= 0) & (
        (outer[..., 0] - true) * outwards >= 0
    )
    assert_array_equal(between, abs(true - BOX) <= regressor.thresholds_.T)
    assert inner_outer_boxes(regressor.predict_interval([])[1])[0].shape == (0, 4, 1)


@pytest.mark.parametrize(
    ("margins", "expected"),
    [
        ([6, 1, 6, 1], [5, 1, 5, 9]),
        ([np.inf] * 4, [0] * 4),
        ([1, 1, np.inf, 1], [0, 1, 0, 9]),
    ],
)
def test_an_empty_inner_box_has_no_area(margins, expected):
    intervals = np.stack([np.subtract(BOX, margins), np.add(BOX, margins)], axis=1)
    inner, _ = inner_outer_boxes(intervals.reshape(1, 4, 2, 1))
    assert_array_equal(inner.ravel(), expected)


def test_boxes_need_four_targets():
    with pytest.raises(ValueError, match="has 3 target"):
        inner_outer_boxes(np.zeros((1, 3, 2, 1)))


def test_a_wide_box_is_found_from_its_far_end():
    assert_array_equal(match_boxes([[95, 0, 101, 9]], [[0, 0, 100, 9]], 0), [[0], [0]])


def test_a_tie_is_settled_alike_in_any_order():
    truth = pd.DataFrame([BOX], columns=["x1", "y1", "x2", "y2"]).assign(image_id=0)
    both = pd.concat([truth.assign(x1=-2), truth.assign(x2=12)])
    chosen = [t.iloc[match_tables(t, truth, label=None)[0]] for t in (both, both[::-1])]
    assert_array_equal(*chosen)


def test_one_huge_box_does_not_widen_the_search_for_the_others(monkeypatch):
    compared, iou = [], _matching._iou
    monkeypatch.setattr(
        _matching, "_iou", lambda a, b: compared.append(len(a)) or iou(a, b)
    )
    small = scattered(2000, 3000, 0)
    true = np.vstack([small, [0, 0, 3000, 3000]])
    assert_array_equal(match_boxes(true, true, 0.99), [np.arange(2001)] * 2)
    assert sum(compared) < 2001**2 / 50


def intervals_around(boxes):
    return np.stack([boxes - 2.0, boxes + 2.0], axis=2)[..., np.newaxis]


def test_intervals_for_other_formats_are_refused():
    boxes = scattered(200, 600, 0)
    sizes = np.hstack([boxes[:, :2], boxes[:, 2:] - boxes[:, :2]])
    for other in (sizes, boxes[:, [0, 2, 1, 3]]):
        with pytest.raises(ValueError, match="not on a width and a height"):
            inner_outer_boxes(intervals_around(other))
    for few in (sizes[:1], np.vstack([boxes, sizes[:3]])):
        with pytest.warns(UserWarning, match="outer box is empty"):
            inner_outer_boxes(intervals_around(few))


def test_columns_that_name_a_size_are_refused():
    with pytest.raises(ValueError, match=r"\['x', 'y', 'W', 'H'\]. Give corners"):
        box_scale(pd.DataFrame([[1, 1, 20, 20]], columns=list("xyWH")))


def test_scales_for_corners_in_another_order_get_a_warning():
    table = pd.DataFrame([[0, 4, 0, 9]], columns=["x1", "x2", "y1", "y2"])
    with pytest.warns(UserWarning, match="inner_outer_boxes expects"):
        assert_allclose(box_scale(table, 0.5), [[2, 3, 2, 3]])


def test_labels_and_images_that_do_not_line_up_get_a_warning():
    boxes, labels = scattered(300, 3000, 0), np.arange(300) % 3
    truth = pd.DataFrame(boxes, columns=["x1", "y1", "x2", "y2"])
    truth = truth.assign(image_id=np.arange(300) % 7, label=labels)
    with pytest.warns(UserWarning, match=r"Only 0 pairs.* about 300 would"):
        match_tables(truth.assign(label=labels + 1), truth)
    with pytest.warns(UserWarning, match="ids that start at 0 and at 1"):
        match_boxes(boxes, boxes, predicted_labels=labels + 1, true_labels=labels)
    with pytest.warns(UserWarning, match="no value of 'image_id' in common"):
        match_tables(truth.assign(image_id=9), truth)
    # Neither a poor classifier nor a poor detector is a reason to warn.
    half_right = np.where(np.arange(300) < 150, labels, 9)
    assert len(match_tables(truth.assign(label=half_right), truth)[0]) == 150
    assert len(match_tables(truth.assign(x2=9999), truth)[0]) == 0


def tables_of_one_box_per_image(n_images):
    corners = np.random.default_rng(0).uniform(300, 500, size=(n_images, 2))
    table = pd.DataFrame(np.hstack([corners, corners + 50]), columns=CORNERS)
    return table.assign(image_id=range(n_images), label="car")


def scaled(table, factor):
    return table.assign(**{name: factor * table[name] for name in CORNERS})


@pytest.mark.parametrize("n_images", [1, 50])
def test_pixels_against_fractions_get_a_warning(n_images):
    pixels = tables_of_one_box_per_image(n_images)
    other = scaled(pixels, 1 / 640)
    for tables in [(pixels, other), (other, pixels)]:
        with pytest.warns(UserWarning, match="No boxes match.* 50.*pixels.*fractions"):
            assert len(match_tables(*tables)[0]) == 0
    assert len(match_tables(other, other)[0]) == n_images


@pytest.mark.parametrize("factor", [1, 1 / 640])
def test_a_few_boxes_may_match_nothing(factor):
    truth = tables_of_one_box_per_image(5)
    assert len(match_tables(scaled(truth, factor / 20), scaled(truth, factor))[0]) == 0
    assert len(match_tables(truth[:0], truth)[0]) == 0
