"""Bounding boxes, as rows of (x1, y1, x2, y2)."""

from typing import Any

from mapie_maxrank._read.columns import order_by_name
from mapie_maxrank._read.numbers import read_table
from mapie_maxrank._validation import Floats, check_finite

CORNERS = ("x1", "y1", "x2", "y2")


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
    if by_name and columns and (order := order_by_name(columns, CORNERS)):
        array = array[:, order]
    inverted = (array[:, 2:] < array[:, :2]).any(axis=1)
    if inverted.any():
        row = inverted.argmax()
        raise ValueError(
            f"Box {row} of {name}, {array[row].tolist()}, has x2 < x1 or y2 < y1. Give "
            "corners (x1, y1, x2, y2), not a width and a height."
        )
    return array
