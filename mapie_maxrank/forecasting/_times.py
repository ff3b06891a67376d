"""Put times of any kind in order. Only their order matters to the bands."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mapie_maxrank._validation import Floats, Indices, brief
from mapie_maxrank.forecasting._tables import Coded

_ZONED = "times with a time zone"
_STARTS_WITH_YEAR = r"\d{4}-\d\d"
_ENDS_WITH_ZONE = r"[T ]\d.*(?:Z|[+-]\d\d:?\d*)$"


class Clock(NamedTuple):
    """The distinct times in order, as numbers. Dates are in seconds since 1970."""

    positions: Floats
    dated: bool
    zoned: bool


def comparable_times(columns: list[Coded]) -> tuple[list[NDArray[Any]], bool]:
    """Return each column's distinct times in one type, and whether they had a zone.

    Times with a time zone are converted to UTC.
    """
    kinds, values = zip(*map(_comparable, columns), strict=True)
    for column, kind in zip(columns, kinds, strict=True):
        if kind != kinds[0]:
            raise ValueError(
                f"{columns[0].name} holds {kinds[0]}, but {column.name} holds {kind}, "
                "so they cannot be compared. Convert them to one kind."
            )
    return list(values), kinds[0] == _ZONED


def rank_times(columns: list[Coded]) -> tuple[list[Indices], Clock]:
    """Return the rank of each row's time among the times of all the columns."""
    values, zoned = comparable_times(columns)
    clock = np.sort(pd.unique(np.concatenate(values)))  # np.unique is slow on times.
    ranks: list[Any] = [
        clock.searchsorted(distinct.astype(clock.dtype)).astype(np.int32)[column.codes]
        for distinct, column in zip(values, columns, strict=True)
    ]
    clock = _as_dates_if_possible(clock)
    dated = clock.dtype.kind == "M"
    origin = np.datetime64(0, "s") if dated else clock[0]
    unit = np.timedelta64(1, "s") if clock.dtype.kind in "mM" else 1
    return ranks, Clock(positions=(clock - origin) / unit, dated=dated, zoned=zoned)


def _as_dates_if_possible(times: NDArray[Any]) -> NDArray[Any]:
    """Read numbers such as 20210131 as dates, since their differences mean nothing."""
    if times.dtype.kind in "iuf" and (times == np.floor(times)).all():
        for form, low, high in [("%Y%m%d", 1.9e7, 2.2e7), ("%Y%m", 1.9e5, 2.2e5)]:
            if low < times[0] and times[-1] < high:
                texts = times.astype(np.int64).astype(str)
                dates = pd.to_datetime(texts, format=form, errors="coerce")
                return times if dates.hasnans else dates.to_numpy()
    return times


def _comparable(column: Coded) -> tuple[str, NDArray[Any]]:
    """Return the kind of time, and the distinct values as numbers or NumPy's times."""
    index = column.distinct
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if not isinstance(index.dtype, np.dtype) or index.dtype == object:
        index = pd.Index(index.tolist())  # This infers a NumPy type, if there is one.
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind in "iuf":
        return "numbers", index.to_numpy()
    if index.dtype.kind == "m":
        return "durations", index.to_numpy()
    if index.dtype.kind == "M":
        zoned = index.tz is not None
    else:  # These are texts, or objects such as dates whose text is in ISO format.
        index, zoned = _parse(index.map(str).str.strip(), column.name)
    kind = _ZONED if zoned else "times without a time zone"
    return kind, pd.to_datetime(index, utc=True).tz_localize(None).to_numpy()


def _parse(texts: pd.Index, name: str) -> tuple[pd.DatetimeIndex, bool]:
    """Read ISO dates. Any other spelling could have the day and the month swapped."""
    times = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    wrong = times.isna() | ~texts.str.match(_STARTS_WITH_YEAR)
    if wrong.any():
        raise ValueError(
            f"{name} holds {brief(texts[wrong][0])}, which is not an ISO date such as "
            "'2020-05-01', so its place in time is unknown. Convert the column with "
            "pd.to_datetime and its format, or to numbers."
        )
    zoned = texts.str.contains(_ENDS_WITH_ZONE)
    if zoned.any() != zoned.all():
        raise ValueError(
            f"{name} holds times with and without a time zone, such as "
            f"{brief(texts[zoned][0])} and {brief(texts[~zoned][0])}. Give all or none "
            "of them one."
        )
    return times, bool(zoned.all())
