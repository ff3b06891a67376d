"""What all the joint regressors have in common."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import chain
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from mapie_maxrank._levels import check_alphas
from mapie_maxrank._models.feature_order import public_names
from mapie_maxrank._models.predict import Model
from mapie_maxrank._read.containers import frame_like
from mapie_maxrank._read.features import as_frame
from mapie_maxrank._read.intervals import BOUND_NAMES, bound_column
from mapie_maxrank._read.targets import Targets, read_targets
from mapie_maxrank._validation import (
    Floats,
    Indices,
    Params,
    brief,
    check_nan_policy,
    warn,
)
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.regression import _settings as settings
from mapie_maxrank.regression._pipeline import State
from mapie_maxrank.regression._steps.score import ScoreLike, Scorer, make_scorers
from mapie_maxrank.regression._storage import current as storage
from mapie_maxrank.regression._storage import removed_modules

Conformalized = removed_modules.StandIn  # Pickles of format 1 name this class.

Self = TypeVar("Self", bound="BaseJointRegressor")

# Changing any of these parameters invalidates the calibration.
_DEFINING = {"confidence_level", "correction", "conformity_score", "estimator"}
_DEFINING |= {"side", "delay", "gamma", "window", "update_every"}
_FREE_TO_CHANGE = {"method", "n_jobs", "nan_policy", "verbose"}


class BaseJointRegressor(BaseEstimator, ABC):
    """The base class, with the fitted attributes, ``predict_frame`` and pickling."""

    confidence_level: float | Sequence[float]
    conformity_score: ScoreLike | Sequence[ScoreLike]
    correction: str | Correction
    # These defaults serve the regressors that do not have such a parameter.
    side: str | Sequence[str] = "both"
    nan_policy: str = "raise"
    n_jobs: int | None = None
    verbose: int = 0
    _conformalize_method: ClassVar[str]
    _main_state: State | None = None
    _settings: Params

    @abstractmethod
    def predict_interval(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Predict points and joint intervals."""

    def predict_frame(self, X: ArrayLike, **options: Any) -> Any:
        """Predict points and intervals as a flat table.

        Parameters
        ----------
        X : array-like of length n_samples
            A pandas table gives a pandas table with the same index, a polars or
            pyarrow table one of its own kind, and anything else a pandas table.
        **options : dict
            Passed to ``predict_interval``, such as ``partition`` or ``scale``.

        Returns
        -------
        DataFrame
            For a target ``flow`` at level 0.9, the columns ``flow``,
            ``flow_lower_0.9`` and ``flow_upper_0.9``. The metrics, diagnostics and
            plots take this table as their ``intervals``.

        Examples
        --------
        >>> from mapie_maxrank import JointSplitConformalRegressor
        >>> regressor = JointSplitConformalRegressor("precomputed")
        >>> regressor.conformalize(np.zeros(9), np.arange(9)).predict_frame([20])
              y  y_lower_0.9  y_upper_0.9
        0  20.0         12.0         28.0
        """
        points, intervals = self.predict_interval(X, **options)
        if points.ndim == 1:
            points = points[:, np.newaxis]
            intervals = intervals[:, np.newaxis]
        levels = {float(1 - alpha): index for index, alpha in enumerate(self._alphas)}
        columns = []
        for k, name in enumerate(self.target_names_):
            columns.append((name, points[:, k]))
            for level, index in levels.items():
                for end, bound_name in enumerate(BOUND_NAMES):
                    bounds = intervals[:, k, end, index]
                    columns.append((bound_column(name, bound_name, level), bounds))
        name, times = Counter(name for name, _ in columns).most_common(1)[0]
        if times > 1:
            raise ValueError(
                f"The target {brief(name)} has the name of another target's bound. "
                "Rename it in y, or use predict_interval."
            )
        return frame_like(X, dict(columns))

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn.

        After a change to the level, the correction, the score, the side or the
        estimator, intervals are refused until the regressor is conformalized again.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
        """
        before = self.get_params()
        super().set_params(**params)
        self._note_nested(before, params)
        return self

    @property
    def conformity_scores(self) -> Floats:
        """MAPIE's scores, (n_samples, n_targets); NaN at gaps and in unused rows."""
        return self._lower_and_upper_scores(self._state)[1]

    @property
    def thresholds_(self) -> Any:
        """The thresholds, (n_columns, n_levels); with a partition, a dict of them.

        A target has one column, or two (lower, upper) if its score is asymmetric and
        it has both bounds.
        """
        return self._by_group("thresholds")

    @property
    def adjusted_alphas_(self) -> Any:
        """The level that each column is tested at, laid out as ``thresholds_``."""
        return self._by_group("adjusted_alphas")

    @property
    def target_names_(self) -> list[str]:
        """The column names of y, or else ``y0``, ``y1`` and so on."""
        return list(self._state.predictor.targets.names)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of the features, in the order in which the model gets them.

        It is absent if X had no column names, and with ``"precomputed"``. If all the
        labels are numbers, it follows the model: LightGBM and XGBoost turn them into
        text and keep them, while to scikit-learn's models they are no names. Any other
        labels are given as text.
        """
        if "feature_names_in_" in vars(self):
            return vars(self)["feature_names_in_"]
        return public_names(self._stored_feature_names, self._models[0].point[0])

    @feature_names_in_.setter
    def feature_names_in_(self, names: NDArray[np.object_]) -> None:
        # A program or a subclass may set this itself, as on scikit-learn's estimators.
        self.__dict__["feature_names_in_"] = names

    @feature_names_in_.deleter
    def feature_names_in_(self) -> None:
        self.__dict__.pop("feature_names_in_", None)

    @property
    def estimators_(self) -> list[RegressorMixin]:
        """The models that were fitted on all training rows, or that were prefit.

        That is one model for all targets, or one per target in the order of
        ``target_names_``, and none with ``"precomputed"``. With quantiles, the lower
        models come first and then the upper ones, level by level. The models of the
        points come last.
        """
        models = self._models
        quantiles = [
            each.lower + each.upper for each in models if each.lower and each.upper
        ]
        points = [] if isinstance(models[0].point, str) else models[0].point
        return [*chain(*quantiles), *points]

    @property
    def _models(self) -> list[Model]:
        return [state.predictor.model for state in self._by_level]

    @property
    def _stored_feature_names(self) -> list[str] | None:
        return self._state.predictor.feature_names

    @property
    def _state(self) -> State:
        if self._main_state is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not conformalized yet. Call "
                f"{self._conformalize_method} first."
            )
        return self._main_state

    @property
    def _by_level(self) -> list[State]:
        """The states that together give all the confidence levels."""
        return [self._state]

    @property
    def _alphas(self) -> list[Fraction]:
        return [alpha for state in self._by_level for alpha in state.calibration.alphas]

    def _by_group(self, field: str) -> Any:
        parts = [getattr(state.calibration, field) for state in self._by_level]
        values = np.concatenate(parts, axis=2)
        labels = self._state.calibration.labels
        # Leave out the last group, which is the placeholder for unseen labels.
        return values[0] if labels is None else dict(zip(labels, values, strict=False))

    @staticmethod
    def _lower_and_upper_scores(state: State) -> list[Floats]:
        """Return the lower and the upper scores, with one column per target."""
        scores = state.calibration.scores
        targets = state.predictor.targets
        last_columns = np.cumsum(state.calibration.columns_per_target) - 1
        first_columns = last_columns + 1 - state.calibration.columns_per_target
        lower = targets.shaped(scores[:, first_columns])
        upper = targets.shaped(scores[:, last_columns])
        return [lower, upper]

    def _check_settings(self) -> tuple[Correction, list[Fraction]]:
        return get_correction(self.correction), check_alphas(self.confidence_level)

    def _read_y(
        self, y: ArrayLike, name: str, earlier: Targets | None = None
    ) -> tuple[Floats, Targets]:
        check_nan_policy(self.nan_policy)
        return read_targets(y, name, earlier, self.nan_policy)

    def _check_values_to_fit(
        self,
        y: Floats,
        names: list[str],
        subsets: Iterable[Indices] = (),
        groups: ArrayLike | None = None,
    ) -> None:
        """Refuse a target that has no value among the training rows of some model."""
        measured = ~np.isnan(y)
        if measured.all():
            return
        for rows in chain([np.arange(len(y))], subsets):
            if (has_values := measured[rows].any(axis=0)).all():
                continue
            k = has_values.argmin()
            if groups is not None and measured[:, k].any():
                labels = pd.DataFrame(as_frame(groups))[measured[:, k]]
                raise ValueError(
                    f"Target {brief(names[k])} is measured in only "
                    f"{len(labels.drop_duplicates())} of the groups, and one of the "
                    "models would be fitted on none of them. Measure it in more "
                    "groups, or leave that target out."
                )
            counts = Counts.of(y)
            correction, alphas = self._check_settings()
            enough = correction._min_values(counts, min(alphas))
            raise ValueError(
                f"Target {brief(names[k])} has {counts.per_column[k]} value(s), and "
                "one of the models would be fitted on none of them. Finite bounds "
                f"need about {enough}. Add rows in which it is measured, or leave "
                "that target out."
            )

    def _scorers(self, names: list[str], scaled: bool) -> list[Scorer]:
        return make_scorers(self.conformity_score, self.side, names, scaled)

    def _keep(self, state: State) -> None:
        """Store the new state. Call it last, so that a failure changes nothing."""
        names = self.get_params(deep=False).keys() - _FREE_TO_CHANGE
        self._main_state = state
        self._settings = settings.snapshot(self, sorted(names))

    def _forget(self) -> None:
        self._main_state = None

    def _note_nested(self, before: Params, params: Params) -> None:
        if self._main_state:
            self._settings = settings.with_nested(self._settings, before, params)

    def _current_state(self, minimize_interval_width: bool = False) -> State:
        """Return the state, after checking that no parameter has changed since."""
        if minimize_interval_width:
            remedy = "Use correction='max_rank_narrow'"
            if self._main_state and self._main_state.calibration.has_gaps:
                remedy = "Give MaxRank weights"
            raise ValueError(
                "minimize_interval_width=True tunes on the calibration scores, which "
                f"voids the joint guarantee. {remedy} instead."
            )
        state = self._state
        if changed := settings.changed_since(self, self._settings):
            problem = f"{' and '.join(sorted(changed))} changed since conformalizing"
            remedy = f"Call {self._calls_after(changed)} again."
            if changed & _DEFINING:
                raise NotFittedError(f"{problem}. {remedy}")
            warn(f"{problem}, which has no effect on these intervals. {remedy}")
        return state

    def _calls_after(self, changed: set[str]) -> str:
        """Name the methods that put changed parameters into effect."""
        return self._conformalize_method

    def _shaped(self, points: Floats, intervals: Floats) -> tuple[Floats, Floats]:
        targets = self._state.predictor.targets
        return self._shaped_points(points), targets.shaped(intervals)

    def _shaped_points(self, points: Floats) -> Floats:
        # Return a copy, because precomputed points are the user's own X.
        return self._state.predictor.targets.shaped(points.copy())

    def _empty_results(self, n_rows: int) -> tuple[Floats, Floats]:
        m = len(self._state.predictor.targets.names)
        return np.empty((n_rows, m)), np.empty((n_rows, m, 2, len(self._alphas)))

    def _prefit_params(self) -> list[str]:
        """Return the parameters that hold fitted models."""
        return []

    def __sklearn_clone__(self: Self) -> Self:
        # A clone of a prefit model would be unfitted, or could fail, so copy it.
        prefit = {name: getattr(self, name) for name in self._prefit_params()}
        without_them = object.__new__(type(self))
        without_them.__dict__ = vars(self) | dict.fromkeys(prefit)
        cloned = BaseEstimator.__sklearn_clone__(without_them)
        vars(cloned).update(copy.deepcopy(prefit))
        return cloned

    def __sklearn_is_fitted__(self) -> bool:
        return self._main_state is not None

    def __getstate__(self) -> dict[str, Any]:
        return storage.store(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(storage.restore(state))
