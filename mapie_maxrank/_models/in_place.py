"""Keep a model from writing into data that other fits and predictions will read.

The models of the common libraries leave their input alone, unless a parameter such as
``copy_X=False`` says otherwise, so they get the data as it is. Any other code gets a
writable copy, unless that copy would be too large; see ``private_arrays``.
"""

import copy
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin

from mapie_maxrank._models.estimators import (
    is_scikit_learns,
    is_spread_wrapper,
    param_name,
    parts_of,
)
from mapie_maxrank._models.private_arrays import is_too_large, overlaps, private_array
from mapie_maxrank._read.containers import as_narwhals
from mapie_maxrank._validation import Params

_COPY_PARAMS = ("copy", "copy_X", "copy_x")
_KNOWN_LIBRARIES = {"catboost", "lightgbm", "numpy", "sklearn", "xgboost"}


def may_write(part: Any) -> bool:
    """Tell whether a model, or anything in its parameters, may change its input."""
    if isinstance(part, list | tuple):
        return any(map(may_write, part))
    if isinstance(part, dict):
        is_switched_off = any(_switches_copying_off(*item) for item in part.items())
        return is_switched_off or may_write(list(part.values()))
    if not (callable(part) or hasattr(part, "fit") or hasattr(part, "predict")):
        return False
    if is_spread_wrapper(part):  # It protects the data from its own models.
        return False
    module = getattr(part, "__module__", None) or type(part).__module__
    is_known = module.partition(".")[0] in _KNOWN_LIBRARIES
    if isinstance(part, type):
        return not (is_known or module == "builtins")  # A dtype may be given as float.
    if not is_known:
        return True
    # The parameters are read as attributes, because get_params is far slower.
    params = {
        name: value
        for name, value in getattr(part, "__dict__", {}).items()
        if not (name.startswith("_") or name.endswith("_"))
    }
    return may_write(params)


def switch_copying_on(estimator: RegressorMixin) -> None:
    """Make scikit-learn's models in an unfitted copy of the estimator copy their input.

    A wrapper such as ``MultiOutputRegressor`` hands one X to several models, so giving
    the wrapper a copy would not be enough.
    """
    for part in filter(is_scikit_learns, parts_of(estimator)):
        for name in vars(part).keys() & _COPY_PARAMS:
            setattr(part, name, True)


def private_copy(data: Any) -> Any:
    """Copy an array or a table, or a list, a tuple or a dict with those in it."""
    if type(data) is dict:
        return {key: private_copy(value) for key, value in data.items()}
    if type(data) in (list, tuple):
        return type(data)(data if _is_flat(data) else map(private_copy, data))
    if isinstance(data, np.ndarray):
        return private_array(data)
    is_tensor = hasattr(type(data), "detach") and hasattr(data, "clone")
    if is_tensor:  # pragma: no cover (its test needs PyTorch)
        is_windows = hasattr(data, "stride") and overlaps(data.shape, data.stride(), 1)
        if is_windows and is_too_large(data.shape, data.element_size()):
            return data
        return data.clone()
    if as_narwhals(data) is not None and hasattr(data, "clone"):  # It is from polars.
        return data.clone()
    # What has no such method, such as an Arrow table, cannot be changed either.
    return data.copy() if _is_array(data) and hasattr(data, "copy") else data


def with_writable_parts(data: Any) -> Any:
    """Replace the read-only arrays of a sparse matrix, also in a validation set.

    joblib's workers get large arrays read-only. But scikit-learn's ``SVR`` sorts the
    indices of a sparse X in place, and CatBoost refuses them read-only.
    """
    if type(data) in (list, tuple) and not _is_flat(data):
        items = [with_writable_parts(item) for item in data]
        # A model may be meant to fill a list, so keep any that has not changed.
        return data if all(map(operator.is_, items, data)) else type(data)(items)
    if not sparse.issparse(data):
        return data
    parts = {
        name: part for name, part in vars(data).items() if isinstance(part, np.ndarray)
    }
    if all(part.flags.writeable for part in parts.values()):
        return data
    data = copy.copy(data)
    vars(data).update(private_copy(parts))
    return data


def private_params(params: Params) -> Params:
    """Copy the arrays among the parameters.

    A container without arrays is passed on as it is, since the model may be meant to
    fill it, as with ``evals_result={}``.
    """
    return {
        key: private_copy(value) if _holds_an_array(value) else value
        for key, value in params.items()
    }


def _is_array(value: Any) -> bool:
    has_axes = hasattr(type(value), "__array__") and not np.isscalar(value)
    return has_axes or sparse.issparse(value)


def _holds_an_array(value: Any) -> bool:
    if type(value) is dict:
        return any(map(_holds_an_array, value.values()))
    if type(value) in (list, tuple):
        return any(map(_holds_an_array, value))
    return _is_array(value)


def _is_flat(items: Sequence[Any]) -> bool:
    """Tell from its first item whether a list holds plain values, which is quick."""
    return not items or isinstance(items[0], str | float | int)


def _switches_copying_off(name: Any, value: Any) -> bool:
    """Tell whether a parameter, or a search's list of its values, is ``copy=False``."""
    is_switch = isinstance(name, str) and param_name(name) in _COPY_PARAMS
    return is_switch and not np.all(value)
