"""The window of recent scores that a stream calibrates on, and how its gaps are filled.

A gap is filled with real scores of its own column, so that every correction gets a
complete matrix. A column that is seldom measured has few scores in the window, so each
column also remembers some scores that have left it.
"""

import math
from fractions import Fraction

import numpy as np

from mapie_maxrank._validation import Floats, Indices

# A column remembers so many scores that about this many lie above the level.
_SCORES_ABOVE_LEVEL = 3


class Window:
    """The latest rows in which something was measured, as they move along a stream.

    Parameters
    ----------
    size
        The most rows that the window holds.
    alphas
        The levels, which decide how many measured scores each column remembers.
    scores
        Shape (n_rows, n_columns): the rows in the window, oldest first, with NaN at
        the gaps.
    older_scores
        For each column that has them, the remembered scores that have left the window,
        oldest first.
    coming_scores
        The rows that ``advance`` lets in.
    """

    def __init__(
        self,
        size: int,
        alphas: list[Fraction],
        scores: Floats,
        older_scores: dict[int, Floats],
        coming_scores: Floats,
    ) -> None:
        self.scores = scores
        self.older_scores = older_scores
        self._size = size
        self._alphas = alphas
        self._stream = np.concatenate([scores, coming_scores])
        self._stop = len(scores)
        self._columns_with_gaps = _columns_with_gaps(self._stream)

    def advance(self, n_rows: int) -> None:
        """Let some of the coming rows in, and the oldest rows out."""
        old_start = self._stop - len(self.scores)
        self._stop += n_rows
        start = max(self._stop - self._size, 0)
        self.scores = self._stream[start : self._stop]
        if self._columns_with_gaps:
            self._remember(self._stream[old_start:start])

    def filled(self) -> Floats:
        """Return the scores, with real scores of the same column in the gaps.

        The gaps are filled oldest first. They cycle through the scores that have left
        the window and then those inside it, each newest first.
        """
        if not self._columns_with_gaps:
            return self.scores
        filled = self.scores.copy()
        for column in self._columns_with_gaps:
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

    def _remember(self, leaving: Floats) -> None:
        """Keep the latest scores that have left, where the window has too few."""
        wanted = math.ceil(_SCORES_ABOVE_LEVEL / min(self._alphas))
        n_remembered = min(self._size, wanted)
        older_scores = {}
        for column in self._columns_with_gaps:
            n_older = n_remembered - len(_measured(self.scores[:, column]))
            older = np.append(self._older(column), _measured(leaving[:, column]))
            if n_older > 0 and len(older):
                older_scores[column] = older[-n_older:].copy()
        self.older_scores = older_scores

    def _older(self, column: int) -> Floats:
        return self.older_scores.get(column, np.empty(0))


def _columns_with_gaps(scores: Floats) -> list[int]:
    # The minimum is NaN if there is a gap. It is quick, and settles most streams.
    if not math.isnan(scores.min()):
        return []
    return np.flatnonzero(np.isnan(scores).any(axis=0)).tolist()


def _measured(column: Floats) -> Floats:
    return column[~np.isnan(column)]
