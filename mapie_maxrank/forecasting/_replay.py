"""Go through a history of forecasts, to learn the scales, the bases and the thetas.

A band's half-widths are ``exp(theta) * scale * base``. The scale and theta belong to a
series, and change when one of its paths is complete. The base is shared by all series.
Neither the scales nor the bases depend on theta, so the three are found in turn.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._theta import DEFAULT_GAMMA, next_theta
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.forecasting._paths import Paths, by_series
from mapie_maxrank.forecasting._pool import Bases, Pool

_DECAY = 0.95
_LARGEST_EXPONENT, _SMALLEST_SCALE = 300.0, 1e-150


class Tracked(NamedTuple):
    """What is learnt for one level, and which of the latest paths left their band."""

    bases: Bases
    thetas: Floats
    latest_misses: Mask


class Replay:
    """What was known after each complete path, for one model.

    ``errors`` has an entry per row of ``past``, with NaN for what was not measured.
    The complete paths are numbered by series and then by their ends. Scales and thetas
    have an entry for the time after each of them, and one more, at the position
    ``blank``, for a series of which nothing is known yet.
    """

    def __init__(
        self, past: Paths, errors: Floats, complete: Mask, signs: Sequence[int]
    ) -> None:
        sizes = abs(errors)
        # An error towards the open side counts as 0, so that theta can only widen.
        self._errors = sizes if len(signs) == 2 else np.maximum(signs[0] * errors, 0)
        self._past = past
        measured = ~np.isnan(errors)
        counts = past.per_path(np.add, measured)
        totals = past.per_path(np.add, np.where(measured, sizes, 0))
        done = np.flatnonzero(complete & (counts > 0))
        keys = by_series(past.series, past.end)
        self._done = done = done[np.argsort(keys[done], kind="stable")]
        self._keys, self._series, self.blank = keys[done], past.series[done], len(done)
        self._turn = np.arange(len(done)) - self._series.searchsorted(self._series)
        self._known_when_issued = self.latest(past.series, past.cutoff)
        # A path's delay counts its series' paths from itself until it was complete.
        self.delays = (
            by_series(past.series, past.cutoff).searchsorted(self._keys) - done
        )
        means, issued = np.full((2, len(counts)), np.nan)
        means[done] = totals[done] / counts[done]
        self.learns_scales = past.table.columns.scale_col is None
        self.scales = np.ones(self.blank + 1)  # the errors are divided by the user's
        if self.learns_scales:
            self.scales = self._learn_scales(means[done])
        issued[done] = self.scales[self._known_when_issued[done]]
        self._pool = Pool(
            past, self._errors, issued, means if self.learns_scales else 0
        )

    def latest(self, series: Indices, times: Indices) -> Indices:
        """Return each series' last path that was complete at a time, or ``blank``."""
        stops = self._keys.searchsorted(by_series(series, times), side="right")
        return np.where(
            stops > self._series.searchsorted(series), stops - 1, self.blank
        )

    def track(self, correction: Correction, alpha: Fraction, window: int) -> Tracked:
        """Learn the bases and the thetas of one level."""
        bases = self._pool.learn_bases(correction, alpha, window)
        needed = self._needed_stretch(bases)
        thetas = self._learn_thetas(needed[self._done], float(alpha))
        latest = self._pool.latest(window)
        latest = latest[~np.isnan(needed[latest])]
        missed = needed[latest] > _stretch(thetas[self._known_when_issued[latest]])
        return Tracked(bases, thetas, missed)

    def half_widths(
        self, tracked: Tracked, paths: Paths, known: Indices, times: Indices
    ) -> Floats:
        """Return a half-width per row of ``paths``; NaN where there is no band yet."""
        stretch = paths.per_row(_stretch(tracked.thetas[known]))
        return stretch * self._unstretched(tracked.bases, paths, known, times)

    def _unstretched(
        self, bases: Bases, paths: Paths, known: Indices, times: Indices
    ) -> Floats:
        entry = bases.in_force(times)
        scales = np.maximum(self.scales[known], bases.floors[entry])
        return paths.per_row(scales) * bases.values[paths.per_row(entry), paths.steps()]

    def _turns(self) -> Iterator[tuple[Indices, Indices]]:
        """Yield the first path of every series, then the second, with those before."""
        turns = rows_by_code(self._turn, self._turn.max(initial=-1) + 1)
        for turn, paths in enumerate(progress_bar(turns)):
            yield paths, paths - 1 if turn else np.full_like(paths, self.blank)

    def _learn_scales(self, mean_errors: Floats) -> Floats:
        totals = np.zeros(self.blank + 1)
        for paths, before in self._turns():
            totals[paths] = _DECAY * totals[before] + mean_errors[paths]
        weights = (1 - _DECAY ** (self._turn + 1)) / (1 - _DECAY)
        scales = totals / np.append(weights, 1)
        # After a very long run of zeros, dividing by what is left would overflow.
        return np.where(scales > _SMALLEST_SCALE, scales, np.nan)

    def _learn_thetas(self, needed: Floats, alpha: float) -> Floats:
        known = self._known_when_issued[self._done]
        gammas = np.where(np.isnan(needed), 0, DEFAULT_GAMMA / self.delays)
        thetas = np.zeros(self.blank + 1)
        for paths, before in self._turns():
            missed = needed[paths] > _stretch(thetas[known[paths]])
            thetas[paths] = next_theta(thetas[before], gammas[paths], missed, alpha)
        return thetas

    def _needed_stretch(self, bases: Bases) -> Floats:
        """Return what each path needed; NaN if no measured step had a band."""
        past, errors = self._past, self._errors
        widths = self._unstretched(bases, past, self._known_when_issued, past.cutoff)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ratios = np.where((errors == 0) & (widths == 0), 0, errors / widths)
        return past.per_path(np.fmax, ratios)


def _stretch(theta: Floats) -> Floats:
    return np.exp(np.minimum(theta, _LARGEST_EXPONENT))
