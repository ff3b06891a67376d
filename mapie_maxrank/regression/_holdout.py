"""Fit on some rows and conformalize on others, as two of the regressors do."""

import copy
from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from mapie_maxrank._tables import check_same_rows, column_names, count_rows
from mapie_maxrank._validation import Floats
from mapie_maxrank.regression._base import BaseJointRegressor, Conformalized
from mapie_maxrank.regression._calibration import Calibration
from mapie_maxrank.regression._models import Model, QuantileModel
from mapie_maxrank.regression._scores import TargetScore
from mapie_maxrank.regression._targets import Targets, read_targets

Self = TypeVar("Self", bound="BaseHoldoutRegressor")


class BaseHoldoutRegressor(BaseJointRegressor):
    """The life cycle of the split and the quantile regressor."""

    estimator: Any
    prefit: bool
    _fitted: tuple[Model | QuantileModel, Targets] | None = None

    @abstractmethod
    def _fit_model(
        self, X: Any, y: Floats, fit_params: dict[str, Any] | None
    ) -> Model | QuantileModel:
        """Fit clones of the estimator."""

    @abstractmethod
    def _prefit_model(self) -> Model | QuantileModel:
        """Wrap the estimator as it is."""

    @abstractmethod
    def _score_sets(self, names: list[str]) -> list[list[TargetScore]]:
        """Return the targets' scores for each calibration to keep."""

    def fit(
        self: Self, X_train: Any, y_train: Any, fit_params: dict[str, Any] | None = None
    ) -> Self:
        """Fit clones of the estimator, and discard any earlier calibration.

        Parameters
        ----------
        X_train : array-like of length n_samples
            Goes to the estimator untouched.
        y_train : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        fit_params : dict, default=None
            Passed to the estimator's ``fit``. In a pipeline, ``sample_weight`` goes
            to the last step.

        Returns
        -------
        self
        """
        if self.prefit:
            raise ValueError(
                "fit was called with prefit=True. Set prefit=False to fit the "
                "estimator, or go straight to conformalize."
            )
        self._check_settings()
        y, targets = read_targets(y_train, "y_train")
        check_same_rows(count_rows(X_train), y, "X_train", "y_train")
        self._score_sets(targets.names)  # a typo should not wait for a long fit
        self._fitted = self._fit_model(X_train, targets.shaped(y), fit_params), targets
        self._conformalized = None
        return self

    def conformalize(
        self: Self,
        X_conformalize: Any,
        y_conformalize: Any,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
    ) -> Self:
        """Compute thresholds on rows that the estimator was not fitted on.

        Parameters
        ----------
        X_conformalize : array-like of length n_samples
            Goes to the estimator untouched.
        y_conformalize : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets. Named columns are matched to those given to ``fit``.
        predict_params : dict, default=None
            Passed to the estimator's ``predict``, now and in later calls.
        partition : array-like of shape (n_samples,), default=None
            A label for each row. Each group is calibrated apart.

        Returns
        -------
        self
        """
        correction, alphas = self._check_settings()
        model, fitted_targets = self._model_and_targets(y_conformalize)
        X, params = X_conformalize, copy.deepcopy(predict_params or {})
        y, targets = read_targets(y_conformalize, "y_conformalize", fitted_targets)
        score_sets = self._score_sets(targets.names)
        with_std = [target.needs_std for target in score_sets[0]]
        prediction, model = model.predict(X, targets.names, params, with_std)
        check_same_rows(len(prediction.point), y, "X_conformalize", "y_conformalize")
        calibrations = [
            Calibration(scores, X, y, prediction, partition, correction, alphas)
            for scores in score_sets
        ]
        self._conformalized = Conformalized(
            model, targets, params, self.correction, calibrations
        )
        return self

    def _model_and_targets(
        self, y: Any
    ) -> tuple[Model | QuantileModel, Targets | None]:
        if not self.prefit:
            if self._fitted is None:
                raise NotFittedError(
                    "conformalize was called before fit. Call fit first, or set "
                    "prefit=True if the estimator is already fitted."
                )
            return self._fitted
        names = column_names(y) or []
        earlier = self.target_names_ if self._conformalized else []
        if names != earlier and sorted(names) == sorted(earlier):
            raise ValueError(
                f"y_conformalize has the columns {names}, but last time they were "
                f"{earlier}. Use the order of the predictions, on a new regressor if "
                "that has changed."
            )
        return self._prefit_model(), None

    def predict(self, X: Any) -> Floats:
        """Predict points.

        Parameters
        ----------
        X : array-like of length n_samples
            Goes to the estimator untouched.

        Returns
        -------
        ndarray of shape (n_samples, n_targets), or (n_samples,) for a 1-D y
        """
        state = self._state
        points = state.predict(X).point if count_rows(X) else self._blank_result(0)[0]
        return state.targets.shaped(points.copy())

    def _predict_interval(
        self, X: Any, calibration: Calibration, partition: Any, allow_infinite: bool
    ) -> tuple[Floats, Floats]:
        if count_rows(X) == 0:  # an image with no boxes, say
            return self._result(*self._blank_result(0))
        prediction = self._state.predict(X)
        n_rows = len(prediction.point)
        groups = calibration.assign(partition, n_rows, allow_infinite)
        thresholds = np.stack([group.thresholds for group, _ in groups])
        if len(groups) > 1:
            group_of_row = np.empty(n_rows, dtype=np.intp)
            for index, (_, rows) in enumerate(groups):
                group_of_row[rows] = index
            thresholds = thresholds[group_of_row]
        intervals = calibration.intervals(thresholds, prediction, X)
        return self._result(prediction.point, intervals)

    def __sklearn_clone__(self: Self) -> Self:
        twin = super().__sklearn_clone__()
        if self.prefit:  # its clone would be unfitted, and so of no use
            twin.estimator = copy.deepcopy(self.estimator)
        return twin
