"""Read and check the arguments of ``forecast_bands`` and ``backtest_bands``."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mapie_maxrank._levels import check_alphas
from mapie_maxrank._signs import SIGNS
from mapie_maxrank._validation import (
    Indices,
    Mask,
    brief,
    check_allowed_misses,
    check_choice,
    check_count,
    is_whole_number,
)
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.forecasting._paths import (
    Paths,
    read_history,
    read_history_and_forecast,
)
from mapie_maxrank.forecasting._tables import LongTable, warn_of_padded_ids


@dataclass(frozen=True)
class Request:
    """The settings of a call, and its paths.

    Attributes
    ----------
    alphas
        From the lowest confidence level up.
    past, new
        The paths that bands are learnt from, and those that get a band. In a backtest,
        they are the same.
    has_ended
        For each past path, whether its last time has come.
    known_until
        For each new path, the time up to which its series' outcomes are used.
    now
        For each new path, the time at which its base is looked up.
    steps
        All the steps that occur in a past or a new path, in order.
    """

    correction: Correction
    alphas: list[Fraction]
    window: int
    outcome_delay: int
    signs: Sequence[int]
    limits: tuple[float, float]
    past: Paths
    new: Paths
    has_ended: Mask
    known_until: Indices
    now: Indices
    steps: Indices

    @property
    def is_live(self) -> bool:
        """Whether the bands are for new forecasts, and not for a backtest."""
        return self.new is not self.past


def read_request(
    history: LongTable,
    forecast: LongTable | None,
    confidence_level: float | Sequence[float],
    correction: str | Correction,
    window: int,
    side: str,
    clip: tuple[float | None, float | None],
    outcome_delay: int,
) -> Request:
    """Check the settings, and arrange the tables as paths."""
    alphas = sorted(set(check_alphas(confidence_level)), reverse=True)
    rule = get_correction(correction)
    window = check_count(window, "window")
    outcome_delay = _read_outcome_delay(outcome_delay)
    check_choice(side, "side", list(SIGNS))
    limits = _read_clip(clip, history)
    if forecast is None:
        warn_of_padded_ids(history)
        past = read_history(history)
        new = past
        has_ended = np.ones(len(past.end), dtype=bool)
        known_until = past.earlier_cutoffs(outcome_delay)
        now = known_until
    else:
        warn_of_padded_ids(history, forecast)
        past, new = read_history_and_forecast(history, forecast)
        has_ended = _ended_before(new, past)
        known_until = new.cutoff
        # New forecasts use the base from the end of the history.
        now = np.full_like(new.end, past.end.max())
    check_allowed_misses(rule.allowed_misses, int(past.length.max()))
    return Request(
        correction=rule,
        alphas=alphas,
        window=window,
        outcome_delay=outcome_delay,
        signs=SIGNS[side],
        limits=limits,
        past=past,
        new=new,
        has_ended=has_ended,
        known_until=known_until,
        now=now,
        steps=np.union1d(past.distinct_steps, new.distinct_steps),
    )


def _read_outcome_delay(value: Any) -> int:
    if not is_whole_number(value) or value < 0:
        raise ValueError(
            f"outcome_delay must be an integer of at least 0, got {brief(value)}. It "
            "counts how many of a series' cutoffs pass before an outcome is reported. "
            "For outcomes that are 28 days late, pass 28 if you forecast daily, and 4 "
            "if you forecast weekly."
        )
    return int(value)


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


def _ended_before(new: Paths, past: Paths) -> Mask:
    """Return the past paths that ended before their series' new forecast."""
    # For a series without a new forecast, use the latest cutoff of the other series.
    known_until = np.full(max(past.series[-1], new.series[-1]) + 1, new.cutoff.max())
    known_until[new.series] = new.cutoff
    return past.end <= known_until[past.series]
