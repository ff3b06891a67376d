"""Turn what users pass into float64 arrays, or say what is wrong with it."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from mapie_maxrank._read.containers import as_narwhals, column_names, readable
from mapie_maxrank._validation import (
    Floats,
    Mask,
    brief,
    check_finite,
    warn_of_coverage,
)

_TIME_OBJECTS = (datetime.date, datetime.time, datetime.timedelta, pd.Period)


class Table(NamedTuple):
    """An array of floats, with the names and time units of its columns.

    ``name`` is the argument that it came from. ``units`` is ``None`` unless some
    columns hold times. Then it lists their dtypes, with ``""`` for plain numbers.
    """

    values: Floats
    name: str
    columns: list[str] | None = None
    units: list[str] | None = None

    @property
    def width(self) -> int:
        """The number of columns; 1-D values are one column."""
        return self.values.shape[1] if self.values.ndim > 1 else 1

    def matrix(self, nan_policy: str | None = None) -> Floats:
        """Return the values as ``as_matrix`` does."""
        return as_matrix(self.values, self.name, self.columns, nan_policy)


def read_table(data: Any, name: str) -> Table:
    """Read any container as float64, with NaN for every kind of missing value."""
    columns = column_names(data)
    mixed = _columns_of_mixed_types(readable(data)) if columns else None
    if columns and mixed:
        pairs = zip(mixed, columns, strict=True)
        parts = [_convert(series, name, column) for series, column in pairs]
        values = np.column_stack([values for values, _ in parts])
        units = [unit for _, unit in parts]
        return Table(values, name, columns=columns, units=units if any(units) else None)
    values, unit = _convert(data, name)
    if values.ndim == 1 and getattr(data, "name", None) not in (None, ""):
        columns = [str(data.name)]
    table = Table(values, name, columns=columns)
    return table._replace(units=[unit] * table.width) if unit else table


def warn_of_own_unit(name: str, unit: str) -> None:
    """Warn that times are read without a unit to convert them to."""
    warn_of_coverage(
        f"{name} holds times, which are read as plain numbers in their own unit "
        f"({unit}). Convert them to numbers in the unit that you mean, for example by "
        "dividing by np.timedelta64(1, 's')."
    )


def as_floats(data: Any, name: str) -> Floats:
    """Read an array of floats, and warn if it holds times, whose unit is unknown."""
    table = read_table(data, name)
    if table.units:
        warn_of_own_unit(name, max(table.units))
    return table.values


def as_matrix(
    values: Floats,
    name: str,
    names: Sequence[str] | None = None,
    nan_policy: str | None = None,
) -> Floats:
    """Check the values and give them the shape (n, m); 1-D values are one column."""
    check_matrix_shape(values, name)
    matrix = values.reshape(len(values), -1)
    check_finite(matrix, name, names, nan_policy)
    return matrix


def has_values(matrix: Floats) -> Mask:
    """Tell for each row whether it holds anything but NaN."""
    # The first column settles most rows, which saves a pass over the whole matrix.
    is_empty = np.isnan(matrix[:, 0])
    if is_empty.any():
        is_empty[is_empty] = np.isnan(matrix[is_empty]).all(axis=1)
    return ~is_empty


def check_matrix_shape(values: Floats, name: str) -> None:
    """Refuse values that are empty, or have neither one nor two dimensions."""
    if values.ndim not in (1, 2):
        raise ValueError(
            f"{name} has shape {values.shape}. Give one row per sample and one column "
            "per target: (n_samples, n_targets) or (n_samples,)."
        )
    if values.size == 0:
        raise ValueError(
            f"{name} has no {'columns' if len(values) else 'rows'} (shape "
            f"{values.shape}). Give at least one sample and one target."
        )


def _columns_of_mixed_types(data: Any) -> list[Any] | None:
    """Return a table's columns, unless they are all numeric and convert as one."""
    if isinstance(data, pd.DataFrame):
        plain = all(isinstance(t, np.dtype) and t.kind in "biuf" for t in data.dtypes)
        return None if plain else [series for _, series in data.items()]
    frame = as_narwhals(data)
    if frame is None or all(dtype.is_numeric() for dtype in frame.schema.values()):
        return None
    return [series.to_numpy() for series in frame.iter_columns()]


def _convert(data: Any, name: str, column: str | None = None) -> tuple[Floats, str]:
    """Return an array of floats, and its dtype if that was a time."""
    data = data.toarray() if sparse.issparse(data) else readable(data)
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers only, in rows of equal length. NumPy "
            f"said: {brief(str(error))}"
        ) from error
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must hold real numbers only, but it is complex.")
    if array.dtype == object:
        array = _from_objects(array, name)
    is_time = array.dtype.kind in "mM"
    try:
        values = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(_describe_non_number(array, name, column)) from None
    if is_time:
        values[np.isnat(array)] = np.nan
    if np.ma.isMaskedArray(data):
        values = np.where(np.ma.getmaskarray(data), np.nan, values)
    return values, str(array.dtype) if is_time else ""


def _from_objects(array: NDArray[Any], name: str) -> NDArray[Any]:
    """Convert an object array: times to one unit, and missing values to NaN."""
    if array.ndim == 0:
        raise ValueError(
            f"{name} is a {type(array.item()).__name__}. Pass an array, a list, or a "
            "table that is in memory."
        )
    times = [isinstance(cell, np.datetime64 | np.timedelta64) for cell in array.flat]
    if not any(times):
        return np.where(pd.isna(array), np.nan, array)
    if all(times) and (joined := np.array(array.tolist())).dtype != object:
        return joined
    raise ValueError(
        f"{name} mixes times with other values. Pass a table with one type per column, "
        "or convert the times to numbers."
    )


def _describe_non_number(array: NDArray[Any], name: str, column: str | None) -> str:
    cells = np.ndenumerate(np.atleast_1d(array).astype(object))
    index, value = next((cell for cell in cells if not is_number(cell[1])), ((0,), ""))
    where = brief(column) if column is not None else (*index, 0)[1]
    remedy = (
        "Write numbers with a decimal point, and fix or drop the rows that have none."
    )
    if isinstance(value, _TIME_OBJECTS):
        remedy = (
            "Convert times to numbers, or to NumPy's datetime64 or timedelta64. "
            "pd.to_datetime does that for dates, and .dt.tz_convert(None) for times "
            "with a time zone."
        )
    return (
        f"{name} must hold real numbers only, in rows of equal length, but row "
        f"{index[0]}, column {where} is {brief(value)}. {remedy}"
    )


def is_number(value: Any) -> bool:
    """Return whether a value, or a text, converts to a float."""
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True
