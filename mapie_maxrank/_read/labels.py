"""Read labels of groups, classes and images, whatever their container and type."""

import datetime
from collections.abc import Hashable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mapie_maxrank._read.containers import as_narwhals, readable
from mapie_maxrank._validation import Indices, brief

_TIME_TYPES = (datetime.date, datetime.timedelta)


class Labels(NamedTuple):
    """The distinct labels, and each row's position among them."""

    distinct: list[Hashable]
    codes: Indices

    def positions_in(self, known: list[Hashable]) -> Indices:
        """Return each row's position among ``known`` labels, or -1 if it is absent."""
        position = {_key(label): k for k, label in enumerate(known)}
        found = [position.get(_key(label), -1) for label in self.distinct]
        return np.array(found, dtype=np.intp)[self.codes]


def read_labels(data: Any, name: str, n_rows: int) -> Labels:
    """Read one label per row, from a sequence or a table with one column."""
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    data = readable(data)
    if (wrapped := as_narwhals(data)) is not None:
        data = wrapped.to_numpy()
    # A list keeps its objects, since NumPy would turn 1 into "1" beside text.
    labels = np.asarray(data, dtype=None if hasattr(data, "__array__") else object)
    if labels.shape not in [(n_rows,), (n_rows, 1)]:
        is_table = labels.ndim == 2 and len(labels) == n_rows
        hint = " Join several columns into one label first." if is_table else ""
        raise ValueError(
            f"{name} has shape {labels.shape}, but there are {n_rows} rows. Give one "
            f"label per row.{hint}"
        )
    labels = labels.ravel()
    if labels.dtype == object and pd.api.types.infer_dtype(labels) != "string":
        labels = np.fromiter(map(_unwrap, labels), dtype=object, count=n_rows)
    missing = pd.isna(labels)
    if np.ma.isMaskedArray(data):
        missing |= np.ma.getmaskarray(data).ravel()
    if missing.any():
        raise ValueError(
            f"{name} has {missing.sum()} missing label(s), the first at row "
            f"{missing.argmax()}. Give those rows a label of their own."
        )
    codes, uniques = pd.factorize(labels)
    found = Labels([_unwrap(label) for label in uniques], codes)
    # pandas tells a date from the timestamp of its midnight, but they are one label.
    distinct = list({_key(label): label for label in found.distinct}.values())
    return Labels(distinct, found.positions_in(distinct))


def shared_codes(two: dict[str, Any], n_first: int, n_second: int) -> Indices:
    """Return the codes of two sets of labels in one array; equal labels share one."""
    first, second = (
        read_labels(data, name, n_rows)
        for (name, data), n_rows in zip(two.items(), (n_first, n_second), strict=True)
    )
    is_text = [
        {isinstance(label, str | bytes) for label in labels.distinct}
        for labels in (first, second)
    ]
    if all(is_text) and is_text[0].isdisjoint(is_text[1]):
        raise ValueError(
            f"Of {' and '.join(two)}, one holds text and the other does not, such as "
            f"{brief(first.distinct[0])} and {brief(second.distinct[0])}, so nothing "
            "would match. Convert them to one type."
        )
    codes = second.positions_in(first.distinct)
    codes[codes < 0] = len(first.distinct)
    return np.concatenate([first.codes, codes])


def rows_by_code(codes: Indices, n_codes: int) -> list[Indices]:
    """Return the rows that have each code from 0 up, in their original order."""
    order = np.argsort(codes, kind="stable")
    ends = np.bincount(codes, minlength=n_codes).cumsum().tolist()
    return [order[start:end] for start, end in pairwise([0, *ends])]


def _unwrap(label: Any) -> Any:
    """Return a plain value for a scalar of NumPy, PyTorch or pyarrow."""
    if hasattr(label, "as_py"):
        return label.as_py()
    value = label.item() if hasattr(label, "item") else label
    if isinstance(label, np.datetime64 | np.timedelta64) and isinstance(value, int):
        # For nanoseconds, `item` returns a plain integer.
        return pd.Series([label]).iloc[0]
    return value


def _key(label: Hashable) -> Hashable:
    """Return one value for equal labels of different types, such as bytes and text."""
    if isinstance(label, bytes):
        return label.decode(errors="surrogateescape")
    if isinstance(label, _TIME_TYPES):
        kind = pd.Timestamp if isinstance(label, datetime.date) else pd.Timedelta
        with suppress(OverflowError):  # Nanoseconds cannot count a date far from 1970.
            return kind(label).value
    return label
