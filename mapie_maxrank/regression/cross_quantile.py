"""Cross-conformalized quantile regression with joint coverage."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from mapie.conformity_scores import (
    AbsoluteQuantileRegressionScore,
    QuantileRegressionScore,
)
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.linear_model import QuantileRegressor

from mapie_maxrank._models.predict import Model, Prediction, prefit_estimators
from mapie_maxrank._models.quantiles import MEDIAN, fit_quantile
from mapie_maxrank._models.splits import CvLike, fold_splits
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._validation import Floats, check_choice
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._resampled import BaseResampledRegressor
from mapie_maxrank.regression._resampling.ensembles import Resamples
from mapie_maxrank.regression._steps.score import Scorer, make_quantile_scorers

_WEIGHTED = "pinball_weighted_mean"


class JointCrossConformalizedQuantileRegressor(BaseResampledRegressor):
    """Joint intervals from quantile models, with every row calibrating.

    The counterpart of MAPIE's ``CrossConformalizedQuantileRegressor``. What is proven
    about its coverage is the same as for ``JointCrossConformalRegressor``.

    Parameters
    ----------
    estimator : regressor, default=None
        A regressor with a quantile loss, which is fitted per target, fold and level.
        As in MAPIE, ``None`` is ``QuantileRegressor()``, with its default penalty.
    confidence_level : float or sequence of float, default=0.9
        The probability with which all targets should be covered together.
    conformity_score : QuantileRegressionScore class or instance
        The default, ``AbsoluteQuantileRegressionScore``, moves both quantiles of a
        target by the same amount. ``QuantileRegressionScore`` moves them separately.
    method : {"base", "plus", "minmax"}, default="plus"
        Whether the bounds are set around the model of all rows, by CV+, or around
        the extremes of the fold models.
    cv : int, cross-validator or iterable of splits, default=5
        A number of shuffled folds, or -1 to leave one out; with ``groups``, whole
        groups are held out. Each row must be held out exactly once.
    n_jobs : int, default=None
        How many fits joblib runs at once.
    verbose : int, default=0
        joblib's verbosity.
    random_state : int or RandomState, default=None
        Seeds the shuffle when ``cv`` is a number. ``None`` uses NumPy's generator, or
        with ``groups``, gives unshuffled folds of balanced sizes.
    central_estimator : regressor, default=None
        Gives the points in place of the median. The bounds do not depend on it.
    fit_central_estimator : bool, default=True
        Whether ``central_estimator`` is fitted here, or is already fitted.
    correction : str or Correction, default="max_rank"
        How the misses are shared among the targets; see ``available_corrections``.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN in y means that a target was not measured in that row.
        A model is then fitted per target, and the promise is about the measured ones.

    See Also
    --------
    JointConformalizedQuantileRegressor : Has a proven guarantee, and fits only once.

    References
    ----------
    Y. Romano, E. Patterson and E. J. Candès, "Conformalized Quantile Regression",
    NeurIPS 2019.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> X, Y = make_regression(120, 4, n_targets=2, noise=5, random_state=0)
    >>> model = QuantileRegressor(alpha=0)
    >>> regressor = JointCrossConformalizedQuantileRegressor(model, random_state=0)
    >>> regressor = regressor.fit_conformalize(X[:100], Y[:100])
    >>> points, intervals = regressor.predict_interval(X[100:])
    >>> intervals.shape
    (20, 2, 2, 1)
    """

    def __init__(
        self,
        estimator: RegressorMixin | None = None,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: (
            QuantileRegressionScore | type[QuantileRegressionScore]
        ) = AbsoluteQuantileRegressionScore,
        method: str = "plus",
        cv: CvLike = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        central_estimator: RegressorMixin | None = None,
        fit_central_estimator: bool = True,
        *,
        correction: str | Correction = "max_rank",
        nan_policy: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.method = method
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.central_estimator = central_estimator
        self.fit_central_estimator = fit_central_estimator
        self.correction = correction
        self.nan_policy = nan_policy

    def fit_conformalize(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        fit_params: dict[str, Any] | None = None,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
    ) -> "JointCrossConformalizedQuantileRegressor":
        """Fit quantile models per fold and on all rows, and compute thresholds.

        Parameters
        ----------
        X : array-like of length n_samples
            The features, whose rows are passed to the estimator.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        groups : array-like of shape (n_samples,), default=None
            A label for each row. Rows with the same label share a fold, also within
            the estimator if that splits by group. ``fit_params`` may hold them instead.
        fit_params : dict, default=None
            Passed to the estimator's ``fit``. Values with one entry per row are
            split with the rows, but a validation set stays whole.
        predict_params : dict, default=None
            Passed to the estimator's ``predict``, now and in all later calls.
        partition : array-like of shape (n_samples,), default=None
            A label for each row. Each group of rows is calibrated separately.

        Returns
        -------
        self
        """
        split = partial(fold_splits, self.cv, self.random_state)
        return self._fit_conformalize(
            X, y, groups, split, fit_params, predict_params, partition
        )

    def predict_interval(
        self,
        X: ArrayLike,
        aggregate_point_predictions: str | None = "auto",
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        partition: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Predict points and joint intervals. Bounds that cross are swapped.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        aggregate_point_predictions : str or None, default="auto"
            How the fold models give the points: ``"mean"``, ``"median"``, or
            ``"pinball_weighted_mean"``, which favours the folds with a low loss and
            is what ``"auto"`` means. With ``None`` or ``method="base"``, the points
            come from the model of all rows.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds instead of an error.
        partition : array-like of shape (n_samples,), default=None
            Each row's group, if a partition was given when conformalizing.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
            For a 1-D y, this and the intervals have no axis for the targets.
        intervals : ndarray of shape (n_samples, n_targets, 2, n_levels)
            The lower and the upper bounds.
        """
        self._current_state(minimize_interval_width)
        how = self._aggregation(aggregate_point_predictions)
        return self._predict_interval(X, how, allow_infinite_bounds, partition, None)

    def predict(
        self, X: ArrayLike, aggregate_point_predictions: str | None = "auto"
    ) -> Floats:
        """Predict points.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        aggregate_point_predictions : str or None, default="auto"
            As in ``predict_interval``.

        Returns
        -------
        ndarray of shape (n_samples, n_targets), or (n_samples,) for a 1-D y
        """
        return self._predict(X, self._aggregation(aggregate_point_predictions))

    @property
    def conformity_scores(self) -> Any:
        """As in MAPIE, a dict from ``str(alpha)`` to the scores of that level.

        They have shape (n_samples, n_targets), or (2, n_samples, n_targets) for the
        signed lower and upper scores of ``QuantileRegressionScore``.
        """
        scores = {}
        for state, alpha in zip(self._by_level, self._alphas, strict=True):
            lower, upper = self._lower_and_upper_scores(state)
            key = str(float(alpha))
            symmetric = state.calibration.columns_per_target[0] == 1
            scores[key] = upper if symmetric else np.stack([-lower, upper])
        return scores

    def _aggregation(self, how: str | None) -> str | None:
        choices = ("auto", "mean", "median", _WEIGHTED, None)
        check_choice(how, "aggregate_point_predictions", choices)
        return None if self.method == "base" else how

    def _prefit_params(self) -> list[str]:
        return [] if self.fit_central_estimator else ["central_estimator"]

    def _estimators_to_fit(self) -> dict[str, RegressorMixin]:
        estimators = super()._estimators_to_fit()
        if self.fit_central_estimator:
            estimators["central_estimator"] = self.central_estimator
        return estimators

    def _scorers(self, names: list[str], scaled: bool) -> list[Scorer]:
        return make_quantile_scorers(self.conformity_score, names)

    def _fit_models(
        self, trainer: Trainer, alphas: list[Fraction]
    ) -> Iterator[tuple[list[Fraction], list[Model]]]:
        estimator = QuantileRegressor() if self.estimator is None else self.estimator
        points: Any
        if self.central_estimator is None:
            points = fit_quantile(trainer, estimator, MEDIAN)
        elif self.fit_central_estimator:
            points = trainer.fit(self.central_estimator)
        else:
            points = repeat(prefit_estimators(self.central_estimator))
        for alpha in alphas:
            lower = fit_quantile(trainer, estimator, alpha / 2)
            upper = fit_quantile(trainer, estimator, 1 - alpha / 2)
            yield [alpha], list(map(Model, points, lower, upper))

    def _weigh(self, resamples: Resamples, y: Floats, unseen: Prediction) -> Resamples:
        if self.central_estimator is not None:
            # The weights need the pinball loss of a median, which this model is not.
            return resamples
        losses = pd.DataFrame(abs(y - unseen.point) / 2)
        # A fold in which a target was never measured gets that target's mean loss.
        by_fold = losses.groupby(resamples.ensemble_of_row).mean().fillna(losses.mean())
        return replace(resamples, weights=1 / (by_fold.to_numpy().T + 1e-8))

    def _aggregate(self, resamples: Resamples, by_model: Floats, how: str) -> Floats:
        if how == "median":
            return np.median(by_model, axis=2)
        if how == "mean" or resamples.weights is None:
            return by_model.mean(axis=2)
        weights = resamples.weights
        return (by_model * weights).sum(axis=2) / weights.sum(axis=1)
