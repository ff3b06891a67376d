from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mapie_maxrank.detection import inner_outer_boxes, match_boxes
from tests.regression.helpers import precomputed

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
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        match_boxes(**{"predicted": [BOX], "true": [BOX], **options})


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
