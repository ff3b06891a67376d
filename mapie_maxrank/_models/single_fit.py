"""Fit one copy of the user's estimator, on some rows and some of the targets."""

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags

from mapie_maxrank._models import fit_params
from mapie_maxrank._models.calls import call_on
from mapie_maxrank._models.estimators import fresh_copy, layers, needs_all_targets
from mapie_maxrank._models.groups import route_groups
from mapie_maxrank._models.in_place import (
    may_write,
    private_copy,
    private_params,
    switch_copying_on,
    with_writable_parts,
)
from mapie_maxrank._models.searches import check_search_chose
from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._validation import Floats, Indices, Params, brief

# An error in a fit on fewer values than this may be due to their number.
_FEW_VALUES = 30


def fit_copy(
    estimator: RegressorMixin,
    X: ArrayLike,
    y: Floats,
    params: Params,
    rows: Indices | None = None,
) -> RegressorMixin:
    """Fit a fresh copy of the estimator on some rows, by default on all."""
    if rows is not None:
        params = fit_params.for_rows(params, rows, len(y))
        X = take_rows(X, rows)
        y = take_rows(y, rows)
    params = fit_params.routed(route_groups(params, estimator), estimator)
    fitted = fresh_copy(estimator)
    if may_write(estimator):
        switch_copying_on(fitted)
        # Selecting the rows has copied X already, but not the items of a list.
        if rows is None or isinstance(X, list):
            X = private_copy(X)
        y = copy.deepcopy(y)
        params = private_params(params)
    if sparse.issparse(X):
        X = with_writable_parts(X)
        params = {key: with_writable_parts(value) for key, value in params.items()}
    fitted.fit(X, y, **params)
    if rows is not None:
        _free_scratch_space(fitted)
    return fitted


def fit_one_target(
    estimator: RegressorMixin,
    X: ArrayLike,
    y: Floats,
    params: Params,
    rows: Indices | None,
    name: str | None,
) -> RegressorMixin:
    """Fit a copy on those of the rows in which the target was measured.

    ``name`` is that of the target if any target has gaps, and otherwise ``None``.
    """
    measured = ~np.isnan(y)
    if needs_all_targets(estimator):  # It wraps a MultiOutputRegressor.
        y = y[:, np.newaxis]
    if name is None:
        return fit_copy(estimator, X, y, params, rows)
    if not measured.all():
        rows = np.flatnonzero(measured) if rows is None else rows[measured[rows]]
    try:
        return fit_copy(estimator, X, y, params, rows)
    except (IndexError, ValueError) as error:
        n_values = len(y if rows is None else rows)
        if n_values < _FEW_VALUES:
            too_few = (
                " If those are too few, add rows in which it is measured, or leave "
                "that target out."
            )
        else:
            too_few = ""
        raise ValueError(
            f"estimator could not be fitted on {n_values} value(s) of target "
            f"{brief(name)}.{too_few} It raised {brief(error)}. Gaps need one fit per "
            "target, each on other rows, so no setting may refer to rows or targets by "
            "position. Replace any fixed splits, values per target or transformation "
            "of all targets, or fit a model per target yourself and use prefit=True."
        ) from error


def fit_all_targets(
    estimator: RegressorMixin,
    X: ArrayLike,
    y: Floats,
    params: Params,
    rows: Indices | None,
) -> RegressorMixin:
    """Fit a copy on a 2-D y, and check that it really handles all the targets."""
    fitted = fit_copy(estimator, X, y, params, rows)
    check_search_chose(fitted)
    has_tags = isinstance(fitted, BaseEstimator)
    is_multi_output = has_tags and get_tags(fitted).target_tags.multi_output
    # A model without input checks may accept y and still predict one column.
    if rows is None and not is_multi_output:
        first_row = take_rows(X, np.arange(1))
        n_values = np.size(call_on(fitted.predict, fitted, first_row))
        if n_values != y.size // len(y):
            raise ValueError(f"It predicts {n_values} value(s) per row.")
    return fitted


def _free_scratch_space(fitted: RegressorMixin) -> None:
    """Copy ``LinearRegression.coef_``, which is a view of an array as long as y.

    Otherwise the models of leave-one-out would hold n ** 2 numbers between them.
    """
    for layer in layers(fitted):
        per_target = type(layer) is MultiOutputRegressor
        for part in getattr(layer, "estimators_", []) if per_target else [layer]:
            if type(part) is LinearRegression and hasattr(part, "coef_"):
                part.coef_ = part.coef_.copy(order="K")
