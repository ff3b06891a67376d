"""Step 4 over time: thresholds that follow recent scores and recent misses.

For each level, with ``base`` the correction's thresholds on a window of recent scores
and ``low`` each column's smallest score in it::

    thresholds = min(low + exp(theta) * (base - low), ceiling)
    after each outcome: theta = max(theta + gamma * (missed - alpha), -2)

The ceiling lies a column's whole range above its highest score of all time, and from
``theta = 3`` every threshold equals it.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._theta import HIGH_THETA, next_theta
from mapie_maxrank._validation import Floats, warn
from mapie_maxrank.regression._steps.calibrate import Calibration, calibrate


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


def start_tracking(
    full: Calibration, window: int, delay: int, gamma: float, update_every: int
) -> tuple[Calibration, Tracker]:
    """Keep the last rows of a calibration, and return it with a new tracker."""
    scores = full.scores[full.rows[0]]
    calibration = _recalibrated(full, scores[-window:].copy())
    theta, extremes = np.zeros(len(full.alphas)), (scores.min(0), scores.max(0))
    anchors = _low_and_base(calibration, calibration.thresholds[0])
    thresholds = _Rule(calibration).thresholds(theta, *anchors, *extremes)
    issued = np.repeat(thresholds[np.newaxis], delay, axis=0)
    tracker = Tracker(
        window, gamma, update_every, 0, theta, *anchors, *extremes, issued
    )
    return replace(calibration, thresholds=issued[-1:]), tracker


def track(
    calibration: Calibration, tracker: Tracker, scores: Floats, rows: Iterable[int]
) -> tuple[Calibration, Tracker, Floats]:
    """Take in the scores of completed rows, in time order; NaN is "not measured".

    Also returns the thresholds that each row had been issued with. ``rows`` counts
    through the scores, and lets the caller show progress.
    """
    history, end = np.vstack([calibration.scores, scores]), len(calibration.scores)
    rule, delay, every = _Rule(calibration), len(tracker.issued), tracker.update_every
    theta, low, base = tracker.theta, tracker.low, tracker.base
    lowest, highest, in_force = tracker.lowest, tracker.highest, tracker.issued[-1]
    pending, used = deque(tracker.issued), np.empty((len(scores), *base.shape))
    gaps, is_measured = np.isnan(scores), has_values(scores)
    peak = np.zeros_like(theta)
    for row in rows:
        used[row], count = pending.popleft(), tracker.n_outcomes + row + 1
        if is_measured[row]:
            # The two bounds of a target never cross, so this counts targets.
            n_outside = (scores[row, :, np.newaxis] > used[row]).sum(axis=0)
            missed = n_outside > calibration.correction.allowed_misses
            theta = next_theta(theta, tracker.gamma, missed, rule.alphas)
            peak = np.maximum(peak, theta)
            lowest = np.fmin(lowest, scores[row])
            highest = np.fmax(highest, scores[row])
            # A gap is no miss, so in the window it must not raise a threshold either.
            history[end] = np.where(gaps[row], np.minimum(lowest, 0), scores[row])
            end += 1
        # The base is refreshed every `delay` rows, but the thresholds change only every
        # `update_every` rows. Skip a refresh if the next would replace it unused.
        next_change, next_refresh = math.ceil(count / every) * every, count + delay
        if count % delay == 0 and next_change < next_refresh:
            calibration = _recalibrated(calibration, history[:end][-tracker.window :])
            low, base = _low_and_base(calibration, base)
        if count % every == 0:
            in_force = rule.thresholds(theta, low, base, lowest, highest)
        pending.append(in_force)
    if peak.max() >= HIGH_THETA:
        warn(
            f"theta reached {HIGH_THETA:g}, so the bands are at their ceiling, which "
            "follows the largest errors so far. That happens when errors are mostly 0, "
            "or keep setting records. Check the model, or use a longer window."
        )
    issued, recent = np.array(pending), history[:end][-tracker.window :].copy()
    settings = (tracker.window, tracker.gamma, every, tracker.n_outcomes + len(scores))
    kept = [np.arange(len(recent))]
    calibration = replace(calibration, scores=recent, rows=kept, thresholds=issued[-1:])
    tracker = Tracker(*settings, theta, low, base, lowest, highest, issued)
    return calibration, tracker, used


def _recalibrated(old: Calibration, scores: Floats) -> Calibration:
    return calibrate(scores, old.sides, old.correction, old.alphas)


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
        sides = np.array(calibration.sides)
        self.lower = (sides.cumsum() - 2)[sides == 2]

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
            found[self.lower], found[self.lower + 1] = below, np.maximum(above, -below)
        if len(self.rising) > 1:
            found[:, self.rising] = np.maximum.accumulate(found[:, self.rising], axis=1)
        return found
