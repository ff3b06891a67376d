"""Step 2, predict: from the user's models to points, quantiles and deviations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.multioutput import MultiOutputRegressor

from mapie_maxrank._models.estimators import transformed, unwrapped
from mapie_maxrank._models.feature_order import in_order, in_order_of_model
from mapie_maxrank._models.in_place import call_protected, may_write
from mapie_maxrank._read.containers import count_rows
from mapie_maxrank._read.numbers import Table, read_table
from mapie_maxrank._read.targets import Targets
from mapie_maxrank._signs import LOWER
from mapie_maxrank._validation import Floats, Params, brief

PRECOMPUTED = "precomputed"

_OUTPUT = "the model's prediction"
_WITH_VARIANCE = (
    "pass the deviation as the scale:\n"
    "    regressor = JointSplitConformalRegressor('precomputed')\n"
    "    regressor.conformalize(mean, y, scale=np.sqrt(variance))"
)
_NEEDS_STD = (
    "The std-normalised conformity_score needs an estimator whose predict takes "
    "return_std=True, such as BayesianRidge, or a list with one per target. To get "
    "one, put ResidualSpread around the model and all its wrappers. If you have the "
    "deviations already, pass them as scale= instead."
)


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
        call = _Call(params=params, n_targets=n_targets, protect=self._may_write)
        if isinstance(self.point, str):
            if with_std:
                raise ValueError(_NEEDS_STD)
            tables = {"point": read_table(X, "X (the predictions)")}
        else:
            tables = call.outputs(self.point, X, with_std)
            if not self.stacked:
                _refuse_two_values_per_target(tables["point"], n_targets)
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


class _Call(NamedTuple):
    """How to call estimators. With ``protect``, they cannot write into X."""

    params: Params
    n_targets: int
    protect: bool

    def outputs(
        self, estimators: list[RegressorMixin], X: ArrayLike, with_std: Sequence[int]
    ) -> dict[str, Table]:
        """Call one estimator of all targets, or one per target."""
        if with_std and len(estimators) == 1:
            model = unwrapped(estimators[0])
            if isinstance(model, MultiOutputRegressor):
                # MultiOutputRegressor does not pass return_std on, so call its models.
                transform = partial(transformed, estimators[0])
                X = call_on(transform, estimators[0], X, self.protect)
                estimators = model.estimators_
        if len(estimators) == 1:
            return self._predict(estimators[0], X, bool(with_std))
        if len(estimators) != self.n_targets:
            raise ValueError(
                f"estimator lists {len(estimators)} models, but y has {self.n_targets} "
                "target(s). Give one model per target."
            )
        wanted = set(with_std)
        parts = [
            self._predict(each, X, k in wanted) for k, each in enumerate(estimators)
        ]
        tables = {"point": _side_by_side([part["point"] for part in parts])}
        if with_std:
            ones = Table(np.ones(len(tables["point"].values)), _OUTPUT)
            std = _side_by_side([part.get("std", ones) for part in parts])
            tables["std"] = std._replace(columns=tables["point"].columns)
        return tables

    def _predict(
        self, estimator: RegressorMixin, X: ArrayLike, with_std: bool
    ) -> dict[str, Table]:
        predict = partial(estimator.predict, **self.params)
        if not with_std:
            output = call_on(predict, estimator, X, self.protect)
            _refuse_separate_outputs(output, X)
            return {"point": read_table(output, _OUTPUT)}
        predict = partial(predict, return_std=True)
        try:
            output = call_on(predict, estimator, X, self.protect)
        except (AttributeError, TypeError) as error:
            # A wrapper may pass return_std on, and then fail on the resulting tuple.
            if not any(word in str(error) for word in ("return_std", "tuple")):
                raise
            raise ValueError(
                f"{_NEEDS_STD} This {type(estimator).__name__} cannot return one: "
                f"{error}"
            ) from error
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise ValueError(_NEEDS_STD)
        point = read_table(output[0], _OUTPUT)
        std = read_table(output[1], "the model's standard deviation")
        if std.columns is None and std.width == point.width:
            # Both come from one call, so the deviations are in the order of the points.
            std = std._replace(columns=point.columns)
        return {"point": point, "std": std}


def call_on(
    method: Callable[[Any], Any],
    estimator: RegressorMixin,
    X: ArrayLike,
    protect: bool | None = None,
) -> Any:
    """Call a fitted estimator's method on X in its own order, and leave X unchanged.

    A caller that knows whether the estimator may write into X says so with ``protect``.
    """
    X = in_order_of_model(X, estimator)
    if protect is None:
        protect = may_write(estimator)
    return call_protected(method, X) if protect else method(X)


def _refuse_separate_outputs(output: Any, X: ArrayLike) -> None:
    """Refuse several arrays that each have a row per row of X."""
    if not isinstance(output, list | tuple | dict):
        return
    parts = list(output.values()) if isinstance(output, dict) else output
    n_rows = count_rows(X)
    if len(parts) != n_rows and {getattr(p, "shape", ())[:1] for p in parts} == {
        (n_rows,)
    }:
        raise ValueError(
            f"The model's predict returns a {type(output).__name__} of {len(parts)} "
            "arrays, and not one array with a column per target. If there is one per "
            "target, join them:\n"
            "    points = np.column_stack(list_of_arrays)\n"
            "    regressor = JointSplitConformalRegressor('precomputed')\n"
            "    regressor.conformalize(points, y)\n"
            f"If they are a mean and a variance, {_WITH_VARIANCE}"
        )


def _refuse_two_values_per_target(table: Table, n_targets: int) -> None:
    """Refuse an output that looks like a mean and a variance for each target."""
    shape = table.values.shape
    if shape[1:] in [(2 * n_targets,), (n_targets, 2)]:
        raise ValueError(
            f"{table.name} has {2 * n_targets} target(s), but y has {n_targets}. Give "
            "the same targets, one per column. If the model returns a mean and a "
            "variance per target, as CatBoost's RMSEWithUncertainty does, separate "
            f"them, with `mean, variance = model.predict(X).T` for one target, and "
            f"{_WITH_VARIANCE}"
        )


def _side_by_side(tables: list[Table]) -> Table:
    """Join the outputs of one model per target."""
    values = np.column_stack([table.values for table in tables])
    columns = [name for table in tables for name in table.columns or []]
    units = [unit for table in tables for unit in table.units or [""] * table.width]
    names = columns if len(set(columns)) == values.shape[1] else None
    return Table(values, _OUTPUT, columns=names, units=units if any(units) else None)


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
