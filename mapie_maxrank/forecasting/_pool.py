"""Learn the base, which is a band's shape over the steps, from the latest paths.

The paths of all series are pooled, after dividing their errors by their scales. The
base is what the correction gives on that pool. A *refresh* computes it again.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.forecasting._paths import Paths, most_steps
from mapie_maxrank.forecasting._step_rule import StepRule, step_rule

_REFRESHES_PER_POOL = 10
# Pool several horizons, so that the widths do not reflect a single day of the week, or
# the luck of a few paths that overlap.
_HORIZONS_PER_SERIES = 10
# A correction needs up to 50 bytes per cell, so this many cells fit well into 4 GB.
_MOST_PADDING = 50_000_000
# Theta multiplies the base, so it could never widen a step whose base is 0.
_LEAST_SHARE_OF_MEAN_BASE = 0.1


class Bases(NamedTuple):
    """The bases of one level, over time.

    Row k of ``values`` is in force after k refreshes, and has a column for each of
    ``steps``. Entry k of ``mean_margins`` describes the pool that it was learnt from.
    ``last_pool`` lists the paths that the last finite base was learnt from, and
    ``last_size`` is how many that pool had room for.
    """

    refreshed_at: Indices
    steps: Indices
    values: Floats
    mean_margins: Floats
    last_pool: Indices
    last_size: int

    def in_force(self, times: Indices) -> Indices:
        """Return the number of refreshes up to each time."""
        return self.refreshed_at.searchsorted(times, side="right")

    def for_rows(self, paths: Paths, times: Indices) -> Floats:
        """Return the base of each row of ``paths``, given a time for each path."""
        cells = paths.per_row(self.in_force(times) * len(self.steps))
        cells += paths.positions_among(self.steps)
        return self.values.take(cells)


class _Pooled(NamedTuple):
    """A row per path, and a column for each step that some of the paths measured.

    ``columns`` holds the positions of those steps among all. ``measured`` marks the
    values that do not fill a gap, and is ``None`` if there are no gaps.
    """

    columns: Indices
    values: Floats
    measured: Mask | None


def pool_size(window: int, n_series: int, delay: float) -> int:
    """Return how many of the latest paths calibrate. A horizon is ``delay`` paths."""
    return max(window, math.floor(_HORIZONS_PER_SERIES * n_series * delay))


class Pool:
    """The paths that can calibrate, in the order in which they were complete.

    ``errors`` has an entry per row of ``past``, with NaN for what was not measured.
    ``scales`` and ``margins`` are those that each path was issued with, and a path
    whose scale is NaN takes no part. ``delays`` and ``mean_errors`` also have an entry
    per path, and the latter is 0 where no score should be capped. ``steps`` lists, in
    order, all the steps that need a base.
    """

    def __init__(
        self,
        past: Paths,
        errors: Floats,
        scales: Floats,
        margins: Floats,
        delays: Indices,
        mean_errors: Floats,
        steps: Indices,
    ) -> None:
        paths = np.flatnonzero(~np.isnan(scales))
        self._paths = paths[np.argsort(past.end[paths], kind="stable")]
        self._past = past
        self._ends = past.end[self._paths]
        self._steps = steps
        self._scales = scales
        self._margins = margins
        self._delays = delays
        self._mean_errors = mean_errors
        # Only the measured rows are kept, so a NaN outcome is like an absent row.
        measured = ~np.isnan(errors)
        self._errors = errors[measured]
        self._columns = past.positions_among(steps).astype(np.int32)[measured]
        self._counts = past.per_path(np.add, measured)
        self._starts = self._counts.cumsum() - self._counts

    def __len__(self) -> int:
        return len(self._paths)

    def learn_bases(
        self, correction: Correction, alpha: Fraction, window: int
    ) -> Bases:
        """Apply the correction at each refresh."""
        rule = self._rule(correction)
        spans = list(self._refreshes(rule, alpha, window))
        self._check_padding(spans)
        values = np.full((len(spans) + 1, len(self._steps)), np.nan)
        mean_margins = np.ones(len(spans) + 1)
        last_pool = self._paths[:0]
        last_stop = 0
        for index, span in enumerate(progress_bar(spans), start=1):
            pooled = self._scores(self._paths[span], alpha)
            values[index] = values[index - 1]
            mean_margins[index] = mean_margins[index - 1]
            if len(pooled.columns) <= correction.allowed_misses:
                continue  # No path could fail yet.
            result = apply_correction(rule.on(pooled.columns), pooled.values, alpha)
            base = result.thresholds
            if np.isfinite(base).all():  # Otherwise the last finite base stays.
                base = np.maximum(base, _LEAST_SHARE_OF_MEAN_BASE * base.mean())
                base = _holding_measured_scores(base, pooled, alpha)
                steps = self._steps[pooled.columns]
                served = self._steps <= most_steps(steps[-1])
                values[index, served] = _interpolate(base, steps, self._steps[served])
                last_pool = self._paths[span]
                last_stop = span.stop
                mean_margins[index] = self._margins[last_pool].mean()
        refreshed_at = self._ends[[span.stop - 1 for span in spans]]
        return Bases(
            refreshed_at=refreshed_at,
            steps=self._steps,
            values=values,
            mean_margins=mean_margins,
            last_pool=last_pool,
            last_size=self._size(window, last_stop),
        )

    def paths_needed(self, correction: Correction, alpha: Fraction) -> int:
        """Return how many paths give a finite base, if they are like the longest."""
        rule = self._rule(correction)
        past = self._past
        longest = past.length.argmax()
        steps = past.steps[past.first[longest] :][: past.length[longest]]
        return rule.paths_needed(self._steps.searchsorted(steps), alpha)

    def measured_extent(self, window: int) -> tuple[float, float]:
        """Return how many steps the latest pool measured, and how far, on average."""
        stop = len(self._paths)
        paths = self._paths[self._span(self._size(window, stop), stop)]
        return self._counts[paths].mean(), self._last_columns(paths).mean() + 1

    def latest(self, window: int) -> Indices:
        """Return the latest ``window`` paths, or ten per series if that is more.

        Under overlap, these are fewer than the pool, and so show a change sooner.
        """
        stop = len(self._paths)
        return self._paths[self._span(self._least_size(window, stop), stop)]

    def most_extreme(self, paths: Indices, alpha: Fraction) -> int:
        """Return the one among some paths that has the largest score."""
        return paths[self._scores(paths, alpha).values.max(axis=1).argmax()]

    def is_capped(self, alpha: Fraction) -> Mask:
        """Tell for each path whether its mean score is above ``1 / alpha``."""
        return self._mean_errors * float(alpha) > self._scales

    def _rule(self, correction: Correction) -> StepRule:
        return step_rule(
            correction,
            in_history=np.isin(self._steps, self._past.distinct_steps),
            is_measured=lambda: self._is_measured(self._columns),
        )

    def _refreshes(
        self, rule: StepRule, alpha: Fraction, window: int
    ) -> Iterator[slice]:
        """Yield the pool of each refresh, which is due when a tenth of it is new."""
        furthest = np.maximum.accumulate(self._last_columns(self._paths))
        due = 1
        has_had_enough = False
        while due <= len(self._paths):
            stop = int(self._ends.searchsorted(self._ends[due - 1], side="right"))
            size = self._size(window, stop)
            yield (span := self._span(size, stop))
            due = _next_refresh(stop, size)
            # Overlapping paths fill a tenth of the pool only once per horizon. The new
            # steps of a longer horizon should not lack a base for that long.
            first_longer = int(furthest.searchsorted(furthest[stop - 1], side="right"))
            if first_longer < min(due, len(self._paths)):
                soonest = _next_refresh(stop, self._least_size(window, stop))
                due = max(first_longer + 1, soonest)
            # Refresh as soon as there are enough paths for the first finite base.
            if not has_had_enough:
                enough = self._needed_like_the_longest(self._paths[span], rule, alpha)
                has_had_enough = stop >= enough
                due = due if has_had_enough else min(due, enough)

    def _needed_like_the_longest(
        self, paths: Indices, rule: StepRule, alpha: Fraction
    ) -> int:
        """Return how many paths give a finite base for the longest one's steps."""
        longest = paths[self._counts[paths].argmax()]
        columns = self._columns[self._starts[longest] :][: self._counts[longest]]
        if len(columns) <= rule.correction.allowed_misses:
            return len(self._paths) + 1  # No number of such paths gives a base.
        return rule.paths_needed(columns, alpha)

    def _check_padding(self, spans: list[slice]) -> None:
        """Refuse to build a matrix that is far larger than the history itself."""
        most_cells = len(self._past.steps) + _MOST_PADDING
        if (len(spans) + 1) * len(self._steps) > most_cells:
            raise self._padding_error(len(self._steps))
        for span in reversed(spans):
            paths = self._paths[span]
            if self._exceeds(paths, most_cells):
                raise self._padding_error(self._count_steps(paths))

    def _padding_error(self, n_steps: int) -> ValueError:
        past = self._past
        longest = past.length.max()
        cost = (
            f"Padding them to {n_steps} steps would take more than {_MOST_PADDING:,} "
            "cells."
        )
        if n_steps > 2 * longest:
            return ValueError(
                f"history has {len(past.distinct_steps):,} different values of "
                f"{past.table.columns.step_col!r}, but no path has more than {longest} "
                f"rows, so the paths share few of their steps. {cost} Round step_col "
                "to a coarser unit, such as whole hours."
            )
        return ValueError(
            f"history has paths of {past.length.mean():.0f} steps on average, but of "
            f"{longest} for {past.describe(past.length == longest)}. {cost} Treat each "
            "horizon separately, in a call of its own."
        )

    def _size(self, window: int, stop: int) -> int:
        """Return how many paths a pool holds once ``stop`` paths are complete."""
        n_series, delay = self._series_and_delay(window, stop)
        size = pool_size(window, n_series, delay)
        # If the paths differ much in length, remember less instead of refusing them.
        least_size = pool_size(window, n_series, delay=1)
        while size > least_size and self._needs_too_much_padding(size, stop):
            size = max(min(size, stop) // 2, least_size)
        return size

    def _least_size(self, window: int, stop: int) -> int:
        """Return the size that the pool would have if the paths did not overlap."""
        n_series, _ = self._series_and_delay(window, stop)
        return pool_size(window, n_series, delay=1)

    def _series_and_delay(self, window: int, stop: int) -> tuple[int, float]:
        """Return the number of series and the median delay of the latest paths."""
        paths = self._paths[self._span(window, stop)]
        if not len(paths):
            return 0, 1
        n_series = len(pd.unique(self._past.series[paths]))
        return n_series, float(np.median(self._delays[paths]))

    def _needs_too_much_padding(self, n_paths: int, stop: int) -> bool:
        paths = self._paths[self._span(n_paths, stop)]
        most_cells = self._counts[paths].sum() + _MOST_PADDING
        return self._exceeds(paths, most_cells)

    def _exceeds(self, paths: Indices, most_cells: int) -> bool:
        """Tell whether the matrix of some paths would have more than so many cells."""
        if len(paths) * len(self._steps) <= most_cells:  # This spares a slow count.
            return False
        return len(paths) * self._count_steps(paths) > most_cells

    def _count_steps(self, paths: Indices) -> int:
        return int(self._is_measured(self._columns[self._cells(paths)]).sum())

    def _span(self, n_paths: int, stop: int) -> slice:
        if n_paths >= stop:
            return slice(0, stop)
        # Paths that end together stay together, so their order does not matter.
        return slice(self._ends.searchsorted(self._ends[stop - n_paths]), stop)

    def _scores(self, paths: Indices, alpha: Fraction) -> _Pooled:
        """Return a row of scores per path."""
        errors = self._error_matrix(paths)
        # Raising a path's scale to this caps its mean score at 1 / alpha.
        least_scales = self._mean_errors[paths] * float(alpha)
        scales = np.maximum(self._scales[paths], least_scales)
        scores = np.divide(errors.values, scales[:, np.newaxis], out=errors.values)
        return errors._replace(values=scores)

    def _error_matrix(self, paths: Indices) -> _Pooled:
        """Return a row of errors per path."""
        counts = self._counts[paths]
        n_steps = len(self._steps)
        if (counts == n_steps).all():  # This usual case needs no padding.
            windows = sliding_window_view(self._errors, n_steps)
            return _Pooled(
                columns=np.arange(n_steps),
                values=windows[self._starts[paths]],
                measured=None,
            )
        cells = self._cells(paths)
        columns = self._columns[cells]
        is_measured = self._is_measured(columns)
        shape = len(paths), int(is_measured.sum())
        row_starts = np.arange(shape[0]) * shape[1]
        places = is_measured.cumsum()[columns] - 1 + np.repeat(row_starts, counts)
        measured = np.zeros(shape, dtype=bool)
        measured.ravel()[places] = True
        # Fill each gap with the error before it, or with the first if there is none.
        places[counts.cumsum() - counts] = row_starts
        errors = np.repeat(self._errors[cells], np.diff(places, append=measured.size))
        return _Pooled(
            columns=np.flatnonzero(is_measured),
            values=errors.reshape(shape),
            measured=measured,
        )

    def _last_columns(self, paths: Indices) -> NDArray[np.int32]:
        """Return the position among all the steps of each path's last measured one."""
        return self._columns[self._starts[paths] + self._counts[paths] - 1]

    def _cells(self, paths: Indices) -> Indices:
        """Return the positions of some paths' rows among all the measured rows."""
        counts = self._counts[paths]
        cells = np.repeat(self._starts[paths] - (counts.cumsum() - counts), counts)
        cells += np.arange(len(cells))
        return cells

    def _is_measured(self, columns: NDArray[np.integer]) -> Mask:
        """Tell for each step whether it is among the columns."""
        is_measured = np.zeros(len(self._steps), dtype=bool)
        is_measured[columns] = True
        return is_measured


def _next_refresh(n_complete: int, size: int) -> int:
    """Return how many paths are complete once a tenth of a pool is new."""
    return n_complete + max(min(n_complete, size) // _REFRESHES_PER_POOL, 1)


def _holding_measured_scores(base: Floats, pooled: _Pooled, alpha: Fraction) -> Floats:
    """Raise the base of each step with gaps to the quantile of its measured scores.

    The scores that fill its gaps come from other steps, whose errors may be smaller.
    """
    if pooled.measured is None:
        return base
    base = base.copy()
    for column, measured in enumerate(pooled.measured.T):
        if not measured.all():
            scores = pooled.values[:, column][measured]
            # This many scores lie above the 1 - alpha quantile, if that is rounded up.
            n_above = (len(scores) - 1) * alpha.numerator // alpha.denominator
            if np.count_nonzero(scores > base[column]) > n_above:
                base[column] = np.sort(scores)[-1 - n_above]
    return base


def _interpolate(base: Floats, known: Indices, steps: Indices) -> Floats:
    """Give each step its own base, or else the larger of its two neighbours'."""
    before = known.searchsorted(steps, side="right") - 1
    after = known.searchsorted(steps)
    return np.maximum(base.take(before, mode="clip"), base.take(after, mode="clip"))
