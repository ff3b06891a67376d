"""Learn the base, which is a band's shape over the steps, from the latest paths.

The paths of all series are pooled, after dividing their errors by their scales. The
base is what the correction gives on that pool. A *refresh* computes it again.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.forecasting._paths import Paths, most_steps

_REFRESHES_PER_POOL = 10
# Pool several cutoffs, so that the widths do not reflect a single day of the week.
_PATHS_PER_SERIES = 10
# A correction needs up to 50 bytes per cell, so this many cells fit well into 4 GB.
_MOST_PADDING = 50_000_000
# Theta multiplies the base, so it could never widen a step whose base is 0.
_LEAST_SHARE_OF_MEAN_BASE = 0.1


class Bases(NamedTuple):
    """The bases of one level, over time.

    Row k of ``values`` is in force after k refreshes, and has a column for each of
    ``steps``. ``last_pool`` lists the paths that the last finite base was learnt from.
    """

    refreshed_at: Indices
    steps: Indices
    values: Floats
    last_pool: Indices

    def for_rows(self, paths: Paths, times: Indices) -> Floats:
        """Return the base of each row of ``paths``, given a time for each path."""
        in_force = self.refreshed_at.searchsorted(times, side="right")
        cells = paths.per_row(in_force * len(self.steps))
        cells += paths.positions_among(self.steps)
        return self.values.take(cells)


def pool_size(window: int, n_series: int) -> int:
    """Return how many of the latest paths calibrate."""
    return max(window, _PATHS_PER_SERIES * n_series)


class Pool:
    """The paths that can calibrate, in the order in which they were complete.

    ``errors`` has an entry per row of ``past``, with NaN for what was not measured.
    ``scales`` has one per path, and a path whose scale is NaN takes no part.
    ``mean_errors`` also has one per path, and is 0 where no score should be capped.
    ``steps`` lists, in order, all the steps that need a base.
    """

    def __init__(
        self,
        past: Paths,
        errors: Floats,
        scales: Floats,
        mean_errors: Floats,
        steps: Indices,
    ) -> None:
        paths = np.flatnonzero(~np.isnan(scales))
        self._paths = paths[np.argsort(past.end[paths], kind="stable")]
        self._past, self._ends, self._steps = past, past.end[self._paths], steps
        self._scales, self._mean_errors = scales, mean_errors
        # Only the measured rows are kept, so a NaN outcome is like an absent row.
        measured = ~np.isnan(errors)
        self._errors = errors[measured]
        self._columns = past.positions_among(steps).astype(np.int32)[measured]
        self._counts = past.per_path(np.add, measured)
        self._starts = self._counts.cumsum() - self._counts

    def learn_bases(
        self, correction: Correction, alpha: Fraction, window: int
    ) -> Bases:
        """Apply the correction at each refresh."""
        spans = list(self._refreshes(correction, alpha, window))
        self._check_padding(len(spans) + 1, len(self._steps))
        values = np.full((len(spans) + 1, len(self._steps)), np.nan)
        last_pool = self._paths[:0]
        for index, span in enumerate(progress_bar(spans), start=1):
            steps, scores = self._scores(self._paths[span], alpha)
            values[index] = values[index - 1]
            if len(steps) <= correction.allowed_misses:  # No path could fail yet.
                continue
            rule = correction.for_sides([1] * len(steps))
            base, _ = apply_correction(rule, scores, alpha)
            if np.isfinite(base).all():  # Otherwise the last finite base stays.
                base = np.maximum(base, _LEAST_SHARE_OF_MEAN_BASE * base.mean())
                served = self._steps <= most_steps(steps[-1])
                values[index, served] = _interpolate(base, steps, self._steps[served])
                last_pool = self._paths[span]
        refreshed_at = self._ends[[span.stop - 1 for span in spans]]
        return Bases(refreshed_at, self._steps, values, last_pool)

    def latest(self, window: int) -> Indices:
        """Return the paths that a refresh would pool at the end of the history."""
        stop = len(self._paths)
        return self._paths[self._span(self._size(window, stop), stop)]

    def most_extreme(self, paths: Indices, alpha: Fraction) -> int:
        """Return the one among some paths that has the largest score."""
        return paths[self._scores(paths, alpha)[1].max(axis=1).argmax()]

    def is_capped(self, alpha: Fraction) -> Mask:
        """Tell for each path whether its mean score is above ``1 / alpha``."""
        return self._mean_errors * float(alpha) > self._scales

    def _refreshes(
        self, correction: Correction, alpha: Fraction, window: int
    ) -> Iterator[slice]:
        """Yield the pool of each refresh, which is due when a tenth of it is new."""
        due = 1
        while due <= len(self._paths):
            stop = int(self._ends.searchsorted(self._ends[due - 1], side="right"))
            size = self._size(window, stop)
            yield (span := self._span(size, stop))
            due = stop + max(min(stop, size) // _REFRESHES_PER_POOL, 1)
            longest = int(self._counts[self._paths[span]].max())
            n_steps = max(longest, correction.allowed_misses + 1)
            # Refresh as soon as there are enough paths for the first finite base.
            if stop < (enough := correction.min_samples(n_steps, alpha)):
                due = min(due, enough)

    def _check_padding(self, n_rows: int, n_steps: int) -> None:
        """Refuse to build a matrix that is far larger than the history itself."""
        if n_rows * n_steps > len(self._past.steps) + _MOST_PADDING:
            lengths = self._past.length
            raise ValueError(
                f"history has paths of {lengths.mean():.0f} steps on average, but of "
                f"{lengths.max()} for {self._past.describe(lengths == lengths.max())}. "
                f"Padding them to {n_steps} steps would take more than "
                f"{_MOST_PADDING:,} cells. Treat each horizon separately, in a call of "
                "its own."
            )

    def _size(self, window: int, stop: int) -> int:
        series = self._past.series[self._paths[self._span(window, stop)]]
        return pool_size(window, len(pd.unique(series)))

    def _span(self, n_paths: int, stop: int) -> slice:
        if n_paths >= stop:
            return slice(0, stop)
        # Paths that end together stay together, so their order does not matter.
        return slice(self._ends.searchsorted(self._ends[stop - n_paths]), stop)

    def _scores(self, paths: Indices, alpha: Fraction) -> tuple[Indices, Floats]:
        """Return the steps that the paths measured, and a row of scores per path."""
        steps, scores = self._error_matrix(paths)
        # Raising a path's scale to this caps its mean score at 1 / alpha.
        least_scales = self._mean_errors[paths] * float(alpha)
        scores /= np.maximum(self._scales[paths], least_scales)[:, np.newaxis]
        return steps, scores

    def _error_matrix(self, paths: Indices) -> tuple[Indices, Floats]:
        """Return the steps that the paths measured, and a row of errors per path."""
        counts, n_steps = self._counts[paths], len(self._steps)
        if (counts == n_steps).all():  # This usual case needs no padding.
            windows = sliding_window_view(self._errors, n_steps)
            return self._steps, windows[self._starts[paths]]
        starts = counts.cumsum() - counts
        cells = np.repeat(self._starts[paths] - starts, counts)
        cells += np.arange(len(cells))
        errors, columns = self._errors[cells], self._columns[cells]
        is_measured = np.zeros(n_steps, dtype=bool)
        is_measured[columns] = True
        shape = len(paths), int(is_measured.sum())
        self._check_padding(*shape)
        # Fill each gap with the error before it, or with the first if there is none.
        places = is_measured.cumsum()[columns] - 1
        places[starts] = 0
        places += np.repeat(np.arange(shape[0]) * shape[1], counts)
        errors = np.repeat(errors, np.diff(places, append=shape[0] * shape[1]))
        return self._steps[is_measured], errors.reshape(shape)


def _interpolate(base: Floats, known: Indices, steps: Indices) -> Floats:
    """Give each step its own base, or else the larger of its two neighbours'."""
    before = known.searchsorted(steps, side="right") - 1
    after = known.searchsorted(steps)
    return np.maximum(base.take(before, mode="clip"), base.take(after, mode="clip"))
