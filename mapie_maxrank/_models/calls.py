"""Call fitted estimators, and read what they return."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.multioutput import MultiOutputRegressor

from mapie_maxrank._models.estimators import transformed, unwrapped
from mapie_maxrank._models.feature_order import in_order_of_model
from mapie_maxrank._models.in_place import may_write, private_copy, private_params
from mapie_maxrank._read.containers import count_rows
from mapie_maxrank._read.numbers import Table, read_table
from mapie_maxrank._validation import Params

_OUTPUT = "the model's prediction"
_WITH_VARIANCE = (
    "pass the deviation as the scale:\n"
    "    regressor = JointSplitConformalRegressor('precomputed')\n"
    "    regressor.conformalize(mean, y, scale=np.sqrt(variance))"
)
NEEDS_STD = (
    "The std-normalised conformity_score needs an estimator whose predict takes "
    "return_std=True, such as BayesianRidge, or a list with one per target. To get "
    "one, put ResidualSpread around the model and all its wrappers. If you have the "
    "deviations already, pass them as scale= instead."
)


class Call(NamedTuple):
    """How to call estimators. With ``protect``, each gets copies of the arrays."""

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
        params = private_params(self.params) if self.protect else self.params
        predict = partial(estimator.predict, **params)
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
                f"{NEEDS_STD} This {type(estimator).__name__} cannot return one: "
                f"{error}"
            ) from error
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise ValueError(NEEDS_STD)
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
    return method(private_copy(X) if protect else X)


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


def refuse_two_values_per_target(table: Table, n_targets: int) -> None:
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
