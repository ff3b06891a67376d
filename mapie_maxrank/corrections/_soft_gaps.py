"""The keys of ``MaxRankSmooth`` when some scores were not measured.

The rule and its proof are in ``docs/guarantees.md``, under "The smooth rank with gaps",
and this file uses their terms. Column k has the *weight* ``u[k] = 1 / (n[k] + 1)``,
where ``n[k]`` is its number of scores. A soft count times that weight is a *weighted
count*, which can be compared between columns.

A cell of another column *counts* once the new score's weighted count reaches ``h * u``.
We call that the cell's *start*. A row weighs as much as its heaviest counting cell. The
new score is covered if ``u[k]`` and the weights of all rows add up to more than alpha.
Column k's *key* is the least soft count at which they do.

The cells of column k itself start later, at ``(h + 1) * u``. This affects only a few
rows, so the sum of the weights is computed once, and then adjusted for each column.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections._soft_counts import SoftCounts

# The weights are Python's integers over a common denominator. Their sum often equals
# alpha, and floats could then fall on either side of it.
Weights = NDArray[Any]


class _Cells(NamedTuple):
    """Cells with their starts, for a new score in another column and in their own."""

    rows: Indices
    columns: Indices
    starts: Floats
    own_starts: Floats

    def at(self, positions: Indices) -> "_Cells":
        """Return some of the cells."""
        return _Cells(
            rows=self.rows[positions],
            columns=self.columns[positions],
            starts=self.starts[positions],
            own_starts=self.own_starts[positions],
        )

    def sorted(self) -> "_Cells":
        """Sort by row, and then by start."""
        return self.at(np.lexsort((self.starts, self.rows)))

    def in_rows(self, rows: Indices) -> "_Cells":
        """Return the cells of some rows. Both the cells and the rows must be sorted."""
        ranges = map(np.arange, *self.rows.searchsorted([rows, rows + 1]))
        return self.at(np.concatenate([np.arange(0), *ranges]))


class _ColumnWeights:
    """The weight of each column, given ``n[k] + 1`` as its size."""

    def __init__(self, sizes: Indices) -> None:
        self.denominator = math.lcm(*sizes.tolist())
        self.weights = self.denominator // sizes.astype(object)
        # The weights may be too large for NumPy's integers, so they are compared by
        # their ranks. Rank 0 is the weight of a row that has no counting cell.
        self._by_rank = np.unique(np.append(self.weights, 0))
        self._ranks = self._by_rank.searchsorted(self.weights)

    def increases(self, cells: _Cells) -> tuple[_Cells, Weights]:
        """Return the cells that increase their row's weight, and each one's increase.

        ``cells`` must be sorted by row and then by start. A cell increases the weight
        if it is heavier than all the cells of its row that start before it.
        """
        # The offsets make the running maximum begin afresh in each row.
        offsets = cells.rows * len(self._by_rank)
        heaviest = np.maximum.accumulate(offsets + self._ranks[cells.columns])
        after = heaviest - offsets
        before = np.maximum(np.append(0, heaviest[:-1]) - offsets, 0)
        rises = np.flatnonzero(after > before)
        increases = self._by_rank[after[rises]] - self._by_rank[before[rises]]
        return cells.at(rises), increases


class _WeightSum(NamedTuple):
    """A sum of the rows' weights, as a step function of the weighted count.

    It is 0 at first, and has each of ``values`` from the matching start on.
    """

    starts: Floats
    values: Weights

    @classmethod
    def of(cls, starts: Floats, increases: Weights) -> "_WeightSum":
        """Add up the increases in the order of their starts."""
        order = np.argsort(starts)
        values = np.append(0, increases[order]).cumsum()
        return cls(np.append(0, starts[order]), values)

    def first_above(self, limits: Any) -> Floats:
        """Return the weighted count at which the sum exceeds each limit, or ``inf``.

        The sum must never fall.
        """
        places = self.values.searchsorted(limits, side="right")
        starts = self.starts.take(places, mode="clip")
        return np.where(places < len(self.starts), starts, np.inf)


def keys_with_gaps(soft: SoftCounts, alpha: Fraction, per_column: Indices) -> Floats:
    """Return each column's key, as far as the top cells in ``soft`` determine it."""
    sizes = per_column + 1
    weights = _ColumnWeights(sizes)
    cells = _measured_cells(soft, sizes).sorted()
    increasing, increases = weights.increases(cells)
    weight_sum = _WeightSum.of(increasing.starts, increases)
    # A score in column k is covered if the rows weigh more than alpha - u[k].
    limits = math.floor(alpha * weights.denominator) - weights.weights

    # First find the keys as if no cell started later for its own column.
    weighted_keys = weight_sum.first_above(limits)

    # A later start can move a key only if its cell increases a row's weight, and starts
    # within one soft count of that key. We look within two, in case of rounding errors.
    distances = increasing.starts - weighted_keys[increasing.columns]
    is_near = abs(distances * sizes[increasing.columns]) <= 2
    near = increasing.at(np.flatnonzero(is_near))

    for k in np.unique(near.columns):
        affected = cells.in_rows(near.rows[near.columns == k])
        changes = _changes_for_column(k, affected, weights)
        weighted_keys[k] = _first_above_with_changes(weight_sum, changes, limits[k])
    return _as_soft_counts(weighted_keys, soft, sizes)


def _measured_cells(soft: SoftCounts, sizes: Indices) -> _Cells:
    is_measured = np.isfinite(soft.h)
    columns = np.nonzero(is_measured)[0]
    h = soft.h[is_measured]
    return _Cells(
        rows=soft.rows[is_measured],
        columns=columns,
        starts=soft.round_down(h) / sizes[columns],
        own_starts=(h + 1) / sizes[columns],
    )


def _changes_for_column(k: int, cells: _Cells, weights: _ColumnWeights) -> _WeightSum:
    """Return how the sum of the weights changes if column k's cells start later."""
    later_starts = np.where(cells.columns == k, cells.own_starts, cells.starts)
    old, old_increases = weights.increases(cells)
    new, new_increases = weights.increases(cells._replace(starts=later_starts).sorted())
    changes = np.append(-old_increases, new_increases)
    return _WeightSum.of(np.append(old.starts, new.starts), changes)


def _first_above_with_changes(
    weight_sum: _WeightSum, changes: _WeightSum, limit: int
) -> float:
    """Return the weighted count at which the changed sum first exceeds a limit."""
    starts = changes.starts
    ends = np.append(starts[1:], np.inf)
    # The changes are constant from each start to its end, so try each such range.
    found = np.maximum(weight_sum.first_above(limit - changes.values), starts)
    return found[found < ends].min(initial=np.inf)


def _as_soft_counts(weighted_keys: Floats, soft: SoftCounts, sizes: Indices) -> Floats:
    """Divide each column's weighted key by the column's weight.

    If the key is the start of one of the column's own cells, that cell's soft count is
    returned exactly, so that the threshold is the cell's score.
    """
    own_counts = soft.h + 1
    is_own = own_counts / sizes[:, np.newaxis] == weighted_keys[:, np.newaxis]
    exact = own_counts[np.arange(len(sizes)), is_own.argmax(axis=1)]
    return np.where(is_own.any(axis=1), exact, weighted_keys * sizes)
