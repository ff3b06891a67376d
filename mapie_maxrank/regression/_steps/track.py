"""Step 4 over time: thresholds that follow recent scores and recent misses.

For each level, with ``base`` the correction's thresholds on a window of recent scores
and ``low`` each column's smallest score in it::

    thresholds = min(low + exp(theta) * (base - low), ceiling)
    after each outcome: theta = max(theta + gamma * (missed - alpha * f), -2)

The ceiling lies a column's whole range above its highest score of all time, and from
``theta = 3`` every threshold equals it. f is 1 for a complete row. It is less for a row
with gaps, which has fewer chances to miss.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._levels import samples_for
from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._theta import HIGH_THETA, next_theta
from mapie_maxrank._validation import Floats, brief, warn_of_coverage
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections._explain import target_of
from mapie_maxrank.regression._steps.calibrate import Calibration, calibrate
from mapie_maxrank.regression._steps.window import Window


@dataclass(frozen=True)
class Tracker:
    """The state between outcomes. The window's scores are those of the calibration.

    Attributes
    ----------
    n_outcomes
        The completed rows so far, including any in which nothing was measured.
    low, base
        Shape (n_columns, n_levels).
    lowest, highest
        Shape (n_columns,): the extreme scores of all time.
    issued
        Shape (delay, n_columns, n_levels): the thresholds of the next ``delay`` rows
        to be completed, oldest first. The last are those in force now.
    older_scores
        The scores that have left the window but are remembered; see ``Window``.
    """

    window: int
    gamma: float
    update_every: int
    n_outcomes: int
    theta: Floats
    low: Floats
    base: Floats
    lowest: Floats
    highest: Floats
    issued: Floats
    older_scores: dict[int, Floats] = field(default_factory=dict)


class Schedule(NamedTuple):
    """The checked settings of a stream. A ``window`` of ``None`` takes all the rows."""

    window: int | None
    delay: int
    gamma: float
    update_every: int


def start_tracking(
    scores: Floats,
    columns_per_target: list[int],
    names: list[str],
    correction: Correction,
    alphas: list[Fraction],
    schedule: Schedule,
) -> tuple[Calibration, Tracker]:
    """Calibrate on the last rows of the scores, and return that with a new tracker."""
    size = schedule.window or len(scores)
    is_unmeasured = np.isnan(scores).all(axis=0)
    if is_unmeasured.any():
        name = target_of(is_unmeasured.argmax(), columns_per_target, names)
        raise ValueError(
            f"Target {brief(name)} has no value in the calibration rows, so nothing is "
            "known about its errors. Add rows in which it is measured, or leave that "
            "target out."
        )
    scores = scores[has_values(scores)]
    window = Window(size, alphas, scores[:0], older_scores={}, coming_scores=scores)
    window.advance(len(scores))
    calibration = _calibrate_window(window, columns_per_target, correction, alphas)
    low, base = _low_and_base(calibration, calibration.thresholds[0])
    theta = np.zeros(len(alphas))
    lowest = np.nanmin(scores, axis=0)
    highest = np.nanmax(scores, axis=0)
    thresholds = _Rule(calibration).thresholds(theta, low, base, lowest, highest)
    tracker = Tracker(
        window=size,
        gamma=schedule.gamma,
        update_every=schedule.update_every,
        n_outcomes=0,
        theta=theta,
        low=low,
        base=base,
        lowest=lowest,
        highest=highest,
        issued=np.repeat(thresholds[np.newaxis], schedule.delay, axis=0),
        older_scores=window.older_scores,
    )
    return _in_force(calibration, window, tracker), tracker


def track(
    calibration: Calibration, tracker: Tracker, scores: Floats, rows: Iterable[int]
) -> tuple[Calibration, Tracker, Floats]:
    """Take in the scores of completed rows, in time order; NaN is "not measured".

    Also returns the thresholds that each row had been issued with. ``rows`` counts
    through the scores, and lets the caller show progress.
    """
    correction = calibration.correction
    rule = _Rule(calibration)
    delay = len(tracker.issued)
    every = tracker.update_every
    is_measured = has_values(scores)
    chances = _chances_to_miss(
        scores, calibration.columns_per_target, correction.allowed_misses
    )

    window = _window_of(calibration, tracker, scores[is_measured])
    theta = tracker.theta
    low, base = tracker.low, tracker.base
    lowest, highest = tracker.lowest, tracker.highest
    in_force = tracker.issued[-1]
    pending = deque(tracker.issued)
    used = np.empty((len(scores), *base.shape))
    peak = np.zeros_like(theta)
    # The window is needed only at a refresh, so rows wait until then to enter it.
    n_waiting = 0
    for row in rows:
        used[row] = pending.popleft()
        if is_measured[row]:
            # The two bounds of a target never cross, so this counts targets.
            n_outside = (scores[row, :, np.newaxis] > used[row]).sum(axis=0)
            missed = n_outside > correction.allowed_misses
            theta = next_theta(theta, tracker.gamma, missed, rule.alphas * chances[row])
            peak = np.maximum(peak, theta)
            lowest = np.fmin(lowest, scores[row])
            highest = np.fmax(highest, scores[row])
            n_waiting += 1
        # The base is refreshed every `delay` rows, but the thresholds change only every
        # `update_every` rows. Skip a refresh if the next would replace it unused.
        count = tracker.n_outcomes + row + 1
        next_change = math.ceil(count / every) * every
        if count % delay == 0 and next_change < count + delay:
            window.advance(n_waiting)
            n_waiting = 0
            calibration = _calibrate_window(
                window, calibration.columns_per_target, correction, calibration.alphas
            )
            low, base = _low_and_base(calibration, base)
        if count % every == 0:
            in_force = rule.thresholds(theta, low, base, lowest, highest)
        pending.append(in_force)
    if peak.max() >= HIGH_THETA:
        warn_of_coverage(
            f"theta reached {HIGH_THETA:g}, so the bands are at their ceiling, which "
            "follows the largest errors so far. That happens when errors are mostly 0, "
            "or keep setting records. Check the model, or use a longer window."
        )
    window.advance(n_waiting)
    tracker = Tracker(
        window=tracker.window,
        gamma=tracker.gamma,
        update_every=every,
        n_outcomes=tracker.n_outcomes + len(scores),
        theta=theta,
        low=low,
        base=base,
        lowest=lowest,
        highest=highest,
        issued=np.array(pending),
        older_scores=window.older_scores,
    )
    return _in_force(calibration, window, tracker), tracker, used


def check_finite_bands(
    calibration: Calibration,
    tracker: Tracker,
    thresholds: Floats,
    names: list[str],
    more_rows: str,
) -> None:
    """Refuse infinite thresholds, with ``more_rows`` as the remedy for too few rows."""
    if not np.isinf(thresholds).any():
        return
    window = _window_of(calibration, tracker, coming=calibration.scores[:0])
    counts = window.counts()
    alpha = min(calibration.alphas)
    enough = samples_for(1, alpha)
    if counts.min() < enough <= len(window.scores):
        name = target_of(counts.argmin(), calibration.columns_per_target, names)
        raise ValueError(
            f"Target {brief(name)} has had only {counts.min()} value(s), too few for "
            f"finite bounds at confidence level {float(1 - alpha):g}; {enough} "
            "suffice. Add rows in which it is measured, or lower the level. To get "
            "infinite bounds until then, pass allow_infinite_bounds=True."
        )
    filled = replace(
        calibration, scores=window.filled(), thresholds=thresholds[np.newaxis]
    )
    filled.assign(None, False, names, more_rows)


def _window_of(calibration: Calibration, tracker: Tracker, coming: Floats) -> Window:
    return Window(
        size=tracker.window,
        alphas=calibration.alphas,
        scores=calibration.scores,
        older_scores=tracker.older_scores,
        coming_scores=coming,
    )


def _in_force(latest: Calibration, window: Window, tracker: Tracker) -> Calibration:
    """Give the latest calibration the window's scores and the stretched thresholds."""
    return replace(
        latest,
        # The scores may be a view of a long run of rows, which must not stay in memory.
        scores=window.scores.copy(),
        rows=[np.arange(len(window.scores))],
        thresholds=tracker.issued[-1:],
    )


