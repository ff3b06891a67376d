"""Pass the groups of related rows on to every model that splits its rows by group."""

import inspect
from itertools import takewhile
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import RegressorMixin
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from mapie_maxrank._models.estimators import (
    inner_model,
    is_scikit_learns,
    is_spread_wrapper,
    layers,
    param_name,
)
from mapie_maxrank._models.searches import is_search
from mapie_maxrank._read.containers import without_arrow
from mapie_maxrank._validation import Params

# Groups under this key are split with the rows like any other fit parameter, but they
# reach only the models that need them.
_GROUPS_KEY = "groups, if needed"


def with_groups(params: Params, groups: ArrayLike | None) -> Params:
    """Add the argument ``groups`` to the fit parameters."""
    return params if groups is None else params | {_GROUPS_KEY: without_arrow(groups)}


def groups_in(params: Params) -> ArrayLike | None:
    """Return the groups, however they were given."""
    keys = [_GROUPS_KEY, *(key for key in params if param_name(key) == "groups")]
    return next((params[key] for key in keys if params.get(key) is not None), None)


def route_groups(params: Params, estimator: RegressorMixin) -> Params:
    """Give the groups the names under which the estimator's ``fit`` needs them."""
    if (groups := groups_in(params)) is None:
        return params
    params = dict(params)
    keys = _group_keys(estimator)
    params.pop(_GROUPS_KEY, None)
    if get_config()["enable_metadata_routing"]:
        # scikit-learn then finds the way itself, to whatever has asked for groups.
        keys = ["groups"] if keys or _consumes(estimator, "fit") else []
    if "groups" not in keys and not _may_use_groups(estimator):
        params.pop("groups", None)
    return dict.fromkeys(keys, groups) | params


def _group_keys(model: Any) -> list[str]:
    """List the fit parameters that lead to a model which splits by group."""
    if isinstance(model, FrozenEstimator):
        return []
    if isinstance(model, Pipeline):
        return [
            f"{name}__{key}" for name, step in model.steps for key in _group_keys(step)
        ]
    inner = inner_model(model)
    keys = _group_keys(inner[1]) if inner else []
    cv = getattr(model, "cv", None)
    by_group = asks_for_groups(cv) or (_may_read_groups(cv) and _takes_groups(model))
    if _is_residual_spread(model):  # ResidualSpread passes the groups on by itself.
        return ["groups"] if by_group or keys or isinstance(cv, Integral) else []
    if hasattr(model, "cv"):  # A search keeps "groups" for its own splitter.
        keys = [key for key in keys if key != "groups"]
    return [*keys, "groups"] if by_group else keys


def asks_for_groups(cv: Any) -> bool:
    """Tell whether a splitter says that it needs groups, as ``GroupKFold`` does."""
    return hasattr(cv, "split") and _consumes(cv, "split")


def _may_read_groups(cv: Any) -> bool:
    """Tell whether a user's own splitter may need groups without asking for them."""
    split = getattr(type(cv), "split", None)
    if split is None or isinstance(cv, str) or is_scikit_learns_splitter(cv):
        return False
    # The split that it inherits from KFold, for example, ignores them and warns.
    is_inherited = split.__module__.startswith("sklearn.")
    passes_them_on = split in (BaseCrossValidator.split, BaseShuffleSplit.split)
    return passes_them_on or not is_inherited


def is_scikit_learns_splitter(cv: Any) -> bool:
    """Return whether a splitter's own class is one of scikit-learn's."""
    return type(cv).__module__.startswith("sklearn.")


def _takes_groups(model: Any) -> bool:
    """Tell whether a model passes on groups that its splitter did not ask for."""
    if is_spread_wrapper(model):
        return True
    if get_config()["enable_metadata_routing"]:
        return False
    has_argument = "groups" in inspect.signature(model.fit).parameters
    return has_argument or is_search(model) or isinstance(model, RFECV)


def _is_residual_spread(model: Any) -> bool:
    return is_spread_wrapper(model) and hasattr(model, "cv")


def _consumes(part: Any, method: str) -> bool:
    try:
        return bool(get_routing_for_object(part).consumes(method, ["groups"]))
    except NotImplementedError:  # Some models, such as AdaBoost, have no routing.
        return False


def _may_use_groups(estimator: RegressorMixin) -> bool:
    """Tell whether a model may want the groups for a purpose of its own."""
    # A pipeline refuses a parameter that is not addressed to one of its steps.
    reached = takewhile(lambda part: not isinstance(part, Pipeline), layers(estimator))
    return any(
        parameter.name == "groups" or parameter.kind is parameter.VAR_KEYWORD
        for part in reached
        if not is_scikit_learns(part)
        for parameter in inspect.signature(part.fit).parameters.values()
    )
