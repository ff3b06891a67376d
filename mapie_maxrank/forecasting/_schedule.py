"""Notice new forecasts whose steps mean something else than those of the past paths.

A step is a row's place in its path. These checks alone look at distances between times.
"""

from collections.abc import Iterator

import numpy as np

from mapie_maxrank._validation import Floats, Mask
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._times import Clock, ticks_of

_HOUR, _DAY = 3600, 24 * 3600


def schedule_warnings(past: Paths, new: Paths) -> Iterator[str]:
    """Yield what sets the new paths apart from the past ones."""
    if new.length.mean() > 1.5 * past.length.mean():
        yield (
            "Most paths in history are much shorter than those in forecast, so the "
            "bands may be too narrow at the later steps. Cross-validate with the "
            "horizon that you forecast."
        )
    leads = _leads(new)
    if (fitted := leads <= 0).any():
        yield (
            "forecast has times that are not after its cutoff for "
            f"{new.describe(fitted)}, so the later steps get the wrong widths. Drop "
            "the fitted rows."
        )
    elif (late := leads > _longest_lead(past)).any():
        yield (
            "forecast starts later after its cutoff than any path in history, for "
            f"{new.describe(late)}, so its bands are those of earlier steps and may be "
            "too narrow. Pass the forecast from its first step."
        )
    elif (off := _off_schedule(past, new)).any():
        yield (
            "forecast is off the schedule of the cutoffs in history, for "
            f"{new.describe(off)}. If the errors depend on the hour or the weekday, "
            "the bands are wide at the wrong steps. Cross-validate on the schedule "
            "that you forecast on, or with a cutoff at every time."
        )


def _leads(new: Paths) -> Floats:
    """Return the time from each new path's cutoff to its start; NaN if unknown."""
    try:
        (times, cutoffs), clock = ticks_of(
            [new.table.coded("time_col"), new.table.coded("cutoff_col")]
        )
    except ValueError:  # a new forecast need not have a cutoff
        return np.full(len(new.first), np.nan)
    rows = new.order[new.first]
    return clock.positions[times[rows]] - clock.positions[cutoffs[rows]]


def _longest_lead(past: Paths) -> float:
    """Allow for a weekend or a long month, but not for a step that was left out."""
    leads = _starts(past) - past.clock.positions[past.cutoff]
    spacings = _spacings(past) if past.length.max() > 1 else leads
    long_weekend = 4 * _DAY if _may_be_business_days(past.clock) else 0
    return leads.max() + max(spacings.max(), long_weekend) - spacings.min() / 2


def _off_schedule(past: Paths, new: Paths) -> Mask:
    """Find the new paths that do not start a whole number of periods after the last."""
    clock, unknown = past.clock, np.zeros(len(new.first), dtype=bool)
    cutoffs = clock.positions[past.cutoff]
    pauses = np.diff(cutoffs)[np.diff(past.series) == 0]
    if not len(pauses) or not (_is_even(past) and _is_even(new)):
        return unknown
    period = np.quantile(pauses, 0.5, method="lower")
    if clock.zoned and period >= 23 * _HOUR and period % _DAY in (_HOUR, 23 * _HOUR):
        period = round(period / _DAY) * _DAY  # that pause spans a change of clocks
    # Months, quarters and years can have one length up to three times in a row.
    may_be_months = period >= 28 * _DAY and np.bincount(past.series).max() <= 4
    if (clock.dated and may_be_months) or _may_be_business_days(clock):
        return unknown

    def fits(distances: Floats) -> Mask:
        offsets = abs(distances - period * np.round(distances / period))
        clocks_changed = clock.zoned & np.isclose(offsets, _HOUR)
        return (offsets < period / 1e4) | clocks_changed

    if not _nearly_all(fits(pauses)):
        return unknown
    last = (past.series.searchsorted(new.series, side="right") - 1).clip(min=0)
    starts = _starts(past)
    usual = cutoffs + (starts - cutoffs).min()  # had no path lost its first rows
    is_due = fits(_starts(new) - starts[last]) | fits(_starts(new) - usual[last])
    return (past.series[last] == new.series) & ~is_due


def _may_be_business_days(clock: Clock) -> bool:
    if not clock.dated:
        return False
    days = np.round(clock.positions / _DAY).astype(np.int64)
    return bool(np.diff(days).min() == 1 and np.is_busday(days.astype("M8[D]")).all())


def _starts(paths: Paths) -> Floats:
    return paths.clock.positions[paths.times[paths.first]]


def _spacings(paths: Paths) -> Floats:
    """Return the distances between neighbouring times of the same path."""
    return np.delete(np.diff(paths.clock.positions[paths.times]), paths.first[1:] - 1)


def _is_even(paths: Paths) -> bool:
    """Return whether the times within the paths are evenly spaced."""
    spacings = _spacings(paths)
    return not len(spacings) or _nearly_all(
        np.isclose(spacings / np.median(spacings), 1, 1e-3)
    )


def _nearly_all(mask: Mask) -> bool:
    return bool(mask.mean() > 0.9)  # a few rows or cutoffs may be missing
