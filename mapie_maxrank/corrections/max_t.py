"""Corrections that compare columns by value."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mapie_maxrank._levels import budget, samples_for
from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.base import (
    Ranked,
    RankedCorrection,
    count_at_least,
    rank_thresholds,
)


@dataclass(frozen=True)
class MaxT(RankedCorrection):
    """One threshold for all columns, registered as ``"max_t"``.

    It needs no more rows than one target does, and suits targets of equal spread.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 20), 10 * np.arange(1, 20)])
    >>> joint_thresholds(scores, 0.9, MaxT()).thresholds
    array([180., 180.])
    """

    guarantee = "finite-sample"

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Take the j-th largest of the row maxima."""
        j = budget(alpha, len(scores))
        thresholds = np.full(scores.shape[1], _row_maximum_at(scores, j))
        return rank_thresholds(scores, thresholds, len(scores), j)

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that one column needs."""
        return samples_for(1, alpha)

    def p_values(self, scores: Floats, new_scores: Floats) -> Floats:
        """Rank each new score among the row maxima."""
        return (1 + count_at_least(scores.max(axis=1), new_scores)) / (len(scores) + 1)


@dataclass(frozen=True)
class MaxTScaled(RankedCorrection):
    """Max-T on columns divided by their sums, registered as ``"max_t_scaled"``.

    It stays finite with few rows and many targets. The scale counts the new row,
    after an idea of Fan and Sesia (arXiv 2512.15383), which keeps the guarantee; the
    rule itself is this project's own. Negative scores count as 0.

    See Also
    --------
    MaxRankSmooth : Also finite with few rows.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 20), 10 * np.arange(1, 20)])
    >>> joint_thresholds(scores, 0.9, MaxTScaled()).thresholds.round(1)
    array([ 19.9, 198.8])
    """

    guarantee = "finite-sample"
    _infinite_when = "a target has only one positive score"

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Solve ``s / (total + s) = q`` for s, with q from the rows' largest shares."""
        n, m = scores.shape
        j = budget(alpha, n)
        clipped = np.maximum(scores, 0)
        totals = clipped.sum(axis=0)
        q = _row_maximum_at(clipped / np.where(totals > 0, totals, 1), j)
        # Round q up by more than the error of the sums, to stay on the safe side.
        q *= 1 + 2 * (n + 4) * float(np.finfo(np.float64).eps)
        thresholds = totals * q / (1 - q) if q < 1 else np.full(m, np.inf)
        return rank_thresholds(scores, thresholds, len(scores), j)

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that suffice unless a column has a single positive score."""
        return samples_for(1, alpha)


def _row_maximum_at(scores: Floats, depth: int) -> float:
    return np.partition(scores.max(axis=1), -depth)[-depth]
