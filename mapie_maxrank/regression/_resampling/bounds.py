"""Step 5 for resampled models: the bounds of the methods "plus" and "minmax".

Here predictions have a last axis for the candidates: a model, or a committee of them.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._steps.bound import LOWER, UPPER, bound
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.predict import Prediction
from mapie_maxrank.regression._steps.score import Scorer


def minmax_intervals(
    scorers: list[Scorer], candidates: Prediction, X: ArrayLike, thresholds: Floats
) -> Floats:
    """Return the widest of the intervals around the candidates."""
    intervals = np.empty((*candidates.point.shape[:2], 2, thresholds.shape[1]))
    for scorer, index, side, column in _each_bound(scorers):
        k = scorer.first_target
        for level, threshold in enumerate(thresholds[column]):
            each = bound(scorer, side, np.full((1, 1), threshold), candidates[:, k], X)
            intervals[:, k, index, level] = side * (side * each).max(axis=1)
    return np.sort(intervals, axis=2)


def plus_intervals(
    scorers: list[Scorer],
    candidates: Prediction,
    X: ArrayLike,
    calibration: Calibration,
    group: int,
    candidate_of_row: Indices,
) -> Floats:
    """Return the intervals of CV+ for one group.

    Each calibration row proposes a bound, from its own score and the candidate that
    did not see it. The correction's rank picks a proposal, counting from the outside.
    """
    rows = calibration.rows[group]
    intervals = np.empty((*candidates.point.shape[:2], 2, len(calibration.alphas)))
    for scorer, index, side, column in _each_bound(scorers):
        k = scorer.first_target
        by_row = candidates[:, k, candidate_of_row[rows]]
        scores = calibration.scores[rows, column]
        for level, threshold in enumerate(calibration.thresholds[group, column]):
            if np.isinf(threshold):
                intervals[:, k, index, level] = side * np.inf
                continue
            rank = max(calibration.ranks[group, column, level], 1)
            # Zero unless the threshold lies between two scores, as max-T's does.
            shift = threshold - np.partition(scores, -rank)[-rank]
            proposals = side * bound(scorer, side, scores[None] + shift, by_row, X)
            proposals.partition(-rank, axis=1)
            intervals[:, k, index, level] = side * proposals[:, -rank]
    return np.sort(intervals, axis=2)


def _each_bound(scorers: list[Scorer]) -> Iterator[tuple[Scorer, int, int, int]]:
    """Yield each target's scorer with the index, sign and column of each side."""
    for shared in scorers:
        for scorer in shared.per_target():
            yield scorer, 0, LOWER, scorer.column_slice.start
            yield scorer, 1, UPPER, scorer.column_slice.stop - 1
