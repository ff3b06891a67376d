"""Notice when a regressor's parameters change after it has learnt from them."""

import copy
from collections.abc import Callable, Iterable
from numbers import Number
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from mapie_maxrank._levels import check_alphas
from mapie_maxrank._validation import Params
from mapie_maxrank.corrections import Correction

# Different values of these parameters can mean the same, such as 0.9 and [0.9]. The
# functions convert them to one form for comparing.
_MEANINGS: dict[str, Callable[[Any], object]] = {
    "confidence_level": check_alphas,
    "update_every": lambda count: 1 if count is None else count,
}


def snapshot(regressor: BaseEstimator, names: Iterable[str]) -> Params:
    """Return the current parameters, with copies of any lists and arrays."""
    values = {name: getattr(regressor, name) for name in names}
    return {
        name: copy.copy(value) if isinstance(value, list | np.ndarray) else value
        for name, value in values.items()
    }


def with_nested(settings: Params, before: Params, params: Params) -> Params:
    """Record the old values of nested parameters, which set_params overwrites."""
    nested = {
        key: before.get(key)
        for key, value in params.items()
        if "__" in key
        and key.partition("__")[0] in settings
        and not _same(value, before.get(key))
    }
    return nested | settings


def changed_since(regressor: BaseEstimator, settings: Params) -> set[str]:
    """Return the parameters that differ from a snapshot."""
    changed = set()
    for key, then in settings.items():
        is_nested = "__" in key
        now = regressor.get_params().get(key) if is_nested else getattr(regressor, key)
        if _same(now, then):
            continue
        if key not in _MEANINGS or _MEANINGS[key](now) != _MEANINGS[key](then):
            changed.add(key.partition("__")[0])
    return changed


def _same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    # Compare models by identity, since their == may not compare their settings.
    return isinstance(first, str | Number | Correction) and bool(first == second)
