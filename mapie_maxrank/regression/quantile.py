"""Conformalized quantile regression with joint coverage."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor
from sklearn.utils.parallel import Parallel

from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._fitting import (
    check_estimator,
    final_step,
    fit_per_target,
)
from mapie_maxrank.regression._holdout import BaseHoldoutRegressor
from mapie_maxrank.regression._models import QuantileModel, prefit_model
from mapie_maxrank.regression._scores import LOWER, UPPER, TargetScore, quantile_scores


class JointConformalizedQuantileRegressor(BaseHoldoutRegressor):
    """Joint intervals that widen where the data is noisy.

    The twin of MAPIE's ``ConformalizedQuantileRegressor``, with the guarantee of
    ``JointSplitConformalRegressor``.

    Parameters
    ----------
    estimator : regressor, pipeline or list, default=None
        A regressor with a quantile loss, fitted per target at the quantiles
        ``alpha / 2``, ``1 - alpha / 2`` and 0.5; ``None`` is an unpenalised
        ``QuantileRegressor``. With ``prefit=True``, the list ``[lower, upper,
        median]``, each a model of all targets or a list of one a target.
    confidence_level : float, default=0.9
        The joint coverage asked for. One level only, since the models follow it.
    prefit : bool, default=False
        Whether the estimators are already fitted.
    correction : str or Correction, default="max_rank"
        See ``available_corrections``.

    Attributes
    ----------
    conformity_scores : ndarray of shape (3, n_samples, n_targets)
    thresholds_ : ndarray of shape (2 * n_targets, 1), or a dict of them by group
        Those of the default, asymmetric correction.
    adjusted_alphas_ : laid out as ``thresholds_``
    target_names_ : list of str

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

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: float = 0.9,
        prefit: bool = False,
        *,
        correction: str | Correction = "max_rank",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.prefit = prefit
        self.correction = correction

    def predict_interval(
        self,
        X: Any,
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
            Goes to the estimators untouched.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds or an error.
        symmetric_correction : bool, default=False
            Whether both quantiles of a target move by the same amount. That needs
            half as many calibration rows.
        partition : array-like of shape (n_samples,), default=None
            Each row's group, if ``conformalize`` was given a partition.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
        intervals : ndarray of shape (n_samples, n_targets, 2, 1)
            For a 1-D y, neither has the axis of the targets.
        """
        index = 1 if symmetric_correction else 0
        calibration = self._calibration(minimize_interval_width, index)
        return self._predict_interval(X, calibration, partition, allow_infinite_bounds)

    @property
    def conformity_scores(self) -> Floats:
        """As in MAPIE: the lower scores, the upper scores and their maximum."""
        state = self._state
        lower, upper = (state.calibrations[0].side_scores(s) for s in (LOWER, UPPER))
        parts = [lower, upper, np.maximum(lower, upper)]
        return np.stack([state.targets.shaped(part) for part in parts])

    def _check_settings(self) -> tuple[Correction, list[Fraction]]:
        correction, alphas = super()._check_settings()
        if len(alphas) > 1:
            raise ValueError(
                f"confidence_level holds {len(alphas)} levels, but quantile models "
                "are made for one. Use a regressor for each level."
            )
        return correction, alphas

    def _fit_model(
        self, X: Any, y: Floats, fit_params: dict[str, Any] | None
    ) -> QuantileModel:
        estimator = self.estimator
        if estimator is None:
            estimator = QuantileRegressor(alpha=0.0, solver="highs-ds")
        parameter = _quantile_parameter(check_estimator(estimator))
        _, (alpha,) = self._check_settings()
        jobs = [
            (clone(estimator).set_params(**{parameter: float(quantile)}), None)
            for quantile in (alpha / 2, 1 - alpha / 2, Fraction(1, 2))
        ]
        return QuantileModel(fit_per_target(jobs, X, y, fit_params, Parallel()))

    def _prefit_model(self) -> QuantileModel:
        if not isinstance(self.estimator, list | tuple) or len(self.estimator) != 3:
            raise ValueError(
                "With prefit=True, estimator must be the three fitted models [lower, "
                f"upper, median], got {self.estimator!r}."
            )
        return QuantileModel([prefit_model(part) for part in self.estimator])

    def _score_sets(self, names: list[str]) -> list[list[TargetScore]]:
        return [quantile_scores(names, symmetric) for symmetric in (False, True)]


def _quantile_parameter(estimator: Any) -> str:
    """Return the name by which ``set_params`` sets the estimator's quantile."""
    prefix, model = final_step(estimator)
    params = model.get_params() if hasattr(model, "get_params") else {}
    losses = [params[key] for key in ("loss", "objective") if key in params]
    if "quantile" in params and losses in ([], ["quantile"]):
        return prefix + "quantile"
    if "alpha" in params and losses == ["quantile"]:
        return prefix + "alpha"
    raise ValueError(
        f"estimator {type(model).__name__} is not set to predict quantiles. Use "
        "QuantileRegressor or gradient boosting with loss='quantile', or pass fitted "
        "[lower, upper, median] models with prefit=True."
    )
