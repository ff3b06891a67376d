"""Hash rows by a sample of their columns, such that equal values get equal hashes."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import infer_dtype
from pandas.util import hash_array

from mapie_maxrank._read.containers import is_table, take_columns
from mapie_maxrank._read.features import (
    as_frame,
    as_text,
    distinct_labels,
    measurements,
)
from mapie_maxrank._validation import Floats, Hashes

_MOST_COLUMNS = 16
_NUMBER = Real | Decimal | np.bool_


def hash_targets(y: Floats) -> Hashes:
    """Return one hash per row of y."""
    # A gap counts as 0, so that gaps do not split up a common outcome of all zeros.
    columns = map(hash_array, np.nan_to_num(y.T[_some_of(y.shape[1])]))
    return joined(np.zeros(len(y), np.uint64), columns)


def sample_columns(X: ArrayLike, rows: slice) -> list[pd.Series]:
    """Return some rows of a sample of the columns of X, if it is a table."""
    # X may be anything that the model accepts, so failing to read it is no error.
    with suppress(Exception):
        frame = pd.DataFrame(as_frame(_some_columns(X), nested=False))
        sample = frame.iloc[rows, _some_of(frame.shape[1])]
        return [column for _, column in sample.items()]
    return []


def hash_features(
    columns: list[pd.Series], hash_labels: Callable[[pd.Series], Hashes | None]
) -> list[Hashes]:
    """Hash the cells of each column, as far as the columns can be read."""
    hashed = []
    with suppress(Exception):
        for column in columns:
            if (numbers := measurements(column)) is not None:
                hashed.append(hash_array(numbers))
            elif (hashes := hash_labels(column)) is not None:
                hashed.append(hashes)
    return hashed


def labels_by_value(column: pd.Series) -> Hashes | None:
    """Hash labels that are numbers or times as in a column of their own type."""
    if _is_mixed(column) and not all(map(_is_plain, column)):
        return None  # The text of arbitrary objects can be slow to make.
    codes, distinct = distinct_labels(column)
    numbers = measurements(distinct.infer_objects())
    if numbers is None:
        numbers = np.array([_as_number(label) for label in distinct])
    of_texts = hash_array(as_text(distinct).to_numpy(object), categorize=False)
    by_code = np.where(np.isnan(numbers), of_texts, hash_array(numbers))
    of_gap = hash_array(np.array([np.nan]))
    return np.concatenate([by_code, of_gap])[codes]


def labels_by_text(column: pd.Series) -> Hashes | None:
    """Hash the text of each label, unless the column may hold arbitrary objects."""
    return None if _is_mixed(column) else hash_array(as_text(column).to_numpy())


def joined(hashes: Hashes, columns: Iterable[Hashes]) -> Hashes:
    """Combine the hashes of each row with those of its cells in further columns."""
    for column in columns:
        hashes = hash_array(hashes ^ column)
    return hashes


def _is_mixed(column: pd.Series) -> bool:
    return infer_dtype(column) == "mixed"


def _is_plain(label: Any) -> bool:
    return isinstance(label, str | _NUMBER) or pd.isna(label) is True


def _as_number(label: Any) -> float:
    return float(label) if isinstance(label, _NUMBER) else np.nan


def _some_columns(X: Any) -> Any:
    """Select the sample of columns before converting them, which may copy them."""
    if isinstance(X, np.ndarray) and X.ndim == 2:
        return X[:, _some_of(X.shape[1])]
    if is_table(X):
        return take_columns(X, list(range(X.shape[1])[_some_of(X.shape[1])]))
    return X


def _some_of(n_columns: int) -> slice:
    return slice(None, None, max(-(-n_columns // _MOST_COLUMNS), 1))
