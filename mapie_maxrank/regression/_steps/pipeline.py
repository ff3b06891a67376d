"""What conformalizing learns, and how new rows go through the steps with it."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from mapie_maxrank._read.labels import Labels, read_labels
from mapie_maxrank._read.numbers import Table, read_table
from mapie_maxrank._read.targets import Targets, read_scale
from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._fitting.residual_models import (
    ResidualModel,
    fit_residual_models,
)
from mapie_maxrank.regression._resampling.committees import Resamples
from mapie_maxrank.regression._steps.bound import intervals_around
from mapie_maxrank.regression._steps.calibrate import (
    Calibration,
    calibrate,
    check_given_alike,
)
from mapie_maxrank.regression._steps.predict import (
    Model,
    Prediction,
    read_prediction,
    warn_of_row_params,
)
from mapie_maxrank.regression._steps.score import (
    Scorer,
    check_round_trip,
    score_rows,
    sides_of,
)
from mapie_maxrank.regression._steps.track import Tracker


@dataclass(frozen=True)
class Fitted:
    """The result of ``fit``, and the settings that it depends on."""

    model: Model
    targets: Targets
    settings: dict[str, Any]


@dataclass(frozen=True)
class Predictor:
    """All that is needed to predict rows in the way that the calibration rows were."""

    model: Model
    targets: Targets
    params: dict[str, Any]
    with_std: list[int]
    n_rows: int  # that were conformalized
    scaled: bool = False
    residual_models: list[ResidualModel] | None = None

    def outputs(self, X: Any, model: Model | None = None) -> dict[str, Table]:
        """Call the model, or another one in its place."""
        m = len(self.targets.names)
        return (model or self.model).outputs(X, self.params, m, self.with_std)

    def predict(self, X: Any, model: Model | None = None) -> Prediction:
        """Return all that the model predicts, in the order of the targets."""
        return read_prediction(self.outputs(X, model), self.targets, X)

    def scales(self, X: Any, scale: Table | None, n_rows: int) -> Floats | None:
        """Return the user's scales, or those of the residual models."""
        check_given_alike("scale", scale is not None, self.scaled)
        if scale is not None:
            return read_scale(scale, self.targets, n_rows)
        if not self.residual_models:
            return None
        scales = np.ones((n_rows, len(self.targets.names)))
        for each in self.residual_models:
            scales[:, each.target] = each.predict(X)
        return scales


@dataclass(frozen=True)
class State:
    """One set of models, scores and thresholds. It never changes once it is built."""

    predictor: Predictor
    scorers: list[Scorer]
    calibration: Calibration
    resamples: Resamples | None = None
    tracker: Tracker | None = None

    @property
    def resampled(self) -> Resamples:
        """The resamples of a regressor that has them."""
        assert self.resamples is not None
        return self.resamples

    @property
    def tracked(self) -> Tracker:
        """The tracker of a regressor that has one."""
        assert self.tracker is not None
        return self.tracker

    def predict(self, X: Any, scale: Any) -> Prediction:
        """Predict new rows with the model of all rows, and attach their scales."""
        self.warn_of_row_params()
        prediction = self.predictor.predict(X)
        scales = self.predictor.scales(X, scale_table(scale), len(prediction.point))
        return replace(prediction, scale=scales)

    def predict_interval(
        self, X: Any, allow_infinite: bool, partition: Any, scale: Any
    ) -> tuple[Floats, Floats]:
        """Return points and intervals around the model of all rows."""
        prediction, thresholds = self.predict(X, scale), self.calibration.thresholds
        group_of_row = self.assign(partition, len(prediction.point), allow_infinite)
        intervals = intervals_around(
            self.scorers, prediction, X, thresholds, group_of_row
        )
        return prediction.point, intervals

    def assign(
        self, partition: Any, n_rows: int, allow_infinite: bool
    ) -> Indices | None:
        """Return the group of each new row, or ``None`` without a partition."""
        return self.calibration.assign(
            partition_labels(partition, n_rows), allow_infinite
        )

    def warn_of_row_params(self) -> None:
        """Warn if ``predict_params`` describe the calibration rows."""
        warn_of_row_params(self.predictor.params, self.predictor.n_rows)


def conformalize(
    predictor: Predictor,
    scorers: list[Scorer],
    X: Any,
    y: Floats,
    prediction: Prediction,
    *,
    correction: Correction,
    alphas: list[Fraction],
    partition: Labels | None,
    scale: Table | None,
    unpredicted: Mask | bool = False,
) -> State:
    """Score the predictions of rows that their models did not see, and calibrate."""
    models, spent = fit_residual_models(scorers, X, y, prediction.point)
    predictor = replace(predictor, scaled=scale is not None, residual_models=models)
    prediction = replace(prediction, scale=predictor.scales(X, scale, len(y)))
    scorers = [check_round_trip(scorer, y, prediction, X) for scorer in scorers]
    scores = score_rows(scorers, y, prediction, X)
    calibration = calibrate(
        scores, sides_of(scorers), correction, alphas, partition, spent | unpredicted
    )
    return State(predictor, scorers, calibration)


def scale_table(scale: Any) -> Table | None:
    """Read the optional argument ``scale``."""
    return None if scale is None else read_table(scale, "scale")


def partition_labels(partition: Any, n_rows: int) -> Labels | None:
    """Read the optional argument ``partition``."""
    return None if partition is None else read_labels(partition, "partition", n_rows)
