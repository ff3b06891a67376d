"""What the three joint regressors share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from mapie_maxrank._levels import check_alphas
from mapie_maxrank._tables import frame_like
from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.regression._calibration import Calibration
from mapie_maxrank.regression._models import Model, Prediction, QuantileModel
from mapie_maxrank.regression._scores import UPPER
from mapie_maxrank.regression._targets import Targets

# Raise this, and migrate in __setstate__, when anything that is pickled changes.
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Conformalized:
    """All that conformalizing learns. It is stored in one step, or not at all."""

    model: Model | QuantileModel
    targets: Targets
    predict_params: dict[str, Any]
    correction: Any  # the argument as it was then
    calibrations: list[Calibration]  # the default first, then any alternative

    def predict(self, X: Any, model: Model | None = None) -> Prediction:
        """Predict as when conformalizing, by default with the same model."""
        with_std = [target.needs_std for target in self.calibrations[0].targets]
        names, params = self.targets.names, self.predict_params
        return (model or self.model).predict(X, names, params, with_std)[0]


class BaseJointRegressor(BaseEstimator, ABC):
    """Attributes, tables and storage, common to the joint regressors."""

    confidence_level: Any
    correction: str | Correction
    _conformalized: Conformalized | None = None
    _conformalize_method = "conformalize"

    @abstractmethod
    def predict_interval(self, X: Any) -> tuple[Floats, Floats]:
        """Predict points and joint intervals."""

    def predict_frame(self, X: Any, **options: Any) -> Any:
        """Predict points and intervals as a flat table.

        Parameters
        ----------
        X : array-like of length n_samples
            A pandas table gives a pandas table with its index, a polars table a
            polars one, and anything else a pandas one.
        **options
            Passed to ``predict_interval``.

        Returns
        -------
        DataFrame
            For a target ``flow`` at level 0.9, the columns ``flow``,
            ``flow_lower_0.9`` and ``flow_upper_0.9``.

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
            points, intervals = points[:, np.newaxis], intervals[:, np.newaxis]
        levels = [float(1 - alpha) for alpha in self._state.calibrations[0].alphas]
        columns = {}
        for k, name in enumerate(self.target_names_):
            columns[name] = points[:, k]
            for index, level in enumerate(levels):
                columns[f"{name}_lower_{level}"] = intervals[:, k, 0, index]
                columns[f"{name}_upper_{level}"] = intervals[:, k, 1, index]
        return frame_like(X, columns)

    @property
    def conformity_scores(self) -> Floats:
        """MAPIE's scores, (n_samples, n_targets); NaN in rows spent on a scale."""
        state = self._state
        return state.targets.shaped(state.calibrations[0].side_scores(UPPER))

    @property
    def thresholds_(self) -> Any:
        """The thresholds, (n_columns, n_levels); with a partition, a dict of them.

        A target has one column, or two (lower, upper) if its score is asymmetric.
        """
        return self._by_group("thresholds")

    @property
    def adjusted_alphas_(self) -> Any:
        """The level that each column is tested at, laid out as ``thresholds_``."""
        return self._by_group("adjusted_alphas")

    @property
    def target_names_(self) -> list[str]:
        """The column names of y, or else ``y0``, ``y1`` and so on."""
        return list(self._state.targets.names)

    def _by_group(self, field: str) -> Any:
        groups = self._state.calibrations[0].groups
        values = {
            label: getattr(group, field).copy() for label, group in groups.items()
        }
        return values.get(None, values)

    @property
    def _state(self) -> Conformalized:
        if self._conformalized is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not conformalized yet. Call "
                f"{self._conformalize_method} first."
            )
        return self._conformalized

    def _check_settings(self) -> tuple[Correction, list[Fraction]]:
        return get_correction(self.correction), check_alphas(self.confidence_level)

    def _calibration(
        self, minimize_interval_width: bool, index: int = 0
    ) -> Calibration:
        """Return a calibration, if it answers what is being asked now."""
        if minimize_interval_width:
            raise ValueError(
                "minimize_interval_width=True tunes on the calibration scores, which "
                "voids the joint guarantee. Use correction='max_rank_narrow' instead."
            )
        calibration = self._state.calibrations[index]
        if (
            check_alphas(self.confidence_level) != calibration.alphas
            or self.correction != self._state.correction
        ):
            raise NotFittedError(
                "confidence_level or correction has changed since conformalizing. "
                f"Call {self._conformalize_method} again."
            )
        return calibration

    def _blank_result(self, n_rows: int) -> tuple[Floats, Floats]:
        m, levels = len(self.target_names_), len(self._state.calibrations[0].alphas)
        return np.empty((n_rows, m)), np.empty((n_rows, m, 2, levels))

    def _result(self, points: Floats, intervals: Floats) -> tuple[Floats, Floats]:
        # Crossed bounds cover nothing, so swapping them can only add coverage.
        intervals.sort(axis=2)
        shaped = self._state.targets.shaped
        return shaped(points.copy()), shaped(intervals)

    def __sklearn_is_fitted__(self) -> bool:
        return self._conformalized is not None

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": _FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_format_version")
        if version > _FORMAT_VERSION:
            raise ValueError(
                f"This regressor was stored in format {version}, but this release "
                f"reads up to {_FORMAT_VERSION}. Upgrade mapie_maxrank."
            )
        super().__setstate__(state)
