"""Hold the measured errors of the past paths, and lay some of them out as a matrix."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._paths import Paths


class PathMatrix(NamedTuple):
    """A row per path, and a column for each step that some of the paths measured.

    ``columns`` holds the positions of those steps among all. ``measured`` marks the
    values that do not fill a gap, and is ``None`` if there are no gaps.
    """

    columns: Indices
    values: Floats
    measured: Mask | None


class MeasuredErrors:
    """The errors of each past path, without padding.

    ``errors`` has an entry per row of ``past``, with NaN for what was not measured.

    Attributes
    ----------
    steps
        All the steps that need a base, in order. A *column* is a position among them.
    counts
        How many steps each path measured.
    """

    def __init__(self, past: Paths, errors: Floats, steps: Indices) -> None:
        # Only the measured rows are kept, so a NaN outcome is like an absent row.
        measured = ~np.isnan(errors)
        self.steps = steps
        self.counts = past.per_path(np.add, measured)
        self._errors = errors[measured]
        self._columns = past.positions_among(steps).astype(np.int32)[measured]
        self._starts = self.counts.cumsum() - self.counts

    def matrix(self, paths: Indices) -> PathMatrix:
        """Return a row of errors per path."""
        counts = self.counts[paths]
        n_steps = len(self.steps)
        if (counts == n_steps).all():  # This usual case needs no padding.
            windows = sliding_window_view(self._errors, n_steps)
            return PathMatrix(
                columns=np.arange(n_steps),
                values=windows[self._starts[paths]],
                measured=None,
            )
        cells = self._cells(paths)
        columns = self._columns[cells]
        is_measured = self._is_among(columns)
        shape = len(paths), int(is_measured.sum())
        row_starts = np.arange(shape[0]) * shape[1]
        places = is_measured.cumsum()[columns] - 1 + np.repeat(row_starts, counts)
        measured = np.zeros(shape, dtype=bool)
        measured.ravel()[places] = True
        # Fill each gap with the error before it, or with the first if there is none.
        places[counts.cumsum() - counts] = row_starts
        errors = np.repeat(self._errors[cells], np.diff(places, append=measured.size))
        return PathMatrix(
            columns=np.flatnonzero(is_measured),
            values=errors.reshape(shape),
            measured=measured,
        )

    def columns_of(self, path: int) -> NDArray[np.int32]:
        """Return the columns that one path measured."""
        return self._columns[self._starts[path] :][: self.counts[path]]

    def last_columns(self, paths: Indices) -> NDArray[np.int32]:
        """Return the last column that each path measured."""
        return self._columns[self._starts[paths] + self.counts[paths] - 1]

    def count_steps(self, paths: Indices) -> int:
        """Return how many columns the matrix of some paths has."""
        return int(self._is_among(self._columns[self._cells(paths)]).sum())

    def is_ever_measured(self) -> Mask:
        """Tell for each step whether any path measured it."""
        return self._is_among(self._columns)

    def _cells(self, paths: Indices) -> Indices:
        """Return the positions of some paths' rows among all the measured rows."""
        counts = self.counts[paths]
        cells = np.repeat(self._starts[paths] - (counts.cumsum() - counts), counts)
        cells += np.arange(len(cells))
        return cells

    def _is_among(self, columns: NDArray[np.integer]) -> Mask:
        """Tell for each step whether it is among the columns."""
        is_among = np.zeros(len(self.steps), dtype=bool)
        is_among[columns] = True
        return is_among
