"""How many scores each column has, when NaN stands for "not measured"."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._levels import budget
from mapie_maxrank._validation import Floats, Indices


class Counts(NamedTuple):
    """The number of rows with at least one score, and of scores in each column.

    ``has_gaps`` says whether some row has some of its scores, but not all.
    ``has_nan`` is also true if only whole rows are missing.
    """

    n_rows: int
    per_column: Indices
    has_gaps: bool
    has_nan: bool

    @classmethod
    def of(cls, scores: Floats, omit_nan: bool = True) -> "Counts":
        """Count the scores. Without ``omit_nan``, they are known to be complete."""
        n, m = scores.shape
        if not omit_nan:
            return cls(n, np.full(m, n), False, False)
        missing = np.isnan(scores)
        n_rows = n - int(missing.all(axis=1).sum())
        per_column = n - missing.sum(axis=0)
        fewest = int(per_column.min())
        return cls(n_rows, per_column, fewest < n_rows, fewest < n)

    def budgets(self, alpha: Fraction) -> Indices:
        """Return the rank that each column has if it is calibrated by itself."""
        if not self.has_gaps:
            return np.full_like(self.per_column, budget(alpha, self.n_rows))
        return np.array([budget(alpha, count) for count in self.per_column.tolist()])
