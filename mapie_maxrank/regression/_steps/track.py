"""Step 4 over time: thresholds that follow recent scores and recent misses.

For each level, with ``base`` the correction's thresholds on a window of recent scores
and ``low`` each column's smallest score in it::

    thresholds = low + exp(theta) * (base - low)
    after each outcome: theta = max(theta + gamma * (missed - alpha), -2)
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mapie_maxrank._validation import Floats
from mapie_maxrank.regression._steps.calibrate import Calibration, calibrate

_LOWEST_THETA = -2.0  # or a long calm stretch would be followed by a run of misses
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True)
class Tracker:
    """The state between outcomes. The window's scores are those of the calibration.

    Attributes
    ----------
    base, spread
        Shape (n_columns, n_levels). The spread is normally ``base - low``.
    issued
        Shape (delay, n_columns, n_levels): the thresholds of the next ``delay`` rows
        to be completed, oldest first. The last are those in force now.
    """

    window: int
    gamma: float
    n_outcomes: int
    theta: Floats
    low: Floats
    base: Floats
    spread: Floats
    issued: Floats


def start_tracking(
    full: Calibration, window: int, delay: int, gamma: float
) -> tuple[Calibration, Tracker]:
    """Keep the last rows of a calibration, and return it with a new tracker."""
    calibration = _recalibrated(full, full.scores[full.rows[0][-window:]])
    base, theta = calibration.thresholds[0], np.zeros(len(full.alphas))
    low, base, spread = _anchors(calibration, base)
    thresholds = _Rule(calibration).thresholds(theta, low, base, spread)
    issued = np.repeat(thresholds[np.newaxis], delay, axis=0)
    tracker = Tracker(window, gamma, 0, theta, low, base, spread, issued)
    return replace(calibration, thresholds=issued[-1:]), tracker


def track(
    calibration: Calibration, tracker: Tracker, scores: Floats, rows: Iterable[int]
) -> tuple[Calibration, Tracker, Floats]:
    """Take in the scores of completed rows, in time order.

    Also returns the thresholds that each row had been issued with. ``rows`` counts
    through the scores, and lets the caller show progress.
    """
    history, n_old = np.vstack([calibration.scores, scores]), len(calibration.scores)
    rule, delay = _Rule(calibration), len(tracker.issued)
    theta, anchors = tracker.theta, (tracker.low, tracker.base, tracker.spread)
    pending, used = deque(tracker.issued), np.empty((len(scores), *tracker.base.shape))
    for row in rows:
        used[row] = pending.popleft()
        missed = (scores[row, :, np.newaxis] > used[row]).any(axis=0)
        theta = np.maximum(
            theta + tracker.gamma * (missed - rule.alphas), _LOWEST_THETA
        )
        if (tracker.n_outcomes + row + 1) % delay == 0:
            recent = history[: n_old + row + 1][-tracker.window :]
            calibration = _recalibrated(calibration, recent)
            anchors = _anchors(calibration, anchors[1])
        pending.append(rule.thresholds(theta, *anchors))
    n_outcomes, issued = tracker.n_outcomes + len(scores), np.array(pending)
    tracker = Tracker(
        tracker.window, tracker.gamma, n_outcomes, theta, *anchors, issued
    )
    recent = history[-tracker.window :].copy()
    calibration = replace(
        calibration,
        scores=recent,
        rows=[np.arange(len(recent))],
        thresholds=issued[-1:],
    )
    return calibration, tracker, used


def _recalibrated(old: Calibration, scores: Floats) -> Calibration:
    return calibrate(scores, old.sides, old.correction, old.alphas)


def _anchors(
    calibration: Calibration, earlier: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return ``low``, ``base`` and the spread for a window."""
    scores, found = calibration.scores, calibration.thresholds[0]
    # An infinite threshold could never be narrowed, so the last finite one stays.
    base = np.where(np.isinf(found), earlier, found)
    low, high = scores.min(axis=0)[:, np.newaxis], scores.max(axis=0)[:, np.newaxis]
    # Nor could base == low be widened, so there the window's range takes its place.
    spread = np.where(base > low, base - low, high - low)
    return np.minimum(low, base), base, np.where(np.isinf(base), 0, spread)


class _Rule:
    """Turns theta into thresholds whose bands are nested and do not cross."""

    def __init__(self, calibration: Calibration) -> None:
        self.alphas = np.array(calibration.alphas, dtype=np.float64)
        self.rising = np.argsort(-self.alphas, kind="stable")
        sides = np.array(calibration.sides)
        self.lower = (sides.cumsum() - 2)[sides == 2]

    def thresholds(
        self, theta: Floats, low: Floats, base: Floats, spread: Floats
    ) -> Floats:
        """Return the thresholds in force, with shape (n_columns, n_levels)."""
        growth = np.expm1(np.minimum(theta, _LARGEST_EXPONENT))
        found = np.maximum(base + growth * spread, low)
        if len(self.lower):  # two sides that would cross meet in the middle instead
            below, above = found[self.lower], found[self.lower + 1]
            below = below - np.minimum(below + above, 0) / 2
            found[self.lower], found[self.lower + 1] = below, np.maximum(above, -below)
        if len(self.rising) > 1:
            found[:, self.rising] = np.maximum.accumulate(found[:, self.rising], axis=1)
        return found
