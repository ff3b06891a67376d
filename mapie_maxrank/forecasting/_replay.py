"""Go through a history of forecasts, to learn the scales, the bases and the thetas.

A band's half-widths are ``exp(theta) * youth factor * scale * base``, as defined in
``docs/forecast_method.md``. The first three belong to a series, and change when one of
its paths is complete. The base is shared by all series. The bases depend on the scales,
and the thetas on both, so they are computed in that order.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._theta import DEFAULT_GAMMA, next_theta
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.forecasting._bases import Bases, larger_bases, learn_bases
from mapie_maxrank.forecasting._errors import MeasuredErrors
from mapie_maxrank.forecasting._padding import padding_problem
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._pool import PathQueue
from mapie_maxrank.forecasting._scales import given_scales, learn_scales
from mapie_maxrank.forecasting._scores import Scores
from mapie_maxrank.forecasting._states import States
from mapie_maxrank.forecasting._step_rule import step_rule

_LARGEST_EXPONENT = 300.0  # This keeps the arithmetic from overflowing.


class Tracked(NamedTuple):
    """What is learnt for one level, and which of the latest paths left their band."""

    bases: Bases
    thetas: Floats
    latest_misses: Mask


class Replay:
    """What was known after each complete path, for one model.

    ``errors`` has an entry per row of ``past``, with NaN for what was not measured.
    The scales and the thetas have an entry for each of the ``states``.
    """

    def __init__(
        self,
        past: Paths,
        errors: Floats,
        complete: Mask,
        signs: Sequence[int],
        steps: Indices,
        window: int,
        outcome_delay: int,
    ) -> None:
        sizes = abs(errors)
        # With a single bound, an error in the other direction counts as 0. This keeps
        # the bound from crossing the forecast.
        self._errors = sizes if len(signs) == 2 else np.maximum(signs[0] * errors, 0)
        self.past = past
        self._outcome_delay = outcome_delay
        self._known_until = past.earlier_cutoffs(outcome_delay)
        self.largest_errors = past.per_path(np.fmax, sizes)

        measured = ~np.isnan(errors)
        counts = past.per_path(np.add, measured)
        totals = past.per_path(np.add, np.where(measured, sizes, 0))
        self.states = States(past, complete & (counts > 0), self._known_until)
        done = self.states.paths

        means = np.zeros(len(counts))
        self.learns_scales = past.table.columns.scale_col is None
        if self.learns_scales:
            means[done] = totals[done] / counts[done]
            self.scales = learn_scales(self.states, means[done])
        else:
            # The user's scales may have any unit, so a score does not show that a scale
            # is too small or too large. Means of 0 turn off the cap on the scores
            # and the lag factor, which would try to mend that.
            self.scales = given_scales(self.states)
        issued_scales = np.full(len(counts), np.nan)
        issued_scales[done] = self.scales.values[self.states.at_cutoff[done]]
        self.scores = Scores(
            errors=MeasuredErrors(past, self._errors, steps),
            scales=issued_scales,
            youth_factors=self.scales.youth_factors[self.states.at_cutoff],
            mean_errors=means,
        )
        self.queue = PathQueue(
            past,
            can_calibrate=~np.isnan(issued_scales),
            delays=self.states.delay_of_path,
            errors=self.scores.errors,
            window=window,
        )

    def track(self, correction: Correction, alpha: Fraction) -> Tracked:
        """Learn the bases and the thetas of one level."""
        bases = self._learn_bases(correction, alpha)
        needed = self._needed_stretch(bases, correction.allowed_misses)
        thetas = self._learn_thetas(needed[self.states.paths], float(alpha))
        # The short pool shows a change sooner than the long one.
        latest = self.queue.latest(self.queue.short_size)
        latest = latest[~np.isnan(needed[latest])]
        missed = needed[latest] > _stretch(thetas[self.states.at_cutoff[latest]])
        return Tracked(bases=bases, thetas=thetas, latest_misses=missed)

    def half_widths(
        self, tracked: Tracked, paths: Paths, states: Indices, times: Indices
    ) -> Floats:
        """Return a half-width per row of ``paths``; NaN where there is no band yet."""
        scales = self._widened_scales(tracked.bases, states, times)
        factors = _stretch(tracked.thetas[states]) * scales
        return paths.per_row(factors) * tracked.bases.for_rows(paths, times)

    def _learn_bases(self, correction: Correction, alpha: Fraction) -> Bases:
        """Return the bases of the long pool, raised to those of the short one."""
        queue = self.queue
        errors = self.scores.errors
        rule = step_rule(correction, self.past, errors)
        long = list(queue.refreshes(queue.long_size, rule, alpha))
        if problem := padding_problem(self.past, errors, [p.paths for p in long]):
            raise ValueError(problem)
        bases = learn_bases(long, self.scores, rule, alpha, keep_last=True)
        if not queue.overlaps:
            return bases
        short = list(queue.refreshes(queue.short_size, rule, alpha))
        # The short pool is refreshed more often, so its bases take more memory. If they
        # do not fit, the long pool's can still serve.
        if padding_problem(self.past, errors, [p.paths for p in short]):
            return bases
        # If the short pool becomes too small for the correction, an old base of its own
        # would keep the bands wide for good.
        short_bases = learn_bases(short, self.scores, rule, alpha, keep_last=False)
        return larger_bases(bases, short_bases)

    def _widened_scales(self, bases: Bases, states: Indices, times: Indices) -> Floats:
        """Return the scales in some states, multiplied by their youth factors.

        If the pooled series were young too, their noisy scales have widened the base
        already. So only the part of a factor above the pool's mean factor is applied.
        """
        of_pool = bases.mean_youth_factors[bases.in_force(times)]
        excess = self.scales.youth_factors[states] / of_pool
        return self.scales.values[states] * np.maximum(excess, 1)

    def _learn_thetas(self, needed: Floats, alpha: float) -> Floats:
        """Return theta in each state, given the stretch that its path needed."""
        at_cutoff = self.states.at_cutoff[self.states.paths]
        # Theta takes smaller steps the more paths are issued before it learns of one.
        delays = self.states.delays + float(self._outcome_delay)
        gammas = np.where(np.isnan(needed), 0, DEFAULT_GAMMA / delays)
        thetas = np.zeros(self.states.initial + 1)
        for after, before in self.states.rounds():
            missed = needed[after] > _stretch(thetas[at_cutoff[after]])
            thetas[after] = next_theta(thetas[before], gammas[after], missed, alpha)
        return thetas

    def _needed_stretch(self, bases: Bases, allowed_misses: int) -> Floats:
        """Return the least ``exp(theta)`` that would have covered each past path.

        It is NaN for a path that could not fail, because no more of its steps than
        ``allowed_misses`` had both an outcome and a band.
        """
        past = self.past
        errors = self._errors
        scales = self._widened_scales(bases, self.states.at_cutoff, self._known_until)
        widths = past.per_row(scales)
        widths *= bases.for_rows(past, self._known_until)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ratios = np.where((errors == 0) & (widths == 0), 0, errors / widths)
        if not allowed_misses:
            return past.per_path(np.fmax, ratios)
        # The largest ratios of a path are the misses that it is allowed, so the next
        # largest one decides whether it is covered.
        paths = past.per_row(np.arange(len(past.first)))
        ratios = ratios[np.lexsort((-ratios, paths))]
        is_decisive = np.arange(len(ratios)) - past.first[paths] == allowed_misses
        return past.per_path(np.fmax, np.where(is_decisive, ratios, np.nan))


def _stretch(theta: Floats) -> Floats:
    return np.exp(np.minimum(theta, _LARGEST_EXPONENT))
