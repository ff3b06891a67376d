"""Step 2, predict: from the user's models to points, quantiles and deviations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError

from mapie_maxrank._models.calls import NEEDS_STD, Call, refuse_two_values_per_target
from mapie_maxrank._models.feature_order import in_order
from mapie_maxrank._models.in_place import may_write
from mapie_maxrank._read.numbers import Table, read_table
from mapie_maxrank._read.targets import Targets
from mapie_maxrank._signs import LOWER
from mapie_maxrank._validation import Floats, Params, brief

PRECOMPUTED = "precomputed"


@dataclass(frozen=True)
class Prediction:
    """The model's outputs, as arrays of one shape that are indexed together.

    ``std`` comes from the model, and ``scale`` from the user or a residual model.
    """

    point: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    std: Floats | None = None
    scale: Floats | None = None

    def arrays(self) -> dict[str, Floats]:
        """Return the fields that are present."""
        return {role: array for role, array in vars(self).items() if array is not None}

    def map(self, function: Callable[[Floats], Floats]) -> "Prediction":
        """Apply a function to each array."""
        return Prediction(**{role: function(a) for role, a in self.arrays().items()})

    def centre(self, sign: int) -> "Prediction":
        """Return what one bound is built around: its quantile, or else the point."""
        quantile = self.lower if sign == LOWER else self.upper
        point = self.point if quantile is None else quantile
        return Prediction(point, std=self.std, scale=self.scale)

    def __getitem__(self, index: Any) -> "Prediction":
        return self.map(lambda array: array[index])


@dataclass(frozen=True)
class Model:
    """The fitted estimators for the points and for any quantiles.

    Each list holds one estimator for all targets, or one per target. ``point`` may also
    be ``"precomputed"``. If ``stacked`` is set, its output has a last axis that holds
    the lower quantile, the upper quantile and the median.
    """

    point: list[RegressorMixin] | str
    lower: list[RegressorMixin] | None = None
    upper: list[RegressorMixin] | None = None
    stacked: bool = False

    def outputs(
        self, X: ArrayLike, params: Params, n_targets: int, with_std: Sequence[int]
    ) -> dict[str, Table]:
        """Call each estimator once. The targets in ``with_std`` need a deviation."""
        call = Call(params=params, n_targets=n_targets, protect=self._may_write)
        if isinstance(self.point, str):
            if with_std:
                raise ValueError(NEEDS_STD)
            tables = {"point": read_table(X, "X (the predictions)")}
        else:
            tables = call.outputs(self.point, X, with_std)
            if not self.stacked:
                refuse_two_values_per_target(tables["point"], n_targets)
        for role, estimators in [("lower", self.lower), ("upper", self.upper)]:
            if estimators:
                tables[role] = call.outputs(estimators, X, [])["point"]
        return _unstack(tables["point"], n_targets) if self.stacked else tables

    @cached_property
    def _may_write(self) -> bool:
        return may_write([self.point, self.lower, self.upper])


@dataclass(frozen=True)
class Predictor:
    """A model with the settings that were used to predict the calibration rows."""

    model: Model
    targets: Targets
    params: Params
    with_std: list[int]
    n_rows: int  # The number of rows that were conformalized.
    feature_names: list[str] | None = None

    def in_feature_order(self, X: ArrayLike) -> ArrayLike:
        """Put a table's columns into the order in which they were first seen."""
        return in_order(X, self.feature_names)

    def predict(self, X: ArrayLike, model: Model | None = None) -> Prediction:
        """Call the model, or another in its place, and match its outputs to y."""
        outputs = self._outputs(X, model or self.model).items()
        return _checked(X, {role: self.targets.align(t, role) for role, t in outputs})

    def predict_first(self, X: ArrayLike) -> tuple[Prediction, Targets]:
        """Predict, and return targets that expect the same names and units again."""
        arrays = {}
        targets = self.targets
        for role, table in self._outputs(X, self.model).items():
            arrays[role], targets = targets.learn(table, role)
        return _checked(X, arrays), targets

    def _outputs(self, X: ArrayLike, model: Model) -> dict[str, Table]:
        n_targets = len(self.targets.names)
        return model.outputs(X, self.params, n_targets, self.with_std)


def _checked(X: ArrayLike, arrays: dict[str, Floats]) -> Prediction:
    """Check that the model returned one row for each row of X."""
    # A list or a dict may hold the several inputs of a network, so its length need not
    # be the number of rows.
    n_rows = X.shape[0] if hasattr(X, "shape") else len(arrays["point"])
    if "std" in arrays and len(arrays["std"]) == 1:
        arrays["std"] = arrays["std"].repeat(n_rows, axis=0)
    for array in arrays.values():
        if len(array) != n_rows:
            raise ValueError(
                f"X has {n_rows} rows, but the model returned {len(array)}. Its "
                "predict must return one row for each row of X."
            )
    return Prediction(**arrays)


def is_precomputed(estimator: RegressorMixin) -> bool:
    """Return whether the argument ``estimator`` says that X holds the predictions."""
    return isinstance(estimator, str) and estimator == PRECOMPUTED


def prefit_estimators(estimator: RegressorMixin) -> list[RegressorMixin]:
    """Return a fitted object with ``predict``, or one per target, as a list."""
    if estimator is None:
        raise NotFittedError(
            "prefit=True, but estimator is None. Pass a fitted model, or set "
            "prefit=False and call fit."
        )
    estimators = list(estimator) if isinstance(estimator, list | tuple) else [estimator]
    if not estimators or not all(hasattr(each, "predict") for each in estimators):
        raise ValueError(
            "estimator must be a fitted model with a predict method, or a list with "
            f"one per target, got {brief(estimator)}."
        )
    return estimators


def _unstack(table: Table, n_targets: int) -> dict[str, Table]:
    """Separate three quantiles that came in one array."""
    values = table.values
    if values.ndim == 2 and n_targets == 1:
        values = values[:, np.newaxis]
    if values.shape[1:] != (n_targets, 3):
        raise ValueError(
            f"{table.name} has shape {table.values.shape}. Give the lower quantile, "
            f"the upper quantile and the median of each target, (n_samples, "
            f"{n_targets}, 3), or three fitted models as [lower, upper, median]."
        )
    units = table.units and table.units[:n_targets]
    return {
        role: Table(values[:, :, index], table.name, columns=None, units=units)
        for index, role in enumerate(["lower", "upper", "point"])
    }
