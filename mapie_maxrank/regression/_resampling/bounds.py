"""Step 5 for resampled models: the bounds of the methods "plus" and "minmax".

Each ensemble gives a bound of its own. "minmax" takes the outermost of them. In
"plus", each calibration row proposes one from its own score and its own ensemble,
and the correction's rank picks a proposal, counting from the outside.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_maxrank._models.predict import Prediction
from mapie_maxrank._read.containers import slices, take_rows
from mapie_maxrank._sides import UPPER
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._resampling.ensembles import WORKING_CELLS, Resamples
from mapie_maxrank.regression._steps.bound import bound
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.score import Scorer

_ROWS_AT_ONCE = 128


class _Proposers(NamedTuple):
    """Calibration rows by falling score, and the rank of the proposal to pick."""

    scores: Floats
    ensembles: Indices
    rank: int


@dataclass(frozen=True)
class _Side:
    """One bound of one target, for some new rows. Its values grow outwards."""

    resamples: Resamples
    scorer: Scorer
    sign: int
    by_model: Prediction  # shape (n_rows, n_models)
    scale: Floats | None  # shape (n_rows, 1)
    X: ArrayLike

    def centres(self, ensembles: Indices | slice, at: Indices) -> Prediction:
        """Return what some ensembles predict for some rows."""
        combine = self.resamples.by_ensemble
        return self.by_model[at].map(lambda array: combine(array, ensembles))

    def envelope(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return limits on any ensemble's bound, with one column per score.

        An ensemble predicts within the range of the models, and MAPIE's elementwise
        scores are monotonic in each prediction. So the limits are at the corners.
        """
        arrays = self.by_model.arrays()
        ranges = [
            (a.min(1, keepdims=True), a.max(1, keepdims=True)) for a in arrays.values()
        ]
        at = np.arange(len(self.by_model.point))
        corners = [
            self.around(
                Prediction(**dict(zip(arrays, corner, strict=True))), scores, at
            )
            for corner in product(*ranges)
        ]
        return np.minimum.reduce(corners), np.maximum.reduce(corners)

    def around(self, centres: Prediction, scores: Floats, at: Indices) -> Floats:
        """Return the bounds of some rows, with one column per centre and score."""
        centres = replace(centres, scale=None if self.scale is None else self.scale[at])
        X = self.X if self.scorer.elementwise else take_rows(self.X, at)
        found = bound(self.scorer, self.sign, scores[np.newaxis], centres, X)
        return np.multiply(found, self.sign, out=found)


class ResampledBounds:
    """Gives intervals from predictions of shape (n_rows, n_targets, n_models)."""

    def __init__(
        self, scorers: list[Scorer], calibration: Calibration, resamples: Resamples
    ) -> None:
        self.scorers = [each for shared in scorers for each in shared.per_target()]
        self.calibration, self.resamples = calibration, resamples
        self._sorted: dict[tuple[int, int, int], _Proposers] = {}

    def intervals(
        self,
        method: str,
        group: int,
        by_model: Prediction,
        scales: Floats | None,
        X: ArrayLike,
    ) -> Floats:
        """Return the intervals of some rows of one group."""
        thresholds = self.calibration.thresholds[group]
        intervals = np.empty((*by_model.point.shape[:2], 2, thresholds.shape[1]))
        intervals[:, :, 0], intervals[:, :, 1] = -np.inf, np.inf
        for k, scorer in enumerate(self.scorers):
            scale = None if scales is None else scales[:, k, np.newaxis]
            for sign in scorer.signs:
                column = scorer.columns_for(sign).start
                own = by_model[:, k].centre(sign)
                side = _Side(self.resamples, scorer, sign, own, scale, X)
                for level in np.flatnonzero(np.isfinite(thresholds[column])).tolist():
                    if method == "minmax":
                        found = _minmax(side, thresholds[column, [level]])
                    else:
                        found = _plus(side, self._proposers(group, column, level))
                    intervals[:, k, int(sign == UPPER), level] = sign * found
        # Crossed bounds cover nothing, so swapping them only adds coverage.
        return np.sort(intervals, axis=2)

    def _proposers(self, group: int, column: int, level: int) -> _Proposers:
        """Sort the calibration rows of a group, once and not at each call."""
        key, calibration = (group, column, level), self.calibration
        if key in self._sorted:
            return self._sorted[key]
        rows, rank = calibration.rows[group], max(calibration.ranks[key], 1)
        rows = rows[~np.isnan(calibration.scores[rows, column])]
        rows = rows[np.argsort(-calibration.scores[rows, column], kind="stable")]
        scores = calibration.scores[rows, column]
        ensembles = self.resamples.ensemble_of_row[rows]
        # Zero unless the threshold lies between two scores, as max-T's does.
        shift = calibration.thresholds[key] - scores[rank - 1]
        # An ensemble's proposals fall with its scores, so only its first ones count.
        kept = pd.Series(ensembles).groupby(ensembles).cumcount().to_numpy() < rank
        self._sorted[key] = _Proposers(scores[kept] + shift, ensembles[kept], rank)
        return self._sorted[key]


def _minmax(side: _Side, threshold: Floats) -> Floats:
    rows = np.arange(len(side.by_model.point))
    bounds = np.empty(len(rows))
    for at in slices(len(rows), WORKING_CELLS // len(side.resamples.sizes)):
        centres = side.centres(slice(None), rows[at])
        if side.scorer.elementwise and centres.std is None:  # only the extremes count
            centres = centres.map(lambda a: np.column_stack([a.min(1), a.max(1)]))
        bounds[at] = side.around(centres, threshold, rows[at]).max(axis=1)
    return bounds


def _plus(side: _Side, proposers: _Proposers) -> Floats:
    scores, ensembles, rank = proposers
    starts, stops = _contenders(side, proposers)
    bounds = np.empty(len(starts))
    # Rows share the range that they look at, so those with a like range go together.
    rows = np.argsort(stops - starts)
    size = min(_ROWS_AT_ONCE, WORKING_CELLS // (stops.max() - starts.min()))
    for part in slices(len(rows), size):
        at = rows[part]
        among = slice(starts[at].min(), stops[at].max())
        proposals = side.around(side.centres(ensembles[among], at), scores[among], at)
        place = among.start - rank  # those before the range lie further out
        bounds[at] = np.partition(proposals, place, axis=1)[:, place]
    return bounds


def _contenders(side: _Side, proposers: _Proposers) -> tuple[Indices, Indices]:
    """Return, for each new row, the range of proposers that can decide its bound.

    The bound lies within the envelope of the score at the rank. Proposers whose own
    envelope lies wholly outside that one need only be counted.
    """
    scores, _, rank = proposers
    n_rows = len(side.by_model.point)
    everyone = np.zeros(n_rows, np.intp), np.full(n_rows, len(scores))
    if not side.scorer.elementwise:
        return everyone
    steps = np.geomspace(8, 8 + len(scores), 16).astype(np.intp)
    probes = rank - 1 + np.r_[-steps[::-1], 0, steps]
    probes = np.unique(probes.clip(0, len(scores) - 1))
    try:
        least, most = side.envelope(scores[probes])
    except ValueError:  # the gamma score may refuse one model, and yet no ensemble
        return everyone
    own = probes.searchsorted([rank - 1])
    starts = np.where(least > most[:, own], probes + 1, 0).max(axis=1)
    stops = np.where(most < least[:, own], probes, len(scores)).min(axis=1)
    return starts, stops
