"""Put a table of features into the order that a model was fitted on.

Many models take a table's columns by position, and ignore their names.
"""

from collections.abc import Sequence
from typing import Any

from mapie_maxrank._read.containers import column_names, is_table, take_columns


def feature_names(X: Any) -> list[str] | None:
    """Return the column names of a table, if they tell its columns apart."""
    names = column_names(X) if is_table(X) else None
    return names if names and len(set(names)) == len(names) else None


def in_order(X: Any, names: Sequence[str] | None) -> Any:
    """Reorder a table that has exactly these columns, and return any other X as it is.

    A table with other columns is no mistake, since a pipeline may select its own.
    """
    if names is None:
        return X
    return _reordered(X, feature_names(X), names)


def in_order_of_model(X: Any, model: Any) -> Any:
    """Reorder a table as ``in_order`` does, by the names that a fitted model holds."""
    if (columns := feature_names(X)) is None:
        return X
    if (names := getattr(model, "feature_names_in_", None)) is None:
        return X
    names = list(names)
    if set(names) != set(columns):
        # LightGBM records a name with underscores in place of its spaces.
        columns = [column.replace(" ", "_") for column in columns]
    return _reordered(X, columns, names)


def _reordered(X: Any, columns: list[str] | None, names: Sequence[str]) -> Any:
    if columns is None or columns == names:
        return X
    position = {column: k for k, column in enumerate(columns)}
    if len(columns) != len(names) or position.keys() != set(names):
        return X
    return take_columns(X, [position[name] for name in names])
