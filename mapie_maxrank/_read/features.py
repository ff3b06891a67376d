"""Look at X as a table, for the few jobs that do not just pass it to the model."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import as_narwhals, readable
from mapie_maxrank._validation import Floats


def as_frame(X: ArrayLike) -> pd.DataFrame | None:
    """Return a table, a column or a matrix as a pandas table, or else ``None``.

    The columns of an array are called ``x0``, ``x1`` and so on.
    """
    data = readable(X)
    if isinstance(data, pd.DataFrame | pd.Series | pd.Categorical | pd.Index):
        return pd.DataFrame(data)
    if (wrapped := as_narwhals(data)) is not None:
        frame = wrapped.to_frame() if isinstance(wrapped, nw.Series) else wrapped
        # Column by column, since `to_pandas` would need pyarrow.
        return pd.DataFrame(
            {each.name: _as_series(each) for each in frame.iter_columns()}
        )
    if not (isinstance(data, list | tuple) or hasattr(data, "__array__")):
        return None
    try:
        # A list keeps its objects, since NumPy would turn 1 into "1" beside text.
        array = np.asanyarray(data, None if hasattr(data, "__array__") else object)
    except (TypeError, ValueError):  # such as images of different sizes
        return None
    if array.ndim not in (1, 2):
        return None
    return pd.DataFrame(array).infer_objects().add_prefix("x")


def measurements(column: pd.Series) -> Floats | None:
    """Return numbers or times as floats with NaN for gaps; ``None`` for labels."""
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("date", "datetime"):
            column = pd.to_datetime(column, utc=True, errors="coerce")
        elif kind in ("decimal", "floating", "integer", "mixed-integer-float"):
            column = pd.to_numeric(column)
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(seconds=1)
    if column.dtype.kind not in "iuf":
        return None
    return column.to_numpy(np.float64, na_value=np.nan)


def as_text(column: pd.Series) -> pd.Series:
    """Return labels as text, so that any two can be compared; gaps stay missing."""
    return column.astype(object).map(str, na_action="ignore")


def _as_series(column: Any) -> pd.Series:
    if column.dtype == nw.String:  # NumPy would pad each text to the longest
        return pd.Series(column.to_list(), dtype=object)
    series = pd.Series(column.to_numpy())
    if zone := getattr(column.dtype, "time_zone", None):  # NumPy has dropped it
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series
