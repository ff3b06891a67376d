"""The keys of ``MaxRankSmooth`` when some scores were not measured.

Column k has the *weight* ``u[k] = 1 / (its number of scores + 1)``. A soft count times
that weight is a *height*, which can be compared between columns. Let the height rise
from 0. A cell begins to count at ``h * u``, and a row weighs as much as its heaviest
counting cell. Column k's key is its soft count at the height where ``u[k]`` and the
weights of all rows first add up to more than alpha.

For that column, its own cells begin later, at ``(h + 1) * u``. This affects only a few
rows, so the total weight is computed once and then adjusted for each column.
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
    """Cells, and the heights from which they count for other columns and their own."""

    rows: Indices
    columns: Indices
    heights: Floats
    own_heights: Floats

    def at(self, positions: Indices) -> "_Cells":
        """Return some of the cells."""
        return _Cells(
            rows=self.rows[positions],
            columns=self.columns[positions],
            heights=self.heights[positions],
            own_heights=self.own_heights[positions],
        )

    def sorted(self) -> "_Cells":
        """Sort by row, and then by height."""
        return self.at(np.lexsort((self.heights, self.rows)))

    def in_rows(self, rows: Indices) -> "_Cells":
        """Return those of the sorted cells that lie in some rows, which must rise."""
        ranges = map(np.arange, *self.rows.searchsorted([rows, rows + 1]))
        return self.at(np.concatenate([np.arange(0), *ranges]))


class _Weigher:
    """Finds the cells that make their rows heavier, and by how much."""

    def __init__(self, sizes: Indices) -> None:
        self.denominator = math.lcm(*sizes.tolist())
        self.weights = self.denominator // sizes.astype(object)
        # The grade of a weight is its rank from 1. A row without a cell has grade 0.
        self._by_grade = np.unique(np.append(self.weights, 0))
        self._grades = self._by_grade.searchsorted(self.weights)

    def gains(self, cells: _Cells) -> tuple[_Cells, Weights]:
        """Return those cells with their gains. They must be in sorted order."""
        offsets = cells.rows * len(self._by_grade)
        # The offsets make the running maximum start afresh in each row.
        heaviest = np.maximum.accumulate(offsets + self._grades[cells.columns])
        after = heaviest - offsets
        before = np.maximum(np.append(0, heaviest[:-1]) - offsets, 0)
        rises = np.flatnonzero(after > before)
        gains = self._by_grade[after[rises]] - self._by_grade[before[rises]]
        return cells.at(rises), gains


class _Total(NamedTuple):
    """A step function, which has each value from its height on. It starts at 0."""

    heights: Floats
    values: Weights

    @classmethod
    def of(cls, heights: Floats, gains: Weights) -> "_Total":
        """Add up gains in the order of their heights."""
        order = np.argsort(heights)
        return cls(np.append(0, heights[order]), np.append(0, gains[order]).cumsum())

    def first_above(self, limits: Any) -> Floats:
        """Return the height at which a rising total passes each limit, or ``inf``."""
        places = self.values.searchsorted(limits, side="right")
        heights = self.heights.take(places, mode="clip")
        return np.where(places < len(self.heights), heights, np.inf)


def keys_with_gaps(soft: SoftCounts, alpha: Fraction, per_column: Indices) -> Floats:
    """Return the least soft count that is covered in each column, by the top cells."""
    sizes = per_column + 1
    weigher = _Weigher(sizes)
    cells = _measured_cells(soft, sizes).sorted()
    rising, gains = weigher.gains(cells)
    total = _Total.of(rising.heights, gains)
    limits = math.floor(alpha * weigher.denominator) - weigher.weights

    # A later start matters only for a cell that makes its row heavier, and only within
    # one count of the key that its column would have otherwise. Two allow for rounding.
    earliest = total.first_above(limits)
    distances = (rising.heights - earliest[rising.columns]) * sizes[rising.columns]
    near = rising.at(np.flatnonzero(abs(distances) <= 2))

    heights = earliest.copy()
    for k in np.unique(near.columns):
        affected = cells.in_rows(near.rows[near.columns == k])
        changes = _changes_for_column(k, affected, weigher)
        heights[k] = _first_above_with_changes(total, changes, limits[k])
    return _as_counts(heights, soft, sizes)


def _measured_cells(soft: SoftCounts, sizes: Indices) -> _Cells:
    is_measured = np.isfinite(soft.h)
    columns = np.nonzero(is_measured)[0]
    h = soft.h[is_measured]
    return _Cells(
        rows=soft.rows[is_measured],
        columns=columns,
        heights=soft.round_down(h) / sizes[columns],
        own_heights=(h + 1) / sizes[columns],
    )


def _changes_for_column(k: int, cells: _Cells, weigher: _Weigher) -> _Total:
    """Return how the total weight changes if the cells of column k begin later."""
    heights = np.where(cells.columns == k, cells.own_heights, cells.heights)
    old, old_gains = weigher.gains(cells)
    new, new_gains = weigher.gains(cells._replace(heights=heights).sorted())
    gains = np.append(-old_gains, new_gains)
    return _Total.of(np.append(old.heights, new.heights), gains)


def _first_above_with_changes(total: _Total, changes: _Total, limit: int) -> float:
    """Return the height at which the sum of two totals passes a limit, or infinity."""
    starts = changes.heights
    ends = np.append(starts[1:], np.inf)
    # The changes are constant from each start to its end, so try each such range.
    heights = np.maximum(total.first_above(limit - changes.values), starts)
    return heights[heights < ends].min(initial=np.inf)


def _as_counts(heights: Floats, soft: SoftCounts, sizes: Indices) -> Floats:
    """Convert a height per column, without rounding if it is that of an own cell."""
    own_counts = soft.h + 1
    is_own = own_counts / sizes[:, np.newaxis] == heights[:, np.newaxis]
    exact = own_counts[np.arange(len(sizes)), is_own.argmax(axis=1)]
    return np.where(is_own.any(axis=1), exact, heights * sizes)
