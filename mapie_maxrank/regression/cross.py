"""Cross-conformal regression with joint coverage."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.parallel import Parallel

from mapie_maxrank._tables import check_same_rows, count_rows, take_rows
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._base import BaseJointRegressor, Conformalized
from mapie_maxrank.regression._calibration import Calibration, Group
from mapie_maxrank.regression._fitting import fit_models
from mapie_maxrank.regression._folds import Folds, make_splits
from mapie_maxrank.regression._residuals import spends_rows
from mapie_maxrank.regression._scores import ScoreLike, point_scores
from mapie_maxrank.regression._targets import read_targets

_METHODS = ("base", "plus", "minmax")
_AGGREGATIONS = ("mean", "median", None)
_CHUNK_CELLS = 2**20  # 8 MiB for each temporary array


class JointCrossConformalRegressor(BaseJointRegressor):
    """Joint intervals from out-of-fold scores, so that every row calibrates.

    The twin of MAPIE's ``CrossConformalRegressor``. The correction runs on the
    out-of-fold scores and sets each target's rank. Joint coverage is measured, not
    proven, whichever correction is used.

    Parameters
    ----------
    estimator : regressor, default=None
        A multi-output regressor, or a single-output one that is cloned per target.
        ``None`` is ``LinearRegression()``.
    confidence_level : float or sequence of float, default=0.9
        The joint coverage asked for.
    conformity_score : str, BaseRegressionScore or list of them, default="absolute"
        As for ``JointSplitConformalRegressor``, but a ``ResidualNormalisedScore``
        must be prefit.
    method : {"base", "plus", "minmax"}, default="plus"
        Bounds around the model of all rows, by CV+, or around the extremes of the
        fold models.
    cv : int, cross-validator or iterable of splits, default=5
        A number of shuffled folds, or -1 to leave one out; with ``groups``, whole
        groups are held out. Each row must be held out exactly once.
    n_jobs : int, default=None
        How many fits joblib runs at once.
    verbose : int, default=0
        joblib's verbosity.
    random_state : int or RandomState, default=None
        Seeds the shuffle when ``cv`` is a number.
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
    >>> X, Y = make_regression(120, 4, n_targets=3, noise=5, random_state=0)
    >>> regressor = JointCrossConformalRegressor(random_state=0)
    >>> regressor = regressor.fit_conformalize(X[:100], Y[:100])
    >>> points, intervals = regressor.predict_interval(X[100:])
    >>> intervals.shape
    (20, 3, 2, 1)
    """

    _conformalize_method = "fit_conformalize"
    _folds: Folds

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: ScoreLike | Sequence[ScoreLike] = "absolute",
        method: str = "plus",
        cv: Any = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        *,
        correction: str | Correction = "max_rank",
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

    def fit_conformalize(
        self,
        X: Any,
        y: Any,
        groups: ArrayLike | None = None,
        fit_params: dict[str, Any] | None = None,
        predict_params: dict[str, Any] | None = None,
        *,
        partition: ArrayLike | None = None,
    ) -> "JointCrossConformalRegressor":
        """Fit a model on each fold and one on all rows, and compute thresholds.

        Parameters
        ----------
        X : array-like of length n_samples
            Its rows go to the estimator untouched.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        groups : array-like of shape (n_samples,), default=None
            Rows that must share a fold; passed to the cross-validator.
        fit_params : dict, default=None
            Passed to the estimator's ``fit``. Values with an entry a row are split
            with the rows. In a pipeline, ``sample_weight`` goes to the last step.
        predict_params : dict, default=None
            Passed to the estimator's ``predict``, now and in later calls.
        partition : array-like of shape (n_samples,), default=None
            A label for each row. Each label's rows are calibrated apart.

        Returns
        -------
        self
        """
        correction, alphas = self._check_settings()
        _check_choice(self.method, "method", _METHODS)
        matrix, targets = read_targets(y, "y")
        check_same_rows(count_rows(X), matrix, "X", "y")
        scores = point_scores(self.conformity_score, targets.names)
        if any(spends_rows(score) for score in scores):
            raise ValueError(
                "A residual-normalised conformity_score cannot fit its model across "
                "folds. Make it prefit on other rows, or use "
                "JointSplitConformalRegressor."
            )
        shaped, params = targets.shaped(matrix), copy.deepcopy(predict_params or {})
        training, fold_of_row = make_splits(
            self.cv, self.random_state, X, shaped, groups
        )
        parallel = Parallel(self.n_jobs, verbose=self.verbose)
        model, *fold_models = fit_models(
            self.estimator, X, shaped, fit_params, parallel, [None, *training]
        )
        folds = Folds(fold_models, fold_of_row)
        with_std = [score.needs_std for score in scores]
        prediction = folds.out_of_fold(X, targets.names, params, with_std)
        calibration = Calibration(
            scores, X, matrix, prediction, partition, correction, alphas
        )
        self._folds = folds
        self._conformalized = Conformalized(
            model, targets, params, self.correction, [calibration]
        )
        return self

    def predict_interval(
        self,
        X: Any,
        aggregate_point_predictions: str | None = "mean",
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        partition: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Predict points and joint intervals, a chunk of rows at a time.

        Parameters
        ----------
        X : array-like of length n_samples
            Its rows go to the estimators untouched.
        aggregate_point_predictions : {"mean", "median"} or None, default="mean"
            How the fold models give the points. With ``None`` or ``method="base"``
            they come from the model of all rows.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds or an error.
        partition : array-like of shape (n_samples,), default=None
            Each row's label, if ``fit_conformalize`` was given a partition.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
        intervals : ndarray of shape (n_samples, n_targets, 2, n_levels)
            For a 1-D y, neither has the axis of the targets.
        """
        calibration = self._calibration(minimize_interval_width)
        aggregation = self._check_aggregation(aggregate_point_predictions)
        points, intervals = self._blank_result(count_rows(X))
        if len(points) == 0:
            return self._result(points, intervals)
        for group, rows in calibration.assign(
            partition, len(points), allow_infinite_bounds
        ):
            width = len(group.rows) if self.method == "plus" else 0
            for chunk in self._chunks(rows, width):
                points[chunk], intervals[chunk] = self._predict_chunk(
                    take_rows(X, chunk), calibration, group, aggregation
                )
        return self._result(points, intervals)

    def predict(
        self, X: Any, aggregate_point_predictions: str | None = "mean"
    ) -> Floats:
        """Predict points.

        Parameters
        ----------
        X : array-like of length n_samples
            Its rows go to the estimators untouched.
        aggregate_point_predictions : {"mean", "median"} or None, default="mean"
            As in ``predict_interval``.

        Returns
        -------
        ndarray of shape (n_samples, n_targets), or (n_samples,) for a 1-D y
        """
        state = self._state
        aggregation = self._check_aggregation(aggregate_point_predictions)
        points, _ = self._blank_result(count_rows(X))
        for chunk in self._chunks(np.arange(len(points)), 0):
            part = take_rows(X, chunk)
            if aggregation is None:
                points[chunk] = state.predict(part).point
            else:
                by_fold = self._folds.predict(part, state.predict)
                points[chunk] = self._folds.aggregate(by_fold, aggregation)
        return state.targets.shaped(points)

    def reset(self) -> "JointCrossConformalRegressor":
        """Forget the fit. Calling ``fit_conformalize`` again does that too.

        Returns
        -------
        self
        """
        if self._conformalized:
            del self._conformalized, self._folds
        return self

    def _check_aggregation(self, aggregation: str | None) -> str | None:
        _check_choice(self.method, "method", _METHODS)
        _check_choice(aggregation or None, "aggregate_point_predictions", _AGGREGATIONS)
        return aggregation if aggregation and self.method != "base" else None

    def _chunks(self, rows: Indices, width: int) -> list[Indices]:
        """Split rows so that no array of ``width`` columns, or of all folds, is big."""
        by_fold = len(self._folds.models) * len(self.target_names_)
        size = max(_CHUNK_CELLS // max(width, by_fold), 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _predict_chunk(
        self, X: Any, calibration: Calibration, group: Group, aggregation: str | None
    ) -> tuple[Floats, Floats]:
        state, folds = self._state, self._folds
        if self.method == "base":
            prediction = state.predict(X)
            thresholds = group.thresholds[np.newaxis]
            return prediction.point, calibration.intervals(thresholds, prediction, X)
        by_fold = folds.predict(X, state.predict)
        bounds = folds.plus if self.method == "plus" else folds.minmax
        points = (
            folds.aggregate(by_fold, aggregation)
            if aggregation
            else state.predict(X).point
        )
        return points, bounds(by_fold, X, calibration, group)


def _check_choice(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Use one of {list(choices)}.")
