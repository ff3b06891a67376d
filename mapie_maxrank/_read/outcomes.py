"""Compare true values with their intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.intervals import Intervals
from mapie_maxrank._read.numbers import as_floats, as_matrix
from mapie_maxrank._read.permuted import warn_if_permuted
from mapie_maxrank._validation import Mask, check_allowed_misses


class Outcomes(NamedTuple):
    """Which true values were measured, (n, m), and which missed, (n, m, n_levels)."""

    measured: Mask
    missed: Mask

    @property
    def counted(self) -> Mask:
        """The rows in which something was measured."""
        return np.logical_or.reduce(self.measured, axis=1)

    def covered(self, allowed_misses: int = 0) -> Mask:
        """Tell for each row and level whether the row is covered."""
        if check_allowed_misses(allowed_misses, self.missed.shape[1]):
            return self.missed.sum(axis=1) <= allowed_misses
        return np.logical_and.reduce(~self.missed, axis=1)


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
    if not outcomes.measured.any():
        raise ValueError("y holds only NaN. Pass rows in which something was measured.")
    # Good intervals need not be centred on y, so look at their middles only if most
    # rows are missed.
    if outcomes.covered()[outcomes.counted, 0].mean() < 0.5:
        warn_if_permuted(intervals.middles, true, intervals.names_for(y))
    return outcomes
