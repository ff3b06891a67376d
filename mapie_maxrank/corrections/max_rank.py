"""The max-rank family: corrections that compare columns by rank.

With ``j = floor(alpha * (n + 1))`` and ``D[i, k]`` the number of scores in column
k that are at least ``scores[i, k]``, plain max-rank is::

    key[i] = min over k of (D[i, k] * m + k)
    K = the j-th smallest key
    threshold[k] = the ((K - k) // m)-th largest score of column k

That is ``Peeling`` with each cell's position as its priority. The variants change
the priority.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate

import numpy as np

from mapie_maxrank._levels import budget, samples_for
from mapie_maxrank._validation import Floats, Indices, check_allowed_misses
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections._peeling import Peeling
from mapie_maxrank.corrections._top_cells import TopCells
from mapie_maxrank.corrections.base import (
    AllowsMisses,
    Correction,
    Ranked,
    RankedCorrection,
    check_weights,
    depths_among,
    exact_weights,
)


@dataclass(frozen=True, repr=False)
class MaxRank(AllowsMisses, RankedCorrection):
    """Max-rank with ties between columns broken, registered as ``"max_rank"``.

    Each threshold is that of Timans et al. (2025) or the next score up, which
    keeps the guarantee for any number of rows and targets. It also accepts targets
    that are not measured in every row. The tie-break, the weights, the allowed misses
    and the handling of gaps are this project's own.

    Parameters
    ----------
    weights : sequence of shape (n_targets,), default=None
        A target with a larger weight takes more of the misses, and so gets a
        narrower interval. Give them in the order of the targets, and choose them
        without looking at the calibration rows.
    allowed_misses : int, default=0
        A row counts as covered if at most this many of its targets are outside. That
        is a weaker promise, which gives narrower intervals. Each target is still
        covered at the level by itself. Pass it by keyword.

    See Also
    --------
    MaxRankSmooth : Finite and narrower when calibration rows are few.
    MaxRankOriginal : The published algorithm.

    References
    ----------
    A. Timans, C.-N. Straehle, K. Sakmann, C. A. Naesseth and E. Nalisnick,
    "Max-Rank: Efficient Multiple Testing for Conformal Prediction", AISTATS 2025.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 100), np.arange(99, 0, -1)])
    >>> joint_thresholds(scores, 0.9, MaxRank()).thresholds
    array([95., 95.])
    >>> joint_thresholds(scores, 0.9, MaxRank(weights=[4, 1])).thresholds
    array([92., 98.])
    >>> joint_thresholds(scores, 0.9, MaxRank(allowed_misses=1)).thresholds
    array([90., 90.])
    """

    weights: Sequence[float] | None = None
    guarantee = "finite-sample"
    accepts_gaps = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "weights", check_weights(self.weights))

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        by_position = self.weights is None and not counts.has_gaps
        priority = None if by_position else self._priority
        peeling = Peeling(
            alpha,
            priority=priority,
            allowed_misses=self.allowed_misses,
            alpha_divisors=self._alpha_divisors(),
        )
        return _cut_at(*peeling.run(scores, counts), counts.per_column)

    def _priority(self, values: Floats, counts: Counts) -> Floats:
        """Return ``(1 + (position - 1) * (n + 1) / (count + 1)) / weight``.

        Every column thus gets its first cut early. After that, columns of equal weight
        lose the same share of their scores, however many they have.

        A column with gaps is not cut before the lightest column is. Otherwise a rare
        target with a large weight could use up alpha, and leave the others infinite.
        """
        weights = exact_weights(self.weights, len(values))
        ratios = np.array([w.as_integer_ratio() for w in weights], dtype=np.float64)
        sizes = counts.per_column[:, np.newaxis] + 1
        common = np.gcd(counts.n_rows + 1, sizes)
        step = (counts.n_rows + 1) // common
        unit = sizes // common
        # Dividing only once makes equal priorities, such as 1 / 0.1 and 3 / 0.3, tie.
        numerators = (unit + step * np.arange(values.shape[1])) * ratios[:, [1]]
        priorities = numerators / (unit * ratios[:, [0]])
        earliest = np.where(sizes <= counts.n_rows, priorities[:, 0].max(), 0)
        return np.maximum(priorities, earliest)

    def _min_values(self, counts: Counts, alpha: Fraction) -> int:
        most = super()._min_values(counts, alpha)
        if self.weights is not None or counts.n_rows < most:
            return most

        def suffices(count: int) -> bool:
            rates = 1 / (np.maximum(counts.per_column, count) + 1)
            return rates.sum() <= (self.allowed_misses + 1) * alpha

        fewest = self._fewest_per_column(alpha)
        return bisect_left(range(most), True, lo=fewest, key=suffices)

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that suffice for every column to get its first cut."""
        misses = check_allowed_misses(self.allowed_misses, n_columns)
        # These many cells of the other columns are cut before the lightest one's turn.
        cells = [1] * (n_columns - 1)
        if self.weights is not None:
            lightest, *others = sorted(exact_weights(self.weights, n_columns))
            cells = [max(math.ceil(weight / lightest) - 1, 1) for weight in others]
        # Peeling a row takes misses + 1 cells from different columns. Even if the k
        # heaviest columns contribute to every row, the others must supply the rest.
        totals = list(accumulate(cells, initial=0))
        most_peeled = min(totals[-1 - k] // (misses + 1 - k) for k in range(misses + 1))
        return max(samples_for(most_peeled + 1, alpha), self._fewest_per_column(alpha))

    def p_values(self, scores: Floats, new_scores: Floats) -> Floats:
        """Rank each new score's key among the keys of the calibration rows."""
        self._check_has_p_values()
        if self.weights is not None:
            return super().p_values(scores, new_scores)
        n, m = scores.shape
        keys = np.min(depths_among(scores, scores) * m + np.arange(m), axis=1)
        new_keys = (1 + depths_among(scores, new_scores)) * m + np.arange(m)
        return (1 + np.searchsorted(np.sort(keys), new_keys)) / (n + 1)

    def for_sides(self, sides: Sequence[int]) -> Correction:
        """Give both sides of a target its weight."""
        if self.weights is None:
            return super().for_sides(sides)
        weights = np.array(exact_weights(self.weights, len(sides)), dtype=np.float64)
        per_column = replace(self, weights=np.repeat(weights, sides).tolist())
        return AllowsMisses.for_sides(per_column, sides)


@dataclass(frozen=True)
class MaxRankNarrow(RankedCorrection):
    """Max-rank that spends misses on the widest intervals: ``"max_rank_narrow"``.

    It lowers the mean width when targets share a unit and differ in spread, at
    the cost of volume and of even coverage per target. It is this project's own
    rule of thumb for width; its guarantee is that of ``MaxRank``.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 100), 10 * np.arange(99, 0, -1)])
    >>> joint_thresholds(scores, 0.9, MaxRankNarrow()).thresholds
    array([ 99., 910.])
    """

    guarantee = "finite-sample"

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Peel with the priority ``(depth - 1) / value at (depth - 1)``."""
        top, depths = Peeling(alpha, self._misses_per_width).run(scores, counts)
        return _cut_at(top, depths, len(scores))

    @staticmethod
    def _misses_per_width(values: Floats, _: Counts) -> Floats:
        # Use the value above each cell. The proof requires that a priority depends only
        # on values that have been cut already.
        above = np.column_stack([np.full(len(values), np.inf), values[:, :-1]])
        with np.errstate(all="ignore"):
            return np.where(above > 0, np.arange(values.shape[1]) / above, np.inf)


@dataclass(frozen=True)
class MaxRankOriginal(RankedCorrection):
    """Algorithm 2 of Timans et al. (2025), registered as ``"max_rank_original"``.

    It takes the same rank in every column, and so can leave out more calibration
    rows than the level allows. Coverage falls short when there are few rows per
    target, or many tied scores.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 90), np.arange(89, 0, -1)])
    >>> joint_thresholds(scores, 0.9, MaxRankOriginal()).thresholds
    array([85., 85.])
    >>> joint_thresholds(scores, 0.9, "max_rank").thresholds
    array([85., 86.])
    """

    guarantee = "approximate"

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Cut all columns to the depth at which the j-th row is peeled."""
        top, depths = Peeling(alpha).run(scores, counts)
        depths = np.full_like(depths, depths.max())
        return _cut_at(top, depths, len(scores))

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that one column needs."""
        return samples_for(1, alpha)


@dataclass(frozen=True)
class MinP(RankedCorrection):
    """Westfall and Young's min-P with the new row counted: ``"min_p"``.

    Each column gets what ``MaxRank`` gives it when it comes last, so the order of
    the columns never matters.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 90), np.arange(89, 0, -1)])
    >>> joint_thresholds(scores, 0.9, MinP()).thresholds
    array([86., 86.])
    """

    guarantee = "finite-sample"

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Give each column the threshold of ``MaxRank`` with that column last.

        All columns are cut to one above the final depth. A column is also cut at
        the final depth if the other columns have not peeled j rows by then.
        """
        n = len(scores)
        j = budget(alpha, n)
        top, depths = Peeling(alpha).run(scores, counts)
        final = depths.max()
        rows = top.rows[:, :final]
        values = top.values[:, :final]
        below = top.values[:, [final]] if final < n else -np.inf
        # Cutting every column to the final depth peels the rows of these cells.
        peeling = values > below
        cells_per_row = np.bincount(rows[peeling], minlength=n)
        # Count, per column, the rows that are peeled by its last cut and by no other.
        in_last_cut = peeling & (values == values[:, [-1]])
        kept = np.sum(in_last_cut & (cells_per_row[rows] == 1), axis=1)
        peeled_by_others = np.count_nonzero(cells_per_row) - kept
        depths = np.where(peeled_by_others < j, final, final - 1)
        return _cut_at(top, depths, n)

    def p_values(self, scores: Floats, new_scores: Floats) -> Floats:
        """Count the rows that are peeled before a new score, its column being last."""
        depths = depths_among(scores, scores)
        least = depths.min(axis=1)
        at_least = depths == least[:, np.newaxis]
        alone = at_least & (at_least.sum(axis=1, keepdims=True) == 1)
        new_depths = 1 + depths_among(scores, new_scores)
        size = len(scores) + 2
        up_to = np.bincount(least, minlength=size).cumsum()
        counts = [
            (up_to - np.bincount(least[only_here], minlength=size))[new]
            for only_here, new in zip(alone.T, new_depths.T, strict=True)
        ]
        return (1 + np.column_stack(counts)) / (len(scores) + 1)


def _cut_at(top: TopCells, depths: Indices, n_scores: Indices | int) -> Ranked:
    return Ranked(
        thresholds=top.values_at(depths),
        adjusted_alphas=depths / (n_scores + 1),
        ranks=depths,
    )
