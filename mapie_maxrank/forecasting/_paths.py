"""Arrange the rows of long tables as paths: one series' forecast from one cutoff."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mapie_maxrank._read.labels import shared_codes
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._tables import LongTable
from mapie_maxrank.forecasting._times import Clock, rank_times

_MOST_TIMES = 2**32  # This exceeds any possible number of distinct times.


@dataclass(frozen=True)
class Paths:
    """The paths of a table, sorted by series and then by cutoff.

    ``order`` sorts the rows of the table by path and then by time, and ``times`` and
    ``steps`` are in that order. There, a path has ``length`` rows, from the position
    ``first``. Paths are not padded, since a single long one would then cost much
    memory. Times are ranks on the ``clock``. A row's step is its value of
    ``step_col``, or else its place in its path, from 1.
    """

    table: LongTable
    clock: Clock
    series: Indices
    cutoff: Indices
    end: Indices
    first: Indices
    length: Indices
    order: Indices
    times: Indices
    steps: Indices

    @property
    def last_steps(self) -> Indices:
        """The step at which each path ends."""
        return self.steps[self.first + self.length - 1]

    @property
    def series_starts(self) -> Indices:
        """The first path of each series."""
        return np.flatnonzero(np.diff(self.series, prepend=-1))

    @cached_property
    def distinct_steps(self) -> Indices:
        """The steps that occur, in order."""
        if self.table.columns.step_col is None:
            return np.arange(1, self.length.max() + 1)
        return np.sort(pd.unique(self.steps))

    @cached_property
    def spacings(self) -> Floats:
        """The time per step between the neighbouring rows of each path."""
        distances = np.diff(self.clock.positions[self.times])
        breaks = self.first[1:] - 1
        return np.delete(distances, breaks) / np.delete(np.diff(self.steps), breaks)

    @cached_property
    def usual_spacing(self) -> float:
        """The median of the spacings, or 0 if every path has a single row."""
        return float(np.median(self.spacings)) if len(self.spacings) else 0

    @property
    def has_previous(self) -> Mask:
        """Whether each path follows an earlier one of its series."""
        return np.diff(self.series, prepend=-1) == 0

    @property
    def pauses(self) -> Floats:
        """The time between the neighbouring cutoffs of each series."""
        return np.diff(self.clock.positions[self.cutoff])[self.has_previous[1:]]

    def starts(self, spacing: float) -> Floats:
        """Return the time of each path's step 1, even if that row is absent."""
        first_times = self.clock.positions[self.times[self.first]]
        return first_times - spacing * (self.steps[self.first] - 1)

    def earlier_cutoffs(self, n_cutoffs: int) -> Indices:
        """Return the cutoff that came so many before each path's own, in its series.

        If there is none, the result is -1, which is before all times.
        """
        n_paths = len(self.series)
        earlier = np.arange(n_paths) - min(n_cutoffs, n_paths)
        exists = earlier >= self.series.searchsorted(self.series)
        return np.where(exists, self.cutoff[earlier], -1)

    def positions_among(self, steps: Indices) -> Indices:
        """Return the position of each row's step among sorted steps that hold it."""
        if steps[-1] - steps[0] == len(steps) - 1:  # Consecutive steps need no search.
            return self.steps - steps[0]
        return steps.searchsorted(self.steps)

    def per_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeat a value per path for each of its rows."""
        return np.repeat(values, self.length)

    def per_path(self, function: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """Combine the values in each path's rows, with a function such as the sum."""
        return function.reduceat(values, self.first)

    def describe(self, chosen: Mask) -> str:
        """Say how many series some paths belong to, and name one of them."""
        if self.table.columns.id_col is None:
            return "the series"
        example = self.table.ids.quote(self.order[self.first[chosen.argmax()]])
        return f"{len(np.unique(self.series[chosen]))} series, such as {example}"

    def in_table_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undo the sorting by ``order``."""
        result = np.empty_like(values)
        result[self.order] = values
        return result


def most_steps(last_step: int) -> int:
    """Return the last step that may be forecast: a tenth beyond those calibrated."""
    return last_step + last_step // 10


def sort_keys(series: Indices, times: Indices) -> Indices:
    """Return one number that sorts by series and then by time."""
    return series.astype(np.int64) * _MOST_TIMES + times


def read_history(history: LongTable) -> Paths:
    """Return the paths of past forecasts."""
    return _checked(arrange_history(history))


def arrange_history(history: LongTable) -> Paths:
    """Return those paths without checking that bands could be learnt from them."""
    columns = [history.coded("time_col"), history.coded("cutoff_col")]
    (times, cutoffs), clock = rank_times(columns)
    return _paths(history, clock, history.ids.codes, cutoffs, times)


def read_history_and_forecast(
    history: LongTable, forecast: LongTable
) -> tuple[Paths, Paths]:
    """Return past and new paths, with common numbers for the series and the times."""
    columns = [history.coded("time_col"), history.coded("cutoff_col")]
    columns.append(forecast.coded("time_col"))
    (times, cutoffs, new_times), clock = rank_times(columns)
    past = _checked(_paths(history, clock, history.ids.codes, cutoffs, times))
    old, new = history.ids, forecast.ids
    n_old, n_new = len(old.distinct), len(new.distinct)
    labels = {old.name: old.distinct, new.name: new.distinct}
    codes = shared_codes(labels, n_old, n_new)[n_old:]
    # shared_codes gives all new series the same code, but each needs its own.
    series = np.where(codes < n_old, codes, n_old + np.arange(n_new))[new.codes]
    # A new forecast has no cutoff, so use the time just before its first row.
    starts = np.full(n_old + n_new, new_times.max())
    np.minimum.at(starts, series, new_times)
    paths = _checked(_paths(forecast, clock, series, starts[series] - 1, new_times))
    if forecast.columns.step_col is not None:
        # If a forecast lacks its first steps, its true cutoff is earlier than that.
        # Then use no time later than the last outcome in the history.
        last_outcome = times[~np.isnan(history.outcomes)].max(initial=-1)
        is_late = paths.steps[paths.first] > past.steps.min()
        cutoff = np.where(is_late, paths.cutoff.clip(max=last_outcome), paths.cutoff)
        paths = replace(paths, cutoff=cutoff)
    if codes.min() >= n_old and forecast.columns.scale_col is None:
        raise ValueError(
            "None of the series in forecast is in history; they have names such as "
            f"{new.quote(0)} and {old.quote(0)}. Use the same names in both, or pass "
            "scale_col, with which new series get a band too."
        )
    _check_horizon(past, paths)
    return past, paths


def _check_horizon(past: Paths, new: Paths) -> None:
    """Refuse a forecast that is too long, or that begins before any path has ended."""
    path = new.last_steps.argmax()
    longest = int(past.last_steps.max())
    too_long = new.last_steps[path] > most_steps(longest)
    if not too_long and new.cutoff.max() >= past.end.min():
        return
    row = new.first[path]
    in_series = past.per_row(past.series == new.series[path])
    series = new.table.series_at(new.order[row])
    measured = in_series & ~np.isnan(past.table.outcomes[past.order])
    if (past.times[measured] >= new.times[row]).any():
        raise ValueError(
            f"forecast includes times whose outcomes are in history, for {series}. "
            "Drop the fitted rows, and keep only the times after the last outcome."
        )
    if too_long:
        raise ValueError(
            f"forecast reaches {new.last_steps[path]} steps for {series}, but no path "
            f"in history reaches more than {longest}. Cross-validate with that "
            "horizon, or forecast fewer steps."
        )


def _paths(
    table: LongTable, clock: Clock, series: Indices, cutoffs: Indices, times: Indices
) -> Paths:
    order = _order(sort_keys(series, cutoffs), times)
    series = series[order]
    cutoffs = cutoffs[order]
    times = times[order]
    continues = (series[1:] == series[:-1]) & (cutoffs[1:] == cutoffs[:-1])
    first = np.flatnonzero(np.r_[True, ~continues])
    length = np.diff(first, append=len(order))
    if (steps := table.steps()) is None:
        steps = np.arange(1, len(order) + 1) - np.repeat(first, length)
    else:
        steps = steps[order]
    return Paths(
        table=table,
        clock=clock,
        series=series[first],
        cutoff=cutoffs[first],
        end=times[first + length - 1],
        first=first,
        length=length,
        order=order,
        times=times,
        steps=steps,
    )


def _checked(paths: Paths) -> Paths:
    """Refuse paths whose times or steps do not rise from their cutoffs."""
    table = paths.table

    def refuse(is_wrong: Mask, problem: str, remedy: str) -> None:
        if is_wrong.any():
            table.refuse(paths.in_table_order(is_wrong), problem, remedy)

    def fail_to_rise(values: Indices) -> Mask:
        is_wrong = np.r_[False, values[1:] <= values[:-1]]
        is_wrong[paths.first] = False
        return is_wrong

    refuse(
        paths.times <= paths.per_row(paths.cutoff),
        "a time that is not after its cutoff",
        "The cutoff is the last time that the model saw, so drop fitted values, and "
        "check time_col and cutoff_col. If each run is named by its first time, move "
        "its cutoff back by one step.",
    )
    refuse(
        fail_to_rise(paths.times),
        "a repeated time",
        "Keep one row per series, cutoff and time, with a column for each model.",
    )
    if table.columns.step_col is not None:
        refuse(
            fail_to_rise(paths.steps),
            f"a value of {table.columns.step_col!r} that does not rise with the time",
            "Each row of a path needs a step of its own, so count in a finer unit.",
        )
    return paths


def _order(paths: Indices, times: Indices) -> Indices:
    """Sort by path and then by time, unless the rows come in that order already."""
    steps = np.diff(paths)
    if ((steps > 0) | ((steps == 0) & (times[1:] >= times[:-1]))).all():
        return np.arange(len(times))
    return np.lexsort((times, paths))