def _chances_to_miss(
    scores: Floats, columns_per_target: list[int], allowed_misses: int
) -> Floats:
    """Return f, the share of the ways to fail that each row's gaps leave open.

    A row fails if some ``allowed_misses + 1`` of its measured targets are outside.
    """
    gaps = np.isnan(scores)
    if not gaps.any():
        return np.ones(len(scores))
    last_columns = np.cumsum(columns_per_target) - 1
    n_measured = len(columns_per_target) - gaps[:, last_columns].sum(axis=1)
    distinct, places = np.unique(n_measured, return_inverse=True)
    all_ways = math.comb(len(columns_per_target), allowed_misses + 1)
    shares = [math.comb(count, allowed_misses + 1) / all_ways for count in distinct]
    return np.take(shares, places)


def _calibrate_window(
    window: Window,
    columns_per_target: list[int],
    correction: Correction,
    alphas: list[Fraction],
) -> Calibration:
    """Apply the correction to the window, after filling its gaps."""
    filled = window.filled()
    calibration = calibrate(filled, columns_per_target, correction, alphas)
    if filled is window.scores:
        return calibration
    # Repeating a few scores must not pass for having enough of them.
    enough = [samples_for(1, alpha) for alpha in alphas]
    too_few = window.counts()[:, np.newaxis] < enough
    return replace(
        calibration,
        thresholds=np.where(too_few, np.inf, calibration.thresholds),
        adjusted_alphas=np.where(too_few, 0, calibration.adjusted_alphas),
        ranks=np.where(too_few, 0, calibration.ranks),
    )


