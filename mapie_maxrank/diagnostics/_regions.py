"""Divide rows into regions with a small tree, and describe each one in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from mapie_maxrank._coverage.groups import written
from mapie_maxrank._read.features import as_text, measurements
from mapie_maxrank._validation import Floats, Indices, Mask

_SMALLEST_REGION = 0.05
_RAREST_LABEL = 0.02
# The G-statistic of a split. Weaker ones would only cut a real region into pieces.
_LEAST_G = 8


class _Feature(NamedTuple):
    """A code per row, and the words for being at most each code, or above it."""

    codes: Indices | Mask
    words: list[tuple[str, str]]


def find_regions(
    frame: pd.DataFrame, covered: Mask, rows: Indices
) -> tuple[list[str], Indices]:
    """Fit a tree on some rows. Return a rule per node, and the leaf of every row."""
    features = [
        each for name, column in frame.items() for each in _features(str(name), column)
    ]
    if not features:
        return ["all rows"], np.zeros(len(covered), np.intp)
    codes = np.column_stack([feature.codes for feature in features])
    tree = DecisionTreeClassifier(
        criterion="entropy",
        max_depth=3,
        min_samples_leaf=_SMALLEST_REGION,
        min_impurity_decrease=_LEAST_G / (2 * np.log(2) * len(rows)),
        random_state=0,
    ).fit(codes[rows], covered[rows])
    nodes = tree.tree_
    # A later condition on the same side of the same feature replaces the earlier one.
    conditions: list[dict[tuple[int, int], str]] = [{}] * nodes.node_count
    for node in np.flatnonzero(nodes.children_left >= 0):  # parents come first
        k, children = (
            nodes.feature[node],
            (nodes.children_left[node], nodes.children_right[node]),
        )
        words = features[k].words[int(nodes.threshold[node])]
        for side, child in enumerate(children):
            conditions[child] = conditions[node] | {(k, side): words[side]}
    rules = [" and ".join(each.values()) or "all rows" for each in conditions]
    return rules, tree.apply(codes)


def _features(name: str, column: pd.Series) -> Iterator[_Feature]:
    """Yield the questions that the tree may ask about a column."""
    missing, values = column.isna().to_numpy(), measurements(column)
    gaps = (f"{name} is missing", f"{name} is not missing")
    if missing.any():
        yield _Feature(~missing, [gaps])
    if values is None:
        labels = as_text(column)
        shares = labels.value_counts() / len(labels)
        quote = "" if pd.api.types.infer_dtype(column) == "boolean" else '"'
        said = {label: f"{name} is {quote}{label}{quote}" for label in shares.index}
        for label in shares.index[shares >= _RAREST_LABEL]:
            otherwise = f"{name} is not {quote}{label}{quote}"
            if len(shares) == 2 and not missing.any():  # then the other has a name
                otherwise = said[shares.index.drop(label)[0]]
            yield _Feature((labels == label).to_numpy(), [(otherwise, said[label])])
    elif not missing.all():
        cuts, texts = _cuts(column[~missing], values[~missing])
        # Gaps get the lowest code, so they are on the low side of every cut.
        low = "({} <= {} or missing)" if missing.any() else "{} <= {}"
        words = [(low.format(name, text), f"{name} > {text}") for text in texts]
        yield _Feature(
            np.where(missing, 0, 1 + cuts.searchsorted(values)), [gaps, *words]
        )


def _cuts(column: pd.Series, values: Floats) -> tuple[Floats, list[str]]:
    """Return places to cut a measurement at, and how each is written."""
    percentiles = np.argsort(values)[np.linspace(0, len(values) - 1, 101).astype(int)]
    cuts, first = np.unique(values[percentiles], return_index=True)
    if not pd.api.types.is_numeric_dtype(column):  # times
        return cuts, [written(value) for value in column.iloc[percentiles[first]]]
    # The cuts themselves are rounded, so that a rule holds exactly as it is written.
    for digits in range(3, 16):
        rounded = np.unique([float(written(cut, digits)) for cut in cuts])
        if len(rounded) > len(cuts) / 2:
            break
    return rounded, [written(cut) for cut in rounded]
