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

from mapie_maxrank.exceptions import CoverageWarning

Floats = NDArray[np.float64]
Hashes = NDArray[np.uint64]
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


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Issue a warning that points at the caller of this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("mapie_maxrank."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_coverage(message: str) -> None:
    """Warn that the promised coverage may not hold."""
    warn(message, CoverageWarning)


def check_finite(
    matrix: Floats,
    name: str,
    names: Sequence[str] | None = None,
    nan_policy: str | None = None,
) -> None:
    """Raise an error that locates the first NaN or infinite entry, if there is one.

    ``nan_policy`` is the user's choice, or ``None`` where there is no such argument.
    """
    # The sum is finite only if every entry is, and einsum is NumPy's fastest sum.
    with np.errstate(all="ignore"):
        if np.isfinite(np.einsum("ij->", matrix)):
            return
    omit = nan_policy == "omit"
    wrong = np.isinf(matrix) if omit else ~np.isfinite(matrix)
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        where = f"target {brief(names[column])}" if names else f"column {column}"
        remedy = "Fix or drop those rows."
        if nan_policy == "raise" and np.isnan(matrix).any():
            remedy += ' If NaN means "not measured", pass nan_policy="omit".'
        raise ValueError(
            f"Found {wrong.sum()} {'' if omit else 'NaN or '}infinite value(s) in "
            f"{name}; the first is {matrix[row, column]} at row {row}, {where}. "
            f"{remedy}"
        )


def check_nan_policy(nan_policy: str) -> bool:
    """Return whether NaN stands for a value that was not measured."""
    check_choice(nan_policy, "nan_policy", ["raise", "omit"])
    return nan_policy == "omit"


def is_whole_number(value: Any) -> bool:
    """Tell whether a value is an integer, and neither a boolean nor a duration."""
    # NumPy's durations are a subclass of its integers.
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)


def check_count(value: Any, name: str) -> int:
    """Return a whole number of at least 1."""
    if not is_whole_number(value) or int(value) < 1:
        raise ValueError(
            f"{name} must be an integer of at least 1, got {brief(value)}."
        )
    return int(value)


def check_allowed_misses(value: Any, n_targets: int | None = None) -> int:
    """Return a whole number from 0 to one less than the number of targets."""
    if not is_whole_number(value) or int(value) < 0:
        raise ValueError(
            f"allowed_misses must be a whole number of at least 0, got {brief(value)}. "
            "Give a number of targets, and not a share of them."
        )
    if n_targets is not None and int(value) >= n_targets:
        raise ValueError(
            f"allowed_misses is {value}, but there are only {n_targets} target(s), so "
            f"no row could ever fail. Allow at most {n_targets - 1}."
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
