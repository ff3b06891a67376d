"""One way to predict all targets, whatever kind of model the user gave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.multioutput import MultiOutputRegressor

from mapie_maxrank._tables import column_names, match_columns, order_columns
from mapie_maxrank._validation import Floats, as_floats, as_matrix


@dataclass(frozen=True)
class Prediction:
    """What the scores need from a model, as arrays of one shape, indexed together."""

    point: Floats
    std: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None

    def __getitem__(self, index: Any) -> "Prediction":
        arrays = vars(self).items()
        return Prediction(**{name: a[index] for name, a in arrays if a is not None})


@dataclass(frozen=True)
class Model:
    """One fitted estimator for all targets or one for each; none if precomputed.

    ``columns`` holds the names of the output columns in the order of the targets,
    if the output is a table.
    """

    estimators: Sequence[Any]
    columns: list[str] | None = None

    def predict(
        self, X: Any, names: list[str], params: dict[str, Any], with_std: list[bool]
    ) -> tuple[Prediction, "Model"]:
        """Predict once; also return this model with its output columns noted.

        ``with_std`` says, for each target, whether its score needs a deviation.
        """
        if len(self.estimators) not in (0, 1, len(names)):
            raise ValueError(
                f"estimator lists {len(self.estimators)} models, but y has "
                f"{len(names)} target(s). Give one model a target."
            )
        point, std = self._outputs(X, params, with_std)
        columns = self.columns or order_columns(column_names(point), names)
        what = "the model's prediction" if self.estimators else "X (the predictions)"
        point = match_columns(point, what, columns, names, "y")
        if hasattr(X, "shape") and len(point) != X.shape[0]:
            raise ValueError(
                f"X has {X.shape[0]} rows, but the model returned {len(point)}. Its "
                "predict must return a row for each row of X."
            )
        if any(with_std):
            std = as_matrix(std, "the model's standard deviation")
            std = np.broadcast_to(std, point.shape)
        return Prediction(point, std), replace(self, columns=columns)

    def _outputs(self, X: Any, params: dict[str, Any], with_std: list[bool]) -> Any:
        if not self.estimators:
            if any(with_std):
                raise ValueError(_NEEDS_STD)
            return X, None
        estimators = self.estimators
        if any(with_std) and isinstance(estimators[0], MultiOutputRegressor):
            estimators = estimators[0].estimators_  # it does not pass return_std on
        if len(estimators) == 1:
            return _predict(estimators[0], X, params, any(with_std))
        points, stds = [], []
        for estimator, wanted in zip(estimators, with_std, strict=True):
            point, std = _predict(estimator, X, params, wanted)
            points.append(as_floats(point, "the model's prediction"))
            stds.append(std if wanted else np.ones(len(points[-1])))
        return np.column_stack(points), np.column_stack(stds)


@dataclass(frozen=True)
class QuantileModel:
    """Models of the lower quantile, the upper quantile and the median."""

    parts: Sequence[Model]

    def predict(
        self, X: Any, names: list[str], params: dict[str, Any], with_std: list[bool]
    ) -> tuple[Prediction, "QuantileModel"]:
        """Predict once with each part, as ``Model.predict`` does."""
        results = [part.predict(X, names, params, with_std) for part in self.parts]
        lower, upper, median = (prediction.point for prediction, _ in results)
        model = QuantileModel([part for _, part in results])
        return Prediction(median, lower=lower, upper=upper), model


def prefit_model(estimator: Any) -> Model:
    """Wrap a fitted object with ``predict``, or a list with one for each target."""
    if estimator is None:
        raise NotFittedError(
            "prefit=True, but estimator is None. Pass a fitted model, or set "
            "prefit=False and call fit."
        )
    estimators = list(estimator) if isinstance(estimator, list | tuple) else [estimator]
    if not estimators or not all(hasattr(each, "predict") for each in estimators):
        raise ValueError(
            "estimator must be a fitted model with a predict method, or a list with "
            f"one a target, got {estimator!r}."
        )
    return Model(estimators)


_NEEDS_STD = (
    "The std-normalised conformity_score needs an estimator whose predict takes "
    "return_std=True, such as BayesianRidge, or a list with one a target."
)


def _predict(estimator: Any, X: Any, params: dict[str, Any], with_std: bool) -> Any:
    if not with_std:
        return estimator.predict(X, **params), None
    try:
        output = estimator.predict(X, **{**params, "return_std": True})
    except TypeError as error:
        raise ValueError(f"{_NEEDS_STD} This one said: {error}") from error
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise ValueError(_NEEDS_STD)
    return output
