"""From a detector's boxes to inner and outer boxes with joint coverage.

A box is ``(x1, y1, x2, y2)`` with ``x1 <= x2`` and ``y1 <= y2``. The guarantee is
for detections that match an object. It says nothing about objects that the detector
misses, or about false detections.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.columns import order_by_name
from mapie_maxrank._read.containers import column_names, select_columns
from mapie_maxrank._read.intervals import read_intervals
from mapie_maxrank._read.labels import shared_codes
from mapie_maxrank._validation import Floats, Indices, brief, warn
from mapie_maxrank.detection._matching import match_classes
from mapie_maxrank.detection._reading import CORNERS, check_corners, read_boxes

__all__ = ["box_scale", "inner_outer_boxes", "match_boxes", "match_tables"]


def match_tables(
    detections: Any,
    truth: Any,
    iou_threshold: float = 0.5,
    *,
    image: str = "image_id",
    label: str | None = "label",
    box: Sequence[str] = CORNERS,
) -> tuple[Indices, Indices]:
    """Pair detections with true boxes, one to one, over all the images of two tables.

    Within each image and class, the pairs are those of ``match_boxes``. They do not
    depend on the order of the rows.

    Parameters
    ----------
    detections, truth : DataFrame
        Tables with one row per box, from pandas, polars or pyarrow.
    iou_threshold : float, default=0.5
        The least intersection over union of a pair, from 0 to 1.
    image : str, default="image_id"
        The column that identifies the image.
    label : str or None, default="label"
        The column that holds the class. ``None`` pairs boxes of any class.
    box : sequence of four str, default=("x1", "y1", "x2", "y2")
        The columns that hold the left, top, right and bottom edge.

    Returns
    -------
    detection_rows, truth_rows : ndarray of shape (n_pairs,)
        Row positions, as ``iloc`` takes them, in the order of the detections.

    See Also
    --------
    match_boxes : The same for the arrays of one image.

    Notes
    -----
    Both tables must be in the same coordinates, such as pixels. At most ten million
    pairs may reach ``iou_threshold``.

    Examples
    --------
    >>> import pandas as pd
    >>> columns = ["image_id", "label", "x1", "y1", "x2", "y2"]
    >>> rows = [[1, "car", 0, 0, 10, 10], [2, "car", 0, 0, 10, 10]]
    >>> truth = pd.DataFrame(rows, columns=columns)
    >>> detections = pd.DataFrame([[2, "car", 1, 0, 10, 10]], columns=columns)
    >>> match_tables(detections, truth)
    (array([0]), array([1]))
    """
    _check_threshold(iou_threshold)
    if isinstance(box, str) or len(box) != 4:
        raise ValueError(
            f"box must name four columns, like {CORNERS}, got {brief(box)}."
        )
    tables = {"detections": detections, "truth": truth}
    predicted, true = (
        read_boxes(select_columns(table, name, "box", box), name, by_name=False)
        for name, table in tables.items()
    )

    def codes_of(argument: str, column: str) -> Indices:
        columns = {
            f"{name}[{column!r}]": select_columns(table, name, argument, [column])
            for name, table in tables.items()
        }
        return shared_codes(columns, len(predicted), len(true))

    images = codes_of("image", image)
    labels = None if label is None else codes_of("label", label)
    ours, theirs = np.split(images, [len(predicted)])
    if len(ours) and len(theirs) and not np.isin(ours, theirs).any():
        warn(
            f"detections and truth have no value of {image!r} in common, so nothing "
            "matches. Identify the images in the same way in both."
        )
    # Sort the boxes, so that ties between pairs do not depend on the order of the rows.
    first = np.lexsort(predicted.T)
    second = np.lexsort(true.T)
    both = np.r_[first, len(first) + second]
    i, j = match_classes(
        predicted[first],
        true[second],
        images[both],
        None if labels is None else labels[both],
        iou_threshold,
    )
    order = np.argsort(first[i])
    return first[i][order], second[j][order]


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
        Positions, in the order of the detections.

    See Also
    --------
    match_tables : The same for all images at once.

    Notes
    -----
    Time and memory follow the number of boxes that lie near each other. At most ten
    million pairs may reach ``iou_threshold``.

    Examples
    --------
    >>> match_boxes([[50, 50, 60, 60], [1, 0, 10, 10]], [[0, 0, 10, 10]])
    (array([1]), array([0]))
    """
    _check_threshold(iou_threshold)
    first = read_boxes(predicted, "predicted")
    second = read_boxes(true, "true")
    one_image = np.zeros(len(first) + len(second), dtype=np.intp)
    codes = None
    if (predicted_labels is None) != (true_labels is None):
        absent = "true_labels" if true_labels is None else "predicted_labels"
        raise ValueError(
            f"{absent} must hold a label for each box. Give labels for both sets of "
            "boxes, or for neither."
        )
    if predicted_labels is not None:
        labels = {"predicted_labels": predicted_labels, "true_labels": true_labels}
        codes = shared_codes(labels, len(first), len(second))
    return match_classes(first, second, one_image, codes, iou_threshold)


