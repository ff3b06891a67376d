"""Take new rows through the resampled models a chunk at a time, to limit memory."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._resampling.bounds import resampled_intervals
from mapie_maxrank.regression._resampling.committees import slices
from mapie_maxrank.regression._steps.pipeline import State
from mapie_maxrank.regression._steps.predict import Prediction

# Calling thousands of models is slow, so their outputs are kept for many rows at a
# time. The arithmetic on them runs on fewer rows, so that progress can be shown.
_OUTPUT_CELLS = 2**24
_MOST_ROWS = 2**16
_CHUNK_ROWS = 2**10


def chunks(
    state: State, X: ArrayLike, n_rows: int
) -> Iterator[tuple[Indices, Prediction]]:
    """Yield rows with their predictions, which have a last axis for the models."""
    resamples, m = state.resampled, len(state.calibration.sides)
    size = min(_OUTPUT_CELLS // (len(resamples.models) * m), _MOST_ROWS)
    all_rows = np.arange(n_rows)
    with progress_bar(total=n_rows) as bar:
        for block in (all_rows[part] for part in slices(n_rows, size)):
            own = X if len(block) == n_rows else take_rows(X, block)
            by_model = resamples.by_model(own, state.predictor)
            for at in slices(len(block), _CHUNK_ROWS):
                yield block[at], by_model[at]
                bar.update(len(block[at]))


def chunk_intervals(
    state: State,
    method: str,
    rows: Indices,
    by_model: Prediction,
    X: ArrayLike,
    scales: Floats | None,
    group_of_row: Indices | None,
) -> Floats:
    """Return the intervals of one chunk. The last three arguments are for all rows."""
    groups = np.zeros_like(rows) if group_of_row is None else group_of_row[rows]
    present, codes = np.unique(groups, return_inverse=True)
    reads_x = not all(scorer.elementwise for scorer in state.scorers)
    intervals = np.empty((*by_model.point.shape[:2], 2, len(state.calibration.alphas)))
    for group, at in zip(present, rows_by_code(codes, len(present)), strict=True):
        own_scales = None if scales is None else scales[rows[at]]
        own_x = take_rows(X, rows[at]) if reads_x else X
        intervals[at] = resampled_intervals(
            state, method, group, by_model[at], own_scales, own_x
        )
    return intervals
