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

from mapie_maxrank._checks.training import check_training
from mapie_maxrank._checks.training_rows import fingerprint
from mapie_maxrank._models.feature_order import feature_names, in_order_of_model
from mapie_maxrank._models.fit_params import read_fit_params
from mapie_maxrank._models.predict import (
    PRECOMPUTED,
    Model,
    Predictor,
    is_precomputed,
    prefit_estimators,
)
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._read.containers import check_same_rows, count_rows
from mapie_maxrank._read.targets import Targets, learn_scale
from mapie_maxrank._validation import Floats, Params, check_allowed_misses, warn
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression import _settings as settings
from mapie_maxrank.regression._base import BaseJointRegressor
from mapie_maxrank.regression._mistakes import check_held_out_rows, check_new_rows
from mapie_maxrank.regression._pipeline import (
    CalibrationRows,
    Fitted,
    ScoredRows,
    State,
    calibrated_state,
    score,
)
from mapie_maxrank.regression._steps.calibrate import read_partition
from mapie_maxrank.regression._steps.score import std_targets

Self = TypeVar("Self", bound="BaseHoldoutRegressor")


class BaseHoldoutRegressor(BaseJointRegressor):
    """The base of the regressors with ``fit``, ``conformalize`` and ``predict``.

    Its methods handle a model that predicts points. The quantile regressor overrides
    those that fit and read the model, and ``_scorers``.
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
        params = read_fit_params(fit_params, targets)
        check_same_rows(count_rows(X_train), y, "X_train", "y_train")
        # Check the other settings now, so that a typo is reported before a long fit.
        check_allowed_misses(correction.allowed_misses, len(targets.names))
        self._scorers(targets.names, scaled=False)
        self._check_values_to_fit(y, targets.names)
        inputs = {"X_train": X_train, "y_train": y_train}
        check_training(inputs, fit_params, {"estimator": self.estimator})

        trainer = Trainer(
            X=X_train,
            y=targets.shaped(y),
            targets=targets,
            params=params,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        self._fitted = Fitted(
            model=self._fit_model(trainer),
            targets=targets,
            settings=settings.snapshot(self, self._fit_depends_on),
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
        check_new_rows(self._state)
        predictor = self._state.predictor
        prediction = predictor.predict(predictor.in_feature_order(X))
        return self._shaped_points(prediction.point)

    def _conformalize(
        self,
        X: ArrayLike,
        y: ArrayLike,
        predict_params: Params | None,
        partition: ArrayLike | None,
        scale: ArrayLike | None,
    ) -> tuple[State, ScoredRows]:
        """Take the calibration rows through the steps, without changing the regressor.

        The fifth step, which turns thresholds into bounds, is ``_predict_interval``.
        """
        correction, alphas = self._check_settings()
        model, fitted_targets = self._model_and_targets()
        inputs = {
            "X_conformalize": X,
            "y_conformalize": y,
            "partition": partition,
            "scale": scale,
        }

        # Step 1: read the targets.
        y, targets = self._read_y(y, "y_conformalize", fitted_targets)
        scorers = self._scorers(targets.names, scaled=scale is not None)

        # Step 2: predict.
        predictor = Predictor(
            model=model,
            targets=replace(targets, source="y"),  # Later errors use this name.
            params=copy.deepcopy(predict_params or {}),
            with_std=std_targets(scorers),
            n_rows=len(y),
            feature_names=self._feature_names(model, X),
        )
        X = predictor.in_feature_order(X)
        prediction, targets = predictor.predict_first(X)
        check_same_rows(len(prediction.point), y, "X_conformalize", "y_conformalize")

        # Step 3: score. The scales are read last, as they may be named like the points.
        scales, targets = learn_scale(scale, targets, len(y))
        rows = CalibrationRows(
            X=X,
            y=y,
            partition=read_partition(partition, len(y)),
            scale=scales,
            omit_nan=self.nan_policy == "omit",
        )
        scored = score(scorers, rows, prediction)

        # Step 4: calibrate.
        predictor = replace(predictor, targets=targets)
        state = self._calibrate(predictor, scored, correction, alphas)

        fitted = None if self.prefit else self._fitted
        check_held_out_rows(
            state, scored, inputs=inputs, fitted=fitted, previous=self._main_state
        )
        return state, scored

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
        check_new_rows(state, X=X, partition=partition, scale=scale)
        points, intervals = state.predict_interval(X, allow_infinite, partition, scale)
        return self._shaped(points, intervals)

    @property
    def _models(self) -> list[Model]:
        if self._fitted and not self._main_state:
            # The regressor has been fitted, but not yet conformalized.
            return [self._fitted.model]
        return super()._models

    @property
    def _stored_feature_names(self) -> list[str] | None:
        if self._fitted and not self._main_state:
            return self._fitted.feature_names
        return super()._stored_feature_names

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
        """Return the names of the features: those of the fit, or else those of X."""
        if is_precomputed(model.point):
            return None
        if not self.prefit and self._fitted and self._fitted.feature_names:
            return self._fitted.feature_names
        return feature_names(in_order_of_model(X, model.point[0]))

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
