"""Learn the base, which has a value per step, from the latest paths of all series."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.forecasting._paths import Paths, most_steps

_REFRESHES_PER_POOL = 10
_PATHS_PER_SERIES = 10  # or the base would learn one cutoff's weekday, and its luck
_MOST_PADDING = 250_000_000  # cells, which take 4 GB with their positions
_SURPRISE = 10  # times the scale that a path was issued with


class Bases(NamedTuple):
    """The bases of one level, and the floors under the scales that go with them.

    Entry k of either is in force after k refreshes.
    """

    refreshed_at: Indices
    values: Floats
    floors: Floats

    def in_force(self, times: Indices) -> Indices:
        """Return the entry that is in force at each time."""
        return self.refreshed_at.searchsorted(times, side="right")


def pool_size(window: int, n_series: int) -> int:
    """Return how many of the latest paths calibrate."""
    return max(window, _PATHS_PER_SERIES * n_series)


def check_padding(past: Paths, window: int) -> None:
    """Refuse paths whose lengths differ so much that the pool would exhaust memory."""
    n_paths = min(pool_size(window, past.series[-1] + 1), len(past.length))
    longest, usual = past.length.max(), past.length.mean()
    if n_paths * (longest - usual) > _MOST_PADDING:
        raise ValueError(
            f"history has paths of {usual:.0f} steps on average, but of {longest} for "
            f"{past.describe(past.length == longest)}. Padding the others to that "
            f"length would take more than {_MOST_PADDING:,} cells. Treat each horizon "
            "separately, in a call of its own."
        )


class Pool:
    """The paths that can calibrate, in the order in which they were complete.

    ``errors`` has an entry per row of ``past``. ``scales`` and ``mean_errors`` have
    one per path, and a path whose scale is NaN takes no part. The mean errors only set
    the floor, so with 0 there is none.
    """

    def __init__(
        self, past: Paths, errors: Floats, scales: Floats, mean_errors: Floats | float
    ) -> None:
        # The floor that would keep each path from being a surprise.
        wanted = mean_errors / _SURPRISE
        self._wanted_floors = np.where(wanted > scales, wanted, 0)
        paths = np.flatnonzero(~np.isnan(scales))
        self._paths = paths[np.argsort(past.end[paths], kind="stable")]
        self._past, self._ends = past, past.end[self._paths]
        # The surprises that a floor leaves could still set the base of a step, so each
        # is scored as if it had just failed to be one.
        self._scales = np.maximum(scales, wanted)
        # A path reaches up to its last step that was measured.
        self._errors, self._reach = errors, past.length
        if (gaps := np.isnan(errors)).any():
            self._reach = past.per_path(np.maximum, np.where(gaps, 0, past.steps() + 1))
            self._errors = _filled(errors, past.per_row(np.arange(len(scales))))

    def learn_bases(
        self, correction: Correction, alpha: Fraction, window: int
    ) -> Bases:
        """Apply the correction at each refresh."""
        spans = list(self._refreshes(correction, alpha, window))
        values = np.full((len(spans) + 1, most_steps(self._past.length.max())), np.nan)
        floors = np.zeros(len(values))
        for index, span in enumerate(progress_bar(spans), start=1):
            paths = self._paths[span]
            floor, scores = self._floor(paths, alpha), self._error_matrix(paths)
            scores /= np.maximum(self._scales[paths, np.newaxis], floor)
            n_steps = scores.shape[1]
            base, _ = apply_correction(
                correction.for_sides([1] * n_steps), scores, alpha
            )
            values[index], floors[index] = values[index - 1], floors[index - 1]
            if np.isfinite(base).all():  # or else the last finite base stays
                values[index, :n_steps], floors[index] = base, floor
                values[index, n_steps : most_steps(n_steps)] = base[-1]
        return Bases(self._ends[[span.stop - 1 for span in spans]], values, floors)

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
            enough = correction.min_samples(
                int(self._reach[self._paths[span]].max()), alpha
            )
            if stop < enough:  # the first band should not have to wait
                due = min(due, enough)

    def latest(self, window: int) -> Indices:
        """Return the paths that a refresh would pool at the end of the history."""
        stop = len(self._paths)
        return self._paths[self._span(self._size(window, stop), stop)]

    def _size(self, window: int, stop: int) -> int:
        series = self._past.series[self._paths[self._span(window, stop)]]
        return pool_size(window, len(pd.unique(series)))

    def _span(self, n_paths: int, stop: int) -> slice:
        if n_paths >= stop:
            return slice(0, stop)
        # Paths that end together stay together, so their order does not matter.
        return slice(self._ends.searchsorted(self._ends[stop - n_paths]), stop)

    def _floor(self, paths: Indices, alpha: Fraction) -> float:
        """Return the least floor that leaves at most a share alpha / 4 of surprises."""
        n_allowed = math.floor(alpha / 4 * len(paths))
        return np.sort(self._wanted_floors[paths])[len(paths) - 1 - n_allowed]

    def _error_matrix(self, paths: Indices) -> Floats:
        """Return a row per path, in which a short one repeats its last error."""
        reach = self._reach[paths, np.newaxis]
        rows = np.minimum(np.arange(reach.max()), reach - 1)
        rows += self._past.first[paths, np.newaxis]
        return self._errors[rows]


def _filled(errors: Floats, path_of_row: Indices) -> Floats:
    """Give each gap the error before it in its path, or else the one after it."""
    forwards = pd.Series(errors).groupby(path_of_row).ffill()
    return forwards.groupby(path_of_row).bfill().to_numpy()
