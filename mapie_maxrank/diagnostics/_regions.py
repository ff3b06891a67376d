"""Divide rows into regions with a small tree, and describe each one in words."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeClassifier

from mapie_maxrank._coverage.groups import format_briefly, format_value
from mapie_maxrank._read.features import measurements, spell_labels
from mapie_maxrank._validation import Indices, Mask

_SMALLEST_REGION = 0.05
_RAREST_LABEL = 0.02
# A split needs this G-statistic (the likelihood-ratio test of independence). Weaker
# splits would only cut a real region into pieces.
_LEAST_G = 8
_MOST_CELLS = 50_000_000  # The tree is fitted on at most this many cells.

Codes = NDArray[np.uint8]
Words = tuple[str, str]


class _Feature(NamedTuple):
    """A feature of the tree.

    ``codes`` encodes some rows, and ``words`` describes both sides of a split at a
    code.
    """

    codes: Callable[[Indices], Codes | Mask]
    words: Callable[[int], Words]


def find_regions(
    frame: pd.DataFrame, covered: Mask, rows: Indices
) -> tuple[list[str], Indices]:
    """Fit a tree on shuffled rows. Return a rule per node, and every row's leaf."""
    features = [
        each for name, column in frame.items() for each in _features(str(name), column)
    ]
    node_of_row = np.zeros(len(covered), np.intp)
    if not features:
        return ["all rows"], node_of_row
    rows = rows[: _MOST_CELLS // len(features)]
    tree = DecisionTreeClassifier(
        criterion="entropy",
        max_depth=3,
        min_samples_leaf=_SMALLEST_REGION,
        min_impurity_decrease=_LEAST_G / (2 * np.log(2) * len(rows)),
        random_state=0,
    ).fit(np.transpose([each.codes(rows) for each in features]), covered[rows])
    nodes = tree.tree_
    # A later condition on the same side of the same feature replaces the earlier one.
    conditions: list[dict[tuple[int, int], str]] = [{}] * nodes.node_count
    for node in np.flatnonzero(nodes.children_left >= 0):
        # scikit-learn numbers each node before its children.
        k = nodes.feature[node]
        code = int(nodes.threshold[node])
        left, right = nodes.children_left[node], nodes.children_right[node]
        low, high = features[k].words(code)
        conditions[left] = conditions[node] | {(k, 0): low}
        conditions[right] = conditions[node] | {(k, 1): high}
        inside = np.flatnonzero(node_of_row == node)
        node_of_row[inside] = np.where(features[k].codes(inside) <= code, left, right)
    rules = [" and ".join(each.values()) or "all rows" for each in conditions]
    return rules, node_of_row


def _features(name: str, column: pd.Series) -> Iterator[_Feature]:
    """Yield the tree's features for a column's gaps, labels or percentiles."""
    known = column.notna().to_numpy()
    values = measurements(column)
    gaps = (f"{name} is missing", f"{name} is not missing")
    if not known.all():
        yield _yes_or_no(known, True, gaps)
    if values is None:
        yield from _labels(name, column)
    elif known.any():
        percentiles = np.linspace(0, known.sum() - 1, 101).astype(np.intp)
        cuts = np.unique(np.sort(values[known])[percentiles])
        # Gaps get the lowest code, so they are on the low side of every cut.
        codes = np.where(known, 1 + cuts.searchsorted(values), 0).astype(np.uint8)
        words = partial(_words_for_cut, name, column, codes)
        yield _Feature(codes.take, lambda code: words(code) if code else gaps)


def _yes_or_no(codes: NDArray[np.generic], yes: int, words: Words) -> _Feature:
    return _Feature(lambda rows: codes[rows] == yes, lambda _: words)


def _labels(name: str, column: pd.Series) -> Iterator[_Feature]:
    """Yield a binary feature for each label that is not rare."""
    labels, _ = spell_labels(column)
    shares = labels.value_counts() / len(labels)
    frequent = shares.index[shares >= _RAREST_LABEL]
    codes = frequent.get_indexer(labels).astype(np.int8)
    quote = "" if pd.api.types.infer_dtype(column) == "boolean" else '"'
    for code, label in enumerate(frequent):
        otherwise = f"{name} is not {quote}{label}{quote}"
        if len(shares) == 2 and labels.notna().all():
            # With only two labels, name the other one instead of writing "is not".
            otherwise = f"{name} is {quote}{shares.index[1 - code]}{quote}"
        yield _yes_or_no(codes, code, (otherwise, f"{name} is {quote}{label}{quote}"))


def _words_for_cut(name: str, column: pd.Series, codes: Codes, code: int) -> Words:
    """Describe a split with a cut-off that separates the same rows as the tree did."""
    below, above = column[(codes > 0) & (codes <= code)], column[codes > code]
    if column.dtype.kind in "iuf":
        # NumPy keeps the column's own precision, such as float32.
        below, above = np.asarray(below), np.asarray(above)
    text = _between(below.max(), above.min())
    low = f"{name} <= {text}" if codes.all() else f"({name} <= {text} or missing)"
    return low, f"{name} > {text}"


def _between(low: Any, high: Any) -> str:
    """Return a short text for a value v with ``low <= v < high``."""
    if not isinstance(low, Real | Decimal) or float(low).is_integer():
        # Times and whole numbers are written as they are.
        return format_value(low)

    def separates(texts: list[str]) -> bool:
        # pandas may compare in float64 or in the column's own type, so check both.
        cut = float(texts[0])
        return float(low) < cut < float(high) and bool(cut < high)

    (text,) = format_briefly([float(low) / 2 + float(high) / 2], separates)
    return text if separates([text]) else format_value(low)
