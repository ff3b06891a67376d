"""Compute the columns of bounds for each model and level, and issue any warnings."""

from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mapie_maxrank._levels import check_alphas
from mapie_maxrank._signs import LOWER, SIGNS, UPPER, round_outwards
from mapie_maxrank._validation import (
    Floats,
    Mask,
    brief,
    check_allowed_misses,
    check_choice,
    check_count,
    warn,
    warn_of_coverage,
)
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.forecasting._messages import BandReport, length_warnings, remedy
from mapie_maxrank.forecasting._paths import (
    Paths,
    read_history,
    read_history_and_forecast,
)
from mapie_maxrank.forecasting._pending import pending_paths
from mapie_maxrank.forecasting._replay import Replay
from mapie_maxrank.forecasting._schedule import forecast_warnings, history_warnings
from mapie_maxrank.forecasting._tables import LongTable, warn_of_padded_ids


def band_columns(
    history: LongTable,
    forecast: LongTable | None,
    confidence_level: float | Sequence[float],
    models: str | Sequence[str] | None,
    correction: str | Correction,
    window: int,
    side: str,
    clip: tuple[float | None, float | None],
) -> dict[str, Floats]:
    """Return the bounds for the rows of ``forecast``, or else of ``history``."""
    alphas = sorted(set(check_alphas(confidence_level)), reverse=True)
    rule = get_correction(correction)
    window = check_count(window, "window")
    check_choice(side, "side", list(SIGNS))
    limits = _read_clip(clip, history)
    if forecast is None:
        table = history
        warn_of_padded_ids(history)
        past = read_history(history)
        new = past
        complete = ~pending_paths(past)
        now = past.cutoff
    else:
        table = forecast
        warn_of_padded_ids(history, forecast)
        past, new = read_history_and_forecast(history, forecast)
        complete = _complete_before(new, past) & ~pending_paths(past)
        # New forecasts use the base from the end of the history.
        now = np.full_like(new.end, past.end.max())
    check_allowed_misses(rule.allowed_misses, int(past.length.max()))
    steps = np.union1d(past.distinct_steps, new.distinct_steps)

    columns: dict[str, Floats] = {}
    missing_bands: list[str] = []
    wide_bands: list[str] = []
    shortfalls: list[str] = []
    for model in table.models(models):
        replay = Replay(past, _errors(past, model), complete, SIGNS[side], steps)
        states = replay.states.at(new.series, new.cutoff)
        points = table.forecasts(model)
        widest: Floats = np.zeros(len(points))
        for alpha in alphas:
            tracked = replay.track(rule, alpha, window)
            percent = _percent(alpha)
            level_widths = replay.half_widths(tracked, new, states, now)
            report = BandReport(
                replay=replay,
                tracked=tracked,
                paths=new,
                states=states,
                alpha=alpha,
                window=window,
            )
            # Each level's band contains those of the lower levels.
            widest = np.where(widest > level_widths, widest, level_widths)
            half_widths = new.in_table_order(widest) * table.scales
            bounds = _bounds(points, half_widths, SIGNS[side])
            if np.isfinite(limits).any():
                bounds = [bound.clip(*limits) for bound in bounds]
            columns[f"{model}-lo-{percent}"], columns[f"{model}-hi-{percent}"] = bounds
            band = f"The {percent}% band of {model!r}"
            lacking = np.isnan(level_widths)
            # In a backtest, the first paths are bound to lack a band.
            if lacking.all() or (lacking.any() and forecast is not None):
                why = report.why_lacking(new.per_path(np.logical_or, lacking))
                missing_bands.append(f"{band} {why}")
            shortfalls += [f"{band} {text}" for text in report.shortfalls()]
            if forecast is not None:
                wide_bands += [f"{band} {text}" for text in report.excess(level_widths)]

    if all(np.isnan(column).all() for column in columns.values()):
        n_paths = replay.pool.paths_needed(rule, alphas[0])
        needed = remedy(n_paths, replay, past, window, live=forecast is not None)
        raise ValueError(f"No band can be given yet. {missing_bands[0]} {needed}")
    shortfalls += history_warnings(past)
    if forecast is not None:
        shortfalls += length_warnings(replay.pool, new, steps, window)
        shortfalls += forecast_warnings(past, new)
    for message in shortfalls:
        warn_of_coverage(message)
    for message in missing_bands + wide_bands:
        warn(message)
    return columns


def _read_clip(clip: Any, history: LongTable) -> tuple[float, float]:
    """Return the limits of the values, after checking that the outcomes obey them."""
    try:
        low, high = clip
        low = -np.inf if low is None else float(low)
        high = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ValueError(
            "clip must be a lower and a higher limit, either of which may be None, "
            f"such as (0, None). Got {brief(clip)}."
        )
    outcomes = history.outcomes
    if np.isfinite(low):
        low = min(low, _as_stored(low, history))
    if np.isfinite(high):
        high = max(high, _as_stored(high, history))
    history.refuse(
        (outcomes < low) | (outcomes > high),
        f"an outcome beyond clip={brief(clip)}",
        "No clipped band could cover it, so widen clip or correct the outcome.",
    )
    return low, high


def _as_stored(limit: float, history: LongTable) -> float:
    """Return what an outcome that was capped at a limit is, after any rounding."""
    with np.errstate(over="ignore"):
        if (dtype := history.outcome_dtype()).kind == "f":
            limit = float(dtype.type(limit))
        # The outcomes may also have been float32 before they were joined to the table.
        rounded = float(np.float32(limit))
    return rounded if (history.outcomes == rounded).any() else limit


def _errors(past: Paths, model: Hashable) -> Floats:
    """Return a model's errors, divided by the user's scales and sorted by path."""
    table = past.table
    return ((table.outcomes - table.forecasts(model)) / table.scales)[past.order]


def _complete_before(new: Paths, past: Paths) -> Mask:
    """Return the past paths that ended before their series' new forecast."""
    # For a series without a new forecast, use the latest cutoff of the other series.
    known_until = np.full(max(past.series[-1], new.series[-1]) + 1, new.cutoff.max())
    known_until[new.series] = new.cutoff
    return past.end <= known_until[past.series]


def _bounds(points: Floats, half_widths: Floats, signs: Sequence[int]) -> list[Floats]:
    """Return the lower and the upper bounds; both are NaN where there is no band."""
    return [
        round_outwards(points + sign * half_widths, points, sign)
        if sign in signs
        else half_widths + sign * np.inf
        for sign in (LOWER, UPPER)
    ]


def _percent(alpha: Fraction) -> str:
    return f"{float(100 * (1 - alpha)):.12g}"
