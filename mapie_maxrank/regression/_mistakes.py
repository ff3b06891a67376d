"""Run the checks in ``_checks`` on a regressor's records.

Each method of a regressor calls one of these functions, or ``check_training``. No
result depends on them, so the regressors also work without this module and ``_checks``.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from mapie_maxrank._checks.divided_groups import warn_of_divided_groups
from mapie_maxrank._checks.few_groups import warn_of_few_groups
from mapie_maxrank._checks.models import (
    warn_of_shared_model,
    warn_of_unused_spread,
    warn_unless_resettable,
)
from mapie_maxrank._checks.params import warn_of_row_params, warn_of_trained_models
from mapie_maxrank._checks.permuted_columns import (
    check_order_is_kept,
    warn_if_features_moved,
    warn_if_permuted,
)
from mapie_maxrank._checks.quantile_order import check_quantile_order
from mapie_maxrank._checks.residual_scales import (
    warn_if_far_wider,
    warn_of_zero_residuals,
)
from mapie_maxrank._checks.row_order import warn_if_labelled_rows_are_reordered
from mapie_maxrank._checks.training import check_training
from mapie_maxrank._checks.training_rows import warn_of_training_rows
from mapie_maxrank._models.predict import is_precomputed
from mapie_maxrank._models.splits import Splits
from mapie_maxrank._read.labels import read_labels
from mapie_maxrank._validation import Params
from mapie_maxrank.regression._pipeline import (
    CalibrationRows,
    Fitted,
    ScoredRows,
    State,
)
from mapie_maxrank.regression._steps.residual_models import fits_on_calibration_rows
from mapie_maxrank.regression._steps.score import Scorer, std_targets


def check_held_out_rows(
    state: State,
    scored: ScoredRows,
    *,
    inputs: dict[str, Any],
    fitted: Fitted | None,
    previous: State | None,
) -> None:
    """Check a call of ``conformalize``. ``fitted`` is ``None`` for a prefit model."""
    rows = scored.rows
    points = state.predictor.model.point
    if previous is not None:
        check_order_is_kept(state.predictor.targets, previous.predictor.targets)
        warn_if_features_moved(state.predictor, previous.predictor)
    if fitted is None and scored.prediction.lower is not None:
        check_quantile_order(scored.prediction, rows.y, state.names)
    if fitted is None and not is_precomputed(points):
        warn_of_shared_model(points, scored.prediction.point, state.names)
    warn_if_labelled_rows_are_reordered(inputs)
    if not (std_targets(scored.scorers) or is_precomputed(points)):
        warn_of_unused_spread(points)
    if fitted is not None and fitted.training_rows is not None:
        warn_of_training_rows(fitted.training_rows, rows.X, rows.y)
    check_scores(state, scored)


def check_resampling(
    rows: CalibrationRows,
    *,
    inputs: dict[str, Any],
    names: list[str],
    groups: ArrayLike | None,
    splits: Splits,
    estimators: dict[str, RegressorMixin],
    fit_params: Params | None,
    predict_params: Params,
    scorers: list[Scorer],
    alpha: Fraction,
) -> None:
    """Check a call of ``fit_conformalize``, before its long fits."""
    check_training(inputs, fit_params, estimators, is_resampled=True)
    warn_of_trained_models(fit_params or {})
    warn_of_row_params(predict_params, len(rows.y))
    if not std_targets(scorers):
        warn_of_unused_spread([estimators["estimator"]])
    if groups is None:
        return
    try:
        group_of_row = read_labels(groups, "groups", len(rows.y)).codes
    except ValueError:  # A user's own splitter may take groups of any form.
        return
    warn_of_divided_groups(group_of_row, rows.y, splits)
    warn_of_few_groups(group_of_row, rows.y, names, rows.partition, alpha)


def check_scores(state: State, scored: ScoredRows) -> None:
    """Check the predictions and the scales of the calibration rows."""
    y = scored.rows.y
    points = scored.prediction.point
    warn_if_permuted(points, y, state.names)
    for scorer in filter(fits_on_calibration_rows, scored.scorers):
        k = scorer.first_target
        spent = scored.unused & ~np.isnan(y[:, k])
        residuals = abs(y[spent, k] - points[spent, k])
        warn_of_zero_residuals(residuals <= scorer.score.eps, scorer.names[0])
        warn_unless_resettable(scorer.score.residual_estimator, "residual_estimator")
    if scored.residual_models and scored.prediction.scale is not None:
        calibration = state.calibration
        # A stream's calibration holds only the rows in its window.
        all_rows = [np.flatnonzero(~scored.unused)]
        warn_if_far_wider(
            scored.scores,
            scored.prediction.scale,
            rows_by_group=all_rows if state.tracker else calibration.rows,
            columns_per_target=calibration.columns_per_target,
            names=state.names,
            correction=calibration.correction,
            alpha=calibration.alphas[0],
        )


def check_new_rows(state: State, **inputs: Any) -> None:
    """Check a call that predicts, given its arguments that have an entry per row."""
    warn_if_labelled_rows_are_reordered(inputs)
    warn_of_row_params(state.predictor.params, state.predictor.n_rows)
