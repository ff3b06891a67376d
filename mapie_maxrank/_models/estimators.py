"""Inspect and copy the user's estimator, and look inside its wrappers."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    MultiTaskElasticNet,
    MultiTaskElasticNetCV,
    MultiTaskLassoCV,
)
from sklearn.multioutput import MultiOutputRegressor, RegressorChain
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state, get_tags

from mapie_maxrank._validation import Seed, brief

_JOINT_MODELS = (
    MultiTaskElasticNet,
    MultiTaskElasticNetCV,
    MultiTaskLassoCV,
    RegressorChain,
)


def check_fittable(estimator: RegressorMixin) -> None:
    """Refuse an object that cannot be fitted."""
    # Stacking, or a search that chooses its model, offers predict only once fitted. A
    # pipeline's class always has it, and so says nothing.
    models = [part for part in layers(estimator) if not isinstance(part, Pipeline)]
    predicts = hasattr(estimator, "predict") or hasattr(type(models[0]), "predict")
    if isinstance(estimator, type) or not (hasattr(estimator, "fit") and predicts):
        raise ValueError(
            f"estimator must be an instance with fit and predict methods, got "
            f"{brief(estimator)}. Fitted models and 'precomputed' go with prefit=True, "
            "where that is offered."
        )


def check_rows_can_be_cut(estimator: RegressorMixin, reason: str) -> None:
    """Refuse a model whose X has a column per training row, given why rows are cut."""
    if _is_pairwise(estimator) and not is_frozen(estimator):
        raise ValueError(
            "estimator takes a precomputed kernel or distance matrix, whose columns "
            f"belong to the training rows. But {reason}. Give it a callable kernel or "
            "metric and pass the features as X, or use the model by itself in "
            "JointSplitConformalRegressor, on complete rows."
        )


def _is_pairwise(model: RegressorMixin) -> bool:
    """Tell whether the first thing to read X takes it for a matrix of pairs of rows."""
    if isinstance(model, Pipeline):
        # A later step may take a kernel that an earlier one computes from the features.
        steps = [step for _, step in model.steps if step not in (None, "passthrough")]
        return any(map(_is_pairwise, steps[:1]))
    if isinstance(model, StackingRegressor | VotingRegressor):
        return any(_is_pairwise(member) for _, member in model.estimators)
    if (inner := inner_model(model)) is not None:
        return _is_pairwise(inner[1])
    try:
        return get_tags(model).input_tags.pairwise
    except AttributeError:  # A model from outside scikit-learn need not have tags.
        return False


def fresh_copy(estimator: RegressorMixin) -> RegressorMixin:
    """Return an unfitted copy, as far as the estimator allows."""
    try:
        return clone(estimator, safe=False)
    except RuntimeError as error:
        raise ValueError(
            f"estimator cannot be cloned: {brief(str(error))}. Leave that parameter "
            "out of the constructor. CatBoost's cat_features, for example, can be "
            "passed in fit_params."
        ) from error


def parts_of(value: Any) -> Iterator[Any]:
    """Yield an object and all that is nested in its parameters."""
    yield value
    if isinstance(value, list | tuple):
        children = value
    elif isinstance(value, dict):
        children = list(value.values())
    elif hasattr(value, "get_params") and not isinstance(value, type | FrozenEstimator):
        children = list(value.get_params(deep=False).values())
    else:
        return
    for child in children:
        yield from parts_of(child)


def needs_all_targets(estimator: RegressorMixin) -> bool:
    """Return whether the estimator, or a model inside it, refuses a 1-D y."""
    kinds = (MultiOutputRegressor, *_JOINT_MODELS)
    return any(isinstance(part, kinds) for part in layers(estimator))


def shares_between_targets(estimator: RegressorMixin) -> bool:
    """Return whether the estimator exists to fit several targets jointly."""
    return any(isinstance(part, _JOINT_MODELS) for part in layers(estimator))


def is_frozen(estimator: RegressorMixin) -> bool:
    """Return whether the estimator is, or wraps, a ``FrozenEstimator``."""
    return any(isinstance(part, FrozenEstimator) for part in layers(estimator))


def without_multi_output(estimator: RegressorMixin) -> RegressorMixin:
    """Replace a ``MultiOutputRegressor``, bare or ending a pipeline, by its model."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        estimator = copy.copy(estimator)
        estimator.steps = [*estimator.steps[:-1], (name, without_multi_output(last))]
    is_wrapper = isinstance(estimator, MultiOutputRegressor)
    return estimator.estimator if is_wrapper else estimator


def is_scikit_learns(part: Any) -> bool:
    """Return whether an object is one of scikit-learn's own estimators."""
    module = type(part).__module__
    return isinstance(part, BaseEstimator) and module.startswith("sklearn.")


def has_class_named(value: Any, name: str) -> bool:
    """Do what ``isinstance`` does, for the class of a library that is no dependency."""
    return any(kind.__name__ == name for kind in type(value).__mro__)


def is_spread_wrapper(part: Any) -> bool:
    """Return whether an object is a ``ResidualSpread`` or an ``EnsembleSpread``."""
    return hasattr(type(part), "_is_spread_wrapper")


def inner_model(estimator: RegressorMixin) -> tuple[str, Any] | None:
    """Return the name under which a wrapper holds its model, and that model."""
    if isinstance(estimator, Pipeline):
        return estimator.steps[-1]
    held = getattr(estimator, "__dict__", {})
    for name in ("estimator", "regressor"):
        if hasattr(estimator, "get_params") and hasattr(held.get(name), "fit"):
            return name, held[name]
    return None


def layers(estimator: RegressorMixin) -> list[RegressorMixin]:
    """Return an estimator and the models that it wraps, from the outside in."""
    if (inner := inner_model(estimator)) is None:
        return [estimator]
    # Once it is fitted, a search or a TransformedTargetRegressor works with a copy.
    held = vars(estimator)
    model = held.get("best_estimator_", held.get("regressor_", inner[1]))
    return [estimator, *layers(model)]


def unwrapped(estimator: RegressorMixin, *wrappers: type) -> RegressorMixin:
    """Return the model inside pipelines, ``FrozenEstimator`` and other wrappers."""
    kinds = (Pipeline, FrozenEstimator, *wrappers)
    return next((p for p in layers(estimator) if not isinstance(p, kinds)), estimator)


def transformed(estimator: RegressorMixin, X: ArrayLike) -> ArrayLike:
    """Apply the transformers of any fitted pipelines around the model to X."""
    for layer in layers(estimator):
        if isinstance(layer, Pipeline):
            # Calling `layer[:-1].transform` would report a stateless step as unfitted.
            for _, step in layer.steps[:-1]:
                X = X if step in (None, "passthrough") else step.transform(X)
        elif not isinstance(layer, FrozenEstimator):
            break
    return X


def private_generator(random_state: Seed) -> np.random.RandomState:
    """Return a copy of the user's random generator, or NumPy's for ``None``."""
    return check_random_state(copy.deepcopy(random_state))


def param_name(key: str) -> str:
    """Return a parameter's own name: ``"alpha"`` for ``"model__alpha"``."""
    return key.rpartition("__")[2]