def _low_and_base(calibration: Calibration, earlier: Floats) -> tuple[Floats, Floats]:
    """Return ``low`` and ``base`` for a window."""
    # Stretching cannot make an infinite threshold finite, so keep the last finite one.
    found = calibration.thresholds[0]
    base = np.where(np.isinf(found), earlier, found)
    return np.minimum(calibration.scores.min(axis=0)[:, np.newaxis], base), base


class _Rule:
    """Turns theta into thresholds whose bands are nested and do not cross."""

    def __init__(self, calibration: Calibration) -> None:
        self.alphas = np.array(calibration.alphas, dtype=np.float64)
        self.rising = np.argsort(-self.alphas, kind="stable")
        columns_per_target = np.array(calibration.columns_per_target)
        self.lower = (columns_per_target.cumsum() - 2)[columns_per_target == 2]

    def thresholds(
        self, theta: Floats, low: Floats, base: Floats, lowest: Floats, highest: Floats
    ) -> Floats:
        """Return the thresholds in force, with shape (n_columns, n_levels)."""
        extent = (highest - lowest)[:, np.newaxis]
        ceiling = np.maximum(base, highest[:, np.newaxis] + extent)
        # Where base equals low there is nothing to stretch, so use the whole range.
        spread = np.where((base > low) & (base < np.inf), base - low, extent)
        found = base + np.expm1(np.minimum(theta, HIGH_THETA)) * spread
        found = np.minimum(np.maximum(found, low), ceiling)
        found = np.where(theta < HIGH_THETA, found, ceiling)
        if len(self.lower):
            # If the two bounds of a target would cross, let them meet in the middle.
            below, above = found[self.lower], found[self.lower + 1]
            below = below - np.minimum(below + above, 0) / 2
            found[self.lower] = below
            found[self.lower + 1] = np.maximum(above, -below)
        if len(self.rising) > 1:
            found[:, self.rising] = np.maximum.accumulate(found[:, self.rising], axis=1)
        return found
