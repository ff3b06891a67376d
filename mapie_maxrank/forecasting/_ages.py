"""Warn if new forecasts rest on much older outcomes than the past ones did.

A path's *age* is the time of its step 1, less the end of the latest path of its series
that was complete for it. If the new paths are older than the past ones seem to be, then
the widths were tuned to the misses of bands that were never issued, or are out of date.
"""

from collections.abc import Iterator

import numpy as np

from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._pending import last_outcomes
from mapie_maxrank.forecasting._request import Request
from mapie_maxrank.forecasting._schedule import leads_of_forecast
from mapie_maxrank.forecasting._states import States

_QUANTILE_OF_PAST_AGES = 0.99
# A warning needs the new paths to exceed that quantile by this many horizons, pauses
# between cutoffs and closures, whichever of the three takes longest.
_N_HORIZONS = 2
_N_PAUSES = 4
_N_CLOSURES = 2


def age_warnings(request: Request, states: States) -> Iterator[str]:
    """Yield a warning if the latest outcomes are too old for ``outcome_delay``."""
    past = request.past
    new = request.new
    past_ages = _ages(past, states.at_cutoff, past, states)[states.paths]
    past_ages = past_ages[~np.isnan(past_ages)]
    new_ages = _ages(new, states.at(new.series, new.cutoff), past, states)
    has_age = ~np.isnan(new_ages)
    if not len(past_ages) or not has_age.any():
        return
    new_ages[_are_up_to_date(past, new)] = 0
    new_age = np.median(new_ages[has_age])
    if new_age - np.quantile(past_ages, _QUANTILE_OF_PAST_AGES) < _tolerance(past, new):
        return
    n_cutoffs = _count_cutoffs(past, new_age - np.median(past_ages))
    yield (
        "The latest outcomes in history are much older than expected for the new "
        "forecasts, so the bands may cover too little. If history is out of date, add "
        "the forecasts that you have made since, with their outcomes. If outcomes are "
        "always reported this late, pass "
        f"outcome_delay={request.outcome_delay + n_cutoffs}. If you have only paused "
        "the forecasts, neither is needed."
    )


def _ages(paths: Paths, in_states: Indices, past: Paths, states: States) -> Floats:
    """Return the age of each path, or NaN if no path was complete for it."""
    ends = np.append(past.clock.positions[past.end[states.paths]], np.nan)
    return paths.starts(past.usual_spacing) - ends[in_states]


def _are_up_to_date(past: Paths, new: Paths) -> Mask:
    """Find the new paths whose series has only paused, as it has done before.

    Its latest forecast has an outcome, so none is late. Without forecasts over a night
    or a winter, such a path is old all the same.
    """
    positions = past.clock.positions
    last_cutoffs = np.maximum.reduceat(past.cutoff, past.series_starts)
    last_cutoffs = last_cutoffs.take(new.series, mode="clip")
    outcomes = last_outcomes(past).take(new.series, mode="clip")
    waits = new.starts(past.usual_spacing) - positions[outcomes]
    return (outcomes > last_cutoffs) & (waits <= _N_CLOSURES * past.pauses.max())


def _tolerance(past: Paths, new: Paths) -> float:
    """Return by how much the new paths must be too old for a warning."""
    positions = past.clock.positions
    past_horizon = np.median(positions[past.end] - positions[past.cutoff])
    # After the horizon is lengthened, no path ends until the first long one does.
    new_horizon = np.median(positions[new.end] - new.starts(past.usual_spacing))
    horizon = max(past_horizon, new_horizon)
    pause = np.median(past.pauses)
    # A closure is a time without any steps, such as a weekend or a holiday. It makes
    # even prompt outcomes old, and is too rare among frequent cutoffs for the quantile.
    past_leads = past.starts(0) - positions[past.cutoff]
    distances = [past.spacings, past_leads, leads_of_forecast(new)]
    closure = max(np.nanmax(each, initial=0) for each in distances)
    return max(_N_HORIZONS * horizon, _N_PAUSES * pause, _N_CLOSURES * closure)


def _count_cutoffs(past: Paths, duration: float) -> int:
    """Return how many cutoffs a duration holds, at the pace of the latest ones."""
    cutoffs = past.clock.positions[past.cutoff]
    last_cutoffs = np.maximum.reduceat(cutoffs, past.series_starts)
    is_recent = cutoffs > last_cutoffs[past.series] - duration
    # Unlike the median, the mean allows for weekends.
    return round(duration / past.pauses[is_recent[past.has_previous]].mean())
