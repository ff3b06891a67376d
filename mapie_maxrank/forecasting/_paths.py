"""Arrange the rows of long tables as paths: one series' forecast from one cutoff."""

from typing import NamedTuple

import numpy as np

from mapie_maxrank._read.labels import shared_codes
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.forecasting._tables import LongTable
from mapie_maxrank.forecasting._times import ticks_of

_TICKS = 2**32  # more than there can be distinct times


class Paths(NamedTuple):
    """The paths of a table, sorted by series and then by cutoff.

    Times are ranks. ``cell_of_row`` places each row of the table in a flattened matrix
    with a row per path and a column per step.
    """

    series: Indices
    cutoff: Indices
    end: Indices
    length: Indices
    first_row: Indices
    cell_of_row: Indices

    def matrix(self, values: Floats) -> Floats:
        """Lay out a column of the table by path and step; NaN after a path's end."""
        matrix = np.full((len(self.series), self.length.max()), np.nan)
        matrix.reshape(-1)[self.cell_of_row] = values
        return matrix

    def column(self, matrix: Floats) -> Floats:
        """Undo ``matrix``. Steps beyond the longest path are left out."""
        return matrix[:, : self.length.max()].reshape(-1)[self.cell_of_row]


def by_series(series: Indices, times: Indices) -> Indices:
    """Return one number that sorts by series and then by time."""
    return series.astype(np.int64) * _TICKS + times


def read_history(history: LongTable) -> Paths:
    """Return the paths of past forecasts."""
    times, cutoffs = ticks_of([history.coded("time_col"), history.coded("cutoff_col")])
    return _paths(history, history.ids.codes, cutoffs, times)


def read_history_and_forecast(
    history: LongTable, forecast: LongTable
) -> tuple[Paths, Paths]:
    """Return past and new paths, with common numbers for the series and the times."""
    times, cutoffs, new_times = ticks_of(
        [
            history.coded("time_col"),
            history.coded("cutoff_col"),
            forecast.coded("time_col"),
        ]
    )
    past = _paths(history, history.ids.codes, cutoffs, times)
    old, new = history.ids, forecast.ids
    n_old, n_new = len(old.distinct), len(new.distinct)
    codes = shared_codes(
        {old.name: old.distinct, new.name: new.distinct}, n_old, n_new
    )[n_old:]
    # The series that have no history share a code there, but need one each.
    series = np.where(codes < n_old, codes, n_old + np.arange(n_new))[new.codes]
    # A new forecast has no cutoff. What ended before its first time is known.
    starts = np.full(n_old + n_new, new_times.max())
    np.minimum.at(starts, series, new_times)
    paths = _paths(forecast, series, starts[series] - 1, new_times)
    if paths.length.max() > past.length.max():
        longest = paths.length.argmax()
        raise ValueError(
            f"forecast has {paths.length[longest]} steps for series "
            f"{new.quote(paths.first_row[longest])}, but no path in history has more "
            f"than {past.length.max()}. Cross-validate with that horizon, or forecast "
            "fewer steps."
        )
    return past, paths


def _paths(
    table: LongTable, series: Indices, cutoffs: Indices, times: Indices
) -> Paths:
    table.refuse(
        times <= cutoffs,
        "a time that is not after its cutoff",
        "The cutoff is the last time that the model saw, so drop fitted values, and "
        "check time_col and cutoff_col.",
    )
    order = _order(by_series(series, cutoffs), times)
    series, cutoffs, times = series[order], cutoffs[order], times[order]
    continues = (series[1:] == series[:-1]) & (cutoffs[1:] == cutoffs[:-1])
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:][continues & (times[1:] == times[:-1])]] = True
    table.refuse(
        repeated,
        "a repeated time",
        "Keep one row per series, cutoff and time, with a column for each model.",
    )
    starts = np.flatnonzero(np.r_[True, ~continues])
    length = np.diff(starts, append=len(order))
    cell_of_row = np.empty_like(order)
    offsets = np.arange(len(starts)) * length.max() - starts
    cell_of_row[order] = np.arange(len(order)) + np.repeat(offsets, length)
    ends = times[starts + length - 1]
    return Paths(
        series[starts], cutoffs[starts], ends, length, order[starts], cell_of_row
    )


def _order(paths: Indices, times: Indices) -> Indices:
    """Sort by path and then by time, unless the rows come in that order already."""
    steps = np.diff(paths)
    if ((steps > 0) | ((steps == 0) & (times[1:] >= times[:-1]))).all():
        return np.arange(len(times))
    return np.lexsort((times, paths))
