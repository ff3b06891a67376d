"""Go through a history of forecasts, to learn the scales, the bases and the thetas.

A band's half-widths are ``exp(theta) * scale * base``. The scale and theta belong to a
series, and change when one of its paths is complete. The base is shared by all series.
Neither the scales nor the bases depend on theta, so the three are found in turn.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._theta import DEFAULT_GAMMA, next_theta
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.forecasting._paths import Paths, by_series

_DECAY = 0.95
_REFRESHES_PER_WINDOW = 10
_LARGEST_EXPONENT, _SMALLEST_SCALE = 300.0, 1e-150


class Tracked(NamedTuple):
    """The bases, by refresh and step, and the thetas of one confidence level."""

    refreshed_at: Indices
    bases: Floats
    thetas: Floats


class Replay:
    """What was known after each complete path, for one model.

    ``errors`` has a row per path of ``past``, with NaN for what was not measured.
    Scales, thetas and bases each have one more entry at the end, for the time before
    anything was known. So the position -1 selects that.
    """

    def __init__(self, past: Paths, errors: Floats, complete: Mask) -> None:
        keys = by_series(past.series, past.end)
        done = np.flatnonzero(complete & ~np.isnan(errors).all(axis=1))
        # From here on, paths are the complete ones, in order of series and completion.
        done = done[np.argsort(keys[done], kind="stable")]
        series, self._cutoffs, self._ends = (
            past.series[done],
            past.cutoff[done],
            past.end[done],
        )
        self._keys, self._series = keys[done], np.append(series, -1)
        self._turn = np.arange(len(done)) - series.searchsorted(series)
        self._known_when_issued = self.latest(series, self._cutoffs)
        # A path's delay counts its series' paths from itself until it was complete.
        self.delays = (
            by_series(past.series, past.cutoff).searchsorted(self._keys) - done
        )
        self._scores = errors[done]
        self.scales = self._learn_scales(np.nanmean(self._scores, axis=1))
        self._scores /= self.scales[self._known_when_issued, np.newaxis]

    def latest(self, series: Indices, times: Indices) -> Indices:
        """Return each series' last path that was complete at a time, or -1."""
        position = self._keys.searchsorted(by_series(series, times), side="right") - 1
        return np.where(self._series[position] == series, position, -1)

    def track(self, correction: Correction, alpha: Fraction, window: int) -> Tracked:
        """Learn the bases and the thetas of one level."""
        refreshed_at, bases = self._learn_bases(correction, alpha, window)
        issued = bases[refreshed_at.searchsorted(self._cutoffs, side="right") - 1]
        return Tracked(refreshed_at, bases, self._learn_thetas(issued, float(alpha)))

    def half_widths(self, tracked: Tracked, known: Indices, times: Indices) -> Floats:
        """Return the half-widths of paths, by step; NaN where there is no band yet."""
        found = tracked.bases[
            tracked.refreshed_at.searchsorted(times, side="right") - 1
        ]
        found *= (_stretch(tracked.thetas) * self.scales)[known, np.newaxis]
        return found

    def _turns(self) -> Iterator[tuple[Indices, Indices]]:
        """Yield the first path of every series, then the second, with those before."""
        turns = rows_by_code(self._turn, self._turn.max(initial=-1) + 1)
        for turn, paths in enumerate(progress_bar(turns)):
            yield paths, paths - 1 if turn else np.full_like(paths, -1)

    def _learn_scales(self, mean_errors: Floats) -> Floats:
        totals = np.zeros(len(mean_errors) + 1)
        for paths, before in self._turns():
            totals[paths] = _DECAY * totals[before] + mean_errors[paths]
        weights = (1 - _DECAY ** (self._turn + 1)) / (1 - _DECAY)
        scales = totals / np.append(weights, 1)
        # After a very long run of zeros, dividing by what is left would overflow.
        return np.where(scales > _SMALLEST_SCALE, scales, np.nan)

    def _learn_bases(
        self, correction: Correction, alpha: Fraction, window: int
    ) -> tuple[Indices, Floats]:
        pooled = np.flatnonzero(~np.isnan(self.scales[self._known_when_issued]))
        pooled = pooled[np.argsort(self._ends[pooled], kind="stable")]
        ends, n_steps = self._ends[pooled], self._scores.shape[1]
        stops = _schedule(ends, window, correction.min_samples(n_steps, alpha))
        bases = np.full((len(stops) + 1, n_steps), np.nan)
        for index, stop in enumerate(progress_bar(stops)):
            # Paths that end together stay together, so their order does not matter.
            start = ends.searchsorted(ends[max(stop - window, 0)])
            pool = self._scores[pooled[start:stop]]
            measured = ~np.isnan(pool).all(axis=0)
            pool = np.nan_to_num(pool[:, measured], copy=False)  # a gap scores 0
            rule = correction.for_sides([1] * pool.shape[1])
            thresholds, _ = apply_correction(rule, pool, alpha)
            bases[index] = bases[index - 1]
            if np.isfinite(thresholds).all():  # or else the last finite base stays
                bases[index, measured] = thresholds
        return ends[stops - 1], bases

    def _learn_thetas(self, bases: Floats, alpha: float) -> Floats:
        # The stretch that each path needed. It is NaN if no measured step had a band.
        exact = (self._scores == 0) & (bases == 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.divide(self._scores, bases, out=bases)
        ratios[exact] = 0
        needed = np.fmax.reduce(ratios, axis=1)
        gammas = np.where(np.isnan(needed), 0, DEFAULT_GAMMA / self.delays)
        thetas = np.zeros(len(needed) + 1)
        for paths, before in self._turns():
            missed = needed[paths] > _stretch(thetas[self._known_when_issued[paths]])
            thetas[paths] = next_theta(thetas[before], gammas[paths], missed, alpha)
        return thetas


def _schedule(ends: Indices, window: int, enough: int) -> Indices:
    """Return after how many paths to refresh the base: when a tenth of them is new."""
    stops, due = [], 1
    while due <= len(ends):
        stop = int(ends.searchsorted(ends[due - 1], side="right"))
        stops.append(stop)
        due = stop + max(min(stop, window) // _REFRESHES_PER_WINDOW, 1)
        if stop < enough:  # the first band should not have to wait for the schedule
            due = min(due, enough)
    return np.array(stops, dtype=np.intp)


def _stretch(theta: Floats) -> Floats:
    return np.exp(np.minimum(theta, _LARGEST_EXPONENT))
