"""Divide rows into named groups, by their labels or by quantiles of a measurement."""

from collections.abc import Callable, Hashable
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mapie_maxrank._read.features import measurements
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._validation import Floats, Indices

_MOST_NUMBERED_LABELS = 20


def groups_of(frame: pd.DataFrame, bins: int = 4) -> tuple[pd.Index, Indices]:
    """Return the combinations of groups that occur, and each row's place among them."""
    labels, codes = zip(
        *(_groups(column, bins) for _, column in frame.items()), strict=True
    )
    present, places = np.unique(codes, axis=1, return_inverse=True)
    arrays = [[own[k] for k in row] for own, row in zip(labels, present, strict=True)]
    index = pd.MultiIndex.from_arrays(arrays, names=list(frame))
    return index if index.nlevels > 1 else index.get_level_values(0), places.ravel()


def _groups(column: pd.Series, bins: int) -> tuple[list[Hashable], Indices]:
    """Return the labels of one column, with "missing" last, and each row's code."""
    values, known = measurements(column), column.notna().to_numpy()
    if values is not None and _is_measured(values[known], bins):
        cuts = np.quantile(values[known], np.arange(1, bins) / bins, method="lower")
        _, codes = np.unique(cuts.searchsorted(values[known]), return_inverse=True)
        parts = [
            column[known].iloc[rows] for rows in rows_by_code(codes, codes.max() + 1)
        ]
        labels: list[Hashable] = _ranges([(part.min(), part.max()) for part in parts])
    else:
        codes, distinct = pd.factorize(column[known], sort=True)
        labels = list(distinct)
    all_codes = np.full(len(column), len(labels))
    all_codes[known] = codes
    return [*labels, "missing"], all_codes


def _is_measured(values: Floats, bins: int) -> bool:
    """Tell measurements from numbers that stand for a few classes."""
    distinct = np.unique(values)
    whole = (distinct == np.floor(distinct)).all()
    return len(distinct) > max(bins, _MOST_NUMBERED_LABELS if whole else 0)


def _ranges(ends: list[tuple[Any, Any]]) -> list[Hashable]:
    """Name each range by its ends, with enough digits to tell the ranges apart."""

    def is_clear(texts: list[str]) -> bool:
        return len(set(texts[1::2])) == len(ends) and (
            texts[0] != texts[1] or ends[0][0] == ends[0][1]
        )

    values = list(chain(*ends))
    whole = all(isinstance(end, float) and end.is_integer() for end in values)
    texts = briefly(values, is_clear, 17 if whole else 3)
    pairs = zip(texts[::2], texts[1::2], strict=True)
    return [low if low == high else f"{low} to {high}" for low, high in pairs]


def briefly(
    values: list[Any], will_do: Callable[[list[str]], bool], fewest_digits: int = 1
) -> list[str]:
    """Write values with the fewest significant digits that will do, or with all."""
    for digits in range(fewest_digits, 18):
        texts = [written(value, digits) for value in values]
        if will_do(texts):
            break
    return texts


def written(value: Any, digits: int = 17) -> str:
    """Write a number, a time or a duration as briefly as a person would."""
    if isinstance(value, float | np.floating):
        return repr(float(f"{value:.{digits}g}")).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00")
