"""Cross-conformal regression with joint coverage."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from mapie_maxrank._models.splits import CvLike, fold_splits
from mapie_maxrank._validation import Floats, check_choice
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._resampled import BaseResampledRegressor
from mapie_maxrank.regression._steps.score import ScoreLike


class JointCrossConformalRegressor(BaseResampledRegressor):
    """Joint intervals from out-of-fold scores, so that every row calibrates.

    The counterpart of MAPIE's ``CrossConformalRegressor``. The correction runs on the
    out-of-fold scores and sets each target's rank. With ``"bonferroni"``, the methods
    ``"plus"`` and ``"minmax"`` inherit the bounds that are known for one target. For
    all other choices, including the default, the coverage is measured and not proven.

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
    correction : str or Correction, default="max_rank"
        How the misses are shared among the targets; see ``available_corrections``.
    side : {"both", "upper", "lower"} or list of them, default="both"
        Which bounds to give, for all targets or per target. The other is infinite.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN in y means that a target was not measured in that row.
        A model is then fitted per target, and the promise is about the measured ones.

    See Also
    --------
    JointSplitConformalRegressor : Has a proven guarantee, and fits only once.
    JointJackknifeAfterBootstrapRegressor : Uses bootstrap samples instead of folds.

    References
    ----------
    R. F. Barber, E. J. Candès, A. Ramdas and R. J. Tibshirani, "Predictive inference
    with the jackknife+", Annals of Statistics, 2021.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> X, Y = make_regression(120, 4, n_targets=3, noise=5, random_state=0)
    >>> regressor = JointCrossConformalRegressor(random_state=0)
    >>> regressor = regressor.fit_conformalize(X[:100], Y[:100])
    >>> points, intervals = regressor.predict_interval(X[100:])
    >>> intervals.shape
    (20, 3, 2, 1)
    """

    def __init__(
        self,
        estimator: RegressorMixin | None = None,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: ScoreLike | Sequence[ScoreLike] = "absolute",
        method: str = "plus",
        cv: CvLike = 5,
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
        self.cv = cv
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
        groups: ArrayLike | None = None,
        fit_params: dict[str, Any] | None = None,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> "JointCrossConformalRegressor":
        """Fit a model per fold and one on all rows, and compute thresholds.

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
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Positive numbers that divide the residuals, so that widths follow them.
            They must not depend on y.

        Returns
        -------
        self
        """
        split = partial(fold_splits, self.cv, self.random_state)
        return self._fit_conformalize(
            X, y, groups, split, fit_params, predict_params, partition, scale
        )

    def predict_interval(
        self,
        X: ArrayLike,
        aggregate_point_predictions: str | None = "mean",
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
        aggregate_point_predictions : {"mean", "median"} or None, default="mean"
            How the fold models give the points. With ``None`` or ``method="base"``,
            they come from the model of all rows.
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

    def predict(
        self, X: ArrayLike, aggregate_point_predictions: str | None = "mean"
    ) -> Floats:
        """Predict points.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        aggregate_point_predictions : {"mean", "median"} or None, default="mean"
            As in ``predict_interval``.

        Returns
        -------
        ndarray of shape (n_samples, n_targets), or (n_samples,) for a 1-D y
        """
        return self._predict(X, self._aggregation(aggregate_point_predictions))

    def _aggregation(self, how: str | None) -> str | None:
        choices = ("mean", "median", None)
        check_choice(how or None, "aggregate_point_predictions", choices)
        return how if how and self.method != "base" else None
