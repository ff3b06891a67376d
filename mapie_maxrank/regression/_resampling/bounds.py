"""Step 5 for resampled models: the bounds of the methods "plus" and "minmax".

A training row's *ensemble* is the set of models that did not see it. "minmax" adds the
threshold to each ensemble's prediction, and takes the outermost result. "plus" (CV+ and
jackknife+) computes one *candidate* bound per training row, from its score and its
ensemble's prediction. The bound is the candidate at the correction's rank, counting
from the outermost.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_maxrank._models.predict import Prediction
from mapie_maxrank._read.containers import slices, take_rows
from mapie_maxrank._signs import UPPER
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._resampling.ensembles import WORKING_CELLS, Resamples
from mapie_maxrank.regression._steps.bound import bound
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.score import Scorer

_ROWS_AT_ONCE = 128


class _SortedScores(NamedTuple):
    """Training rows' scores and ensembles by falling score, and the rank to take."""

    scores: Floats
    ensembles: Indices
    rank: int


@dataclass(frozen=True)
class _Edge:
    """One bound of one target, for some new rows.

    Lower bounds are negated here, so that a larger value is always further out.
    """

    resamples: Resamples
    scorer: Scorer
    sign: int
    by_model: Prediction  # The shape is (n_rows, n_models).
    scale: Floats | None  # The shape is (n_rows, 1).
    X: ArrayLike

    def centres(self, ensembles: Indices | slice, at: Indices) -> Prediction:
        """Return what some ensembles predict for some rows."""
        combine = self.resamples.by_ensemble
        return self.by_model[at].map(lambda array: combine(array, ensembles))

    def envelope(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest bound of any ensemble, for each score.

        An ensemble predicts within the range of the models, and MAPIE's elementwise
        scores are monotonic in each prediction. So it is enough to try the ends of that
        range.
        """
        arrays = self.by_model.arrays()
        ranges = [
            (a.min(1, keepdims=True), a.max(1, keepdims=True)) for a in arrays.values()
        ]
        at = np.arange(len(self.by_model.point))
        corners = [dict(zip(arrays, ends, strict=True)) for ends in product(*ranges)]
        bounds = [self.around(Prediction(**corner), scores, at) for corner in corners]
        return np.minimum.reduce(bounds), np.maximum.reduce(bounds)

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
        self.calibration = calibration
        self.resamples = resamples
        self._sorted: dict[tuple[int, int, int], _SortedScores] = {}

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
        intervals[:, :, 0] = -np.inf
        intervals[:, :, 1] = np.inf
        for k, scorer in enumerate(self.scorers):
            scale = None if scales is None else scales[:, k, np.newaxis]
            for sign in scorer.signs:
                column = scorer.columns_for(sign).start
                centres = by_model[:, k].centre(sign)
                edge = _Edge(
                    resamples=self.resamples,
                    scorer=scorer,
                    sign=sign,
                    by_model=centres,
                    scale=scale,
                    X=X,
                )
                for level in np.flatnonzero(np.isfinite(thresholds[column])).tolist():
                    if method == "minmax":
                        found = _minmax(edge, thresholds[column, [level]])
                    else:
                        found = _plus(edge, self._sorted_scores(group, column, level))
                    intervals[:, k, int(sign == UPPER), level] = sign * found
        # Crossed bounds cover nothing, so swapping them only adds coverage.
        return np.sort(intervals, axis=2)

    def _sorted_scores(self, group: int, column: int, level: int) -> _SortedScores:
        """Sort the calibration rows of a group, once and not at each call."""
        key = (group, column, level)
        calibration = self.calibration
        if key in self._sorted:
            return self._sorted[key]
        rows = calibration.rows[group]
        rank = max(calibration.ranks[key], 1)
        rows = rows[~np.isnan(calibration.scores[rows, column])]
        rows = rows[np.argsort(-calibration.scores[rows, column], kind="stable")]
        scores = calibration.scores[rows, column]
        ensembles = self.resamples.ensemble_of_row[rows]
        # The shift is 0 unless the threshold lies between two scores, as max-T's can.
        shift = calibration.thresholds[key] - scores[rank - 1]
        # Within an ensemble, a lower score gives a lower candidate. So only the first
        # `rank` rows of each ensemble can affect the result.
        kept = pd.Series(ensembles).groupby(ensembles).cumcount().to_numpy() < rank
        self._sorted[key] = _SortedScores(
            scores=scores[kept] + shift, ensembles=ensembles[kept], rank=rank
        )
        return self._sorted[key]


def _minmax(edge: _Edge, threshold: Floats) -> Floats:
    rows = np.arange(len(edge.by_model.point))
    bounds = np.empty(len(rows))
    for at in slices(len(rows), WORKING_CELLS // len(edge.resamples.sizes)):
        centres = edge.centres(slice(None), rows[at])
        if edge.scorer.elementwise and centres.std is None:
            # The bound is monotonic in the prediction, so only the extremes matter.
            centres = centres.map(lambda a: np.column_stack([a.min(1), a.max(1)]))
        bounds[at] = edge.around(centres, threshold, rows[at]).max(axis=1)
    return bounds


def _plus(edge: _Edge, sorted_scores: _SortedScores) -> Floats:
    scores, ensembles, rank = sorted_scores
    starts, stops = _relevant_range(edge, sorted_scores)
    bounds = np.empty(len(starts))
    # A batch of new rows is evaluated on the union of their ranges, so batch rows whose
    # ranges have similar lengths.
    rows = np.argsort(stops - starts)
    size = min(_ROWS_AT_ONCE, WORKING_CELLS // int(stops.max() - starts.min()))
    for part in slices(len(rows), size):
        at = rows[part]
        among = slice(starts[at].min(), stops[at].max())
        candidates = edge.around(edge.centres(ensembles[among], at), scores[among], at)
        # The candidates before the range are all larger, and count towards the rank.
        place = among.start - rank
        bounds[at] = np.partition(candidates, place, axis=1)[:, place]
    return bounds


def _relevant_range(
    edge: _Edge, sorted_scores: _SortedScores
) -> tuple[Indices, Indices]:
    """Return, for each new row, the range of candidates that must be computed.

    The result lies within the envelope of the score at the rank. A candidate whose own
    envelope lies wholly above or below that one cannot be the result, so it only needs
    to be counted.
    """
    scores, _, rank = sorted_scores
    n_rows = len(edge.by_model.point)
    whole_range = np.zeros(n_rows, np.intp), np.full(n_rows, len(scores))
    if not edge.scorer.elementwise:
        return whole_range
    steps = np.geomspace(8, 8 + len(scores), 16).astype(np.intp)
    probes = rank - 1 + np.r_[-steps[::-1], 0, steps]
    probes = np.unique(probes.clip(0, len(scores) - 1))
    try:
        least, most = edge.envelope(scores[probes])
    except ValueError:
        # The gamma score can refuse one model's negative prediction, even though the
        # prediction of every ensemble is positive.
        return whole_range
    at_rank = probes.searchsorted([rank - 1])
    starts = np.where(least > most[:, at_rank], probes + 1, 0).max(axis=1)
    stops = np.where(most < least[:, at_rank], probes, len(scores)).min(axis=1)
    return starts, stops
