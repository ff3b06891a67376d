"""Peeling, the procedure behind the max-rank family.

Each column is sorted from its largest score down, and a cell's *position* is its
place in that order. Every threshold starts at infinity. A *cut* lowers one threshold
to the next cell of its column. Cuts are made in order of priority; equal priorities go
by position, then to the column with more scores, and then by column.

A row is *peeled* once more than ``allowed_misses`` of its cells have been cut. Tied
scores count as cut only when the last of them is. Peeling stops right after the cut
that peels the j-th row, where ``j = floor(alpha * (n + 1))``. If scores are missing, it
stops sooner, to leave room for the misses that could not be observed.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from mapie_maxrank._levels import budget
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections._top_cells import TopCells, guess_depth, top_cells

Priority = Callable[[Floats, Counts], Floats]
"""Maps the sorted tops of the columns, shape (m, depth), to each cell's priority."""


@dataclass(frozen=True)
class Peeling:
    """The settings of the procedure. By default, a cell's priority is its position.

    No column is cut further than it would be if it were calibrated by itself, at alpha
    divided by its entry in ``alpha_divisors``.
    """

    alpha: Fraction
    priority: Priority | None = None
    allowed_misses: int = 0
    alpha_divisors: Indices | int = 1

    def run(self, scores: Floats, counts: Counts) -> tuple[TopCells, Indices]:
        """Return the top cells, and the position to which each column is cut."""

        def depth_in(sample: Floats, misses: int) -> float:
            scaled = replace(self, alpha=Fraction(misses, len(sample) + 1))
            return scaled.run(sample, Counts.of(sample, counts.has_nan))[1].max() + 0.5

        j = budget(self.alpha, counts.n_rows)
        limits = counts.budgets(self.alpha) // self.alpha_divisors
        depth = guess_depth(scores, j, depth_in) if j else 1
        while True:
            top = top_cells(scores, depth + 1, counts.has_nan)
            positions = self._cut(top, depth, limits, counts)
            # If a column was cut down to the last cell that we sorted, sort more cells.
            if depth >= j or positions.max() < depth:
                return top, positions
            depth = min(4 * depth, j)

    def _cut(
        self, top: TopCells, depth: int, limits: Indices, counts: Counts
    ) -> Indices:
        """Run the procedure on the first ``depth`` cells of each column."""
        turns = self._turns(top.values[:, :depth], counts)
        never = turns.size
        if limits.min() < depth:
            turns[np.arange(depth) >= limits[:, np.newaxis]] = never
        counted_at = _wait_for_ties(top, turns, never)
        peeled_at = peeling_turns(top.rows[:, :depth], counted_at, self.allowed_misses)
        j = budget(self.alpha, counts.n_rows)
        n_turns = never
        if 0 < j <= len(peeled_at):
            n_turns = int(np.partition(peeled_at, j - 1)[j - 1]) + 1

        def is_too_far(turn: int) -> bool:
            positions = (turns <= turn).sum(axis=1)
            n_peeled = int(np.count_nonzero(peeled_at < turn))
            return not self._leaves_room_for_gaps(n_peeled, positions, counts)

        if counts.has_gaps:
            n_turns = bisect_left(range(n_turns), True, key=is_too_far)
        return (turns < n_turns).sum(axis=1)

    def _turns(self, values: Floats, counts: Counts) -> Indices:
        """Return the order of the cuts: entry [k, d - 1] is the turn of position d."""
        m, depth = values.shape
        turns = np.arange(depth) * m + np.arange(m)[:, np.newaxis]
        if self.priority is not None:
            columns = np.argsort(-counts.per_column, kind="stable")
            priorities = self.priority(values, counts)[columns]
            order = np.argsort(priorities.T, axis=None, kind="stable")
            in_order = np.empty_like(order)
            in_order[order] = np.arange(m * depth)
            turns[columns] = in_order.reshape(depth, m).T
        return turns

    def _leaves_room_for_gaps(
        self, n_peeled: int, positions: Indices, counts: Counts
    ) -> bool:
        """Apply the union bound to the misses among the cells that were not measured.

        The arithmetic is exact, because the two sides are often equal.
        """
        n = counts.n_rows
        per_column = counts.per_column.tolist()
        pairs = zip(positions.tolist(), per_column, strict=True)
        total_rate = sum(Fraction(position, count + 1) for position, count in pairs)
        # This equals the sum over the columns of rate * (n - count).
        unobserved_misses = (n + 1) * total_rate - int(positions.sum())
        return (
            n_peeled + 1 + unobserved_misses <= self.alpha * (n + 1)
            or total_rate <= (self.allowed_misses + 1) * self.alpha
        )


def peeling_turns(rows: Indices, turns: Indices, allowed_misses: int) -> Indices:
    """Return the turns at which rows are peeled, in no particular order.

    ``turns`` says when each cell is cut, and ``rows`` which row it belongs to. A turn
    of ``turns.size`` means never, and is left out.
    """
    never = turns.size
    rows = rows.ravel()
    pending: Indices = turns.astype(np.min_scalar_type(never)).ravel()
    if allowed_misses:
        # Sort the cells by row and then by turn, and drop the first ones of each row.
        rows, pending = np.divmod(np.sort(rows * (never + 1) + pending), never + 1)
        too_many = rows[allowed_misses:] == rows[:-allowed_misses]
        rows, pending = (a[allowed_misses:][too_many] for a in (rows, pending))
    earliest = np.full(rows.max(initial=0) + 1, never, dtype=pending.dtype)
    np.minimum.at(earliest, rows, pending)
    return earliest.compress(earliest < never)


def _wait_for_ties(top: TopCells, turns: Indices, never: int) -> Indices:
    """Give each cell the turn of the last cell that it is tied with."""
    tied_below = top.values[:, :-1] == top.values[:, 1:]
    if not tied_below.any():
        return turns
    waiting = turns.copy()
    waiting[:, : tied_below.shape[1]][tied_below] = never
    return np.minimum.accumulate(waiting[:, ::-1], axis=1)[:, ::-1]
