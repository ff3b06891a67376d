"""Turn any X into the numbers that the forest of ``ResidualSpread`` is fitted on."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from mapie_maxrank._read.containers import column_names, has_numbered_columns
from mapie_maxrank._read.features import (
    Spellings,
    as_frame,
    as_text,
    measurements,
    spell_labels,
)
from mapie_maxrank._validation import Floats, brief

_MOST_SPARSE_COLUMNS = 200
_LARGEST = 1e30  # Trees add up their inputs in float32, which overflows at about 3e38.


class Column(TypedDict, total=False):
    """How one column of X is used. It is a plain dict, because it goes into pickles."""

    position: int
    name: str  # Present only if X had column names.
    # Release 0.7.0 and earlier lack this, and matched categories by their text. The
    # thresholds of a stored regressor belong to the scales that this gave, so its
    # columns are still read in that way.
    by_value: bool
    # A categorical column has its labels as text, and the text for each of its values.
    labels: list[str]
    spellings: Spellings
    # A numeric column has these two fields instead.
    median: float
    has_gaps: bool


def learn_encoding(X: ArrayLike) -> list[Column]:
    """Choose the columns to use. There are none if X is not a table."""
    encoding = _candidates(X)
    chosen = _chosen(X, encoding, nested=False)
    for column, series in zip(encoding, chosen, strict=True):
        column["by_value"] = True
        values = measurements(series)
        if values is None:
            column["labels"], column["spellings"] = _learn_labels(series)
        else:
            known = values[np.isfinite(values)]
            column["median"] = float(np.median(known)) if len(known) else 0.0
            column["has_gaps"] = bool(np.isnan(values).any())
    return [column for column in encoding if column.get("labels") != []]


def encode(X: ArrayLike, encoding: list[Column], points: Floats) -> Floats:
    """Return the chosen columns beside the predictions, as finite numbers."""
    # Read nested columns too, because a stored encoding may have labels for them.
    chosen = zip(encoding, _chosen(X, encoding), strict=True)
    features = [each for pair in chosen for each in _features(*pair)]
    return np.column_stack([*features, points]).clip(-_LARGEST, _LARGEST)


def _learn_labels(series: pd.Series) -> tuple[list[str], Spellings]:
    texts, spellings = spell_labels(series)
    counts = texts.value_counts()
    # A label that occurs only once, such as a free text, predicts nothing.
    labels = set(counts.index[counts > 1])
    # Arbitrary objects may not survive pickling, so they are matched by their text.
    kept = {
        value: text
        for value, text in spellings.items()
        if text in labels and pd.api.types.is_scalar(value)
    }
    return sorted(labels), kept


def _candidates(X: ArrayLike) -> list[Column]:
    if sparse.issparse(X):
        # Keep only the columns with the most entries, since they are made dense.
        fullest = np.argsort(-np.diff(sparse.csc_array(X).indptr), kind="stable")
        kept = sorted(fullest[:_MOST_SPARSE_COLUMNS].tolist())
        return [{"position": k} for k in kept]
    frame = as_frame(X, nested=False)
    names = _real_names(X)
    if frame is None:
        return []
    if names and len(set(names)) == len(names):
        return [{"position": k, "name": name} for k, name in enumerate(names)]
    return [{"position": k} for k in range(frame.shape[1])]


def _real_names(X: Any) -> list[str] | None:
    """Return the column names, unless they are pandas' default labels."""
    if has_numbered_columns(X) and list(X.columns) == list(range(X.shape[1])):
        return None
    return column_names(X)


def _chosen(
    X: ArrayLike, encoding: list[Column], nested: bool = True
) -> list[pd.Series]:
    """Select the encoded columns of X, by name if possible and else by position."""
    positions = [column["position"] for column in encoding]
    if not encoding:
        return []
    if sparse.issparse(X):
        dense = sparse.csr_array(X)[:, positions].toarray().astype(np.float64)
        return [pd.Series(values) for values in dense.T]
    frame = as_frame(X, nested)
    if frame is None:
        raise ValueError(
            f"X is a {type(X).__name__} and not a table, but it was one in fit. Pass "
            "rows of the same kind."
        )
    if "name" in encoding[0] and (names := _real_names(X)):
        place = {name: k for k, name in enumerate(names)}
        if lost := [each["name"] for each in encoding if each["name"] not in place]:
            raise ValueError(
                f"X lacks the columns {brief(lost)}, which it had in fit. The scale "
                "uses them even if the model does not, so pass the same columns."
            )
        positions = [place[column["name"]] for column in encoding]
    return [frame.iloc[:, k] for k in positions]


def _features(column: Column, series: pd.Series) -> Iterator[NDArray[Any]]:
    if "labels" in column:  # Missing and unseen labels get the code -1.
        yield pd.Index(column["labels"]).get_indexer(_texts(column, series))
        return
    values = measurements(series)
    if values is None and "by_value" in column:
        # Numbers and times can also arrive as categories.
        values = measurements(series.astype(object).infer_objects())
    if values is None:
        # They can also be mixed with text, or be all missing.
        numbers = pd.to_numeric(series.astype(object), errors="coerce")
        values = numbers.to_numpy(np.float64, na_value=np.nan)
    # Fill in the median, because the trees of some scikit-learn versions do not split
    # on a column that holds only NaN and one other value.
    yield np.where(np.isnan(values), column["median"], values)
    if column["has_gaps"]:
        yield np.isnan(values)


def _texts(column: Column, series: pd.Series) -> pd.Series:
    if "by_value" not in column:
        return as_text(series)
    texts, _ = spell_labels(series, column["spellings"])
    return texts
