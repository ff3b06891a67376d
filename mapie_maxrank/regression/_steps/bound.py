"""Step 5, bound: from thresholds back to intervals, through MAPIE's scores."""

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._models.predict import Prediction
from mapie_maxrank._signs import LOWER, UPPER, round_outwards
from mapie_maxrank._validation import Floats, Indices, brief
from mapie_maxrank.regression._steps.score import Scorer, blocks


def intervals_around(
    scorers: list[Scorer],
    prediction: Prediction,
    X: ArrayLike,
    thresholds: Floats,
    choice: Indices | None = None,
) -> Floats:
    """Return intervals of shape (n, m, 2, n_levels).

    ``thresholds`` has shape (n_sets, n_columns, n_levels), and ``choice`` gives each
    row's set. By default all rows take the first.
    """
    intervals = np.empty((*prediction.point.shape, 2, thresholds.shape[2]))
    for scorer, rows in blocks(scorers, len(intervals)):
        cells = (rows, scorer.target_slice)
        block = prediction[cells]
        out = intervals[cells]
        sets = slice(1) if choice is None else choice[rows]
        for level in range(thresholds.shape[2]):
            found: dict[int, Floats | float] = {LOWER: -np.inf, UPPER: np.inf}
            for sign in scorer.signs:
                limits = thresholds[sets, scorer.columns_for(sign), level]
                found[sign] = bound(scorer, sign, limits, block, X)
            lower, upper = found[LOWER], found[UPPER]
            if np.greater(lower, upper).any():
                # Crossed bounds cover nothing, so swapping them only adds coverage.
                lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
            out[:, :, 0, level] = lower
            out[:, :, 1, level] = upper
    return intervals


def bound(
    scorer: Scorer, sign: int, thresholds: Floats, prediction: Prediction, X: ArrayLike
) -> Floats:
    """Turn thresholds into the lower or the upper bounds, rounded outwards.

    The thresholds and the prediction are 2-D and broadcast against each other.
    """
    infinite = np.isinf(thresholds)
    if infinite.any():
        finite = bound(scorer, sign, np.where(infinite, 0, thresholds), prediction, X)
        return np.where(infinite, sign * np.inf, finite)
    y_pred = prediction.centre(sign).point
    signed = sign * thresholds
    bounds = scorer.invert(signed, y_pred, prediction, X)
    rounded = round_outwards(bounds, y_pred, sign, scorer.rounding)
    if not scorer.elementwise:
        # Check that a custom score's inverse rises. MAPIE's own are known to.
        higher = scorer.invert(signed + abs(signed) / 1000, y_pred, prediction, X)
        if np.any(higher < bounds - abs(rounded - bounds)) or np.isnan(bounds).any():
            raise ValueError(
                f"The conformity_score of target {brief(scorer.names[0])} gives bounds "
                "that are NaN or fall as the score rises. Make its "
                "get_estimation_distribution non-decreasing over all scores, by "
                "clipping if need be."
            )
    return rounded
