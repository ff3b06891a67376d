"""Put a table of features into the order that a model was fitted on.

Many models take a table's columns by position, and ignore their names.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from mapie_maxrank._models.estimators import has_class_named, is_scikit_learns, layers
from mapie_maxrank._read.containers import (
    column_names,
    has_numbered_columns,
    is_table,
    take_columns,
)
from mapie_maxrank._read.numbers import is_number
from mapie_maxrank._validation import brief, warn_of_coverage


def feature_names(X: Any) -> list[str] | None:
    """Return the column names of a table, if they tell its columns apart."""
    names = column_names(X) if is_table(X) else None
    return names if names and len(set(names)) == len(names) else None


def public_names(stored: list[str] | None, model: Any) -> NDArray[np.object_]:
    """Return ``feature_names_in_``, or raise an ``AttributeError`` if there are none.

    ``stored`` are the labels of the training table, and ``model`` was fitted on it.
    """
    own = _recorded_names(model)
    # To scikit-learn, numbers such as lags or years are no names. The stored labels are
    # always text, so only the model can tell whether they were text in the table too.
    if stored is not None and all(map(is_number, stored)):
        stored = None
    # A prefit model knows best in which order it takes the columns of an array.
    if own is not None and (stored is None or set(own) == set(stored)):
        return np.array(own, dtype=object)
    if stored is None:
        raise AttributeError(
            "There is no feature_names_in_, because X had no column names."
        )
    return np.array(stored, dtype=object)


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
    if (names := _names_in_model(model)) is None:
        return X
    if set(names) != set(columns):
        # LightGBM records a name with underscores in place of its spaces.
        columns = [column.replace(" ", "_") for column in columns]
    return _reordered(X, columns, names)


def _recorded_names(model: Any) -> list[str] | None:
    """Return a model's ``feature_names_in_``, or CatBoost's ``feature_names_``."""
    names = getattr(model, "feature_names_in_", None)
    if names is not None:
        return list(names)
    # scikit-learn's wrappers pass on only that attribute, so look inside them.
    for layer in layers(model):
        if has_class_named(layer, "CatBoost"):
            names = layer.feature_names_ or []
            # CatBoost numbers the columns of an array, and numbers are no names.
            return None if all(map(is_number, names)) else names
        if isinstance(layer, MultiOutputRegressor) and hasattr(layer, "estimators_"):
            return _recorded_names(layer.estimators_[0])
        has_transformers = isinstance(layer, Pipeline) and len(layer) > 1
        if has_transformers or not is_scikit_learns(layer):
            break  # The model further in may get other features than those of X.
    return None


def _names_in_model(model: Any) -> list[str] | None:
    if (names := _recorded_names(model)) is not None:
        return names
    # A native LightGBM Booster has this method. In another model, it may need arguments
    # or return something else.
    with suppress(AttributeError, TypeError):
        names = list(model.feature_name())
        if all(isinstance(name, str) for name in names):
            return names
    return None


def _reordered(X: Any, columns: list[str] | None, names: Sequence[str]) -> Any:
    if columns is None or columns == names:
        return X
    position = {column: k for k, column in enumerate(columns)}
    if len(columns) != len(names) or position.keys() != set(names):
        return X
    default_labels = [str(k) for k in range(len(names))]
    if default_labels in (columns, names):
        # pandas gives these labels to a table without names. Once they have been turned
        # into text, they are names to scikit-learn, and so they are here.
        by_position = has_numbered_columns(X)
        warn_of_coverage(
            f"X has the column labels {brief(columns)}, but they were {brief(names)} "
            f"before. They are matched by {'position' if by_position else 'name'}, but "
            "0, 1, 2 and so on may or may not be meant as names. Give the columns "
            "real names, or pass an array."
        )
        if by_position:
            return X
    return take_columns(X, [position[name] for name in names])
