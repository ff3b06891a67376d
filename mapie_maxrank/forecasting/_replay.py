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
from mapie_maxrank.forecasting._paths import Paths, sort_keys
from mapie_maxrank.forecasting._pool import Bases, Pool

_DECAY = 0.95  # In a series' scale, each path counts this much relative to the next.
# These limits keep the arithmetic from overflowing.
_LARGEST_EXPONENT = 300.0
_SMALLEST_SCALE = 1e-150


class Tracked(NamedTuple):
    """What is learnt for one level, and which of the latest paths left their band."""

    bases: Bases
    thetas: Floats
    latest_misses: Mask


class Replay:
    """What was known after each complete path, for one model.

    ``errors`` has an entry per row of ``past``, with NaN for what was not measured.
    The complete paths are numbered by series and then by their ends. A *state* is such
    a number, and stands for the series just after that path. One further state,
    ``initial``, stands for any series before its first complete path. The scales and
    the thetas have an entry per state.
    """

    def __init__(
        self,
        past: Paths,
        errors: Floats,
        complete: Mask,
        signs: Sequence[int],
        steps: Indices,
    ) -> None:
        sizes = abs(errors)
        # With a single bound, an error in the other direction counts as 0. This keeps
        # the bound from crossing the forecast.
        self._errors = sizes if len(signs) == 2 else np.maximum(signs[0] * errors, 0)
        self.past = past
        self.largest_errors = past.per_path(np.fmax, sizes)

        measured = ~np.isnan(errors)
        counts = past.per_path(np.add, measured)
        totals = past.per_path(np.add, np.where(measured, sizes, 0))
        done = np.flatnonzero(complete & (counts > 0))
        keys = sort_keys(past.series, past.end)
        done = done[np.argsort(keys[done], kind="stable")]
        self._done = done
        self._keys = keys[done]
        self._series = past.series[done]
        self.n_complete = len(done)
        self.initial = len(done)
        self._number = np.arange(len(done)) - self._series.searchsorted(self._series)
        self._state_at_cutoff = self.states(past.series, past.cutoff)
        # A path's delay is the number of paths that its series issued, including this
        # one, before its outcome was complete.
        cutoff_keys = sort_keys(past.series, past.cutoff)
        self.delays = cutoff_keys.searchsorted(self._keys) - done

        means = np.zeros(len(counts))
        issued = np.full(len(counts), np.nan)
        # With scale_col the errors are scaled already. Their unit is then arbitrary,
        # so the means stay 0 and no score is capped.
        self.learns_scales = past.table.columns.scale_col is None
        self.scales: Floats = np.ones(self.initial + 1)
        if self.learns_scales:
            means[done] = totals[done] / counts[done]
            self.scales = self._learn_scales(means[done])
        issued[done] = self.scales[self._state_at_cutoff[done]]
        self.pool = Pool(past, self._errors, issued, means, steps)

    def states(self, series: Indices, times: Indices) -> Indices:
        """Return the state that each series was in at a time."""
        stops = self._keys.searchsorted(sort_keys(series, times), side="right")
        has_history = stops > self._series.searchsorted(series)
        return np.where(has_history, stops - 1, self.initial)

    def track(self, correction: Correction, alpha: Fraction, window: int) -> Tracked:
        """Learn the bases and the thetas of one level."""
        bases = self.pool.learn_bases(correction, alpha, window)
        needed = self._needed_stretch(bases, correction.allowed_misses)
        thetas = self._learn_thetas(needed[self._done], float(alpha))
        latest = self.pool.latest(window)
        latest = latest[~np.isnan(needed[latest])]
        missed = needed[latest] > _stretch(thetas[self._state_at_cutoff[latest]])
        return Tracked(bases=bases, thetas=thetas, latest_misses=missed)

    def half_widths(
        self, tracked: Tracked, paths: Paths, states: Indices, times: Indices
    ) -> Floats:
        """Return a half-width per row of ``paths``; NaN where there is no band yet."""
        factors = _stretch(tracked.thetas[states]) * self.scales[states]
        return paths.per_row(factors) * tracked.bases.for_rows(paths, times)

    def _rounds(self) -> Iterator[tuple[Indices, Indices]]:
        """For k = 0, 1, ..., yield the states after and before each k-th path."""
        rounds = rows_by_code(self._number, self._number.max(initial=-1) + 1)
        for k, states in enumerate(progress_bar(rounds)):
            yield states, states - 1 if k else np.full_like(states, self.initial)

    def _learn_scales(self, mean_errors: Floats) -> Floats:
        totals = np.zeros(self.initial + 1)
        for states, before in self._rounds():
            totals[states] = _DECAY * totals[before] + mean_errors[states]
        weights = (1 - _DECAY ** (self._number + 1)) / (1 - _DECAY)
        scales = totals / np.append(weights, 1)
        # After a very long run of zero errors, dividing by the scale would overflow.
        return np.where(scales > _SMALLEST_SCALE, scales, np.nan)

    def _learn_thetas(self, needed: Floats, alpha: float) -> Floats:
        at_cutoff = self._state_at_cutoff[self._done]
        gammas = np.where(np.isnan(needed), 0, DEFAULT_GAMMA / self.delays)
        thetas = np.zeros(self.initial + 1)
        for states, before in self._rounds():
            missed = needed[states] > _stretch(thetas[at_cutoff[states]])
            thetas[states] = next_theta(thetas[before], gammas[states], missed, alpha)
        return thetas

    def _needed_stretch(self, bases: Bases, allowed_misses: int) -> Floats:
        """Return the least ``exp(theta)`` that would have covered each past path.

        It is NaN for a path that could not fail, because no more of its steps than
        ``allowed_misses`` had both an outcome and a band.
        """
        past = self.past
        errors = self._errors
        widths = past.per_row(self.scales[self._state_at_cutoff])
        widths *= bases.for_rows(past, past.cutoff)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ratios = np.where((errors == 0) & (widths == 0), 0, errors / widths)
        if not allowed_misses:
            return past.per_path(np.fmax, ratios)
        # Sort each path's ratios downwards, and pass over those that may be missed.
        paths = past.per_row(np.arange(len(past.first)))
        ratios = ratios[np.lexsort((-ratios, paths))]
        is_decisive = np.arange(len(ratios)) - past.first[paths] == allowed_misses
        return past.per_path(np.fmax, np.where(is_decisive, ratios, np.nan))


def _stretch(theta: Floats) -> Floats:
    return np.exp(np.minimum(theta, _LARGEST_EXPONENT))
