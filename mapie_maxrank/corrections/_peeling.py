"""Peeling, the procedure behind the max-rank family.

Sort each column downwards into cells (depth, column). Cut cells in order of
priority; equal priorities go by depth, then by column. A row is peeled once some
column is cut to the row's depth in it, where tied scores all take the deepest
place of their group. Stop right after the cut that peels the j-th row.
"""

from collections.abc import Callable

import numpy as np

from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections._top_cells import TopCells, guess_depth, top_cells

Priority = Callable[[Floats], Floats]
"""Maps the sorted tops of the columns, shape (m, depth), to each cell's priority."""


def peel(
    scores: Floats, j: int, priority: Priority | None = None
) -> tuple[TopCells, Indices]:
    """Return the top cells and the depth, at most j, to which each column is cut.

    The priority is the depth unless one is given.
    """

    def depth_in(sample: Floats, misses: int) -> float:
        return peel(sample, misses, priority)[1].max() + 0.5

    limit = guess_depth(scores, j, depth_in)
    while True:
        top = top_cells(scores, limit + 1)
        depths = _cut(top, limit, j, priority)
        # A column that was cut to the limit might have gone on below it.
        if limit == j or depths.max() < limit:
            return top, depths
        limit = min(4 * limit, j)


def _cut(top: TopCells, limit: int, j: int, priority: Priority | None) -> Indices:
    """Peel j rows with the cells down to ``limit``, or cut them all in trying."""
    m = len(top.values)
    # turns[k, d - 1] says when the cell at depth d in column k is cut.
    turns = np.arange(limit) * m + np.arange(m)[:, np.newaxis]
    if priority is not None:
        order = np.argsort(priority(top.values[:, :limit]).T, axis=None, kind="stable")
        turns[order % m, order // m] = np.arange(m * limit)

    never = m * limit
    rows, peeled_at = top.rows[:, :limit].ravel(), _wait_for_ties(top, turns, never)
    # A row goes with the earliest of its cells, and the j-th row ends the cutting.
    earliest = np.full(rows.max() + 1, never, dtype=np.min_scalar_type(never))
    np.minimum.at(earliest, rows, peeled_at.astype(earliest.dtype).ravel())
    peeled = np.compress(earliest < never, earliest)
    last_turn = np.partition(peeled, j - 1)[j - 1] if len(peeled) >= j else never
    return np.count_nonzero(turns <= last_turn, axis=1)


def _wait_for_ties(top: TopCells, turns: Indices, never: int) -> Indices:
    """Give each cell the turn of the deepest cell that it is tied with."""
    tied_below = top.values[:, :-1] == top.values[:, 1:]
    if not tied_below.any():
        return turns
    waiting = turns.copy()
    waiting[:, : tied_below.shape[1]][tied_below] = never
    return np.minimum.accumulate(waiting[:, ::-1], axis=1)[:, ::-1]
