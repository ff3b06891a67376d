"""Bounding boxes, as rows of (x1, y1, x2, y2)."""

from typing import Any

from mapie_maxrank._read.columns import order_by_name
from mapie_maxrank._read.numbers import read_table
from mapie_maxrank._validation import Floats, check_finite, warn

CORNERS = ("x1", "y1", "x2", "y2")

_SIZES = {"w", "h", "width", "height"}
_GIVE_CORNERS = "Give corners (x1, y1, x2, y2), not a width and a height."


def read_boxes(boxes: Any, name: str, by_name: bool = True) -> Floats:
    """Return an (n, 4) array. Columns that are named as the corners go by name."""
    array, _, columns, _ = read_table(boxes, name)
    if array.shape == (0,):
        return array.reshape(0, 4)
    if array.ndim != 2 or array.shape[1] != 4:
        raise ValueError(
            f"{name} has shape {array.shape}. Give a row (x1, y1, x2, y2) for each box."
        )
    check_finite(array, name, columns)
    if _SIZES.intersection(column.lower() for column in columns or []):
        raise ValueError(f"{name} has the columns {columns}. {_GIVE_CORNERS}")
    if by_name and columns and (order := order_by_name(columns, CORNERS)):
        array = array[:, order]
    inverted = (array[:, 2:] < array[:, :2]).any(axis=1)
    if inverted.any():
        row = inverted.argmax()
        raise ValueError(
            f"Box {row} of {name}, {array[row].tolist()}, has x2 < x1 or y2 < y1. "
            f"{_GIVE_CORNERS}"
        )
    return array


def check_corners(outer: Floats) -> None:
    """Refuse or warn of outer boxes, (n, 4, n_levels), with x2 < x1 or y2 < y1."""
    inverted = (outer[:, 2:] < outer[:, :2]).any(axis=(1, 2))
    problem = (
        f"In {inverted.sum()} of the {len(outer)} rows of intervals, x2 lies wholly "
        "below x1, or y2 below y1, so the outer box is empty. Conformalize on corners "
        "in the order (x1, y1, x2, y2), and not on a width and a height."
    )
    # A model that regresses the corners may invert a few boxes by itself.
    if inverted.sum() > max(len(outer) / 10, 1):
        raise ValueError(problem)
    if inverted.any():
        warn(problem)
