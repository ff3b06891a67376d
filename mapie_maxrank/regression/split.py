"""Split conformal regression with joint coverage."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.parallel import Parallel

from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._fitting import fit_models
from mapie_maxrank.regression._holdout import BaseHoldoutRegressor
from mapie_maxrank.regression._models import Model, prefit_model
from mapie_maxrank.regression._scores import ScoreLike, TargetScore, point_scores


class JointSplitConformalRegressor(BaseHoldoutRegressor):
    """Intervals that cover all targets together, by split conformal prediction.

    The twin of MAPIE's ``SplitConformalRegressor``. With a finite-sample correction
    and exchangeable rows, every target of a new row lies in its interval with
    probability at least ``confidence_level``.

    Parameters
    ----------
    estimator : regressor, list of regressors or "precomputed", default=None
        A multi-output regressor, or a single-output one that ``fit`` clones per
        target; ``None`` is ``LinearRegression()``. With ``prefit=True``: any object
        with ``predict``, a list of one a target, or ``"precomputed"``, in which
        case X holds the predictions.
    confidence_level : float or sequence of float, default=0.9
        The joint coverage asked for.
    conformity_score : str, BaseRegressionScore or list of them, default="absolute"
        ``"absolute"``, ``"gamma"``, ``"residual_normalized"``, ``"std_normalized"``,
        a score object, or a list with one a target.
    prefit : bool, default=True
        Whether the estimator is already fitted.
    n_jobs : int, default=None
        How many targets joblib fits at once.
    verbose : int, default=0
        joblib's verbosity.
    correction : str or Correction, default="max_rank"
        See ``available_corrections``.

    Attributes
    ----------
    conformity_scores : ndarray of shape (n_samples, n_targets)
    thresholds_ : ndarray of shape (n_columns, n_levels), or a dict of them by group
    adjusted_alphas_ : laid out as ``thresholds_``
    target_names_ : list of str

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
        estimator: Any = None,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: ScoreLike | Sequence[ScoreLike] = "absolute",
        prefit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        correction: str | Correction = "max_rank",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.prefit = prefit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.correction = correction

    def predict_interval(
        self,
        X: Any,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        partition: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Predict points and joint intervals.

        Parameters
        ----------
        X : array-like of length n_samples
            Goes to the estimator untouched.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds or an error.
        partition : array-like of shape (n_samples,), default=None
            Each row's group, if ``conformalize`` was given a partition.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
        intervals : ndarray of shape (n_samples, n_targets, 2, n_levels)
            For a 1-D y, neither has the axis of the targets.
        """
        calibration = self._calibration(minimize_interval_width)
        return self._predict_interval(X, calibration, partition, allow_infinite_bounds)

    def _fit_model(self, X: Any, y: Floats, fit_params: dict[str, Any] | None) -> Model:
        parallel = Parallel(self.n_jobs, verbose=self.verbose)
        return fit_models(self.estimator, X, y, fit_params, parallel)[0]

    def _prefit_model(self) -> Model:
        if isinstance(self.estimator, str) and self.estimator == "precomputed":
            return Model([])
        return prefit_model(self.estimator)

    def _score_sets(self, names: list[str]) -> list[list[TargetScore]]:
        return [point_scores(self.conformity_score, names)]
