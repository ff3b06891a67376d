"""Warn if the same step seems to mean different lead times in different paths.

The bands depend only on the order of the times. These checks also use their distances.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._times import Clock, rank_times

_HOUR = 3600
_DAY = 24 * 3600
_MONTH = 365.25 / 12 * _DAY
_N_PATHS_COMPARED = 20
_STATE_THE_STEPS = "pass step_col, a column that says how far ahead each row is."


def history_warnings(past: Paths) -> Iterator[str]:
    """Yield a warning if rows seem to be absent from the middle of many paths."""
    by_place = past.table.columns.step_col is None
    if by_place and (gappy := _lack_rows(past)).mean() > 0.05:
        yield (
            f"Rows seem to be absent from {gappy.mean():.0%} of the paths in history, "
            f"for {past.describe(gappy)}. The later rows are then taken for earlier "
            f"steps. Keep such rows with NaN as their outcome, or {_STATE_THE_STEPS}"
        )


def forecast_warnings(past: Paths, new: Paths) -> Iterator[str]:
    """Yield a warning about new paths whose timing differs from the past."""
    leads = leads_of_forecast(new)
    by_place = new.table.columns.step_col is None
    if (fitted := leads <= 0).any():
        yield (
            "forecast has times that are not after its cutoff for "
            f"{new.describe(fitted)}, so the later steps get the wrong widths. Drop "
            "the fitted rows. If the run is named by its first time instead, move its "
            "cutoff back by one step."
        )
    elif by_place and (late := leads > _longest_lead(past)).any():
        yield (
            "forecast starts later after its cutoff than any path in history, for "
            f"{new.describe(late)}, so its bands are those of earlier steps and may be "
            f"too narrow. Pass the forecast from its first step, or {_STATE_THE_STEPS}"
        )
    elif by_place and (sparse := _skip_times(past, new)).any():
        yield (
            "forecast has times that lie further apart than any in history, for "
            f"{new.describe(sparse)}, so its bands are those of earlier steps and may "
            f"be too narrow. Pass all the steps, or {_STATE_THE_STEPS}"
        )
    elif (off := _off_schedule(past, new)).any():
        yield (
            "forecast is off the schedule of the cutoffs in history, for "
            f"{new.describe(off)}. If the errors depend on the hour or the weekday, "
            "the bands are wide at the wrong steps. Cross-validate on the schedule "
            "that you forecast on, or with a cutoff at every time."
        )


def _lack_rows(past: Paths) -> Mask:
    """Find the paths that reach as far as their series' longest, with fewer rows."""
    starts = past.series_starts
    is_short = past.length < np.maximum.reduceat(past.length, starts)[past.series]
    if not is_short.any():
        return is_short
    if _may_be_business_days(past.clock, past.times):
        days = _days(past.clock.positions).astype("M8[D]")
        weekdays = np.busday_count(days[0], days + np.timedelta64(1, "D"))
        past = replace(past, clock=past.clock._replace(positions=weekdays))
    reach = past.clock.positions[past.end] - past.clock.positions[past.cutoff]
    full_reach = np.maximum.reduceat(np.where(is_short, 0, reach), starts)[past.series]
    return is_short & (reach > full_reach - past.usual_spacing / 2)


def _skip_times(past: Paths, new: Paths) -> Mask:
    """Find the new paths whose times lie much further apart than any in history."""
    weekend = 3 * _DAY if _may_be_business_days(past.clock, past.times) else 0
    too_far = new.spacings > 1.5 * past.spacings.max(initial=weekend)
    path_of_spacing = np.repeat(np.arange(len(new.first)), new.length - 1)
    return np.bincount(path_of_spacing, too_far, len(new.first)) > 0


def leads_of_forecast(new: Paths) -> Floats:
    """Return the time from each new path's cutoff to its start; NaN if unknown."""
    try:
        columns = [new.table.coded("time_col"), new.table.coded("cutoff_col")]
        (times, cutoffs), clock = rank_times(columns)
    except ValueError:  # A new forecast need not have a cutoff.
        return np.full(len(new.first), np.nan)
    rows = new.order[new.first]
    return clock.positions[times[rows]] - clock.positions[cutoffs[rows]]


