"""The pipeline that joins the steps, for calibration rows and for new rows."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._models.predict import Model, Prediction, Predictor, is_precomputed
from mapie_maxrank._read.labels import Labels
from mapie_maxrank._read.targets import Targets, read_scale
from mapie_maxrank._validation import Floats, Hashes, Mask, Params
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._resampling.bounds import ResampledBounds
from mapie_maxrank.regression._resampling.ensembles import Resamples
from mapie_maxrank.regression._steps.bound import intervals_around
from mapie_maxrank.regression._steps.calibrate import (
    Calibration,
    calibrate,
    check_given_alike,
    read_partition,
)
from mapie_maxrank.regression._steps.residual_models import (
    ResidualModel,
    fit_residual_models,
    predict_scales,
)
from mapie_maxrank.regression._steps.score import (
    Scorer,
    check_round_trip,
    count_columns,
    score_rows,
)
from mapie_maxrank.regression._steps.track import Schedule, Tracker, start_tracking


@dataclass(frozen=True)
class Fitted:
    """The result of ``fit``, and the settings that it depends on."""

    model: Model
    targets: Targets
    settings: Params
    training_rows: Hashes | None = None
    feature_names: list[str] | None = None


class CalibrationRows(NamedTuple):
    """Rows that have been read. ``omit_nan`` says whether y may hold NaN."""

    X: ArrayLike
    y: Floats
    partition: Labels | None
    scale: Floats | None
    omit_nan: bool


class ScoredRows(NamedTuple):
    """Calibration rows with their scores, and what was learnt to compute those."""

    rows: CalibrationRows
    prediction: Prediction
    scorers: list[Scorer]
    scores: Floats
    # This marks the rows that cannot calibrate, since some model was fitted on them.
    unused: Mask
    residual_models: list[ResidualModel]


@dataclass(frozen=True)
class State:
    """What conformalizing learns. It never changes once it is built."""

    predictor: Predictor
    scorers: list[Scorer]
    calibration: Calibration
    scaled: bool = False
    residual_models: list[ResidualModel] | None = None
    resamples: Resamples | None = None
    tracker: Tracker | None = None

    @cached_property
    def resampled_bounds(self) -> ResampledBounds:
        """The "plus" and "minmax" bounds, which cache sorted scores between calls."""
        return ResampledBounds(self.scorers, self.calibration, self.require_resamples())

    @property
    def names(self) -> list[str]:
        """The names of the targets."""
        return self.predictor.targets.names

    def require_resamples(self) -> Resamples:
        """Return the resamples of a regressor that has them."""
        assert self.resamples is not None
        return self.resamples

    def require_tracker(self) -> Tracker:
        """Return the tracker of a regressor that has one."""
        assert self.tracker is not None
        return self.tracker

    def predict(
        self, X: ArrayLike, scale: ArrayLike | None
    ) -> tuple[Prediction, ArrayLike]:
        """Predict new rows with their scales, and return X as the scores read it."""
        X = self.predictor.in_feature_order(X)
        prediction = self.predictor.predict(X)
        if is_precomputed(self.predictor.model.point):
            X = self.predictor.targets.as_first_seen(X, prediction.point)
        scales = self.scales(X, scale, len(prediction.point))
        return replace(prediction, scale=scales), X

    def scales(
        self, X: ArrayLike, scale: ArrayLike | None, n_rows: int
    ) -> Floats | None:
        """Return the user's scales, or those of the residual models."""
        check_given_alike("scale", scale is not None, self.scaled)
        targets = self.predictor.targets
        if self.residual_models:
            return predict_scales(self.residual_models, X, n_rows, len(targets.names))
        return read_scale(scale, targets, n_rows)

    def predict_interval(
        self,
        X: ArrayLike,
        allow_infinite: bool,
        partition: ArrayLike | None,
        scale: ArrayLike | None,
    ) -> tuple[Floats, Floats]:
        """Return points and intervals around the model of all rows."""
        prediction, X = self.predict(X, scale)
        points = prediction.point
        thresholds = self.calibration.thresholds
        labels = read_partition(partition, len(points))
        groups = self.calibration.assign(labels, allow_infinite, self.names)
        return points, intervals_around(self.scorers, prediction, X, thresholds, groups)


def score(
    scorers: list[Scorer],
    rows: CalibrationRows,
    prediction: Prediction,
    unpredicted: Mask | bool = False,
) -> ScoredRows:
    """Score the calibration rows, after fitting any models that the scores need.

    ``unpredicted`` marks the rows that were in every bootstrap sample.
    """
    X, y = rows.X, rows.y
    models, spent = fit_residual_models(scorers, X, y, prediction.point)
    scales = predict_scales(models, X, *y.shape) if models else rows.scale
    prediction = replace(prediction, scale=scales)
    scorers = [check_round_trip(scorer, y, prediction, X) for scorer in scorers]
    gaps = np.isnan(y) if rows.omit_nan else None
    return ScoredRows(
        rows=rows,
        prediction=prediction,
        scorers=scorers,
        scores=score_rows(scorers, y, prediction, X, gaps),
        unused=spent | unpredicted,
        residual_models=models,
    )


def calibrated_state(
    predictor: Predictor,
    scored: ScoredRows,
    correction: Correction,
    alphas: list[Fraction],
) -> State:
    """Apply the correction to the scores."""
    calibration = calibrate(
        scored.scores,
        count_columns(scored.scorers),
        correction,
        alphas,
        partition=scored.rows.partition,
        unused=scored.unused,
        omit_nan=scored.rows.omit_nan,
    )
    return _state(predictor, scored, calibration)


def tracking_state(
    predictor: Predictor,
    scored: ScoredRows,
    correction: Correction,
    alphas: list[Fraction],
    schedule: Schedule,
) -> State:
    """Apply the correction to the latest scores, and begin to track the misses."""
    calibration, tracker = start_tracking(
        np.where(scored.unused[:, np.newaxis], np.nan, scored.scores),
        count_columns(scored.scorers),
        predictor.targets.names,
        correction,
        alphas,
        schedule,
    )
    return replace(_state(predictor, scored, calibration), tracker=tracker)


def _state(predictor: Predictor, scored: ScoredRows, calibration: Calibration) -> State:
    return State(
        predictor=predictor,
        scorers=scored.scorers,
        calibration=calibration,
        scaled=scored.rows.scale is not None,
        residual_models=scored.residual_models,
    )
