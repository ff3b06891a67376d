"""Keep a model from writing into data that other fits and predictions will read.

The models of the common libraries leave their input alone, unless a parameter such as
``copy_X=False`` says otherwise, so they get the data as it is. Any other model gets a
read-only view of an array, and a copy only if it turns out to need one.
"""

import copy
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import RegressorMixin

from mapie_maxrank._models.estimators import (
    is_scikit_learns,
    is_spread_wrapper,
    param_name,
    parts_of,
)
from mapie_maxrank._read.containers import as_narwhals

Result = TypeVar("Result")

_ABOUT_WRITING = re.compile("read-?only|write?able", re.IGNORECASE)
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


def call_protected(function: Callable[[Any], Result], X: Any) -> Result:
    """Call a function on X, such that X is the same afterwards."""
    # PyTorch warns about a read-only array, and then writes into it all the same.
    if isinstance(X, np.ndarray) and "torch" not in sys.modules:
        view = X.view()
        view.flags.writeable = False
        try:
            return function(view)
        except Exception as error:
            if not _ABOUT_WRITING.search(str(error)):
                raise
    return function(private_copy(X))


def private_copy(data: Any) -> Any:
    """Copy an array or a table, or those in a list, a tuple or a dict."""
    if isinstance(data, np.ndarray):
        return data.copy(order="K")
    if isinstance(data, pd.DataFrame | pd.Series) or sparse.issparse(data):
        return data.copy()
    if type(data) is dict:
        return {key: private_copy(value) for key, value in data.items()}
    if type(data) in (list, tuple):
        is_flat = not data or isinstance(data[0], str | float | int)
        return copy.copy(data) if is_flat else type(data)(map(private_copy, data))
    is_tensor_or_table = hasattr(type(data), "detach") or as_narwhals(data) is not None
    # Tensors and polars tables have this method. Arrow's tables cannot be changed.
    return data.clone() if is_tensor_or_table and hasattr(data, "clone") else data


def _switches_copying_off(name: Any, value: Any) -> bool:
    """Tell whether a parameter, or a search's list of its values, is ``copy=False``."""
    is_switch = isinstance(name, str) and param_name(name) in _COPY_PARAMS
    return is_switch and not np.all(value)
