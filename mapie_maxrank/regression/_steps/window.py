"""The window of recent scores that a stream calibrates on, and how its gaps are filled.

A gap is filled with real scores of its own column, so that every correction gets a
complete matrix. A column that is seldom measured has few scores in the window, so each
column also remembers some scores that have left it.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._validation import Floats, Indices

# A column remembers so many scores that about this many lie above the level.
_SCORES_ABOVE_LEVEL = 3


class Window(NamedTuple):
    """The latest rows in which something was measured.

    Attributes
    ----------
    size
        The most rows that the window holds.
    n_remembered
        How many measured scores each column remembers, inside the window or not.
    scores
        Shape (n_rows, n_columns), oldest first, with NaN at the gaps.
    older_scores
        For each column that has them, the remembered scores that have left the window,
        oldest first.
    """

    size: int
    n_remembered: int
    scores: Floats
    older_scores: dict[int, Floats]

    def with_rows(self, new_scores: Floats) -> "Window":
        """Return the window after some more rows, each of which has a score."""
        if not len(new_scores):
            return self
        scores = np.concatenate([self.scores, new_scores])
        leaving = scores[: -self.size]
        staying = scores[-self.size :]
        older_scores = {}
        for column in _columns_with_gaps(staying):
            n_older = self.n_remembered - len(_measured(staying[:, column]))
            if n_older > 0:
                older = np.append(self._older(column), _measured(leaving[:, column]))
                older_scores[column] = older[-n_older:].copy()
        return self._replace(scores=staying, older_scores=older_scores)

    def filled(self) -> Floats:
        """Return the scores, with real scores of the same column in the gaps.

        The gaps are filled oldest first. They cycle through the scores that have left
        the window and then those inside it, each newest first.
        """
        columns = _columns_with_gaps(self.scores)
        if not columns:
            return self.scores
        filled = self.scores.copy()
        for column in columns:
            gaps = np.isnan(filled[:, column])
            inside = filled[~gaps, column]
            donors = np.append(self._older(column)[::-1], inside[::-1])
            filled[gaps, column] = donors[np.arange(gaps.sum()) % len(donors)]
        return filled

    def counts(self) -> Indices:
        """Return how many measured scores each column has, with the older ones."""
        counts = len(self.scores) - np.isnan(self.scores).sum(axis=0)
        for column, older in self.older_scores.items():
            counts[column] += len(older)
        return counts

    def _older(self, column: int) -> Floats:
        return self.older_scores.get(column, np.empty(0))


def scores_to_remember(size: int, alphas: list[Fraction]) -> int:
    """Return how many measured scores each column of a window remembers."""
    return min(size, math.ceil(_SCORES_ABOVE_LEVEL / min(alphas)))


def _columns_with_gaps(scores: Floats) -> list[int]:
    gaps = np.isnan(scores)
    # Searching the whole matrix at once is much faster, and settles most streams.
    if not gaps.any():
        return []
    return np.flatnonzero(gaps.any(axis=0)).tolist()


def _measured(column: Floats) -> Floats:
    return column[~np.isnan(column)]