def box_scale(boxes: ArrayLike, power: float = 0.75) -> Floats:
    """Return a scale for each edge of each box, to pass as ``scale=``.

    Detectors err by more pixels on large objects than on small ones. With this scale,
    the intervals follow the size of the box.

    Parameters
    ----------
    boxes : array-like of shape (n_boxes, 4)
        The predicted boxes, never the true ones.
    power : float, default=0.75
        With 0, all boxes get the same widths; with 1, widths in proportion to size.

    Returns
    -------
    ndarray of shape (n_boxes, 4)
        The width to that power for x1 and x2, and the height for y1 and y2.

    Examples
    --------
    >>> box_scale([[0, 0, 16, 81]])
    array([[ 8., 27.,  8., 27.]])
    """
    if not (isinstance(power, Real) and 0 <= float(power) < np.inf):
        raise ValueError(f"power must be a number of at least 0, got {brief(power)}.")
    array = read_boxes(boxes, "boxes")
    columns = column_names(boxes)
    if columns and order_by_name(columns, CORNERS) not in (None, [0, 1, 2, 3]):
        warn(
            f"boxes has the columns {columns}, but its scales come in the order "
            f"{CORNERS}, which inner_outer_boxes expects too. Select the columns of "
            "the predicted and the true boxes in that order."
        )
    scale = np.tile(array[:, 2:] - array[:, :2], 2) ** power
    if not scale.all():
        row = scale.min(axis=1).argmin()
        raise ValueError(
            f"Box {row} of boxes, {array[row].tolist()}, has no area, so it has no "
            "scale. Drop such boxes, since they can match no object."
        )
    return scale


def inner_outer_boxes(intervals: ArrayLike) -> tuple[Floats, Floats]:
    """Turn intervals for ``(x1, y1, x2, y2)`` into an inner and an outer box.

    When all four are covered, the true box contains the inner box and lies in the
    outer one.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_boxes, 4, 2, n_levels)
        From ``predict_frame`` or ``predict_interval``, for that order of the targets.
        Convert other formats, such as ``(x, y, width, height)``, before conformalizing.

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
    array = read_intervals(intervals).bounds
    if array.shape[1] != 4:
        raise ValueError(
            f"intervals has {array.shape[1]} target(s). Give four: x1, y1, x2, y2."
        )
    lower, upper = array[:, :, 0], array[:, :, 1]
    outer = np.hstack([lower[:, :2], upper[:, 2:]])
    check_corners(outer)
    start, end = upper[:, :2], lower[:, 2:]
    with np.errstate(invalid="ignore"):
        middle = (start + end) / 2
    middle = np.where(np.isfinite(middle), middle, np.clip(0, end, start))
    inner = np.hstack([np.minimum(start, middle), np.maximum(end, middle)])
    return inner, outer


def _check_threshold(iou_threshold: Any) -> None:
    if not (isinstance(iou_threshold, Real) and 0 <= float(iou_threshold) <= 1):
        raise ValueError(
            f"iou_threshold must be from 0 to 1, got {brief(iou_threshold)}."
        )
