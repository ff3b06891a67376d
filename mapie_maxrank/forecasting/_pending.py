"""Find the paths whose last outcomes are still to come.

Such a path holds only early steps, whose errors are usually small. It would make a band
too narrow if it calibrated, and make it look too good if it were judged.
"""

import numpy as np

from mapie_maxrank._validation import Indices, Mask
from mapie_maxrank.forecasting._paths import Paths


def pending_paths(past: Paths) -> Mask:
    """Find the pending paths, whether their last rows are NaN or absent."""
    return _lack_last_outcomes(past) | _lack_last_rows(past)


def end_after_last_outcome(past: Paths) -> Mask:
    """Find the paths that end after the last measured outcome of their series."""
    if not np.isnan(past.table.outcomes).any():
        return np.zeros(len(past.end), dtype=bool)
    last_times = _last_measured(past, past.times)
    last_outcomes = np.maximum.reduceat(last_times, past.series_starts)
    return past.end > last_outcomes[past.series]


def _lack_last_outcomes(past: Paths) -> Mask:
    """Find the paths that a left join to the outcomes has left unfinished."""
    ends_later = end_after_last_outcome(past)
    if not ends_later.any():
        return ends_later
    # A step that no path has measured may never be, so it is not waited for. A series'
    # own paths cannot show that, since all those of a new series are unfinished.
    last_steps = _last_measured(past, past.steps)
    return ends_later & (last_steps < last_steps.max())


def _lack_last_rows(past: Paths) -> Mask:
    """Find the overlapping paths that an inner join to the outcomes has cut off."""
    has_previous = np.diff(past.series, prepend=-1) == 0
    previous_end = np.roll(past.end, 1)
    if not (has_previous & (previous_end > past.cutoff)).any():
        return np.zeros(len(past.end), dtype=bool)
    starts = past.series_starts
    is_at_end = past.end == np.maximum.reduceat(past.end, starts)[past.series]
    shares_its_end = has_previous & (previous_end == past.end)
    # The first path that reaches its series' end may be whole. It counts as cut off if
    # it is shorter than all that ended before it, or than all others in a new series.
    horizons = np.minimum.reduceat(np.where(is_at_end, np.inf, past.last_steps), starts)
    is_new = np.isinf(horizons)
    horizons[is_new] = 0 if is_new.all() else horizons.min()
    return is_at_end & (shares_its_end | (past.last_steps < horizons[past.series]))


def _last_measured(past: Paths, values: Indices) -> Indices:
    """Return the last time or step of each path that has an outcome, or else -1."""
    is_gap = np.isnan(past.table.outcomes)[past.order]
    return past.per_path(np.maximum, np.where(is_gap, -1, values))
