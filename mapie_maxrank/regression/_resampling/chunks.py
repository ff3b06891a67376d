"""Take new rows through the resampled models a chunk at a time, to limit memory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._resampling.bounds import (
    minmax_intervals,
    plus_intervals,
)
from mapie_maxrank.regression._steps.pipeline import State
from mapie_maxrank.regression._steps.predict import Prediction

# Calling thousands of models is slow, so their outputs are kept for many rows at a
# time. The arithmetic on them then runs on fewer rows, to keep its arrays small.
_OUTPUT_CELLS = 2**24
_WORKING_CELLS = 2**20
_MOST_ROWS = 2**16


def chunks(
    state: State, X: ArrayLike, n_rows: int, scales: Floats | None = None
) -> Iterator[tuple[Indices, Prediction]]:
    """Yield rows with their predictions, which have a last axis for the committees."""
    resamples, m = state.resampled, len(state.calibration.sides)
    outer = int(np.clip(_OUTPUT_CELLS // (len(resamples.models) * m), 1, _MOST_ROWS))
    inner = max(_WORKING_CELLS // (resamples.cells_per_target * m), 1)
    for block in _cut(np.arange(n_rows), outer):
        part = X if len(block) == n_rows else take_rows(X, block)
        by_model = resamples.by_model(part, state.predictor.predict)
        for at in _cut(np.arange(len(block)), inner):
            rows, candidates = block[at], by_model[at].map(resamples.by_committee)
            if scales is not None:
                own = np.broadcast_to(
                    scales[rows, :, np.newaxis], candidates.point.shape
                )
                candidates = replace(candidates, scale=own)
            yield rows, candidates


def groups_among(
    rows: Indices, group_of_row: Indices | None
) -> Iterator[tuple[int, Any]]:
    """Yield each group that some rows belong to, with its positions among them."""
    if group_of_row is None:
        yield 0, slice(None)
        return
    present, codes = np.unique(group_of_row[rows], return_inverse=True)
    yield from zip(present, rows_by_code(codes, len(present)), strict=True)


def chunk_intervals(
    state: State,
    method: str,
    group: int,
    candidates: Prediction,
    X: ArrayLike,
    rows: Indices,
) -> Floats:
    """Return the intervals of some rows of X that are all in one group."""
    scorers, calibration = state.scorers, state.calibration

    def features(at: Indices) -> Any:
        reads_x = not all(scorer.elementwise for scorer in scorers)
        return take_rows(X, at) if reads_x else None

    if method == "minmax":
        thresholds = calibration.thresholds[group]
        return minmax_intervals(scorers, candidates, features(rows), thresholds)
    # Here each calibration row makes a proposal, so the arrays are wider still.
    size = max(_WORKING_CELLS // max(len(calibration.rows[group]), 1), 1)
    committees = state.resampled.committee_of_row
    parts = [
        plus_intervals(
            scorers, candidates[at], features(rows[at]), calibration, group, committees
        )
        for at in _cut(np.arange(len(rows)), size)
    ]
    return np.concatenate(parts)


def _cut(rows: Indices, size: int) -> list[Indices]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]
