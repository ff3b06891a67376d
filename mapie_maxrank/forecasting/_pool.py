"""Learn the base, which has a value per step, from the latest paths of all series."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.forecasting._paths import Paths

_REFRESHES_PER_POOL = 10


class Bases(NamedTuple):
    """The bases of one level. Entry k is in force after k refreshes."""

    refreshed_at: Indices
    values: Floats

    def in_force(self, times: Indices) -> Indices:
        """Return the entry that is in force at each time."""
        return self.refreshed_at.searchsorted(times, side="right")


class Pool:
    """The paths that can calibrate, in the order in which they were complete.

    ``errors`` has an entry per row of ``past``, and ``scales`` one per path. A path
    whose scale is NaN takes no part.
    """

    def __init__(self, past: Paths, errors: Floats, scales: Floats) -> None:
        paths = np.flatnonzero(~np.isnan(scales))
        self.paths = paths[np.argsort(past.end[paths], kind="stable")]
        self._past, self._scales, self._errors = past, scales, errors
        self._ends = past.end[self.paths]

    def learn_bases(
        self, correction: Correction, alpha: Fraction, window: int
    ) -> Bases:
        """Apply the correction at each refresh."""
        n_steps = self._past.length.max()
        spans = list(self._refreshes(window, correction.min_samples(n_steps, alpha)))
        values = np.full((len(spans) + 1, n_steps), np.nan)
        for index, span in enumerate(progress_bar(spans), start=1):
            scores = self._scores(self.paths[span])
            measured = np.flatnonzero(~np.isnan(scores).all(axis=0))
            scores = np.nan_to_num(scores[:, measured], copy=False)  # a gap scores 0
            rule = correction.for_sides([1] * scores.shape[1])
            thresholds, _ = apply_correction(rule, scores, alpha)
            values[index] = values[index - 1]
            if np.isfinite(thresholds).all():  # or else the last finite base stays
                values[index, measured] = thresholds
        return Bases(self._ends[[span.stop - 1 for span in spans]], values)

    def _refreshes(self, window: int, enough: int) -> Iterator[slice]:
        """Yield the pool of each refresh, which is due when a tenth of it is new."""
        due = 1
        while due <= len(self.paths):
            stop = int(self._ends.searchsorted(self._ends[due - 1], side="right"))
            yield self._latest(window, stop)
            due = stop + max(min(stop, window) // _REFRESHES_PER_POOL, 1)
            if stop < enough:  # the first band should not have to wait
                due = min(due, enough)

    def _latest(self, n_paths: int, stop: int) -> slice:
        # Paths that end together stay together, so their order does not matter.
        return slice(self._ends.searchsorted(self._ends[max(stop - n_paths, 0)]), stop)

    def _scores(self, paths: Indices) -> Floats:
        """Return a row per path and a column per step."""
        first = self._past.first[paths, np.newaxis]
        length = self._past.length[paths, np.newaxis]
        steps = np.arange(length.max())
        scores = self._errors[first + np.minimum(steps, length - 1)]
        return (
            np.where(steps < length, scores, np.nan) / self._scales[paths, np.newaxis]
        )
