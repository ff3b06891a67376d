"""Turn what users pass into float64 arrays, or say what is wrong with it."""

import importlib
from collections.abc import Sequence
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def as_floats(values: Any, name: str) -> Floats:
    """Return ``values`` as a float64 array, with NaN for any kind of missing value."""
    if sparse.issparse(values):
        values = values.toarray()
    try:
        if hasattr(values, "iloc"):  # pandas' NA has no float value of its own
            values = values.astype("float64")
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers only, in rows of equal length: {error}"
        ) from error


def as_matrix(values: Any, name: str, names: Sequence[str] | None = None) -> Floats:
    """Return finite ``values`` with shape (n, m); 1-D input becomes one column."""
    matrix = as_floats(values, name)
    if matrix.ndim not in (1, 2):
        raise ValueError(
            f"{name} has shape {matrix.shape}. Give a row a sample and a column a "
            "target: (n_samples, n_targets) or (n_samples,)."
        )
    if matrix.size == 0:
        raise ValueError(
            f"{name} has no {'columns' if len(matrix) else 'rows'} (shape "
            f"{matrix.shape}). Give at least one sample and one target."
        )
    matrix = matrix.reshape(len(matrix), -1)
    check_finite(matrix, name, names)
    return matrix


def check_finite(matrix: Floats, name: str, names: Sequence[str] | None = None) -> None:
    """Raise an error that locates the first NaN or infinite entry, if there is one."""
    # Any NaN or infinity spoils the sum, and einsum is NumPy's quickest sum.
    with np.errstate(all="ignore"):
        if np.isfinite(np.einsum("ij->", matrix)):
            return
    rows, columns = np.nonzero(~np.isfinite(matrix))
    if len(rows):
        row, column = rows[0], columns[0]
        where = f"target {names[column]!r}" if names else f"column {column}"
        raise ValueError(
            f"Found {len(rows)} NaN or infinite value(s) in {name}; the first is "
            f"{matrix[row, column]} at row {row}, {where}. Mend or drop those rows."
        )


def check_count(value: Any, name: str) -> int:
    """Return a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be an integer of at least 1, got {value!r}.")
    return int(value)


def as_intervals(intervals: Any) -> Floats:
    """Return intervals with shape (n, m, 2, n_levels); MAPIE's shape gains an axis."""
    array = as_floats(intervals, "intervals")
    if array.ndim not in (3, 4) or array.shape[-2] != 2:
        raise ValueError(
            f"intervals has shape {array.shape}. Pass what predict_interval returns: "
            "(n_samples, n_targets, 2, n_levels), or (n_samples, 2, n_levels) for "
            "one target."
        )
    if np.isnan(array).any():
        raise ValueError(
            f"intervals holds {np.isnan(array).sum()} NaN value(s). Write an absent "
            "bound as -inf or inf."
        )
    return array if array.ndim == 4 else array[:, np.newaxis]


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. In your clone of mapie_maxrank, "
            f'run: pip install ".[{extra}]"'
        ) from error
