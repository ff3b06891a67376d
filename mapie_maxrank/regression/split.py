"""Split conformal regression with joint coverage."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._holdout import BaseHoldoutRegressor
from mapie_maxrank.regression._steps.score import ScoreLike


class JointSplitConformalRegressor(BaseHoldoutRegressor):
    """Intervals that cover all targets together, by split conformal prediction.

    The counterpart of MAPIE's ``SplitConformalRegressor``. With a finite-sample
    correction and exchangeable rows, every target of a new row lies in its interval
    with probability at least ``confidence_level``.

    Parameters
    ----------
    estimator : regressor, list of regressors or "precomputed", default=None
        A multi-output regressor, or a single-output one that ``fit`` copies per
        target; ``None`` is ``LinearRegression()``. With ``prefit=True``: any object
        with ``predict``, a list with one per target, or ``"precomputed"``, in which
        case X holds the predictions.
    confidence_level : float or sequence of float, default=0.9
        The probability with which all targets should be covered together.
    conformity_score : str, BaseRegressionScore or list of them, default="absolute"
        ``"absolute"``, ``"gamma"``, ``"residual_normalized"``, ``"std_normalized"``,
        one of MAPIE's score objects, or a list with one score per target.
    prefit : bool, default=True
        Whether the estimator is already fitted.
    n_jobs : int, default=None
        How many fits joblib runs at once.
    verbose : int, default=0
        joblib's verbosity.
    correction : str or Correction, default="max_rank"
        How the misses are shared among the targets; see ``available_corrections``.
    side : {"both", "upper", "lower"} or list of them, default="both"
        Which bounds to give, for all targets or per target. The other is infinite.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN in y means that a target was not measured in that row.
        A model is then fitted per target, and the promise is about the measured ones.

    See Also
    --------
    JointCrossConformalRegressor : Lets every row both train and calibrate.
    JointTimeSeriesRegressor : For rows that arrive in time order.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from sklearn.linear_model import Ridge
    >>> X, Y = make_regression(500, 4, n_targets=3, noise=5, random_state=0)
    >>> regressor = JointSplitConformalRegressor(Ridge(), prefit=False)
    >>> regressor = regressor.fit(X[:200], Y[:200]).conformalize(X[200:400], Y[200:400])
    >>> points, intervals = regressor.predict_interval(X[400:])
    >>> points.shape, intervals.shape
    ((100, 3), (100, 3, 2, 1))
    """

    def __init__(
        self,
        estimator: RegressorMixin | Sequence[RegressorMixin] | str | None = None,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: ScoreLike | Sequence[ScoreLike] = "absolute",
        prefit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        correction: str | Correction = "max_rank",
        side: str | Sequence[str] = "both",
        nan_policy: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.prefit = prefit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.correction = correction
        self.side = side
        self.nan_policy = nan_policy

    def conformalize(
        self,
        X_conformalize: ArrayLike,
        y_conformalize: ArrayLike,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> "JointSplitConformalRegressor":
        """Compute thresholds on rows that the estimator was not fitted on.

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
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Positive numbers that divide the residuals, so that widths follow them.
            They must not depend on y.

        Returns
        -------
        self
        """
        state, _ = self._conformalize(
            X_conformalize, y_conformalize, predict_params, partition, scale
        )
        self._keep(state)
        return self

    def predict_interval(
        self,
        X: ArrayLike,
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
        state = self._current_state(minimize_interval_width)
        return self._predict_interval(state, X, allow_infinite_bounds, partition, scale)
