"""Choose the paths that calibrate together, and the times at which they do.

A *pool* holds the latest complete paths of all series. A *refresh* replaces it by a
later one, from which the base is learnt again. If paths overlap, there are two pools.
The long one keeps a calm stretch from narrowing the band, and the short one follows a
rise, a new model or a new horizon.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from mapie_maxrank._validation import Indices, Mask
from mapie_maxrank.forecasting._errors import MeasuredErrors
from mapie_maxrank.forecasting._padding import needs_too_much_padding
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._step_rule import StepRule

_REFRESHES_PER_POOL = 10
# Pool several horizons, so that the widths do not reflect a single day of the week, or
# the luck of a few paths that overlap.
_HORIZONS_PER_SERIES = 10

# This gives the size of a pool once so many paths are complete.
SizeRule = Callable[[int], int]


class Pool(NamedTuple):
    """The latest paths at a time. ``size`` is how many the pool has room for."""

    paths: Indices
    time: int
    size: int


def pool_size(window: int, n_series: int, delay: float) -> int:
    """Return how many of the latest paths calibrate, at ``delay`` per horizon."""
    return max(window, math.floor(_HORIZONS_PER_SERIES * n_series * delay))


class PathQueue:
    """The paths that can calibrate, in the order in which they were complete.

    ``can_calibrate`` and ``delays`` have an entry per path of ``past``.
    """

    def __init__(
        self,
        past: Paths,
        can_calibrate: Mask,
        delays: Indices,
        errors: MeasuredErrors,
        window: int,
    ) -> None:
        paths = np.flatnonzero(can_calibrate)
        self._paths = paths[np.argsort(past.end[paths], kind="stable")]
        self._ends = past.end[self._paths]
        self._series = past.series
        self._delays = delays
        self._errors = errors
        self._window = window

    def __len__(self) -> int:
        return len(self._paths)

    def long_size(self, stop: int) -> int:
        """Return the size of the long pool, once ``stop`` paths are complete."""
        n_series, delay = self._series_and_delay(stop)
        size = pool_size(self._window, n_series, delay)
        # If the paths differ much in length, remember less instead of refusing them.
        least_size = pool_size(self._window, n_series, delay=1)
        while size > least_size:
            if not needs_too_much_padding(self._errors, self._latest(size, stop)):
                break
            size = max(min(size, stop) // 2, least_size)
        return size

    def short_size(self, stop: int) -> int:
        """Return the size of the short pool, which takes no account of overlap."""
        n_series, _ = self._series_and_delay(stop)
        return pool_size(self._window, n_series, delay=1)

    @property
    def overlaps(self) -> bool:
        """Whether any paths overlap. If none do, the two pools are the same."""
        return bool((self._delays[self._paths] > 1).any())

    def latest(self, size_at: SizeRule) -> Indices:
        """Return the paths that a pool would hold if it were refreshed now."""
        return self._latest(size_at(len(self)), len(self))

    def refreshes(
        self, size_at: SizeRule, rule: StepRule, alpha: Fraction
    ) -> Iterator[Pool]:
        """Yield the pool of each refresh, which is due when a tenth of it is new."""
        furthest = np.maximum.accumulate(self._errors.last_columns(self._paths))
        due = 1
        has_had_enough = False
        while due <= len(self):
            time = int(self._ends[due - 1])
            stop = int(self._ends.searchsorted(time, side="right"))
            size = size_at(stop)
            paths = self._latest(size, stop)
            yield Pool(paths=paths, time=time, size=size)
            due = _next_refresh(stop, size)
            # The new steps of a longer horizon have no base yet, and the short pool may
            # be too small to give them one. So they do not wait for the long schedule.
            first_longer = int(furthest.searchsorted(furthest[stop - 1], side="right"))
            if first_longer < min(due, len(self)):
                soonest = _next_refresh(stop, self.short_size(stop))
                due = max(first_longer + 1, soonest)
            # Refresh as soon as there are enough paths for the first finite base.
            if not has_had_enough:
                enough = self._needed_like_the_longest(paths, rule, alpha)
                has_had_enough = stop >= enough
                due = due if has_had_enough else min(due, enough)

    def _needed_like_the_longest(
        self, paths: Indices, rule: StepRule, alpha: Fraction
    ) -> int:
        """Return how many paths give a finite base for the longest one's steps."""
        longest = paths[self._errors.counts[paths].argmax()]
        columns = self._errors.columns_of(longest)
        if len(columns) <= rule.correction.allowed_misses:
            return len(self) + 1  # No number of such paths gives a base.
        return rule.paths_needed(columns, alpha)

    def _series_and_delay(self, stop: int) -> tuple[int, float]:
        """Return the number of series and the median delay of the latest paths."""
        paths = self._latest(self._window, stop)
        if not len(paths):
            return 0, 1
        n_series = len(pd.unique(self._series[paths]))
        return n_series, float(np.median(self._delays[paths]))

    def _latest(self, n_paths: int, stop: int) -> Indices:
        """Return the latest of the first ``stop`` paths."""
        if n_paths >= stop:
            return self._paths[:stop]
        # Paths that end together stay together, so their order does not matter.
        start = self._ends.searchsorted(self._ends[stop - n_paths])
        return self._paths[start:stop]


def _next_refresh(n_complete: int, size: int) -> int:
    """Return how many paths are complete once a tenth of a pool is new."""
    return n_complete + max(min(n_complete, size) // _REFRESHES_PER_POOL, 1)
