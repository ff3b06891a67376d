"""Word the warnings about bands that are missing, too narrow or far too wide."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.stats import binom

from mapie_maxrank._theta import HIGH_THETA
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._pending import unfinished_paths
from mapie_maxrank.forecasting._pool import pool_size
from mapie_maxrank.forecasting._replay import Replay, Tracked
from mapie_maxrank.forecasting._request import Request
from mapie_maxrank.forecasting._step_rule import step_rule

_TOO_MANY_MISSES = 1.5  # Warn if the share of misses is above this multiple of alpha.
_CHANCE_OF_FALSE_ALARM = 1e-4
_MUCH_LONGER = 1.5
_FEWEST_EXPECTED_MISSES = Fraction(1, 2)


@dataclass(frozen=True)
class BandReport:
    """One model's band at one level, for ``paths`` whose series are in ``states``."""

    replay: Replay
    tracked: Tracked
    paths: Paths
    states: Indices
    alpha: Fraction

    def why_lacking(self, unexplained: Mask) -> str:
        """Say how many series have paths without a whole band, and why."""
        no_scale = np.isnan(self.replay.scales.values[self.states])
        no_history = no_scale & (self.states == self.replay.states.initial)
        no_base = np.isnan(self.tracked.bases.values).all()
        causes: dict[str, Mask] = {
            "no earlier forecast is complete and has an outcome": no_history,
            "all errors so far are 0": no_scale,
            "too few paths are complete for this level": unexplained & no_base,
            "some steps have no measured outcome so far": unexplained,
        }
        parts = []
        for cause, applies in causes.items():
            if (paths := unexplained & applies).any():
                parts.append(f"{self.paths.describe(paths)}, because {cause}")
                unexplained = unexplained & ~paths
        return f"is NaN for {'; and for '.join(parts)}."

    def past_misses(self) -> Iterator[str]:
        """Yield a warning if the latest paths were missed too often."""
        missed = self.tracked.latest_misses
        # Overlapping paths are missed together, in runs of about half their delay.
        run_length = max(self.replay.states.median_delay / 2, 1)
        if self._too_many(missed, _TOO_MANY_MISSES, run_length):
            yield (
                f"covered only {1 - missed.mean():.0%} of the latest {len(missed):,} "
                "paths in history. That happens when the errors grow, or when the "
                "series have shocks in common. Look at band_coverage by cutoff, and "
                "pass what you know of the size of the errors as scale_col."
            )

    def shortfalls(self) -> Iterator[str]:
        """Yield warnings that the band may cover too little, overall or in a series."""
        yield from self._few_separate_paths()
        capped = self.replay.scores.is_capped(self.tracked.bases.last_paths, self.alpha)
        if self._too_many(capped, 1):
            yield (
                f"may cover too little. In {capped.mean():.0%} of the latest paths, "
                f"the errors were more than {float(1 / self.alpha):.3g} times their "
                "series' earlier ones, so past errors say little about future ones. "
                "Pass a scale of your own as scale_col."
            )
        # A few bad series hardly affect a share of all paths, so check each series too.
        if (runaway := self.tracked.thetas[self.states] >= HIGH_THETA).any():
            yield (
                "was missed so often that it is stretched at least twentyfold for "
                f"{self.paths.describe(runaway)}. It may still cover too little, so "
                "check those forecasts."
            )

    def excess(self, half_widths: Floats) -> Iterator[str]:
        """Yield a warning if most new bands are far wider than any error so far."""
        past = self.replay.past
        paths = self.paths
        largest = np.zeros(max(past.series[-1], paths.series[-1]) + 1)
        np.fmax.at(largest, past.series, self.replay.largest_errors)
        widest = paths.per_path(np.fmax, half_widths)
        known = (largest[paths.series] > 0) & ~np.isnan(widest)
        ratios = widest[known] / largest[paths.series[known]]
        if known.any() and (ratio := np.median(ratios)) > 2 / self.alpha:
            pool = self.tracked.bases.last_paths
            path = self.replay.scores.most_extreme(pool, self.alpha)
            row = past.order[past.first[path]]
            yield (
                f"is typically {ratio:,.0f} times its series' largest error. It rests "
                f"on {len(pool):,} paths, and must allow for the errors of "
                f"{past.table.series_at(row)} after the cutoff "
                f"{past.table.coded('cutoff_col').quote(row)}. Add more cutoffs to "
                "history. If that path holds a faulty outcome, write it as NaN."
            )

    def _few_separate_paths(self) -> Iterator[str]:
        """Yield a warning if the pooled paths overlap too much to calibrate on."""
        delay = self.replay.states.median_delay
        pool = self.tracked.bases.last_paths
        if delay <= 1 or not len(pool):
            return
        n_series = len(np.unique(self.replay.past.series[pool]))
        n_separate = n_series + (len(pool) - n_series) / delay
        n_needed = float(_FEWEST_EXPECTED_MISSES / self.alpha)
        if n_separate >= n_needed:
            return
        n_paths = math.ceil(n_series + (n_needed - n_series) * delay)
        is_limited_by_window = self.tracked.bases.last_size < n_paths
        advice = []
        if len(self.replay.queue) < n_paths or not is_limited_by_window:
            advice.append("Add more cutoffs or more series to history.")
        if is_limited_by_window:
            advice.append(f"Raise window to at least {n_paths:,}.")
        yield (
            f"may cover too little. It rests on {len(pool):,} paths that overlap, and "
            f"so amount to {n_separate:.3g} separate ones. This level needs "
            f"{n_needed:.3g}, or about {n_paths:,} such paths. {' '.join(advice)}"
        )

    def _too_many(self, events: Mask, factor: float, run_length: float = 1) -> bool:
        """Tell whether the events' share is significantly above ``factor * alpha``."""
        alpha = float(self.alpha)
        n_runs = math.ceil(len(events) / run_length)
        n_with_event = math.ceil(events.sum() / run_length)
        is_chance = binom.sf(n_with_event - 1, n_runs, alpha) > _CHANCE_OF_FALSE_ALARM
        return bool(events.sum() > factor * alpha * len(events) and not is_chance)


