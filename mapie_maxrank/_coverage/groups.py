"""Divide rows into named groups, by their labels or by quantiles of a measurement."""

from collections.abc import Callable, Hashable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mapie_maxrank._read.features import measurements
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._validation import Floats, Indices, brief

_MOST_NUMBERED_LABELS = 20
# These tolerances are wide because a width is a difference of larger numbers, and so
# has a large relative rounding error.
_ROUNDING = 1e-8
_ROUNDING_IN_FLOAT32 = 1e-5


def groups_of(frame: pd.DataFrame, bins: int = 4) -> tuple[pd.Index, Indices]:
    """Return the combinations of groups that occur, and each row's place among them."""
    labels, codes = zip(
        *(_groups(column, bins) for _, column in frame.items()), strict=True
    )
    present, places = np.unique(codes, axis=1, return_inverse=True)
    arrays = [
        [column_labels[k] for k in row]
        for column_labels, row in zip(labels, present, strict=True)
    ]
    index = pd.MultiIndex.from_arrays(arrays, names=list(frame))
    return index if index.nlevels > 1 else index.get_level_values(0), places.ravel()


def _groups(column: pd.Series, bins: int) -> tuple[list[Hashable], Indices]:
    """Return the labels of one column, with "missing" last, and each row's code."""
    known = column.notna().to_numpy()
    column = _without_rounding_errors(column[known].infer_objects())
    values = measurements(column)
    if values is not None and _is_measured(values, bins):
        codes = _quantile_codes(values, bins)
        n_bins = int(codes.max()) + 1
        parts = [column.iloc[rows] for rows in rows_by_code(codes, n_bins)]
        labels: list[Hashable] = _ranges([(part.min(), part.max()) for part in parts])
    elif all(map(pd.api.types.is_hashable, column.iloc[:1])):
        codes, distinct = pd.factorize(column, sort=True)
        labels = list(distinct)
    else:
        raise ValueError(
            f"by holds {brief(column.iloc[0])}, which is neither a label nor a "
            "measurement. Give one number, time or text per row and column."
        )
    all_codes = np.full(len(known), len(labels))
    all_codes[known] = codes
    label_of_gaps = "missing"
    while label_of_gaps in labels:
        label_of_gaps += " (NaN)"
    return [*labels, label_of_gaps], all_codes


def _without_rounding_errors(column: pd.Series) -> pd.Series:
    """Merge floats that differ only by rounding, as constant widths do."""
    if column.dtype.kind != "f":
        return column
    distinct, codes = np.unique(np.asarray(column), return_inverse=True)
    if (distinct == np.floor(distinct)).all():  # Whole numbers have no rounding error.
        return pd.Series(distinct[codes].astype(np.float64))
    tolerance = _ROUNDING_IN_FLOAT32 if distinct.dtype == np.float32 else _ROUNDING
    are_close = partial(np.isclose, rtol=tolerance, atol=0)
    starts = np.r_[True, ~are_close(distinct[1:], distinct[:-1])]
    run = starts.cumsum() - 1
    first, last = distinct[starts][run], distinct[np.roll(starts, -1)][run]
    # Merge a run of close values only if its two ends are close too. Otherwise densely
    # spaced measurements would all become one value.
    merged = np.where(are_close(first, last), first, distinct)
    return pd.Series(merged[codes].astype(np.float64))


def _quantile_codes(values: Floats, bins: int) -> Indices:
    """Bin at the quantiles, giving a very frequent value a bin of its own."""
    cuts = np.quantile(values, np.arange(1, bins) / bins, method="lower")
    tied = [cut for cut in cuts if np.mean(values == cut) >= 1 / bins]
    cuts = np.union1d(cuts, np.nextafter(tied, -np.inf))
    return np.unique(cuts.searchsorted(values), return_inverse=True)[1]


def _is_measured(values: Floats, bins: int) -> bool:
    """Tell whether numbers are continuous, and not the codes of a few categories."""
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
    texts = format_briefly(values, is_clear, 17 if whole else 3)
    pairs = zip(texts[::2], texts[1::2], strict=True)
    return [low if low == high else f"{low} to {high}" for low, high in pairs]


def format_briefly(
    values: list[Any], is_enough: Callable[[list[str]], bool], fewest_digits: int = 1
) -> list[str]:
    """Format values with the fewest significant digits that ``is_enough`` accepts."""
    for digits in range(fewest_digits, 18):
        texts = [format_value(value, digits) for value in values]
        if is_enough(texts):
            break
    return texts


def format_value(value: Any, digits: int = 17) -> str:
    """Format a number, a time or a duration without trailing zeros."""
    if isinstance(value, float | np.floating):
        return repr(float(f"{value:.{digits}g}")).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00")
