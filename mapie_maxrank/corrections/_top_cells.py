"""Find the largest scores of each column without sorting the rest.

This file only makes the corrections fast. It guesses from a sample how far to look, and
checks every guess, so no result depends on one.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mapie_maxrank._validation import Floats, Indices

_FEW_ROWS = 5_000  # With fewer rows, sampling costs more time than it saves.
# The stride is prime, so that daily or weekly cycles do not bias the sample.
_STRIDE = 61
_BLOCK = 2**19  # Scanning this many cells at a time keeps the work in the cache.
# Rows are joined into lines of this length, since NumPy compares long rows faster.
_LINE = 2**15


class TopCells(NamedTuple):
    """The top of each column, sorted downwards: entry [k, d - 1] is at depth d."""

    values: Floats
    rows: Indices

    def values_at(self, depths: Indices) -> Floats:
        """Return each column's value at its depth; ``inf`` at depth 0."""
        values = self.values[np.arange(len(depths)), depths - 1]
        return np.where(depths > 0, values, np.inf)


def _sample_rows(scores: Floats) -> Floats | None:
    """Return evenly spaced rows to guess from, unless there are few rows anyway."""
    return scores[::_STRIDE] if len(scores) >= _FEW_ROWS else None


def guess_depth(
    scores: Floats, j: int, depth_in: Callable[[Floats, int], float]
) -> int:
    """Estimate how many cells per column a rule needs for j misses, from a sample."""
    sample = _sample_rows(scores)
    if sample is None:
        return j
    share = len(sample) / len(scores)
    depth = depth_in(sample, min(_generous(j * share), len(sample)))
    return min(j, math.ceil(depth / share))


def _generous(expected: float) -> int:
    """Return a Poisson count's mean plus 2.5 standard deviations, rounded up."""
    return math.ceil(expected + 2.5 * math.sqrt(expected))


def top_cells(scores: Floats, depth: int, has_nan: bool = False) -> TopCells:
    """Return the ``depth`` largest cells of each column, or all if there are fewer.

    With ``has_nan``, the scores may hold NaN, which counts as minus infinity.
    """
    n, m = scores.shape
    depth = min(depth, n)
    sample = _sample_rows(scores)
    if sample is None:
        return _search_all(scores, depth, has_nan)

    top = TopCells(np.empty((m, depth)), np.empty((m, depth), dtype=np.intp))
    kept = min(_generous(depth / _STRIDE), len(sample))
    sample = np.fmax(sample, -np.inf) if has_nan else sample
    cutoffs = np.partition(sample.T, -kept, axis=1)[:, -kept]
    cells, values = _cells_above(scores, cutoffs)
    for k, places in enumerate(_group_by_column(cells, m)):
        if len(places) >= depth:
            places = places.take(values.take(places).argsort()[: -depth - 1 : -1])
            top.values[k] = values.take(places)
            top.rows[k] = cells.take(places) // m
        else:  # The sample's cut-off was too high, so search the whole column.
            column = scores[:, k : k + 1]
            top.values[k], top.rows[k] = _search_all(column, depth, has_nan)
    return top


def _search_all(scores: Floats, depth: int, has_nan: bool) -> TopCells:
    """Find the top cells by partitioning whole columns."""
    n, m = scores.shape
    columns = np.ascontiguousarray(scores.T)
    k = np.arange(m)[:, np.newaxis]
    columns = np.fmax(columns, -np.inf) if has_nan else columns
    rows = columns.argpartition(n - depth)[:, n - depth :]
    values = columns.take(rows + k * n)
    order = values.argsort()[:, ::-1] + k * depth
    return TopCells(values.take(order), rows.take(order))


def _cells_above(scores: Floats, cutoffs: Floats) -> tuple[Indices, Floats]:
    """Return the flat indices and the values of the cells above their cut-off.

    Return none if there are so many that searching them would save nothing.
    """
    n, m = scores.shape
    line = np.tile(cutoffs, math.ceil(_LINE / m))
    step = math.ceil(_BLOCK / len(line)) * len(line) // m
    cells = []
    values = []
    room = scores.size // 4
    for start in range(0, n, step):
        block = scores[start : start + step].ravel()
        whole = len(block) - len(block) % len(line)
        above = np.empty(len(block), dtype=bool)
        lines = (-1, len(line))
        np.greater(block[:whole].reshape(lines), line, out=above[:whole].reshape(lines))
        above[whole:] = block[whole:] > line[: len(block) - whole]
        found = np.flatnonzero(above)
        room -= len(found)
        if room < 0:
            return found[:0], block[:0]
        cells.append(found + start * m)
        values.append(block.take(found))
    return np.concatenate(cells), np.concatenate(values)


def _group_by_column(cells: Indices, m: int) -> list[Indices]:
    """Return, for each column, the positions in ``cells`` that belong to it."""
    # NumPy sorts small integer types in linear time.
    columns = (cells - cells // m * m).astype(np.min_scalar_type(m))
    order = np.argsort(columns, kind="stable")
    ends = [0, *np.bincount(columns, minlength=m).cumsum().tolist()]
    return [order[start:end] for start, end in pairwise(ends)]
