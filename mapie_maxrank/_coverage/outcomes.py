"""Compare true values with their intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._checks.permuted_columns import warn_if_permuted
from mapie_maxrank._checks.row_order import warn_if_rows_are_reordered
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.intervals import Intervals
from mapie_maxrank._read.numbers import as_floats, as_matrix, has_values
from mapie_maxrank._validation import Floats, Indices, Mask, check_allowed_misses


@dataclass(frozen=True)
class Outcomes:
    """The true values, (n, m), and which of them were missed, (n, m, n_levels)."""

    true: Floats
    missed: Mask

    @property
    def measured(self) -> Mask:
        """Which true values are not NaN."""
        return ~np.isnan(self.true)

    @cached_property
    def counted(self) -> Indices:
        """The rows in which something was measured."""
        return has_values(self.true).nonzero()[0]

    @cached_property
    def _n_missed(self) -> Indices:
        # einsum adds up short rows faster than sum does.
        return np.einsum("ijk->ik", self.missed, dtype=np.int32)

    def covered(self, allowed_misses: int = 0) -> Mask:
        """Tell for each row and level whether the row is covered."""
        check_allowed_misses(allowed_misses, self.true.shape[1])
        return self._n_missed <= allowed_misses

    def coverage(self, allowed_misses: int = 0) -> Floats:
        """Return the share of the counted rows that are covered, for each level."""
        n_failed = (~self.covered(allowed_misses)).sum(axis=0)
        return (len(self.counted) - n_failed) / len(self.counted)


def compare(y: ArrayLike, intervals: Intervals, **other_inputs: Any) -> Outcomes:
    """Find the true values that are outside their intervals. NaN never is.

    ``other_inputs`` are the caller's further arguments that have an entry per row.
    """
    warn_if_rows_are_reordered({"y": y, "intervals": intervals.table} | other_inputs)
    lower, upper = intervals.bounds[:, :, 0], intervals.bounds[:, :, 1]
    y = intervals.in_order(y, "y")
    true = as_matrix(as_floats(y, "y"), "y", column_names(y), "omit")
    if true.shape != lower.shape[:2]:
        raise ValueError(
            f"y has {true.shape[0]} rows and {true.shape[1]} target(s), but intervals "
            f"has {lower.shape[0]} and {lower.shape[1]}. Pass the matching true values."
        )
    values = true[:, :, np.newaxis]
    outcomes = Outcomes(true, (values < lower) | (values > upper))
    if not len(outcomes.counted):
        raise ValueError("y holds only NaN. Pass rows in which something was measured.")
    # Good intervals need not be centred on y, so look at their middles only if most
    # rows are missed.
    if outcomes.coverage()[0] < 0.5:
        warn_if_permuted(intervals.middles, true, intervals.names_for(y))
    return outcomes