def _longest_lead(past: Paths) -> float:
    """Return the longest time from cutoff to first row that skips no step."""
    leads = past.starts(0) - past.clock.positions[past.cutoff]
    spacings = past.spacings if past.length.max() > 1 else leads
    long_weekend = 4 * _DAY if _may_be_business_days(past.clock) else 0
    return leads.max() + max(spacings.max(), long_weekend) - spacings.min() / 2


def _off_schedule(past: Paths, new: Paths) -> Mask:
    """Find the new paths on another schedule than most of their series' latest ones.

    Two paths are on the same schedule if they start a whole number of periods apart.
    """
    clock = past.clock
    unknown = np.zeros(len(new.first), dtype=bool)
    cutoffs = clock.positions[past.cutoff]
    spacings = past.spacings
    pauses = past.pauses
    if not len(pauses) or not (_is_even(spacings) and _is_even(new.spacings)):
        return unknown
    period = float(np.quantile(pauses, 0.5, method="lower"))
    if clock.zoned and period >= 23 * _HOUR and period % _DAY in (_HOUR, 23 * _HOUR):
        # This interval between cutoffs includes a change to or from summer time.
        period = round(period / _DAY) * _DAY
    # Cutoffs that are whole months apart have no fixed period, so skip the check for
    # them. Unlike a fixed period, they stay within a few days of whole months.
    drift = abs(period - _MONTH * max(round(period / _MONTH), 1))
    may_be_months = drift * (np.bincount(past.series).max() - 1) < 6 * _DAY
    if (clock.dated and may_be_months) or _may_be_business_days(clock):
        return unknown

    def is_whole_periods(distances: Floats) -> Mask:
        n_periods = np.round(distances / period)
        offsets = abs(distances - period * n_periods)
        # Any error in the period adds up over the latest paths.
        tolerances = n_periods.clip(1, _N_PATHS_COMPARED) * period / 1e4
        clocks_changed = clock.zoned & np.isclose(offsets, _HOUR)
        return (offsets < tolerances) | clocks_changed

    if not _nearly_all(is_whole_periods(pauses)):
        return unknown
    # These two arrays have a row per new path, and a column per past path before it.
    stops = past.series.searchsorted(new.series, side="right")
    latest = stops[:, np.newaxis] - np.arange(1, _N_PATHS_COMPARED + 1)
    is_own = latest >= past.series.searchsorted(new.series)[:, np.newaxis]
    latest = latest.clip(min=0)
    starts = past.starts(past.usual_spacing)
    new_starts = new.starts(past.usual_spacing)[:, np.newaxis]
    # A past path may lack its first rows, so also try the start that it should have.
    usual = cutoffs + (starts - cutoffs).min()
    is_due = is_whole_periods(new_starts - starts[latest])
    is_due |= is_whole_periods(new_starts - usual[latest])
    return 2 * (is_own & ~is_due).sum(axis=1) > is_own.sum(axis=1)


def _may_be_business_days(clock: Clock, times: Indices | slice = slice(None)) -> bool:
    """Tell whether some times, or all on the clock, are daily and avoid weekends."""
    if not clock.dated:
        return False
    is_used = np.zeros(len(clock.positions), dtype=bool)
    is_used[times] = True
    days = _days(clock.positions[is_used])
    is_daily = np.diff(days).min(initial=2) == 1
    return bool(is_daily and np.is_busday(days.astype("M8[D]")).all())


def _days(seconds: Floats) -> Indices:
    return np.round(seconds / _DAY).astype(np.int64)


def _is_even(spacings: Floats) -> bool:
    if not len(spacings):
        return True
    usual = np.median(spacings)
    return _nearly_all(abs(spacings - usual) <= usual / 1000)


def _nearly_all(mask: Mask) -> bool:
    return bool(mask.mean() > 0.9)  # A few rows or cutoffs may be missing.
