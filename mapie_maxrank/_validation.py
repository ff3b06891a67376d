"""Small checks of arguments, and the wording of errors and warnings."""

import importlib
import inspect
import warnings
from collections.abc import Sequence
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Params = dict[str, Any]
Seed = int | np.random.RandomState | None

_LONGEST_QUOTE = 200


def brief(value: Any) -> str:
    """Return the ``repr`` of a value, shortened to fit into an error message."""
    text = " ".join(repr(value).split())
    if len(text) <= _LONGEST_QUOTE:
        return text
    return f"{text[: _LONGEST_QUOTE - 50]} ... {text[-45:]}"


def warn(message: str) -> None:
    """Issue a ``UserWarning`` that points at the caller of this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("mapie_maxrank."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def check_finite(matrix: Floats, name: str, names: Sequence[str] | None = None) -> None:
    """Raise an error that locates the first NaN or infinite entry, if there is one."""
    # Any NaN or infinity spoils the sum, and einsum is NumPy's quickest sum.
    with np.errstate(all="ignore"):
        if np.isfinite(np.einsum("ij->", matrix)):
            return
    rows, columns = np.nonzero(~np.isfinite(matrix))
    if len(rows):
        row, column = rows[0], columns[0]
        where = f"target {brief(names[column])}" if names else f"column {column}"
        raise ValueError(
            f"Found {len(rows)} NaN or infinite value(s) in {name}; the first is "
            f"{matrix[row, column]} at row {row}, {where}. Fix or drop those rows."
        )


def check_count(value: Any, name: str) -> int:
    """Return a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(
            f"{name} must be an integer of at least 1, got {brief(value)}."
        )
    return int(value)


def check_choice(value: Any, name: str, choices: Sequence[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise ValueError(f"Unknown {name} {brief(value)}. Use one of {list(choices)}.")


def check_position(position: int, name: str, size: int) -> None:
    """Refuse a row or a level that the argument ``intervals`` does not have."""
    if not isinstance(position, int | np.integer) or not -size <= position < size:
        raise ValueError(
            f"{name} must be a position among the {size} {name}(s) of intervals, from "
            f"0, got {brief(position)}."
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. In your clone of mapie_maxrank, "
            f'run: pip install ".[{extra}]"'
        ) from error
