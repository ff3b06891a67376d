"""Conformalized quantile regression with joint coverage."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from mapie.conformity_scores import (
    AbsoluteQuantileRegressionScore,
    QuantileRegressionScore,
)
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.linear_model import QuantileRegressor

from mapie_maxrank._models.predict import Model, prefit_estimators
from mapie_maxrank._models.quantiles import MEDIAN, fit_quantile
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._validation import Floats, brief
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._holdout import BaseHoldoutRegressor
from mapie_maxrank.regression._pipeline import State, calibrated_state, score
from mapie_maxrank.regression._steps.score import Scorer, make_quantile_scorers


class JointConformalizedQuantileRegressor(BaseHoldoutRegressor):
    """Joint intervals that widen where the data is noisy, from quantile models.

    The counterpart of MAPIE's ``ConformalizedQuantileRegressor``, with the guarantee
    of ``JointSplitConformalRegressor``.

    Parameters
    ----------
    estimator : regressor, list or "precomputed", default=None
        A regressor with a quantile loss, which is fitted per target at the quantiles
        ``alpha / 2``, ``1 - alpha / 2`` and 0.5; ``None`` is an unpenalised
        ``QuantileRegressor``. With ``prefit=True``: the list ``[lower, upper,
        median]``, each a model of all targets or a list with one per target; one
        model that predicts those three with shape (n_samples, n_targets, 3); or
        ``"precomputed"``, in which case X has that shape.
    confidence_level : float, default=0.9
        The probability with which all targets should be covered together. There is
        only one level, because the models are fitted for it.
    prefit : bool, default=False
        Whether the estimators are already fitted.
    correction : str or Correction, default="max_rank"
        How the misses are shared among the targets; see ``available_corrections``.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN in y means that a target was not measured in that row.
        A model is then fitted per target, and the promise is about the measured ones.

    See Also
    --------
    JointCrossConformalizedQuantileRegressor : Lets every row train and calibrate.
    ResidualSpread : Adaptive widths around any model, without quantile models.

    References
    ----------
    Y. Romano, E. Patterson and E. J. Candès, "Conformalized Quantile Regression",
    NeurIPS 2019.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> X, Y = make_regression(500, 4, n_targets=3, noise=5, random_state=0)
    >>> regressor = JointConformalizedQuantileRegressor().fit(X[:200], Y[:200])
    >>> regressor = regressor.conformalize(X[200:400], Y[200:400])
    >>> points, intervals = regressor.predict_interval(X[400:])
    >>> intervals.shape
    (100, 3, 2, 1)
    """

    _fit_depends_on = ("estimator", "confidence_level")
    # As in MAPIE, symmetric_correction is chosen when predicting, so both are kept.
    _symmetric_state: State | None = None

    def __init__(
        self,
        estimator: RegressorMixin | Sequence[RegressorMixin] | str | None = None,
        confidence_level: float = 0.9,
        prefit: bool = False,
        *,
        correction: str | Correction = "max_rank",
        nan_policy: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.prefit = prefit
        self.correction = correction
        self.nan_policy = nan_policy

    def conformalize(
        self,
        X_conformalize: ArrayLike,
        y_conformalize: ArrayLike,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
    ) -> "JointConformalizedQuantileRegressor":
        """Compute thresholds on rows that the estimators were not fitted on.

        Parameters
        ----------
        X_conformalize : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        y_conformalize : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets. Named columns are matched to those given to ``fit``.
        predict_params : dict, default=None
            Passed to the estimator's ``predict``, now and in all later calls.
        partition : array-like of shape (n_samples,), default=None
            A label for each row. Each group of rows is calibrated separately.

        Returns
        -------
        self
        """
        state, scored = self._conformalize(
            X_conformalize, y_conformalize, predict_params, partition, scale=None
        )
        scorers = make_quantile_scorers(AbsoluteQuantileRegressionScore, state.names)
        scored = score(scorers, scored.rows, scored.prediction)
        correction, alphas = self._check_settings()
        symmetric = calibrated_state(state.predictor, scored, correction, alphas)
        self._keep(state)
        self._symmetric_state = symmetric
        return self

    def predict_interval(
        self,
        X: ArrayLike,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        symmetric_correction: bool = False,
        *,
        partition: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Predict medians and joint intervals. Bounds that cross are swapped.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds instead of an error.
        symmetric_correction : bool, default=False
            Whether both quantiles of a target move by the same amount. That needs
            half as many calibration rows.
        partition : array-like of shape (n_samples,), default=None
            Each row's group, if a partition was given when conformalizing.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
            For a 1-D y, this and the intervals have no axis for the targets.
        intervals : ndarray of shape (n_samples, n_targets, 2, n_levels)
            The lower and the upper bounds.
        """
        state = self._current_state(minimize_interval_width)
        if symmetric_correction and self._symmetric_state:
            state = self._symmetric_state
        return self._predict_interval(state, X, allow_infinite_bounds, partition)

    @property
    def conformity_scores(self) -> Floats:
        """As in MAPIE, the lower scores, the upper scores and their maximum.

        The shape is (3, n_samples, n_targets).
        """
        lower, upper = self._lower_and_upper_scores(self._state)
        return np.stack([lower, upper, np.maximum(lower, upper)])

    def _check_settings(self) -> tuple[Correction, list[Fraction]]:
        correction, alphas = super()._check_settings()
        if len(alphas) > 1:
            raise ValueError(
                f"confidence_level holds {len(alphas)} levels, but quantile models "
                "are made for one. Use one regressor per level."
            )
        return correction, alphas

    def _forget(self) -> None:
        self._main_state = self._symmetric_state = None

    def _fit_model(self, trainer: Trainer) -> Model:
        estimator = self.estimator
        if estimator is None:
            estimator = QuantileRegressor(alpha=0.0, solver="highs-ds")
        _, (alpha,) = self._check_settings()
        lower, upper, median = (
            fit_quantile(trainer, estimator, quantile)[0]
            for quantile in (alpha / 2, 1 - alpha / 2, MEDIAN)
        )
        return Model(point=median, lower=lower, upper=upper)

    def _prefit_model(self) -> Model:
        if not isinstance(self.estimator, list | tuple):
            return Model(super()._prefit_model().point, stacked=True)
        if len(self.estimator) != 3:
            raise ValueError(
                "With prefit=True, a list as estimator must hold the three fitted "
                f"models [lower, upper, median], got {brief(self.estimator)}."
            )
        lower, upper, median = map(prefit_estimators, self.estimator)
        return Model(point=median, lower=lower, upper=upper)

    def _scorers(self, names: list[str], scaled: bool) -> list[Scorer]:
        return make_quantile_scorers(QuantileRegressionScore, names)
