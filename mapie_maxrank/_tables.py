"""Rows and named columns of arrays, lists, sparse matrices and data frames."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
from scipy import sparse

from mapie_maxrank._validation import Floats, Indices, as_floats, as_matrix


def count_rows(data: Any) -> int:
    """Return the length of the first axis."""
    return data.shape[0] if hasattr(data, "shape") else len(data)


def check_same_rows(n_rows: int, y: Floats, x_name: str, y_name: str) -> None:
    """Refuse an X and a y of different lengths."""
    if n_rows != len(y):
        raise ValueError(
            f"{x_name} has {n_rows} rows, but {y_name} has {len(y)}. Give one "
            "row of targets for each sample."
        )


def take_rows(data: Any, rows: Indices) -> Any:
    """Return rows by position, in the same kind of container."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    return data[rows]


def column_names(data: Any) -> list[str] | None:
    """Return a table's column names, or ``None`` for anything else."""
    return [str(name) for name in data.columns] if hasattr(data, "columns") else None


def order_columns(columns: list[str] | None, names: list[str]) -> list[str] | None:
    """Return the order for predicted columns: by name, unless named otherwise."""
    if columns is None:
        return None
    misplaced = any(c in names and c != n for c, n in zip(columns, names, strict=False))
    return names if misplaced else columns


def match_columns(
    data: Any,
    name: str,
    expected: Sequence[str] | None,
    labels: Sequence[str],
    source: str,
) -> Floats:
    """Return ``data`` as a finite matrix with a column for each of ``labels``.

    Columns are put in the order ``expected`` if both that and their own names are
    known, and are otherwise taken by position. ``source`` names the other side.
    """
    names, array = column_names(data), as_floats(data, name)
    count = array.shape[1] if array.ndim == 2 else 1
    if array.size and array.ndim in (1, 2) and count != len(labels):
        raise ValueError(
            f"{name} has {count} target(s), but {source} has {len(labels)}. Give the "
            "same targets, a column each."
        )
    if names and expected and names != list(expected) and count > 1:
        if set(names) != set(expected) or len(set(names)) < count:
            raise ValueError(
                f"{name} has the columns {names}, but {list(expected)} were expected. "
                "Use those names, or pass an array to match them by position."
            )
        array = array[:, [names.index(column) for column in expected]]
    return as_matrix(array, name, expected or names or labels)


def frame_like(template: Any, columns: dict[str, Floats]) -> Any:
    """Build a table of ``template``'s library, with its index; pandas by default."""
    if isinstance(template, pd.DataFrame | pd.Series):
        return pd.DataFrame(columns, index=template.index)
    table = nw.from_native(
        template, eager_only=True, allow_series=True, pass_through=True
    )
    if isinstance(table, nw.DataFrame | nw.Series):
        return nw.from_dict(columns, backend=table.implementation).to_native()
    return pd.DataFrame(columns)
