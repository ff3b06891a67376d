"""Select the rows and the target of ``fit_params`` that each fit needs."""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import RegressorMixin
from sklearn.pipeline import Pipeline

from mapie_maxrank._models.estimators import layers, param_name
from mapie_maxrank._models.feature_order import feature_names, in_order
from mapie_maxrank._read.containers import (
    has_an_entry_per_row,
    take_columns,
    take_rows,
    without_arrow,
)
from mapie_maxrank._read.numbers import read_table
from mapie_maxrank._read.targets import Targets
from mapie_maxrank._validation import Floats, Indices, Params

# The names that scikit-learn, Keras, NGBoost and the other boosting libraries use.
_PAIRS = {"eval_set", "validation_data"}
_VALIDATION_FEATURES = {"X_val", "eval_X"}
_VALIDATION_TARGETS = {"y_val", "eval_y"}
# NGBoost's name is also a common one in users' own models, which may expect a table or
# gaps. So this parameter is read only where it must be split per target.
_UNREAD_TARGETS = "Y_val"
_WITH_FEATURES = _PAIRS | _VALIDATION_FEATURES
OFFSETS = {"base_margin", "init_score", "baseline"}
_PER_ROW_AND_TARGET = {"sample_weight", *OFFSETS}
_NOT_ABOUT_TRAINING_ROWS = {
    *_WITH_FEATURES,
    *_VALIDATION_TARGETS,
    _UNREAD_TARGETS,
    *("sample_weight_val", "val_sample_weight"),
    *("sample_weight_eval_set", "base_margin_eval_set"),
    *("feature_name", "feature_weights", "categorical_feature", "cat_features"),
    "callbacks",
}


def read_fit_params(params: Params | None, targets: Targets) -> Params:
    """Return a copy in which values with a column per target match the targets."""
    params = {key: without_arrow(value) for key, value in (params or {}).items()}
    for key in _unread_keys(params):
        params[key] = _in_order_of_targets(params[key], key, targets)
    return _map_targets(params, len(targets.names), partial(_aligned, targets))


def has_validation_set(params: Params) -> bool:
    """Return whether the parameters hold a validation set."""
    names = {*_PAIRS, *_VALIDATION_TARGETS, _UNREAD_TARGETS}
    return any(param_name(key) in names for key in params)


def in_feature_order(params: Params, X: Any, estimator: RegressorMixin) -> Params:
    """Put the validation tables into the order of the training table X."""
    names = feature_names(X)
    if names is None:
        return params
    if any(isinstance(part, Pipeline) and len(part) > 1 for part in layers(estimator)):
        # The model is trained on the transformers' output, whose order may differ.
        return params

    def reordered(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(reordered, value))
        return in_order(value, names)

    # The targets in a pair have been read as arrays, so any table holds features.
    return {
        key: reordered(value) if param_name(key) in _WITH_FEATURES else value
        for key, value in params.items()
    }


def for_each_target(params: Params, targets: Targets) -> list[Params]:
    """Return the parameters for a model of each target alone."""
    m = len(targets.names)
    split = [_map_targets(params, m, partial(_column, k)) for k in range(m)]
    for key in _unread_keys(params):
        if m > 1 or np.ndim(params[key]) > 1:
            values = _aligned(targets, params[key], key, nan_policy="omit")
            for k, own_params in enumerate(split):
                own_params[key] = _column(k, values, key)
    return split


def may_follow_rows(key: str) -> bool:
    """Tell whether a parameter of this name may have an entry per training row."""
    name = param_name(key)
    return not (name in _NOT_ABOUT_TRAINING_ROWS or name.startswith("eval_"))


def for_rows(params: Params, rows: Indices, n_rows: int) -> Params:
    """Return the parameters for a fit on some rows. A validation set stays whole."""
    selected = dict(params)
    for key, value in params.items():
        if may_follow_rows(key) and has_an_entry_per_row(value, n_rows):
            selected[key] = take_rows(value, rows)
    return selected


def routed(params: Params, estimator: RegressorMixin) -> Params:
    """Address ``sample_weight`` to the last step, if the estimator is a pipeline."""
    if "sample_weight" not in params or get_config()["enable_metadata_routing"]:
        return params
    pipelines = takewhile(lambda layer: isinstance(layer, Pipeline), layers(estimator))
    prefix = "".join(f"{p.steps[-1][0]}__" for p in pipelines)
    params = dict(params)
    params[f"{prefix}sample_weight"] = params.pop("sample_weight")
    return params


def _aligned(
    targets: Targets, value: Any, key: str, nan_policy: str | None = None
) -> Floats:
    table = read_table(value, f"fit_params[{key!r}]")
    return targets.shaped(targets.align(table, "fit_params", nan_policy))


def _column(k: int, values: Floats, key: str) -> Floats:
    return values.reshape(len(values), -1)[:, k].copy()


def _unread_keys(params: Params) -> list[str]:
    given = (key for key, value in params.items() if value is not None)
    return [key for key in given if param_name(key) == _UNREAD_TARGETS]


def _in_order_of_targets(value: Any, key: str, targets: Targets) -> Any:
    """Reorder a table with a column per target, and keep its kind and its values."""
    columns = feature_names(value) or []
    if len(columns) != len(targets.names) or len(columns) == 1:
        return value
    order = targets.positions_in(columns, f"fit_params[{key!r}]")
    return value if order == sorted(order) else take_columns(value, order)


def _is_list_of_pairs(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, tuple) for item in value)
    return isinstance(value, list) and not any(hasattr(v, "__array__") for v in value)


def _map_targets(
    params: Params, n_targets: int, change: Callable[[Any, str], Any]
) -> Params:
    """Apply ``change`` to each array in the parameters that has a column per target."""

    def in_pair(pair: Any, key: str) -> Any:
        if not isinstance(pair, list | tuple):
            # CatBoost's Pool, for example, is passed on as it is.
            return pair
        return (pair[0], change(pair[1], key), *pair[2:])

    changed = dict(params)
    for key, value in params.items():
        name = param_name(key)
        if name == "eval_set" and _is_list_of_pairs(value):
            changed[key] = [in_pair(pair, key) for pair in value]
        elif name in _PAIRS:
            changed[key] = in_pair(value, key)
        elif name == "eval_y" and isinstance(value, tuple):
            changed[key] = tuple(change(each, key) for each in value)
        elif (name in _VALIDATION_TARGETS and value is not None) or (
            name in _PER_ROW_AND_TARGET and np.shape(value)[1:] == (n_targets,)
        ):
            changed[key] = change(value, key)
    return changed
