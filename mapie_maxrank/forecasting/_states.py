"""Number the complete paths, so that each stands for what its series knew after it."""

from collections.abc import Iterator

import numpy as np

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._validation import Indices, Mask
from mapie_maxrank.forecasting._paths import Paths, sort_keys


class States:
    """The complete paths, numbered by series and then by their ends.

    A *state* is such a number, and stands for the series just after that path. One
    further state, ``initial``, stands for any series before its first complete path.
    ``known_until`` gives the time up to which each past path's series had outcomes when
    that path was issued.

    Attributes
    ----------
    paths, series, delays
        For each state but the initial one: its path, its series, and its path's delay.
    at_cutoff, delay_of_path
        For each past path, the state that its series was in when it was issued, and
        its delay.
    """

    def __init__(self, past: Paths, complete: Mask, known_until: Indices) -> None:
        keys = sort_keys(past.series, past.end)
        paths = np.flatnonzero(complete)
        self.paths = paths[np.argsort(keys[paths], kind="stable")]
        self.series = past.series[self.paths]
        self.initial = len(self.paths)
        self._keys = keys[self.paths]
        self.at_cutoff = self.at(past.series, known_until)
        self.delay_of_path = _delays(past)
        self.delays = self.delay_of_path[self.paths]
        places = np.arange(self.initial) - self.series.searchsorted(self.series)
        self._rounds = rows_by_code(places, places.max(initial=-1) + 1)

    @property
    def median_delay(self) -> float:
        """How many paths typically overlap; 1 if none is complete."""
        return float(np.median(self.delays)) if len(self.delays) else 1.0

    def at(self, series: Indices, times: Indices) -> Indices:
        """Return the state that each series was in at a time."""
        stops = self._keys.searchsorted(sort_keys(series, times), side="right")
        has_history = stops > self.series.searchsorted(series)
        return np.where(has_history, stops - 1, self.initial)

    def rounds(self) -> Iterator[tuple[Indices, Indices]]:
        """For k = 0, 1, ..., yield the states after and before each k-th path."""
        for k, states in enumerate(progress_bar(self._rounds)):
            yield states, states - 1 if k else np.full_like(states, self.initial)


def _delays(past: Paths) -> Indices:
    """Return how many of its series' paths each path overlaps, counting itself.

    They are counted among the later paths and among the earlier ones, and the larger
    count is taken. On a regular schedule the two agree. But no path follows the last
    ones of a cross-validation, which must not therefore weigh as if they stood alone.
    """
    cutoffs = sort_keys(past.series, past.cutoff)
    ends = sort_keys(past.series, past.end)
    n_before = np.arange(len(cutoffs))
    issued_before_its_end = cutoffs.searchsorted(ends) - n_before
    open_at_its_cutoff = n_before + 1 - np.sort(ends).searchsorted(cutoffs, "right")
    return np.maximum(issued_before_its_end, open_at_its_cutoff)
