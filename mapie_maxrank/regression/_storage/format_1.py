"""Open the pickles of format 1, which name private classes that no longer exist.

Their instances arrive as those of ``StandIn``; see ``removed_modules``.
"""

import copy
from typing import Any

import numpy as np
from mapie.conformity_scores import StdConformityScore
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from mapie_maxrank._levels import budget
from mapie_maxrank._models.predict import PRECOMPUTED, Model, Predictor
from mapie_maxrank._read.targets import Targets
from mapie_maxrank.corrections import Correction, MaxRank, available_corrections
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.regression._pipeline import Fitted, State
from mapie_maxrank.regression._resampling.ensembles import Resamples
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.residual_models import ResidualModel
from mapie_maxrank.regression._steps.score import Scorer, std_targets
from mapie_maxrank.regression._storage.removed_modules import StandIn


def migrate(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a regressor, given those of format 1."""
    attributes = dict(stored)
    fitted, old, folds = (
        attributes.pop(key, None) for key in ("_fitted", "_conformalized", "_folds")
    )
    # Format 1 did not record which estimator and score were in force.
    settings = {
        key: stored[key] for key in ("estimator", "conformity_score") if key in stored
    }
    if fitted:
        model = _model(fitted[0])
        targets = _targets(fitted[1], fitted[0], "y_train")
        fitted_with = {"estimator": stored["estimator"]}
        attributes["_fitted"] = Fitted(model, targets, fitted_with)
    if old:
        resamples = None
        if folds:
            resamples = Resamples(list(map(_model, folds.models)), folds.fold_of_row)
        # Only the quantile regressor has a second calibration.
        names = ("_main_state", "_symmetric_state")
        for name, calibration in zip(names, old.calibrations, strict=False):
            attributes[name] = _state(old, calibration, resamples)
        attributes["_settings"] = settings | {
            "confidence_level": [1 - alpha for alpha in old.calibrations[0].alphas],
            "correction": old.correction,
        }
    return attributes


def _model(old: Any) -> Model:
    if hasattr(old, "parts"):
        lower, upper, median = (list(part.estimators) for part in old.parts)
        return Model(median, lower, upper)
    return Model(list(old.estimators) or PRECOMPUTED)


def _targets(old: Any, model: RegressorMixin, source: str) -> Targets:
    parts = getattr(model, "parts", [model])[::-1]
    roles = zip(["point", "upper", "lower"], parts, strict=False)
    headers = {role: part.columns for role, part in roles if part.columns}
    headers |= {"y": old.names} if old.named else {}
    return Targets(old.names, old.named, old.flat, source, headers=headers)


def _state(old: Any, calibration: Any, resamples: Resamples | None) -> State:
    scorers = []
    residual_models = list[ResidualModel]()
    for k, target in enumerate(calibration.targets):
        score = copy.copy(target.score)
        column = calibration.starts[k]
        scale: ArrayLike | None = getattr(score, "residual_estimator", None)
        if isinstance(scale, StandIn):
            residual_models.append(_residual_model(k, scale))
            score.residual_estimator = score.residual_estimator_ = None
        needs_std = isinstance(score, StdConformityScore)
        scorers.append(
            Scorer(score, [target.name], k, column, needs_std, rounding=target.rounding)
        )
    predictor = Predictor(
        _model(old.model),
        _targets(old.targets, old.model, "y"),
        old.predict_params,
        std_targets(scorers),
        len(calibration.scores),
    )
    calibration = _calibration(calibration, old)
    return State(predictor, scorers, calibration, False, residual_models, resamples)


def _residual_model(target: int, old: Any) -> ResidualModel:
    return ResidualModel(target, old.model, old.flatten, old.in_logs, old.eps)


def _correction(argument: Any) -> Correction:
    """Resolve the argument. Only errors use it, so an unknown name does no harm."""
    forgotten = isinstance(argument, str) and argument not in available_corrections()
    return MaxRank() if forgotten else get_correction(argument)


def _calibration(old: Any, conformalized: Any) -> Calibration:
    groups = list(old.groups.values())
    labels = None if None in old.groups else list(old.groups)
    rows = [group.rows for group in groups]
    thresholds = [group.thresholds for group in groups]
    alphas = [group.adjusted_alphas for group in groups]
    if labels is not None:  # Add the group for the labels that were never seen.
        rows.append(rows[0][:0])
        thresholds.append(np.full_like(thresholds[0], np.inf))
        alphas.append(np.zeros_like(alphas[0]))
    ranks = [np.vectorize(budget)(a, len(r)) for a, r in zip(alphas, rows, strict=True)]
    columns_per_target = np.diff(old.starts).tolist()
    return Calibration(
        old.scores,
        columns_per_target,
        _correction(conformalized.correction),
        old.alphas,
        labels,
        rows,
        *map(np.array, (thresholds, alphas, ranks)),
    )
