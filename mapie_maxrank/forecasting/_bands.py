"""From a history to columns of bounds, and to the reasons where there are none."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mapie_maxrank._levels import check_alphas
from mapie_maxrank._sides import LOWER, UPPER, round_outwards
from mapie_maxrank._theta import HIGH_THETA
from mapie_maxrank._validation import Floats, Indices, Mask, check_count, warn
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.forecasting._paths import (
    Paths,
    read_history,
    read_history_and_forecast,
)
from mapie_maxrank.forecasting._replay import Replay, Tracked
from mapie_maxrank.forecasting._tables import LongTable


def band_columns(
    history: LongTable,
    forecast: LongTable | None,
    confidence_level: float | Sequence[float],
    models: str | Sequence[str] | None,
    correction: str | Correction,
    window: int,
) -> dict[str, Floats]:
    """Return the bounds for the rows of ``forecast``, or else of ``history``."""
    alphas = sorted(set(check_alphas(confidence_level)), reverse=True)
    rule, window = get_correction(correction), check_count(window, "window")
    if forecast is None:
        table, past = history, read_history(history)
        new, complete, now = past, np.ones(len(past.end), dtype=bool), past.cutoff
    else:
        table, (past, new) = forecast, read_history_and_forecast(history, forecast)
        complete = _complete_before(new, past)
        now = np.full_like(new.end, past.end.max())  # new forecasts come last

    columns: dict[str, Floats] = {}
    doubts = []
    for model in table.models(models):
        errors = history.outcomes() - history.forecasts(model)
        replay = Replay(past, errors[past.order], complete)
        known, points = replay.latest(new.series, new.cutoff), table.forecasts(model)
        half_widths: Floats | float = 0.0
        for alpha in alphas:
            tracked, percent = replay.track(rule, alpha, window), _percent(alpha)
            own = new.in_table_order(replay.half_widths(tracked, new, known, now))
            # Each level's band contains those of the lower levels.
            half_widths = np.where(half_widths > own, half_widths, own)
            for name, sign in [("lo", LOWER), ("hi", UPPER)]:
                columns[f"{model}-{name}-{percent}"] = round_outwards(
                    points + sign * half_widths, points, sign
                )
            band, lacking = f"The {percent}% band of {model!r}", np.isnan(own)
            # In a backtest, the first paths are bound to lack a band.
            if lacking.all() or (lacking.any() and forecast is not None):
                reasons = _reasons(replay, tracked, known, table, new, lacking)
                doubts.append(f"{band} is NaN for {reasons}.")
            if (runaway := tracked.thetas[known] >= HIGH_THETA).any():
                doubts.append(
                    f"{band} was missed so often that it is stretched at least "
                    f"twentyfold for {_some_series(table, new, runaway)}. It may still "
                    "cover too little, so check those forecasts."
                )

    if all(np.isnan(column).all() for column in columns.values()):
        n_paths = rule.min_samples(past.length.max(), alphas[0])
        needed = _cutoffs_needed(n_paths, replay, past, forecast is None)
        raise ValueError(f"No band can be given yet. {doubts[0]} {needed}")
    if new.length.mean() > 1.5 * past.length.mean():
        doubts.append(
            "Most paths in history are much shorter than those in forecast, so the "
            "bands may be too narrow at the later steps. Cross-validate with the "
            "horizon that you forecast."
        )
    for doubt in doubts:
        warn(doubt)
    return columns


def _complete_before(new: Paths, past: Paths) -> Mask:
    """Return the past paths that ended before their series' new forecast."""
    # A series that is not forecast again is known up to the latest new forecast.
    known_until = np.full(max(past.series[-1], new.series[-1]) + 1, new.cutoff.max())
    known_until[new.series] = new.cutoff
    return past.end <= known_until[past.series]


def _percent(alpha: Fraction) -> str:
    return f"{float(100 * (1 - alpha)):.12g}"


def _reasons(
    replay: Replay,
    tracked: Tracked,
    known: Indices,
    table: LongTable,
    new: Paths,
    rows: Mask,
) -> str:
    """Say how many series have rows without a band, and why."""
    unexplained = new.per_path(np.logical_or, rows[new.order])
    no_base = np.isnan(tracked.bases.values).all()
    causes: dict[str, Mask] = {
        "no earlier forecast is complete and has an outcome": known == replay.blank,
        "all errors so far are 0": np.isnan(replay.scales[known]),
        "too few paths are complete for this level": unexplained & no_base,
        "some steps have no measured outcome so far": unexplained,
    }
    parts = []
    for cause, applies in causes.items():
        if (paths := unexplained & applies).any():
            parts.append(f"{_some_series(table, new, paths)}, because {cause}")
            unexplained = unexplained & ~paths
    return "; and for ".join(parts)


def _some_series(table: LongTable, new: Paths, paths: Mask) -> str:
    example = table.ids.quote(new.table_row(paths.argmax()))
    return f"{len(np.unique(new.series[paths]))} series, such as {example}"


def _cutoffs_needed(
    n_paths: int, replay: Replay, past: Paths, is_backtest: bool
) -> str:
    n_series, delay = len(np.unique(past.series)), replay.delays.max(initial=1)
    # The first paths only give a scale, and in a backtest the last only get a band.
    n_cutoffs = math.ceil(n_paths / n_series) + delay * (2 if is_backtest else 1)
    return (
        f"With {n_series} series, history needs at least {n_cutoffs} cutoffs whose "
        f"outcomes are known, and window must be at least {n_paths}."
    )
