"""Rows and column names of arrays, lists, sparse matrices and data frames."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from mapie_maxrank._validation import Floats, Indices, brief

_INSTEAD_OF_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


def as_narwhals(data: Any) -> Any:
    """Wrap a polars, pyarrow or similar table or series; otherwise return ``None``."""
    # pandas is handled directly, because narwhals refuses repeated column names.
    if isinstance(data, np.ndarray | list | tuple | pd.DataFrame | pd.Series):
        return None
    wrapped = nw.from_native(
        data, eager_only=True, allow_series=True, pass_through=True
    )
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def readable(data: Any) -> Any:
    """Convert tensors and Arrow types that NumPy cannot read, or would misread."""
    if hasattr(type(data), "detach"):
        # A PyTorch tensor may have gradients, or be on a GPU.
        return data.detach().cpu()  # pragma: no cover (its test needs PyTorch)
    if _is_arrow_table(data):
        for k, field in enumerate(data.schema):
            if _is_dictionary(field.type) or str(field.type) in _INSTEAD_OF_VIEWS:
                data = data.set_column(k, field.name, readable(data.column(k)))
    elif _is_arrow_column(data):
        data = _without_views(data)
        # pyarrow would turn the nulls of a dictionary-encoded column into real values.
        return data.cast(data.type.value_type) if _is_dictionary(data.type) else data
    elif isinstance(data, pd.Series) and isinstance(data.dtype, pd.ArrowDtype):
        plain = pd.arrays.ArrowExtensionArray(readable(data.array.__arrow_array__()))
        return pd.Series(plain, name=data.name)
    return data


def _is_arrow_table(data: Any) -> bool:
    return hasattr(type(data), "set_column")


def _is_arrow_column(data: Any) -> bool:
    return hasattr(type(data), "cast") and hasattr(data, "type")


def without_arrow(data: Any) -> Any:
    """Convert an Arrow column, which few models take, and leave anything else."""
    return np.asarray(readable(data)) if _is_arrow_column(data) else data


def _is_dictionary(arrow_type: Any) -> bool:
    return hasattr(arrow_type, "index_type")


def _without_views(column: Any) -> Any:
    """Convert Arrow's view types, which polars exports and pyarrow cannot work on."""
    kind = column.type
    values = kind.value_type if _is_dictionary(kind) else kind
    if not (plain := _INSTEAD_OF_VIEWS.get(str(values))):
        return column
    arrow = import_module("pyarrow")
    if _is_dictionary(kind):
        plain = arrow.dictionary(kind.index_type, plain, kind.ordered)
    try:
        return column.cast(plain)
    except NotImplementedError:  # pragma: no cover (only old pyarrow lacks this cast)
        return arrow.chunked_array([column.to_pylist()], _INSTEAD_OF_VIEWS[str(values)])


def column_names(data: Any) -> list[str] | None:
    """Return a table's column names, or ``None`` for anything else."""
    if not hasattr(data, "columns"):
        return None
    if hasattr(type(data), "column_names"):
        # In pyarrow, `columns` holds the data and not the names.
        return [str(name) for name in data.column_names]
    return [str(name) for name in data.columns]


def has_numbered_columns(data: Any) -> bool:
    """Tell whether this is a pandas table whose column labels are integers."""
    return isinstance(data, pd.DataFrame) and data.columns.inferred_type == "integer"


def is_table(data: Any) -> bool:
    """Tell whether this is a pandas, polars or pyarrow table that is in memory."""
    if isinstance(data, pd.DataFrame) or _is_arrow_table(data):
        return True
    return isinstance(as_narwhals(data), nw.DataFrame)


def take_columns(table: Any, positions: list[int]) -> Any:
    """Return columns by position, in the same kind of table."""
    if isinstance(table, pd.DataFrame):
        return table.take(positions, axis=1)
    if _is_arrow_table(table):
        return table.select(positions)
    return as_narwhals(table)[:, positions].to_native()


