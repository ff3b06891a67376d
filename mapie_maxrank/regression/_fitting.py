"""Fit clones of the user's estimator, through joblib."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import DataConversionWarning
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from mapie_maxrank._tables import count_rows, take_rows
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._models import Model


def fit_models(
    estimator: Any,
    X: Any,
    y: Floats,
    fit_params: dict[str, Any] | None,
    parallel: Parallel,
    subsets: Sequence[Indices | None] = (None,),
) -> list[Model]:
    """Fit a model of all targets on each subset of rows; ``None`` is every row.

    The estimator is offered all targets at once, and cloned per target if it cannot
    take them. Its tags are no guide: searches and wrappers lose them, and a
    pipeline claims them from its last step alone.
    """
    estimator = check_estimator(LinearRegression() if estimator is None else estimator)
    if y.ndim == 2:
        fitted = parallel(
            delayed(_fit_together)(estimator, X, y, fit_params, rows)
            for rows in subsets
        )
        if all(each is not None for each in fitted):
            return [Model([each]) for each in fitted]
    jobs = [(estimator, rows) for rows in subsets]
    return fit_per_target(jobs, X, y, fit_params, parallel)


def fit_per_target(
    jobs: Sequence[tuple[Any, Indices | None]],
    X: Any,
    y: Floats,
    fit_params: dict[str, Any] | None,
    parallel: Parallel,
) -> list[Model]:
    """Fit a clone a target for each pair of an estimator and its rows."""
    targets = y.reshape(len(y), -1).T
    fitted = parallel(
        delayed(_fit)(estimator, X, target, fit_params, rows)
        for estimator, rows in jobs
        for target in targets
    )
    m = len(targets)
    return [Model(fitted[start : start + m]) for start in range(0, len(fitted), m)]


def check_estimator(estimator: Any) -> Any:
    """Return the estimator if it can be fitted."""
    if not (hasattr(estimator, "fit") and hasattr(estimator, "predict")):
        raise ValueError(
            f"estimator must have fit and predict methods, got {estimator!r}. Fitted "
            "models and 'precomputed' go with prefit=True, where that is offered."
        )
    return estimator


def final_step(estimator: Any) -> tuple[str, Any]:
    """Return the prefix of the last step's parameters, and that step."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def _fit(
    estimator: Any,
    X: Any,
    y: Floats,
    fit_params: dict[str, Any] | None,
    rows: Indices | None,
) -> Any:
    params = dict(fit_params or {})
    if "sample_weight" in params and not get_config()["enable_metadata_routing"]:
        params[final_step(estimator)[0] + "sample_weight"] = params.pop("sample_weight")
    if rows is not None:
        for key, value in params.items():
            if _has_an_entry_per_row(value, len(y)):
                params[key] = take_rows(value, rows)
        X, y = take_rows(X, rows), y[rows]
    fitted = clone(estimator, safe=False)
    fitted.fit(X, y, **params)
    return fitted


def _has_an_entry_per_row(value: Any, n_rows: int) -> bool:
    sized = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
    return sized and count_rows(value) == n_rows


def _fit_together(
    estimator: Any,
    X: Any,
    y: Floats,
    fit_params: dict[str, Any] | None,
    rows: Indices | None,
) -> Any:
    """Return a clone fitted on all targets, or ``None`` if it cannot take them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataConversionWarning)  # y of shape (n, 1)
            fitted = _fit(estimator, X, y, fit_params, rows)
        if (
            isinstance(fitted, BaseEstimator)
            and get_tags(fitted).target_tags.multi_output
        ):
            return fitted
        # A model without input checks may accept y and still predict one column.
        one_row = fitted.predict(take_rows(X, np.arange(1)))
        return fitted if np.size(one_row) == y.shape[1] else None
    except Exception:  # any other cause comes up again in the fits per target
        return None
