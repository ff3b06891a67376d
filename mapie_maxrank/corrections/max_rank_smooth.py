"""Max-rank with the rank replaced by a smooth count, which sees past the top score.

The soft count ``H_k(s)`` adds up, over the scores a of column k, 1 if ``a >= s`` and
``(a / s) ** 3`` if ``0 < a < s``. With ``j = floor(alpha * (n + 1))``::

    h[i, k] = H_k(scores[i, k]) - 1
    o[i, k] = the least h[i, l] over the other columns l
    key[i, k] = min(h[i, k] + 1, o[i, k])
    threshold[k] = the largest s with H_k(s) >= the j-th smallest key of column k

The largest s with ``H_k(s) >= h[i, k] + 1`` is ``scores[i, k]`` itself, so this is
the rule in the guide to the guarantees.

If r misses are allowed, a row's key is its (r + 1)-th smallest h, in every column.
The keys for scores with gaps are in ``_soft_gaps.py``.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from mapie_maxrank._levels import budget
from mapie_maxrank._validation import Floats, Indices, check_allowed_misses
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections._peeling import peeling_turns
from mapie_maxrank.corrections._soft_counts import SoftCounts, soft_counts
from mapie_maxrank.corrections._soft_gaps import keys_with_gaps
from mapie_maxrank.corrections._top_cells import TopCells, guess_depth
from mapie_maxrank.corrections.base import (
    AllowsMisses,
    Ranked,
    RankedCorrection,
    depths_among,
    rank_thresholds,
)


class _UnlessMissesAreAllowed:
    """Like a property, but it can also be read on the class, where it is True."""

    def __get__(self, correction: AllowsMisses | None, owner: type) -> bool:
        return correction is None or not correction.allowed_misses


@dataclass(frozen=True, repr=False)
class MaxRankSmooth(AllowsMisses, RankedCorrection):
    """Max-rank for few calibration rows, registered as ``"max_rank_smooth"``.

    Ranks cannot look beyond the largest score of a column, so ``MaxRank`` needs about
    ``n_targets / alpha`` rows, and is wide until it has several times that many. This
    correction counts smaller scores too, with a weight that falls with their size. It
    needs no more rows than one target does if each column has two positive scores,
    which is often not so with quantile models. It keeps the finite-sample guarantee.
    It accepts targets that are not measured in every row, unless misses are allowed.
    The method is this project's own and is not peer-reviewed.

    Parameters
    ----------
    allowed_misses : int, default=0
        A row counts as covered if at most this many of its targets are outside. That
        is a weaker promise, which gives narrower intervals. Each target is still
        covered at the level by itself. Pass it by keyword.

    See Also
    --------
    MaxRank : The default, which is as narrow when rows are plentiful.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 10), 10 * np.arange(9, 0, -1)])
    >>> joint_thresholds(scores, 0.9, "max_rank").thresholds
    array([ 9., inf])
    >>> joint_thresholds(scores, 0.9, MaxRankSmooth()).thresholds.round(1)
    array([ 10.4, 104.4])
    """

    guarantee = "finite-sample"
    accepts_gaps = _UnlessMissesAreAllowed()  # type: ignore[assignment]
    _infinite_when = "some targets have fewer than two positive scores"

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Invert each column's soft count at its j-th smallest key."""
        if counts.has_gaps:
            return _ranked_with_gaps(scores, alpha, counts)
        if counts.has_nan:  # These rows have no score at all.
            scores = scores[~np.isnan(scores[:, 0])]
        j = budget(alpha, len(scores))
        soft, keys = _deep_enough(self.allowed_misses, scores, j)
        thresholds = soft.inverse(keys[:, np.newaxis])[:, 0]
        limits = np.full(len(keys), j) // self._alpha_divisors()
        if self.allowed_misses:  # One target must not take all the misses.
            # No threshold lies below the top cells, so a deeper limit has no effect.
            top = TopCells(soft.values, soft.rows)
            alone = top.values_at(limits.clip(max=top.values.shape[1]))
            thresholds = np.maximum(thresholds, alone)
        return rank_thresholds(soft.values.T, thresholds, len(scores), limits)

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that suffice if each column has two positive scores."""
        check_allowed_misses(self.allowed_misses, n_columns)
        return self._fewest_per_column(alpha)

    def p_values(self, scores: Floats, new_scores: Floats) -> Floats:
        """Count the rows whose key a new score's soft count reaches."""
        self._check_has_p_values()
        n = len(scores)
        soft = soft_counts(scores, n)
        limits = soft.inverse(_keys(soft, np.arange(n)).T)
        return (1 + depths_among(limits.T, new_scores)) / (n + 1)