def select_columns(
    table: Any, name: str, argument: str, wanted: Sequence[Any], hint: str = ""
) -> Any:
    """Return the columns that ``argument`` names, as a table of the same kind."""
    if not all(map(pd.api.types.is_hashable, wanted)):
        raise ValueError(
            f"{argument} must name one column of {name}, got {brief(wanted[0])}. To "
            "use several columns, join them into one first."
        )
    arrow_names = table.column_names if _is_arrow_table(table) else []
    if len(set(arrow_names)) < len(arrow_names):  # narwhals cannot wrap such a table.
        raise _repeated_columns(name, arrow_names)
    wrapped = table if isinstance(table, pd.DataFrame) else as_narwhals(table)
    if not isinstance(wrapped, pd.DataFrame | nw.DataFrame):
        library = type(table).__module__.partition(".")[0]
        raise ValueError(
            f"{name} is a {type(table).__name__} from {library}. Pass a pandas, polars "
            "or pyarrow table that is in memory, as .compute() gives in Dask and "
            ".collect() in polars."
        )
    if missing := [column for column in wanted if column not in wrapped.columns]:
        remedy = f"Name its own with {argument}=.{hint}"
        if isinstance(table, pd.DataFrame) and missing[0] in table.index.names:
            remedy = "It is in the index, so call reset_index() first."
        elif isinstance(table, pd.DataFrame) and table.index.dtype.kind != "i":
            remedy += " If it is in the index, call reset_index() first."
        raise ValueError(
            f"{name} has no column {brief(missing[0])}, only "
            f"{brief(list(wrapped.columns))}. {remedy}"
        )
    selected = wrapped[list(wanted)]
    if selected.shape[1] > len(wanted):
        raise _repeated_columns(name, list(selected.columns))
    return nw.to_native(selected, pass_through=True)


def _repeated_columns(name: str, columns: list[Any]) -> ValueError:
    repeated = next(column for column in columns if columns.count(column) > 1)
    return repeated_column(name, repeated)


def repeated_column(name: str, column: Any) -> ValueError:
    """Return the error for a table that has several columns of one name."""
    return ValueError(
        f"{name} has several columns named {brief(column)}. Drop or rename all but "
        "one of them."
    )


def count_rows(data: Any) -> int | None:
    """Return the length of the first axis, or ``None`` if it is not known."""
    if hasattr(data, "shape"):
        return data.shape[0] if len(data.shape) else None
    if hasattr(data, "num_row"):  # xgboost.DMatrix and catboost.Pool have this method.
        return data.num_row()
    return len(data) if hasattr(data, "__len__") else None


def check_same_rows(n_rows: int | None, y: Floats, x_name: str, y_name: str) -> None:
    """Refuse two arguments whose lengths are known to differ."""
    if n_rows not in (None, len(y)):
        raise ValueError(
            f"{x_name} has {n_rows} rows, but {y_name} has {len(y)}. Give both one "
            "row per sample."
        )


def has_an_entry_per_row(value: Any, n_rows: int) -> bool:
    """Return whether a keyword argument looks like data about the rows."""
    is_data = isinstance(value, list | tuple) or any(
        hasattr(value, attribute) for attribute in ("shape", "__array__")
    )
    return is_data and count_rows(value) == n_rows


def take_rows(data: Any, rows: Indices) -> Any:
    """Return rows by position, in the same kind of container."""
    if hasattr(data, "iloc"):
        # pandas 2 marks the result of `iloc` as a slice, and warns of changes to it.
        return data.take(rows)
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if hasattr(data, "num_row"):
        return data.slice(rows)
    if _is_arrow_table(data):
        for k, field in enumerate(data.schema):
            data = data.set_column(k, field.name, _without_views(data.column(k)))
    if (wrapped := as_narwhals(data)) is not None:
        return wrapped[rows].to_native()
    return data[rows] if hasattr(data, "__getitem__") else np.asarray(data)[rows]


def slices(length: int, size: int) -> list[slice]:
    """Divide a length into consecutive slices of at most ``size``, or of 1."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, length, size)]


def frame_like(template: Any, columns: dict[str, Floats]) -> Any:
    """Build a table of ``template``'s library, with its index; pandas by default."""
    if isinstance(template, pd.DataFrame | pd.Series):
        return pd.DataFrame(columns, index=template.index)
    if (wrapped := as_narwhals(template)) is not None:
        return nw.from_dict(columns, backend=wrapped.implementation).to_native()
    return pd.DataFrame(columns)
