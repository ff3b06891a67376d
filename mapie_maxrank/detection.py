"""From a detector's boxes to inner and outer boxes with joint coverage.

A box is ``(x1, y1, x2, y2)`` with ``x1 <= x2`` and ``y1 <= y2``. The guarantee is
for detections that match an object. It says nothing about objects that the detector
misses, or about false detections.
"""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from mapie_maxrank._validation import (
    Floats,
    Indices,
    as_floats,
    as_intervals,
    check_finite,
)

__all__ = ["inner_outer_boxes", "match_boxes"]


def match_boxes(
    predicted: ArrayLike,
    true: ArrayLike,
    iou_threshold: float = 0.5,
    *,
    predicted_labels: ArrayLike | None = None,
    true_labels: ArrayLike | None = None,
) -> tuple[Indices, Indices]:
    """Pair the detections of one image with its true boxes, one to one.

    Among the pairs that reach ``iou_threshold``, it picks those with the largest
    total intersection over union (IoU). A box with no area matches nothing.

    Parameters
    ----------
    predicted : array-like of shape (n_predicted, 4)
        The detections; may be empty.
    true : array-like of shape (n_true, 4)
        The true boxes; may be empty.
    iou_threshold : float, default=0.5
        The least IoU of a pair, from 0 to 1. Boxes must overlap in any case.
    predicted_labels, true_labels : array-like, default=None
        A class for each box. If given, only boxes of the same class are paired.

    Returns
    -------
    predicted_indices, true_indices : ndarray of shape (n_pairs,)

    Examples
    --------
    >>> match_boxes([[50, 50, 60, 60], [1, 0, 10, 10]], [[0, 0, 10, 10]])
    (array([1]), array([0]))
    """
    if not (isinstance(iou_threshold, Real) and 0 <= iou_threshold <= 1):
        raise ValueError(f"iou_threshold must be from 0 to 1, got {iou_threshold!r}.")
    iou = _iou(_check_boxes(predicted, "predicted"), _check_boxes(true, "true"))
    if predicted_labels is not None or true_labels is not None:
        ours = _check_labels(predicted_labels, "predicted_labels", iou.shape[0])
        theirs = _check_labels(true_labels, "true_labels", iou.shape[1])
        iou[ours[:, np.newaxis] != theirs] = 0
    # A pair that would be dropped must not take a box from one that would be kept.
    iou[iou < iou_threshold] = 0
    rows, columns = linear_sum_assignment(iou, maximize=True)
    kept = iou[rows, columns] > 0
    return rows[kept], columns[kept]


def inner_outer_boxes(intervals: ArrayLike) -> tuple[Floats, Floats]:
    """Turn intervals for ``(x1, y1, x2, y2)`` into an inner and an outer box.

    When all four are covered, the true box contains the inner box and lies in the
    outer one.

    Parameters
    ----------
    intervals : array-like of shape (n_boxes, 4, 2, n_levels)
        As ``predict_interval`` returns them.

    Returns
    -------
    inner, outer : ndarray of shape (n_boxes, 4, n_levels)
        Where the intervals of opposite sides overlap, no point is sure to be in the
        true box. The inner box then has no area, and stands for the empty set.

    Examples
    --------
    >>> box = np.array([10, 10, 50, 30])
    >>> intervals = np.stack([box - 2, box + 2], axis=1).reshape(1, 4, 2, 1)
    >>> inner, outer = inner_outer_boxes(intervals)
    >>> inner[0, :, 0], outer[0, :, 0]
    (array([12., 12., 48., 28.]), array([ 8.,  8., 52., 32.]))
    """
    array = as_intervals(intervals)
    if array.shape[1] != 4:
        raise ValueError(
            f"intervals has {array.shape[1]} target(s). Give four: x1, y1, x2, y2."
        )
    lower, upper = array[:, :, 0], array[:, :, 1]
    start, end = upper[:, :2], lower[:, 2:]
    with np.errstate(invalid="ignore"):
        middle = (start + end) / 2
    middle = np.where(np.isfinite(middle), middle, np.clip(0, end, start))
    inner = np.hstack([np.minimum(start, middle), np.maximum(end, middle)])
    return inner, np.hstack([lower[:, :2], upper[:, 2:]])


def _check_boxes(boxes: ArrayLike, name: str) -> Floats:
    array = as_floats(boxes, name)
    if array.shape == (0,):
        return array.reshape(0, 4)
    if array.ndim != 2 or array.shape[1] != 4:
        raise ValueError(
            f"{name} has shape {array.shape}. Give a row (x1, y1, x2, y2) for each box."
        )
    check_finite(array, name)
    inverted = np.flatnonzero((array[:, 2:] < array[:, :2]).any(axis=1))
    if len(inverted):
        raise ValueError(
            f"Box {inverted[0]} of {name}, {array[inverted[0]].tolist()}, has x2 < x1 "
            "or y2 < y1. Give corners (x1, y1, x2, y2), not a width and a height."
        )
    return array


def _check_labels(labels: Any, name: str, n_boxes: int) -> NDArray[Any]:
    array = np.asarray(labels, dtype=object)
    if array.shape != (n_boxes,):
        raise ValueError(
            f"{name} must hold a label for each of {n_boxes} box(es), but has shape "
            f"{array.shape}. Give labels for both sets of boxes, or for neither."
        )
    return array


def _iou(first: Floats, second: Floats) -> Floats:
    a, b = first[:, np.newaxis], second[np.newaxis]
    sides = np.minimum(a[..., 2:], b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])
    overlap = sides.clip(min=0).prod(axis=-1)
    area_a, area_b = ((box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (a, b))
    return overlap / np.where(overlap > 0, area_a + area_b - overlap, 1)