def _keys(soft: SoftCounts, rows: Indices) -> Floats:
    """Return the keys of some rows, treating h as infinite outside the top cells."""
    h = soft.of_rows(rows)
    padded = np.column_stack([soft.round_down(h), np.full(len(h), np.inf)])
    least, second = np.partition(padded, 1, axis=1)[:, :2].T[:, :, np.newaxis]
    o = np.where(padded[:, :-1] == least, second, least)
    return np.minimum(h + 1, o)


def _jth_keys(soft: SoftCounts, j: int) -> Floats:
    """Return each column's j-th smallest key, from the few rows that can hold it."""
    least: Floats = np.full(soft.n_rows, np.inf)
    np.minimum.at(least, soft.rows.ravel(), soft.h.ravel())
    seen = np.flatnonzero(least < np.inf)
    if len(seen) < j:
        return np.full(len(soft.h), np.inf)
    # A row's keys lie within 1 of its least h, so only the rows whose least h is near
    # the j-th smallest can hold a j-th key.
    least = least[seen]
    offsets = least - np.partition(least, j - 1)[j - 1]
    place = j - 1 - np.count_nonzero(offsets < -2)
    return np.partition(_keys(soft, seen[abs(offsets) <= 2]), place, axis=0)[place]


def _jth_shared_key(soft: SoftCounts, j: int, allowed_misses: int) -> Floats:
    """Return the j-th smallest of the rows' keys, repeated for each column."""
    order = np.argsort(soft.h, axis=None)
    turns = np.empty_like(order)
    turns[order] = np.arange(len(order))
    peeled_at = np.sort(peeling_turns(soft.rows, turns, allowed_misses))
    key = soft.h.flat[order[peeled_at[j - 1]]] if len(peeled_at) >= j else np.inf
    return soft.round_down(np.full(len(soft.h), key))


def _deep_enough(
    allowed_misses: int, scores: Floats, j: int
) -> tuple[SoftCounts, Floats]:
    """Count the top of each column, going deeper until no key can change any more."""
    depth = guess_depth(scores, j, partial(_depth_in, allowed_misses))
    deepest = len(scores) if allowed_misses else j
    while True:
        soft = soft_counts(scores, depth)
        if allowed_misses:
            keys = _jth_shared_key(soft, j, allowed_misses)
        else:
            keys = _jth_keys(soft, j)
        if depth >= deepest or keys.max() <= soft.round_down(soft.h[:, -1]).min():
            return soft, keys
        depth = min(4 * depth, deepest)


def _depth_in(allowed_misses: int, sample: Floats, j: int) -> int:
    """Return how many cells per column are needed for the keys of a sample."""
    soft, keys = _deep_enough(allowed_misses, sample, j)
    return np.count_nonzero(soft.h <= keys.max(), axis=1).max() + 1


def _ranked_with_gaps(scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
    """Go deeper as ``_deep_enough`` does, and invert the soft counts at the keys."""
    sizes = counts.per_column + 1
    budgets = counts.budgets(alpha)
    # One cell more than its budget lets a column outweigh alpha by itself.
    deepest = int(budgets.max()) + 1
    depth = guess_depth(scores, deepest, _depth_with_zeros_in_gaps)
    while True:
        soft = soft_counts(scores, depth, has_nan=True)
        keys = keys_with_gaps(soft, alpha, counts.per_column)
        unseen_from = (soft.round_down(soft.h[:, -1]) / sizes).min()
        if depth >= deepest or (keys / sizes).max() <= unseen_from:
            break
        depth = min(4 * depth, deepest)
    thresholds = soft.inverse(keys[:, np.newaxis])[:, 0]
    return rank_thresholds(soft.values.T, thresholds, counts.per_column, budgets)


def _depth_with_zeros_in_gaps(sample: Floats, j: int) -> int:
    return _depth_in(0, np.nan_to_num(sample), j)
