"""The soft counts of ``MaxRankSmooth`` at the top of each column, and their inverse.

Between two neighbouring scores, ``H(s) = r + T / s ** 3``, where r counts the scores
above and T adds the cubes of the positive scores below.
"""

from typing import NamedTuple

import numpy as np

from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections._top_cells import top_cells

_EPS = float(np.finfo(np.float64).eps)
_WIDEST_RANGE = 1e-90  # The cube of a smaller ratio is close to underflow.
_BLOCK = 2**15  # Blocks of this many cells stay in the cache.
_BITS = 36


class SoftCounts(NamedTuple):
    """The top cells, sorted downwards; each array has shape (n_columns, depth).

    ``below`` adds ``(a / value) ** 3`` over the positive scores a after a cell, and
    ``h`` is the cell's soft count without its own term. A column with too few scores is
    padded with values of ``-inf``, whose h is infinite.
    """

    values: Floats
    rows: Indices
    below: Floats
    h: Floats
    n_rows: int

    def round_down(self, h: Floats) -> Floats:
        """Lower a count by more than its rounding error, which raises thresholds."""
        return h * (1 - 4 * (self.n_rows + 8) * _EPS)

    def of_rows(self, rows: Indices) -> Floats:
        """Return h as (len(rows), n_columns), with ``inf`` for cells below the top."""
        position = np.full(self.n_rows, -1)
        position[rows] = np.arange(len(rows))
        places = position[self.rows]
        columns, depths = np.nonzero(places >= 0)
        h = np.full((len(rows), len(self.h)), np.inf)
        h[places[columns, depths], columns] = self.h[columns, depths]
        return h

    def inverse(self, keys: Floats) -> Floats:
        """Return the largest s with ``H(s) >= key``, for keys of shape (m, any)."""
        counts = self.h + 1
        r = np.array([c.searchsorted(key) for c, key in zip(counts, keys, strict=True)])
        cell = np.arange(len(counts))[:, np.newaxis], r
        value = self.values[cell]
        above = np.where(r > 0, self.values[cell[0], r - 1], np.inf)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            between = _round_up(value * np.cbrt((1 + self.below[cell]) / (keys - r)))
        on_a_score = (counts[cell] == keys) | (value <= 0)
        found = np.where(on_a_score, value, np.clip(between, value, above))
        return np.where(keys > 0, found, np.inf)


def soft_counts(scores: Floats, depth: int, has_nan: bool = False) -> SoftCounts:
    """Return the soft counts of at least the ``depth`` largest cells of each column."""
    # Take at least two cells, so that the small count of the top cell is computed
    # directly, and not as a difference of large sums.
    values, rows = top_cells(scores, max(depth, 2), has_nan)
    depth = values.shape[1]
    last = values[:, -1]
    after_last = np.maximum(_cubes_up_to(scores, last) - depth, 0)
    below = _cubes_below(np.maximum(values, 0), after_last)
    h = np.arange(depth) + below
    for k in np.flatnonzero(last <= 0):
        # At a score of 0 or less, the soft count is an ordinary count with ties.
        plain = np.searchsorted(-values[k], -values[k], side="right")
        plain[values[k] == last[k]] = np.count_nonzero(scores[:, k] >= last[k])
        h[k] = np.where(values[k] > 0, h[k], plain - 1)
    if has_nan:
        h[values == -np.inf] = np.inf
    # Rounding must not make the counts of tied scores fall.
    h = np.maximum.accumulate(h, axis=1)
    return SoftCounts(values=values, rows=rows, below=below, h=h, n_rows=len(scores))


def _cubes_up_to(scores: Floats, caps: Floats) -> Floats:
    """Add ``min(a / cap, 1) ** 3`` over each column's positive a; 0 if ``cap <= 0``."""
    n, m = scores.shape
    step = min(max(_BLOCK // m, 1), n)
    # Repeat the caps to the size of a block, since broadcasting short rows is slow.
    upper = np.tile(np.maximum(caps, 0), (step, 1))
    divisor = np.where(upper > 0, upper, 1)
    totals = np.zeros_like(upper)
    for start in range(0, n, step):
        block = scores[start : start + step]
        rows = slice(len(block))
        # Unlike maximum, fmax also turns a gap into 0.
        ratios = np.minimum(np.fmax(block, 0), upper[rows]) / divisor[rows]
        totals[rows] += ratios * ratios * ratios
    return totals.sum(axis=0)


def _cubes_below(values: Floats, after_last: Floats) -> Floats:
    """Return ``SoftCounts.below`` for sorted values that are not negative."""
    ratios = values / np.where(values[:, :1] > 0, values[:, :1], 1)
    cubes = ratios * ratios * ratios
    later = np.column_stack([cubes[:, 1:], cubes[:, -1] * after_last])
    below = later[:, ::-1].cumsum(axis=1)[:, ::-1] / np.where(cubes > 0, cubes, 1)
    # Where cubes may underflow, work upwards with the ratios of neighbours instead.
    for k in np.flatnonzero(((values > 0) & (ratios < _WIDEST_RANGE)).any(axis=1)):
        below[k, -1] = after_last[k]
        for d in reversed(range(values.shape[1] - 1)):
            step = values[k, d + 1] / values[k, d] if values[k, d] > 0 else 0
            below[k, d] = step**3 * (1 + below[k, d + 1])
    return below


def _round_up(values: Floats) -> Floats:
    """Round up to 36 bits, so that the order of summation cannot affect the result."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.ceil(mantissas * 2**_BITS + 0.01), exponents - _BITS)