def length_warnings(request: Request, replay: Replay) -> Iterator[str]:
    """Yield a warning if new paths have far more steps than were measured lately.

    Each step gets the larger base of the two pools, so either pool can serve.
    """
    new = request.new
    errors = replay.scores.errors
    queue = replay.queue
    pools = [queue.latest(queue.long_size), queue.latest(queue.short_size)]
    n_measured = max(errors.counts[pool].mean() for pool in pools)
    measured_reach = max(errors.last_columns(pool).mean() for pool in pools) + 1
    n_steps = new.length.mean()
    reach = request.steps.searchsorted(new.last_steps).mean() + 1
    if n_steps > _MUCH_LONGER * n_measured or reach > _MUCH_LONGER * measured_reach:
        yield (
            "The latest paths in history are much shorter than those in forecast, or "
            "mostly lack outcomes. On average, those that calibrate have "
            f"{n_measured:.3g} measured step(s) among the first {measured_reach:.3g}, "
            f"and the new paths have {n_steps:.3g} among the first {reach:.3g}. Whole "
            "paths may therefore be covered too seldom. Cross-validate with the "
            "horizon that you forecast, drop any older paths with a shorter one, and "
            "fill in the outcomes that are known."
        )


def remedy(request: Request, replay: Replay) -> str:
    """Say how to get as many paths to calibrate as the correction needs."""
    past = request.past
    n_paths = _paths_needed(request, replay)
    n_series = len(np.unique(past.series))
    delay = max(int(replay.states.delays.max(initial=1)), _cutoffs_per_path(past))
    # A series' first paths only provide its scale, and so do not calibrate. A backtest
    # also needs later paths that can receive a band.
    n_waits = int(replay.learns_scales) + int(not request.is_live)
    n_for_late_outcomes = n_waits * request.outcome_delay
    n_cutoffs = math.ceil(n_paths / n_series) + n_waits * delay + n_for_late_outcomes
    n_lacking = n_cutoffs * n_series - len(replay.states.paths)
    if n_lacking > 0:
        are_waiting = request.has_ended & unfinished_paths(past)
        advice = []
        if n_lacking > are_waiting.sum():
            advice.append(
                f"With {n_series} series, history needs at least {n_cutoffs} cutoffs "
                "whose outcomes are known."
            )
            if n_for_late_outcomes:
                advice.append(
                    f"Of those, {n_for_late_outcomes} are needed because of "
                    f"outcome_delay={request.outcome_delay}."
                )
            if delay > 1:
                advice.append("Fewer will do if the paths do not overlap.")
        if are_waiting.any():
            advice.append(
                f"For {past.describe(are_waiting)}, {are_waiting.sum():,} path(s) wait "
                "for their last outcomes, and count only once those have come. If a "
                "step is never measured, drop its rows."
            )
        return " ".join(advice)
    if pool_size(request.window, n_series, replay.states.median_delay) < n_paths:
        return f"Raise window to at least {n_paths}."
    return "Check the outcomes, or pass scale_col if many series have had no errors."


def _paths_needed(request: Request, replay: Replay) -> int:
    """Return how many paths give a finite base, if they are like the longest."""
    past = request.past
    rule = step_rule(request.correction, past, replay.scores.errors)
    longest = past.length.argmax()
    steps = past.steps[past.first[longest] :][: past.length[longest]]
    return rule.paths_needed(request.steps.searchsorted(steps), request.alphas[0])


def _cutoffs_per_path(past: Paths) -> int:
    """Estimate how many cutoffs a path spans, even if the history is shorter."""
    has_next = np.append(past.has_previous[1:], False)
    before_next = past.times <= past.per_row(np.roll(past.cutoff, -1))
    stride = past.per_path(np.maximum, np.where(before_next, past.steps, 0))
    known = has_next & (stride > 0)
    return math.ceil(np.max(past.last_steps[known] / stride[known], initial=1))
