"""Jackknife+-after-bootstrap with joint coverage."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from mapie.subsample import Subsample
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from mapie_maxrank._models.splits import bootstrap_splits
from mapie_maxrank._validation import Floats, check_choice
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._resampled import BaseResampledRegressor
from mapie_maxrank.regression._resampling.ensembles import predict_out_of_bag
from mapie_maxrank.regression._steps.score import ScoreLike


class JointJackknifeAfterBootstrapRegressor(BaseResampledRegressor):
    """Joint intervals around a bagged model, from out-of-bag scores.

    The counterpart of MAPIE's ``JackknifeAfterBootstrapRegressor``. Each row is scored
    by the models whose resample left it out. A row that is in every resample trains
    but does not calibrate. The coverage is measured and not proven.

    Parameters
    ----------
    estimator : regressor, default=None
        A multi-output regressor, or a single-output one that is copied per target.
        ``None`` is ``LinearRegression()``.
    confidence_level : float or sequence of float, default=0.9
        The probability with which all targets should be covered together.
    conformity_score : str, BaseRegressionScore or list of them, default="absolute"
        As for ``JointSplitConformalRegressor``, except that a
        ``ResidualNormalisedScore`` must be prefit.
    method : {"plus", "minmax"}, default="plus"
        Whether the bounds are set by jackknife+, or around the extremes of the
        out-of-bag predictions.
    resampling : int or Subsample, default=30
        The number of bootstrap samples, or MAPIE's ``Subsample`` for more control.
    aggregation_method : {"mean", "median"}, default="mean"
        How the models that left a row out are combined.
    n_jobs : int, default=None
        How many fits joblib runs at once.
    verbose : int, default=0
        joblib's verbosity.
    random_state : int or RandomState, default=None
        Seeds the resamples when ``resampling`` is a number.
    correction : str or Correction, default="max_rank"
        How the misses are shared among the targets; see ``available_corrections``.
    side : {"both", "upper", "lower"} or list of them, default="both"
        Which bounds to give, for all targets or per target. The other is infinite.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN in y means that a target was not measured in that row.
        A model is then fitted per target, and the promise is about the measured ones.

    See Also
    --------
    JointCrossConformalRegressor : Uses folds, and so needs fewer fits.

    Notes
    -----
    With ``"minmax"``, with points from ``"median"``, or with a score of your own, the
    time to predict grows with the number of new rows times the number of training
    rows. A call that takes more than two seconds shows a progress bar.

    References
    ----------
    B. Kim, C. Xu and R. F. Barber, "Predictive Inference Is Free with the
    Jackknife+-after-Bootstrap", NeurIPS 2020.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> X, Y = make_regression(120, 4, n_targets=3, noise=5, random_state=0)
    >>> regressor = JointJackknifeAfterBootstrapRegressor(random_state=0)
    >>> regressor = regressor.fit_conformalize(X[:100], Y[:100])
    >>> points, intervals = regressor.predict_interval(X[100:])
    >>> intervals.shape
    (20, 3, 2, 1)
    """

    _methods = ("plus", "minmax")

    def __init__(
        self,
        estimator: RegressorMixin | None = None,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: ScoreLike | Sequence[ScoreLike] = "absolute",
        method: str = "plus",
        resampling: int | Subsample = 30,
        aggregation_method: str = "mean",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        *,
        correction: str | Correction = "max_rank",
        side: str | Sequence[str] = "both",
        nan_policy: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.method = method
        self.resampling = resampling
        self.aggregation_method = aggregation_method
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.correction = correction
        self.side = side
        self.nan_policy = nan_policy

    def fit_conformalize(
        self,
        X: ArrayLike,
        y: ArrayLike,
        fit_params: dict[str, Any] | None = None,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> "JointJackknifeAfterBootstrapRegressor":
        """Fit a model per resample and one on all rows, and compute thresholds.

        Parameters
        ----------
        X : array-like of length n_samples
            The features, whose rows are passed to the estimator.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        fit_params : dict, default=None
            Passed to the estimator's ``fit``. Values with one entry per row are
            split with the rows, but a validation set stays whole.
        predict_params : dict, default=None
            Passed to the estimator's ``predict``, now and in all later calls.
        partition : array-like of shape (n_samples,), default=None
            A label for each row. Each group of rows is calibrated separately.
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Positive numbers that divide the residuals, so that widths follow them.
            They must not depend on y.
        groups : array-like of shape (n_samples,), default=None
            A label for each row. Whole groups are then drawn in place of rows, and the
            estimator gets them if it splits by group. ``fit_params`` may hold them
            instead.

        Returns
        -------
        self
        """
        check_choice(self.aggregation_method, "aggregation_method", ("mean", "median"))
        split = partial(bootstrap_splits, self.resampling, self.random_state)
        predict_unseen = partial(predict_out_of_bag, self.aggregation_method)
        return self._fit_conformalize(
            X,
            y,
            groups,
            split,
            fit_params,
            predict_params,
            partition,
            scale,
            predict_unseen,
        )

    def predict_interval(
        self,
        X: ArrayLike,
        aggregate_point_predictions: bool = True,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        partition: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Predict points and joint intervals.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        aggregate_point_predictions : bool, default=True
            Whether the points come from the resampled models, combined by
            ``aggregation_method``, or from the model of all rows.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds instead of an error.
        partition : array-like of shape (n_samples,), default=None
            Each row's group, if a partition was given when conformalizing.
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Each row's scale, if scales were given when conformalizing.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
            For a 1-D y, this and the intervals have no axis for the targets.
        intervals : ndarray of shape (n_samples, n_targets, 2, n_levels)
            The lower and the upper bounds.
        """
        self._current_state(minimize_interval_width)
        how = self._aggregation(aggregate_point_predictions)
        return self._predict_interval(X, how, allow_infinite_bounds, partition, scale)

    def predict(self, X: ArrayLike, aggregate_point_predictions: bool = True) -> Floats:
        """Predict points.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        aggregate_point_predictions : bool, default=True
            As in ``predict_interval``.

        Returns
        -------
        ndarray of shape (n_samples, n_targets), or (n_samples,) for a 1-D y
        """
        return self._predict(X, self._aggregation(aggregate_point_predictions))

    def _aggregation(self, wanted: bool) -> str | None:
        return self._state.require_resamples().aggregation if wanted else None
