"""Fit on some rows and conformalize on others: split, quantile and time series."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.utils.parallel import Parallel

from mapie_maxrank._checks.permuted_columns import warn_if_permuted
from mapie_maxrank._checks.row_order import named_params, warn_if_rows_are_reordered
from mapie_maxrank._models.estimators import warn_of_unused_spread
from mapie_maxrank._models.feature_order import feature_names, in_order_of_model
from mapie_maxrank._models.fit_params import read_fit_params, warn_of_offsets
from mapie_maxrank._models.predict import (
    PRECOMPUTED,
    Model,
    Prediction,
    Predictor,
    is_precomputed,
    prefit_estimators,
)
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._read.columns import order_by_name
from mapie_maxrank._read.containers import check_same_rows, count_rows
from mapie_maxrank._read.targets import Targets, learn_scale
from mapie_maxrank._validation import Floats, Params, brief, check_allowed_misses, warn
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression import _settings as settings
from mapie_maxrank.regression._base import BaseJointRegressor
from mapie_maxrank.regression._fingerprints import fingerprint, warn_of_training_rows
from mapie_maxrank.regression._pipeline import (
    CalibrationRows,
    Fitted,
    ScoredRows,
    State,
    calibrated_state,
    score,
    warn_of_wide_scales,
)
from mapie_maxrank.regression._steps.calibrate import read_partition
from mapie_maxrank.regression._steps.score import std_targets

Self = TypeVar("Self", bound="BaseHoldoutRegressor")


class BaseHoldoutRegressor(BaseJointRegressor):
    """The base of the regressors with ``fit``, ``conformalize`` and ``predict``.

    Its methods handle a model that predicts points. The quantile regressor overrides
    those that fit, read and check the model, and ``_scorers``.
    """

    estimator: RegressorMixin | Sequence[RegressorMixin] | str | None
    prefit: bool
    _conformalize_method = "conformalize"
    _fit_depends_on: ClassVar[tuple[str, ...]] = ("estimator",)
    _fitted: Fitted | None = None

    @abstractmethod
    def conformalize(
        self: Self, X_conformalize: ArrayLike, y_conformalize: ArrayLike
    ) -> Self:
        """Compute thresholds on rows that the estimator was not fitted on."""

    def fit(
        self: Self,
        X_train: ArrayLike,
        y_train: ArrayLike,
        fit_params: dict[str, Any] | None = None,
    ) -> Self:
        """Fit copies of the estimator, and discard any earlier calibration.

        Parameters
        ----------
        X_train : array-like of length n_samples
            The features. Later tables are put into the order of its columns.
        y_train : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        fit_params : dict, default=None
            Passed to the estimator's ``fit``. In a pipeline, ``sample_weight`` goes
            to the last step. A model of one target gets its column of ``eval_set``.

        Returns
        -------
        self
        """
        if self.prefit:
            raise ValueError(
                "fit was called with prefit=True. Set prefit=False to fit the "
                "estimator, or go straight to conformalize."
            )
        correction, _ = self._check_settings()
        y, targets = self._read_y(y_train, "y_train")
        check_allowed_misses(correction.allowed_misses, len(targets.names))
        check_same_rows(count_rows(X_train), y, "X_train", "y_train")
        # Check the scores now, so that a typo is reported before a long fit.
        self._scorers(targets.names, False)
        self._check_values_to_fit(y, targets.names)
        parallel = Parallel(self.n_jobs, verbose=self.verbose)
        params = read_fit_params(fit_params, targets)
        warn_of_offsets(params)
        warn_if_rows_are_reordered(
            {"X_train": X_train, "y_train": y_train} | named_params(fit_params)
        )
        y_as_given = targets.shaped(y)
        trainer = Trainer(X_train, y_as_given, params, parallel, names=targets.names)
        model = self._fit_model(trainer)
        in_force = settings.snapshot(self, self._fit_depends_on)
        self._fitted = Fitted(
            model=model,
            targets=targets,
            settings=in_force,
            training_rows=fingerprint(X_train, y),
            feature_names=feature_names(X_train),
        )
        self._forget()
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict points.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.

        Returns
        -------
        ndarray of shape (n_samples, n_targets), or (n_samples,) for a 1-D y
        """
        if count_rows(X) == 0:
            return self._shaped_points(self._empty_results(0)[0])
        predictor = self._state.predictor
        predictor.warn_of_row_params()
        prediction = predictor.predict(predictor.in_feature_order(X))
        return self._shaped_points(prediction.point)

    def _conformalize(
        self,
        X: ArrayLike,
        y: ArrayLike,
        predict_params: Params | None,
        partition: ArrayLike | None,
        scale: ArrayLike | None,
    ) -> tuple[State, CalibrationRows]:
        """Predict, score and calibrate the rows, without changing the regressor."""
        correction, alphas = self._check_settings()
        warn_if_rows_are_reordered(
            {
                "X_conformalize": X,
                "y_conformalize": y,
                "partition": partition,
                "scale": scale,
            }
        )
        model, earlier = self._model_and_targets()
        y, targets = self._read_y(y, "y_conformalize", earlier)
        self._check_order_is_kept(targets)
        targets = replace(targets, source="y")  # Later errors use this name.
        scorers = self._scorers(targets.names, scale is not None)
        if not (std_targets(scorers) or is_precomputed(model.point)):
            warn_of_unused_spread(model.point)
        params = copy.deepcopy(predict_params or {})
        predictor = Predictor(
            model=model,
            targets=targets,
            params=params,
            with_std=std_targets(scorers),
            n_rows=len(y),
            feature_names=self._feature_names(model, X),
        )
        X = predictor.in_feature_order(X)
        prediction, targets = predictor.predict_first(X)
        check_same_rows(len(prediction.point), y, "X_conformalize", "y_conformalize")
        self._check_prediction(prediction, y, targets.names)
        if not self.prefit and self._fitted and self._fitted.training_rows is not None:
            warn_of_training_rows(self._fitted.training_rows, X, y)
        labels = read_partition(partition, len(y))
        scales, targets = learn_scale(scale, targets, len(y))
        predictor = replace(predictor, targets=targets)
        omit_nan = self.nan_policy == "omit"
        rows = CalibrationRows(X, y, prediction, labels, scales, omit_nan)
        scored = score(scorers, rows)
        state = self._calibrate(predictor, scored, correction, alphas)
        warn_of_wide_scales(state, scored)
        return state, rows

    def _calibrate(
        self,
        predictor: Predictor,
        scored: ScoredRows,
        correction: Correction,
        alphas: list[Fraction],
    ) -> State:
        return calibrated_state(predictor, scored, correction, alphas)

    def _predict_interval(
        self,
        state: State,
        X: ArrayLike,
        allow_infinite: bool,
        partition: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        if count_rows(X) == 0:  # This happens for an image without boxes, for example.
            return self._shaped(*self._empty_results(0))
        warn_if_rows_are_reordered({"X": X, "partition": partition, "scale": scale})
        points, intervals = state.predict_interval(X, allow_infinite, partition, scale)
        return self._shaped(points, intervals)

    @property
    def _models(self) -> list[Model]:
        if self._fitted and not self._main_state:
            # The regressor has been fitted, but not yet conformalized.
            return [self._fitted.model]
        return super()._models

    def _model_and_targets(self) -> tuple[Model, Targets | None]:
        if self.prefit:
            return self._prefit_model(), None
        if self._fitted is None:
            raise NotFittedError(
                "conformalize was called before fit. Call fit first, or set "
                "prefit=True if the estimator is already fitted."
            )
        if changed := settings.changed_since(self, self._fitted.settings):
            warn(
                f"{' and '.join(sorted(changed))} changed since fit, so the old models "
                "are conformalized. The coverage holds, but call fit again to update "
                "the models."
            )
        return self._fitted.model, self._fitted.targets

    def _feature_names(self, model: Model, X: ArrayLike) -> list[str] | None:
        """Return the names of the features, from the first table that had them."""
        if is_precomputed(model.point):
            return None
        if not self.prefit and self._fitted and self._fitted.feature_names:
            return self._fitted.feature_names
        if self._main_state and self._models[0].point[0] is model.point[0]:
            X = self._main_state.predictor.in_feature_order(X)
        return feature_names(in_order_of_model(X, model.point[0]))

    def _check_order_is_kept(self, targets: Targets) -> None:
        """Refuse a y whose columns are in another order than in the last call."""
        last = self._state.predictor.targets if self._main_state else targets
        reordered = order_by_name(targets.names, last.names) or []
        if last.named and targets.named and reordered != sorted(reordered):
            raise ValueError(
                f"y_conformalize has the columns {brief(targets.names)}, but last time "
                f"they were {brief(last.names)}. Use the order of the predictions, on "
                "a new regressor if that has changed."
            )

    def _calls_after(self, changed: set[str]) -> str:
        refit = not self.prefit and changed.intersection(self._fit_depends_on)
        return "fit and conformalize" if refit else "conformalize"

    def _note_nested(self, before: Params, params: Params) -> None:
        super()._note_nested(before, params)
        if self._fitted:
            noted = settings.with_nested(self._fitted.settings, before, params)
            self._fitted = replace(self._fitted, settings=noted)

    def _prefit_params(self) -> list[str]:
        return ["estimator"] if self.prefit else []

    def _fit_model(self, trainer: Trainer) -> Model:
        estimator = LinearRegression() if self.estimator is None else self.estimator
        return Model(trainer.fit(estimator)[0])

    def _prefit_model(self) -> Model:
        if is_precomputed(self.estimator):
            return Model(PRECOMPUTED)
        return Model(prefit_estimators(self.estimator))

    def _check_prediction(
        self, prediction: Prediction, y: Floats, names: list[str]
    ) -> None:
        """Check what the model predicts for the calibration rows."""
        warn_if_permuted(prediction.point, y, names)
