"""Convert X to a pandas table, for the diagnostics and for learning a scale."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mapie_maxrank._read.containers import as_narwhals, readable
from mapie_maxrank._validation import Floats, Indices

Spellings = dict[Hashable, str]

# These are the results of pandas' infer_dtype for a column of numbers.
NUMERIC_KINDS = ("decimal", "floating", "integer", "mixed-integer-float")


def as_frame(X: ArrayLike, nested: bool = True) -> pd.DataFrame | None:
    """Return a table, a column or a matrix as a pandas table, or else ``None``.

    The columns of an array are called ``x0``, ``x1`` and so on. Without ``nested``,
    columns of lists, arrays or records are left empty, since they are slow to read.
    """
    if len(getattr(X, "shape", ())) > 2 or hasattr(type(X), "compute"):
        return None  # Images are not a table, and Dask's data may not fit into memory.
    data = readable(X)
    if (wrapped := as_narwhals(data)) is not None:
        table = wrapped.to_frame() if isinstance(wrapped, nw.Series) else wrapped
        # Convert column by column, since `to_pandas` would need pyarrow.
        data = pd.DataFrame(
            {each.name: _as_series(each, nested) for each in table.iter_columns()}
        )
    elif not isinstance(data, pd.DataFrame | pd.Series | pd.Categorical | pd.Index):
        array = _as_array(data)
        if array is None or array.ndim not in (1, 2):
            return None
        data = pd.DataFrame(array, copy=False).infer_objects().add_prefix("x")
    frame = pd.DataFrame(data).copy(deep=False)
    for k, dtype in enumerate(frame.dtypes):
        # pandas holds some of Arrow's types without being able to work on them.
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind == "O":
            cells = as_narwhals(frame.iloc[:, k].array.__arrow_array__())
            frame.isetitem(k, _as_objects(cells, nested).set_axis(frame.index))
        elif dtype.kind == "f" and hasattr(dtype, "numpy_dtype"):
            # Nullable floats can hold NaN as well as nulls, and `isna` overlooks it.
            floats = frame.iloc[:, k].to_numpy(dtype.numpy_dtype, na_value=np.nan)
            frame.isetitem(k, floats)
        elif not nested and dtype.kind == "O" and _is_nested(frame.iloc[:, k]):
            frame.isetitem(k, None)
    return frame


def measurements(column: pd.Series) -> Floats | None:
    """Return numbers or times as floats with NaN for gaps; ``None`` for labels."""
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("date", "datetime"):
            column = pd.to_datetime(column, utc=True, errors="coerce")
        elif kind in NUMERIC_KINDS:
            column = pd.to_numeric(column)
    if column.dtype.kind in "mM":
        # Use microseconds, because a date such as 9999-12-31 overflows in nanoseconds.
        known = column.notna().to_numpy()
        seconds = np.full(len(column), np.nan)
        times = column[known].to_numpy(f"{column.dtype.kind}8[us]")
        seconds[known] = times.astype(np.float64) / 1e6
        return seconds
    if column.dtype.kind not in "iuf":
        return None
    return column.to_numpy(np.float64, na_value=np.nan)


def as_text(column: pd.Series) -> pd.Series:
    """Return each cell's own text; gaps stay missing."""
    return column.astype(object).map(str, na_action="ignore")


def distinct_labels(column: pd.Series) -> tuple[Indices, pd.Series]:
    """Return each cell's code, which is -1 for a gap, and the label of each code."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # Objects that cannot be hashed are compared by their text.
        codes, distinct = pd.factorize(as_text(column))
    return codes, pd.Series(distinct.astype(object), dtype=object)


def spell_labels(
    column: pd.Series, known: Spellings | None = None
) -> tuple[pd.Series, Spellings]:
    """Return the labels as text, and the spelling that each label was given.

    Equal labels, such as 1, 1.0 and True, all get the text of the first of them, or the
    one that is ``known`` from an earlier column. Gaps stay missing.
    """
    codes, distinct = distinct_labels(column)
    spellings = dict(known or {})
    texts = [spellings.setdefault(label, str(label)) for label in distinct]
    by_code = np.array([*texts, None], dtype=object)
    return pd.Series(by_code[codes], dtype=object), spellings


def _is_nested(cells: Iterable[Any]) -> bool:
    """Tell whether the first cell that is not missing holds a list or a record."""
    known = (cell for cell in cells if pd.isna(cell) is not True)
    return pd.api.types.is_list_like(next(known, None))


def _as_objects(column: Any, nested: bool) -> pd.Series:
    skipped = not nested and _is_nested(column)
    return pd.Series(None if skipped else column.to_list(), range(len(column)), object)


def _as_series(column: Any, nested: bool) -> pd.Series:
    # NumPy would pad each text to the longest, and spread a list over several columns.
    if column.dtype in (nw.String, nw.Unknown) or column.dtype.is_nested():
        return _as_objects(column, nested)
    if column.dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        column = column.cast(nw.Float64)
    series = pd.Series(column.to_numpy())
    if zone := getattr(column.dtype, "time_zone", None):
        # NumPy has dropped the time zone, so restore it.
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series


def _as_array(data: Any) -> NDArray[Any] | None:
    with suppress(TypeError, ValueError):
        # NumPy refuses rows of different lengths, for example.
        if hasattr(data, "__array__"):
            return np.asanyarray(data)
        if isinstance(data, list | tuple) and data and np.ndim(data[0]) < 2:
            # Objects are kept, since NumPy would turn 1 into "1" beside text.
            return np.asarray(data, None if isinstance(data[0], np.ndarray) else object)
    return None
