"""Compare true values with their intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.intervals import Intervals
from mapie_maxrank._read.numbers import as_floats, as_matrix
from mapie_maxrank._read.permuted import warn_if_permuted
from mapie_maxrank._validation import Floats, Indices, Mask, check_allowed_misses


@dataclass(frozen=True)
class Outcomes:
    """Which true values were measured, (n, m), and which missed, (n, m, n_levels)."""

    measured: Mask
    missed: Mask

    @cached_property
    def counted(self) -> Indices:
        """The rows in which something was measured."""
        if self.measured.all():
            return np.arange(len(self.measured))
        return np.flatnonzero(self.measured.any(axis=1))

    @cached_property
    def _all_inside(self) -> Mask:
        return ~np.logical_or.reduce(self.missed, axis=1)

    def covered(self, allowed_misses: int = 0) -> Mask:
        """Tell for each row and level whether the row is covered."""
        if check_allowed_misses(allowed_misses, self.missed.shape[1]):
            return self.missed.sum(axis=1) <= allowed_misses
        return self._all_inside

    def coverage(self, allowed_misses: int = 0) -> Floats:
        """Return the share of the counted rows that are covered, for each level."""
        n_failed = np.count_nonzero(~self.covered(allowed_misses), axis=0)
        return (len(self.counted) - n_failed) / len(self.counted)


def compare(y: ArrayLike, intervals: Intervals) -> Outcomes:
    """Find the true values that are outside their intervals. NaN never is."""
    lower, upper = np.moveaxis(intervals.bounds, 2, 0)
    y = intervals.in_order(y, "y")
    true = as_matrix(as_floats(y, "y"), "y", column_names(y), "omit")
    if true.shape != lower.shape[:2]:
        raise ValueError(
            f"y has {true.shape[0]} rows and {true.shape[1]} target(s), but intervals "
            f"has {lower.shape[0]} and {lower.shape[1]}. Pass the matching true values."
        )
    values = true[:, :, np.newaxis]
    outcomes = Outcomes(~np.isnan(true), (values < lower) | (values > upper))
    if not len(outcomes.counted):
        raise ValueError("y holds only NaN. Pass rows in which something was measured.")
    # Good intervals need not be centred on y, so look at their middles only if most
    # rows are missed.
    if outcomes.coverage()[0] < 0.5:
        warn_if_permuted(intervals.middles, true, intervals.names_for(y))
    return outcomes
