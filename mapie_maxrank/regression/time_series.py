"""Forecast bands that keep their joint coverage over time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from mapie_maxrank._models.predict import Prediction, Predictor
from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.containers import check_same_rows, count_rows
from mapie_maxrank._read.numbers import read_table
from mapie_maxrank._theta import DEFAULT_GAMMA
from mapie_maxrank._validation import Floats, brief, check_count, warn_of_coverage
from mapie_maxrank.corrections import Correction
from mapie_maxrank.regression._holdout import BaseHoldoutRegressor
from mapie_maxrank.regression._mistakes import check_new_rows
from mapie_maxrank.regression._pipeline import ScoredRows, State, tracking_state
from mapie_maxrank.regression._steps.bound import intervals_around
from mapie_maxrank.regression._steps.score import ScoreLike, score_rows
from mapie_maxrank.regression._steps.track import Schedule, check_finite_bands, track


class JointTimeSeriesRegressor(BaseHoldoutRegressor):
    """Bands that hold a whole forecast path, and adapt as outcomes arrive.

    Each row is one forecast, with one column per step ahead. The thresholds come from
    a window of recent scores, and are widened after each miss and narrowed after each
    success. On any sequence, the share of rows missed among the first T outcomes is at
    most ``alpha + theta_ / (gamma * T)``, where ``alpha = 1 - confidence_level``. That
    is a promise about the long run, and not a probability for one row. The method is
    this project's own adaptation of quantile tracking and rolling risk control.

    Parameters
    ----------
    estimator : regressor, list of regressors or "precomputed", default=None
        As for ``JointSplitConformalRegressor``. With ``"precomputed"``, X holds the
        forecasts, which may come from any library.
    confidence_level : float or sequence of float, default=0.9
        The share of rows whose whole path should be covered in the long run.
    conformity_score : str, BaseRegressionScore or list of them, default="absolute"
        As for ``JointSplitConformalRegressor``.
    prefit : bool, default=True
        Whether the estimator is already fitted.
    n_jobs : int, default=None
        How many fits joblib runs at once.
    verbose : int, default=0
        joblib's verbosity.
    correction : str or Correction, default="max_rank_smooth"
        How the misses are shared among the steps; see ``available_corrections``.
    window : int, default=None
        How many recent rows calibrate. By default, as many as were conformalized.
    delay : int, default=1
        How many rows after a forecast its outcome is complete. That is 24 for a
        24-hour path issued every hour, and 1 for one issued every day.
    gamma : float, default=None
        How strongly each outcome moves ``theta_``. By default
        ``0.1 / sqrt(delay * (delay + update_every - 1))``, which is ``0.1 / delay`` if
        every row is passed on its own.
    side : {"both", "upper", "lower"} or list of them, default="both"
        Which bounds to give, for all targets or per target. The other is infinite.
    update_every : int, default=None
        How many completed rows each call of ``update`` gets in live use. The bands
        change only after that many, in ``backtest`` too. ``None`` acts as 1, but warns
        if ``update`` gets several rows.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, the y of ``fit`` and ``conformalize`` may hold NaN for what was
        not measured. ``update`` and ``backtest`` take NaN either way. The promise is
        then about the measured values.

    See Also
    --------
    mapie_maxrank.forecasting.forecast_bands : For a long table of many series.
    JointSplitConformalRegressor : For exchangeable rows, such as many similar series.

    References
    ----------
    A. N. Angelopoulos, E. J. Candès and R. J. Tibshirani, "Conformal PID Control for
    Time Series Prediction", NeurIPS 2023.

    S. Feldman, L. Ringel, S. Bates and Y. Romano, "Achieving Risk Control in Online
    Learning Settings", arXiv:2205.09095.

    Notes
    -----
    The band stretches each threshold's distance from the lowest score in the window.

    - If that distance is 0, it stretches the range of all scores so far instead.
    - If a refresh gives an infinite threshold, the last finite one stays.
    - Thresholds that are infinite from the start are an error. With
      ``allow_infinite_bounds=True``, they last until the window has enough rows.
    - The band of a higher level is widened to contain that of a lower one.
    - If the two sides of an asymmetric band would cross, they meet in the middle.

    Examples
    --------
    >>> from mapie_maxrank.metrics import joint_coverage_score
    >>> growing = np.linspace(1, 5, 1000)[:, np.newaxis]
    >>> Y = growing * np.random.default_rng(0).normal(size=(1000, 6))
    >>> forecasts = np.zeros_like(Y)
    >>> regressor = JointTimeSeriesRegressor("precomputed")
    >>> regressor = regressor.conformalize(forecasts[:100], Y[:100])
    >>> points, intervals = regressor.backtest(forecasts[100:], Y[100:])
    >>> joint_coverage_score(Y[100:], intervals).round(2)
    array([0.9])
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
        correction: str | Correction = "max_rank_smooth",
        window: int | None = None,
        delay: int = 1,
        gamma: float | None = None,
        side: str | Sequence[str] = "both",
        update_every: int | None = None,
        nan_policy: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.prefit = prefit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.correction = correction
        self.window = window
        self.delay = delay
        self.gamma = gamma
        self.side = side
        self.update_every = update_every
        self.nan_policy = nan_policy

    def conformalize(
        self,
        X_conformalize: ArrayLike,
        y_conformalize: ArrayLike,
        predict_params: dict[str, Any] | None = None,
        *,
        scale: ArrayLike | None = None,
    ) -> "JointTimeSeriesRegressor":
        """Start afresh from completed rows, in time order, that the model never saw.

        Parameters
        ----------
        X_conformalize : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        y_conformalize : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets. Named columns are matched to those given to ``fit``.
        predict_params : dict, default=None
            Passed to the estimator's ``predict``, now and in all later calls.
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Positive numbers that divide the residuals, so that widths follow them.
            They must not depend on y.

        Returns
        -------
        self
        """
        state, _ = self._conformalize(
            X_conformalize, y_conformalize, predict_params, partition=None, scale=scale
        )
        self._keep(state)
        return self

    def predict_interval(
        self,
        X: ArrayLike,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        scale: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Predict points and bands, with the thresholds that are in force now.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        minimize_interval_width : bool, default=False
            Must be False; see ``correction="max_rank_narrow"``.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds instead of an error.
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
        # Check for infinite bounds here, so that the error can suggest a longer window.
        if not allow_infinite_bounds and count_rows(X) != 0:
            self._check_finite(state.require_tracker().issued[-1])
        return self._predict_interval(state, X, allow_infinite=True, scale=scale)

    def update(
        self, X: ArrayLike, y: ArrayLike, *, scale: ArrayLike | None = None
    ) -> "JointTimeSeriesRegressor":
        """Learn from rows whose outcome is now complete. The model is not refitted.

        Pass every row that was forecast, once and in order, as soon as ``update_every``
        of them are complete. If the call fails, nothing changes.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The outcomes, in time order. NaN means "not measured", and is no miss.
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Each row's scale, if scales were given when conformalizing.

        Returns
        -------
        self
        """
        state = self._current_state()
        if count_rows(X) == count_rows(y) == 0:
            return self
        check_new_rows(state, X=X, y=y, scale=scale)
        prediction, X = state.predict(X, scale)
        state, issued = _replay(state, prediction, X, y, False)
        if self.update_every is None and len(issued) > 1:
            warn_of_coverage(
                f"update was given {len(issued)} rows, and judges each by the band it "
                "would have had with an update after every row. If they were forecast "
                "together, the coverage will fall short unnoticed. Set update_every to "
                "the size of your blocks, or to 1 to replay a history."
            )
        self._main_state = state
        return self

    def backtest(
        self,
        X: ArrayLike,
        y: ArrayLike,
        allow_infinite_bounds: bool = False,
        *,
        scale: ArrayLike | None = None,
        progress: bool = True,
    ) -> tuple[Floats, Floats]:
        """Return the bands that these rows would have had. The regressor is unchanged.

        The rows follow on from the last completed one. Each band uses only the
        outcomes that were complete ``delay`` rows earlier, in whole blocks of
        ``update_every``.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the estimator. A table's columns are matched by name.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The outcomes, in time order. NaN means "not measured", and is no miss.
        allow_infinite_bounds : bool, default=False
            Whether too few calibration rows give infinite bounds instead of an error.
        scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Each row's scale, if scales were given when conformalizing.
        progress : bool, default=True
            Whether a run of more than two seconds shows a progress bar.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets)
            For a 1-D y, this and the intervals have no axis for the targets.
        intervals : ndarray of shape (n_samples, n_targets, 2, n_levels)
            The lower and the upper bounds.
        """
        state = self._current_state()
        if count_rows(X) == count_rows(y) == 0:
            return self._shaped(*self._empty_results(0))
        if not allow_infinite_bounds:
            # Finite thresholds never become infinite, so checking the oldest is enough.
            self._check_finite(state.require_tracker().issued[0])
        check_new_rows(state, X=X, y=y, scale=scale)
        prediction, X = state.predict(X, scale)
        _, issued = _replay(state, prediction, X, y, progress)
        set_of_row = np.arange(len(issued))  # Each row has thresholds of its own.
        intervals = intervals_around(state.scorers, prediction, X, issued, set_of_row)
        return self._shaped(prediction.point, intervals)

    @property
    def theta_(self) -> Floats:
        """The log of the factor by which each level's thresholds are stretched.

        It starts at 0, and never falls below -2. From 3 on, the bands are at their
        ceiling, and a warning says so.
        """
        return self._state.require_tracker().theta.copy()

    def _calibrate(
        self,
        predictor: Predictor,
        scored: ScoredRows,
        correction: Correction,
        alphas: list[Fraction],
    ) -> State:
        return tracking_state(predictor, scored, correction, alphas, self._schedule())

    def _schedule(self) -> Schedule:
        """Check the settings of the stream, and resolve their defaults."""
        window = None if self.window is None else check_count(self.window, "window")
        delay = check_count(self.delay, "delay")
        update_every = 1
        if self.update_every is not None:
            update_every = check_count(self.update_every, "update_every")
        # An update takes effect up to this many rows late. The default step size falls
        # with this lag, so that theta does not overshoot.
        lag = delay + update_every - 1
        default = DEFAULT_GAMMA / math.sqrt(delay * lag)
        gamma: Any = default if self.gamma is None else self.gamma
        if not (isinstance(gamma, Real) and 0 < float(gamma) < math.inf):
            raise ValueError(
                f"gamma must be a positive number, got {brief(gamma)}. Leave it at "
                "None for the default."
            )
        return Schedule(
            window=window, delay=delay, gamma=float(gamma), update_every=update_every
        )

    def _check_finite(self, thresholds: Floats) -> None:
        state = self._state
        is_full = len(state.calibration.scores) == self.window
        more_rows = "Raise window" if is_full else "Add rows"
        check_finite_bands(
            state.calibration,
            state.require_tracker(),
            thresholds,
            state.names,
            more_rows,
        )


def _replay(
    state: State, prediction: Prediction, X: ArrayLike, y: ArrayLike, progress: bool
) -> tuple[State, Floats]:
    """Return the state after some rows, and the thresholds that they were given."""
    y = state.predictor.targets.align(read_table(y, "y"), "y", nan_policy="omit")
    check_same_rows(len(prediction.point), y, "X", "y")
    scores = score_rows(state.scorers, y, prediction, X, np.isnan(y))
    rows = progress_bar(range(len(y)), progress)
    calibration, tracker, issued = track(
        state.calibration, state.require_tracker(), scores, rows
    )
    return replace(state, calibration=calibration, tracker=tracker), issued
