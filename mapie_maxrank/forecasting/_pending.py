"""Find the paths whose last outcomes are still to come.

Such a path holds only early steps, whose errors are usually small. It would make a band
too narrow if it calibrated, and make it look too good if it were judged. The rules are
stated in ``docs/forecast_method.md``.
"""

import numpy as np

from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._paths import Paths

# This share of the longest path leaves room for uneven periods, such as months.
_MOST_VARIATION = 0.25


def pending_paths(past: Paths) -> Mask:
    """Find the pending paths, whether their last rows are NaN or absent."""
    return _lack_last_outcomes(past) | _lack_last_rows(past)


def unfinished_paths(past: Paths) -> Mask:
    """Find the pending paths, except those that may be forecasts to a fixed date."""
    return _lack_last_outcomes(past) | _lack_last_rows_of_rolling_horizon(past)


def may_be_cut_off(past: Paths, is_finished: Mask) -> Mask:
    """Find the paths that count as finished, but that an inner join may have cut off.

    They are taken to be whole if their series' earlier paths were about as long.
    """
    is_earlier = ~_end_with_their_series(past)
    is_last = is_finished & ~is_earlier
    seem_cut_off = is_last & _lack_last_rows(past)
    if not is_earlier.any():
        return seem_cut_off
    longest_earlier = _per_series(past, np.fmax, past.length, is_earlier)
    tolerances = _MOST_VARIATION * longest_earlier
    longest_last = _per_series(past, np.fmax, past.length, is_last)
    all_are_short = longest_last < longest_earlier - tolerances

    # Forecasts to the end of next year begin before those to this year's end are over.
    # A join then cuts off the latest paths, but may leave the longest ones whole.
    first_cutoffs = _per_series(past, np.fmin, past.cutoff, is_last)
    periods_overlap = first_cutoffs < _per_series(past, np.fmax, past.end, is_earlier)
    shortest_earlier = _per_series(past, np.fmin, past.length, is_earlier)
    shortest_last = _per_series(past, np.fmin, past.length, is_last)
    # The calendar alone can take one row from a path, however short that is.
    lack_rows = shortest_last < shortest_earlier - np.maximum(tolerances, 1)
    latest_are_short = periods_overlap & lack_rows
    return seem_cut_off & (all_are_short | latest_are_short)[past.series]


def end_after_last_outcome(past: Paths) -> Mask:
    """Find the paths that end after the last measured outcome of their series."""
    if not np.isnan(past.table.outcomes).any():
        return np.zeros(len(past.end), dtype=bool)
    return past.end > last_outcomes(past)[past.series]


def last_outcomes(past: Paths) -> Indices:
    """Return the time of each series' last measured outcome, or else -1."""
    last_times = _last_measured(past, past.times)
    return np.maximum.reduceat(last_times, past.series_starts)


def _lack_last_outcomes(past: Paths) -> Mask:
    """Find the paths that a left join to the outcomes has left unfinished."""
    ends_later = end_after_last_outcome(past)
    if not ends_later.any():
        return ends_later
    # If no path at all has an outcome for the last steps, those may never be measured.
    # So a path waits only if some other path has been measured further ahead. All the
    # series are compared, because every path of a new series is unfinished.
    last_steps = _last_measured(past, past.steps)
    return ends_later & (last_steps < last_steps.max())


def _lack_last_rows(past: Paths) -> Mask:
    """Find the overlapping paths that an inner join to the outcomes has cut off.

    Such a join drops the rows after a series' last outcome, so that all its unfinished
    paths end at that time.
    """
    if not (past.has_previous & (np.roll(past.end, 1) > past.cutoff)).any():
        return np.zeros(len(past.end), dtype=bool)
    # The first path that ends there may be whole, so its length decides.
    seems_cut_off = _end_with_previous(past) | _are_short(past)
    return _end_with_their_series(past) & seems_cut_off


def _lack_last_rows_of_rolling_horizon(past: Paths) -> Mask:
    """Find the cut-off paths, but only in a table whose horizon rolls.

    Finished forecasts to a fixed date, such as the end of a year, also end together.
    Only the paths that end before their series does can tell the two kinds apart.
    """
    end_earlier = ~_end_with_their_series(past)
    if _mostly_end_apart(past, end_earlier):
        return _lack_last_rows(past)
    # A daily forecast of the next eight weeks rolls too, although it has the same end
    # for seven days. Unlike forecasts to a fixed date, its paths do not get shorter.
    keep_their_length = np.roll(past.length, 1) == past.length
    repeat_previous = _end_with_previous(past) & keep_their_length
    if _mostly_end_apart(past, end_earlier & ~repeat_previous):
        return _lack_last_rows(past) & _are_short(past)
    return np.zeros(len(past.end), dtype=bool)


def _end_with_their_series(past: Paths) -> Mask:
    """Find the paths that end at the last time of their series."""
    return past.end == np.maximum.reduceat(past.end, past.series_starts)[past.series]


def _are_short(past: Paths) -> Mask:
    """Find the paths that stop at an earlier step than their series usually does.

    The usual last step is that of the shortest path that ended before the series did.
    """
    earlier_steps = np.where(_end_with_their_series(past), np.inf, past.last_steps)
    usual_steps = np.minimum.reduceat(earlier_steps, past.series_starts)
    # A new series has no such path, and takes the earliest usual step of the others.
    is_new = np.isinf(usual_steps)
    usual_steps[is_new] = 0 if is_new.all() else usual_steps.min()
    return past.last_steps < usual_steps[past.series]


def _per_series(past: Paths, pick: np.ufunc, values: Indices, chosen: Mask) -> Floats:
    """Return each series' least or greatest value among some paths, or else NaN."""
    return pick.reduceat(np.where(chosen, values, np.nan), past.series_starts)


def _mostly_end_apart(past: Paths, chosen: Mask) -> bool:
    """Tell whether under half of some paths share their end with the path before."""
    n_sharing = np.count_nonzero(chosen & _end_with_previous(past))
    return bool(2 * n_sharing < chosen.sum())


def _end_with_previous(past: Paths) -> Mask:
    """Find the paths that end at the same time as their series' path before them."""
    return past.has_previous & (np.roll(past.end, 1) == past.end)


def _last_measured(past: Paths, values: Indices) -> Indices:
    """Return the last time or step of each path that has an outcome, or else -1."""
    is_gap = np.isnan(past.table.outcomes)[past.order]
    return past.per_path(np.maximum, np.where(is_gap, -1, values))
