"""Turn any X into the numbers that the forest of ``ResidualSpread`` is fitted on."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.features import as_frame, as_text, measurements
from mapie_maxrank._validation import Floats, brief

# For each column that is used: its position, its name if X had names, and its labels,
# or None for measurements. It is plain data, because it goes into pickles.
Encoding = list[tuple[int, str | None, list[str] | None]]

_MOST_SPARSE_COLUMNS = 200
_LARGEST = 1e30  # trees work in float32, and add their inputs up


def learn_encoding(X: ArrayLike) -> Encoding:
    """Choose the columns to use. There are none if X is not a table."""
    if sparse.issparse(X):  # only the fullest columns, since they are made dense
        matrix = sparse.csc_array(X)
        fullest = np.argsort(-np.diff(matrix.indptr), kind="stable")
        return [
            (k, None, None) for k in sorted(fullest[:_MOST_SPARSE_COLUMNS].tolist())
        ]
    frame, names = as_frame(X), column_names(X)
    if names and len(set(names)) < len(names):
        names = None
    encoding: Encoding = []
    for k, (_, column) in enumerate([] if frame is None else frame.items()):
        name = names[k] if names else None
        if measurements(column) is not None:
            encoding.append((k, name, None))
            continue
        # A label that is seen only once, such as a free text, says nothing of new rows.
        counts = as_text(column).value_counts()
        if labels := sorted(counts.index[counts > 1]):
            encoding.append((k, name, labels))
    return encoding


def encode(X: ArrayLike, encoding: Encoding, points: Floats) -> Floats:
    """Return the chosen columns beside the predictions. Gaps and new labels are NaN."""
    chosen = zip(_chosen(X, encoding) if encoding else [], encoding, strict=True)
    columns = [_as_numbers(column, labels) for column, (_, _, labels) in chosen]
    return np.column_stack([*columns, points]).clip(-_LARGEST, _LARGEST)


def _as_numbers(column: pd.Series, labels: list[str] | None) -> Floats:
    if labels is not None:
        codes = pd.Index(labels).get_indexer(as_text(column))
        return np.where(codes < 0, np.nan, codes)
    if (values := measurements(column)) is not None:
        return values
    # Later rows may have another type, such as objects if they hold nothing but gaps.
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    return numbers.to_numpy(np.float64, na_value=np.nan)


def _chosen(X: ArrayLike, encoding: Encoding) -> list[pd.Series]:
    """Find the columns by name where they have one, as the model itself may do."""
    if sparse.issparse(X):
        dense = sparse.csr_array(X)[:, [k for k, *_ in encoding]].toarray()
        return [pd.Series(column) for column in dense.T]
    frame = as_frame(X)
    if frame is None:
        raise ValueError(
            f"X is a {type(X).__name__} and not a table, but it was one in fit. Pass "
            "rows of the same kind."
        )
    position = {name: k for k, name in enumerate(column_names(X) or [])}
    if position and (lost := [n for _, n, _ in encoding if n and n not in position]):
        raise ValueError(
            f"X lacks the columns {brief(lost)}, which it had in fit. The scale uses "
            "them even if the model does not, so pass the same columns."
        )
    return [
        frame.iloc[:, position.get(name, k) if name else k] for k, name, _ in encoding
    ]
