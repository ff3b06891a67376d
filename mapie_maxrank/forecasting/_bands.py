"""Compute the columns of bounds for each model and level, and issue any warnings."""

from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._signs import LOWER, UPPER, round_outwards
from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections import Correction
from mapie_maxrank.forecasting._findings import Findings
from mapie_maxrank.forecasting._messages import BandReport
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._pending import pending_paths
from mapie_maxrank.forecasting._replay import Replay
from mapie_maxrank.forecasting._request import Request, read_request
from mapie_maxrank.forecasting._tables import LongTable


class _Band(NamedTuple):
    """One model's bounds at one level, in the order of the table.

    ``half_widths`` are those of this level alone, sorted by path.
    """

    lower: Floats
    upper: Floats
    half_widths: Floats
    report: BandReport


def band_columns(
    history: LongTable,
    forecast: LongTable | None,
    confidence_level: float | Sequence[float],
    models: str | Sequence[str] | None,
    correction: str | Correction,
    window: int,
    side: str,
    clip: tuple[float | None, float | None],
    outcome_delay: int,
) -> dict[str, Floats]:
    """Return the bounds for the rows of ``forecast``, or else of ``history``."""
    # Step 1: read the settings and the tables.
    request = read_request(
        history,
        forecast,
        confidence_level,
        correction,
        window,
        side,
        clip,
        outcome_delay,
    )

    # Step 2: compute the band of each model at each level.
    columns: dict[str, Floats] = {}
    findings = Findings(request)
    for model in request.new.table.models(models):
        replay = _replay(request, model)
        for band in _bands(request, replay, model):
            percent = _percent(band.report.alpha)
            columns[f"{model}-lo-{percent}"] = band.lower
            columns[f"{model}-hi-{percent}"] = band.upper
            name = f"The {percent}% band of {model!r}"
            findings.add(name, band.report, band.half_widths)

    # Step 3: say what is wrong with them.
    findings.refuse_or_warn(replay)
    return columns


def _replay(request: Request, model: Hashable) -> Replay:
    """Go through the history of one model's errors."""
    past = request.past
    is_complete = request.has_ended & ~pending_paths(past)
    return Replay(
        past,
        errors=_errors(past, model),
        complete=is_complete,
        signs=request.signs,
        steps=request.steps,
        window=request.window,
        outcome_delay=request.outcome_delay,
    )


def _bands(request: Request, replay: Replay, model: Hashable) -> Iterator[_Band]:
    """Yield one model's bands, from the lowest level up."""
    new = request.new
    states = replay.states.at(new.series, request.known_until)
    points = new.table.forecasts(model)
    widest: Floats = np.zeros(len(points))
    for alpha in request.alphas:
        tracked = replay.track(request.correction, alpha)
        half_widths = replay.half_widths(tracked, new, states, request.now)
        # Each level's band contains those of the lower levels.
        widest = np.where(widest > half_widths, widest, half_widths)
        in_units = new.in_table_order(widest) * new.table.scales
        lower, upper = _bounds(points, in_units, request.signs)
        if np.isfinite(request.limits).any():
            lower = lower.clip(*request.limits)
            upper = upper.clip(*request.limits)
        report = BandReport(
            replay=replay,
            tracked=tracked,
            paths=new,
            states=states,
            alpha=alpha,
        )
        yield _Band(lower=lower, upper=upper, half_widths=half_widths, report=report)


def _errors(past: Paths, model: Hashable) -> Floats:
    """Return a model's errors, divided by the user's scales and sorted by path."""
    table = past.table
    return ((table.outcomes - table.forecasts(model)) / table.scales)[past.order]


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
