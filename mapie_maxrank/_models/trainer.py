"""Fit copies of the user's estimator, on all targets at once or per target."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from mapie_maxrank._models import fit_params
from mapie_maxrank._models.estimators import (
    check_fittable,
    fresh_copy,
    is_frozen,
    is_scikit_learns,
    layers,
    needs_all_targets,
    shares_between_targets,
    warn_unless_resettable,
    without_multi_output,
)
from mapie_maxrank._models.groups import route_groups
from mapie_maxrank._models.in_place import (
    call_protected,
    may_write,
    private_copy,
    switch_copying_on,
)
from mapie_maxrank._models.predict import call_on
from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._validation import Floats, Indices, Params, brief, warn

_USUAL_REFUSALS = (
    AssertionError,
    IndexError,
    NotImplementedError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True)
class Trainer:
    """The training data, and the subsets of its rows that also get a model.

    ``y`` is 1-D if the user's was. ``subsets`` is iterated once per estimator.
    ``names`` are those of the targets, and are needed if y has gaps.
    """

    X: ArrayLike
    y: Floats
    params: Params
    parallel: Parallel
    subsets: Iterable[Indices] = ()
    names: Sequence[str] = ()

    def fit(
        self, estimator: RegressorMixin, per_target: bool = False
    ) -> list[list[RegressorMixin]]:
        """Return the fitted estimators for all rows, and then those for each subset.

        We try the estimator on all targets at once, and fit a copy per target if that
        fails. Its ``multi_output`` tag is not reliable, because searches and wrappers
        lose it, and a pipeline takes it from its last step alone.
        """
        check_fittable(estimator)
        # A frozen model leaks only when resampling, where the training rows calibrate.
        warn_unless_resettable(estimator, frozen_too=bool(self.subsets))
        all_sets = chain([None], self.subsets)
        if np.isnan(self.y).any() and not is_frozen(estimator):
            return self._per_target(_for_one_target(estimator), all_sets)
        if needs_all_targets(estimator):
            # MultiOutputRegressor refuses a 1-D y, and does not split a validation set.
            bare = without_multi_output(estimator)
            unwrap = self.y.ndim == 1 or fit_params.has_validation_set(self.params)
            if unwrap and not needs_all_targets(bare):
                return self._per_target(bare, all_sets)
            return self._together(estimator, all_sets)
        if per_target or not self._worth_trying_together(estimator):
            return self._per_target(estimator, all_sets)
        return self._together_if_possible(estimator)

    def _worth_trying_together(self, estimator: RegressorMixin) -> bool:
        parts = layers(estimator)
        if self.y.ndim == 1 or any(map(_scores_one_target_only, parts)):
            return False
        # These models warn about a y of shape (n, 1), and then flatten it.
        flattens = is_scikit_learns(parts[-1]) or hasattr(parts[-1], "boosting_type")
        return self.y.shape[1] > 1 or not flattens

    def _together_if_possible(
        self, estimator: RegressorMixin
    ) -> list[list[RegressorMixin]]:
        try:
            first, fit = self._together(estimator, [None]), self._together
        except (MemoryError, OSError):
            # These errors do not mean that the model refuses a 2-D y.
            raise
        except Exception as error:
            first, fit = self._per_target_after(error, estimator), self._per_target
        return first + fit(estimator, self.subsets) if self.subsets else first

    def _per_target_after(
        self, refusal: Exception, estimator: RegressorMixin
    ) -> list[list[RegressorMixin]]:
        """Fall back to one fit per target. If that fails too, report both errors."""
        try:
            fitted = self._per_target(estimator, [None])
        except Exception as error:
            if str(error) == str(refusal):
                raise
            raise ValueError(
                f"estimator could not be fitted. Given one target, it raised "
                f"{brief(error)}. Given all targets, it raised {brief(refusal)}."
            ) from error
        # CatBoost raises an exception class of its own, whose message says "target".
        if not (isinstance(refusal, _USUAL_REFUSALS) or "target" in str(refusal)):
            warn(
                f"estimator raised {brief(refusal)} when given all targets, so it was "
                "fitted per target. If that error was an accident, fit again. If not, "
                "wrap the estimator in MultiOutputRegressor."
            )
        return fitted

    def _together(
        self, estimator: RegressorMixin, subsets: Iterable[Indices | None]
    ) -> list[list[RegressorMixin]]:
        fitted = self._run(
            delayed(_fit_all_targets)(estimator, self.X, self.y, self.params, rows)
            for rows in subsets
        )
        return [[each] for each in fitted]

    def _per_target(
        self, estimator: RegressorMixin, subsets: Iterable[Indices | None]
    ) -> list[list[RegressorMixin]]:
        columns = self.y.reshape(len(self.y), -1).T
        m, names = len(columns), self.names or [""] * len(columns)
        params = [fit_params.for_target(self.params, k, m) for k in range(m)]
        fitted = self._run(
            delayed(_fit_one_target)(
                estimator, self.X, columns[k], params[k], rows, names[k]
            )
            for rows in subsets
            for k in range(m)
        )
        return [fitted[start : start + m] for start in range(0, len(fitted), m)]

    def _run(self, tasks: Iterable[Any]) -> list[Any]:
        # scikit-learn changes the warning filters during a fit, and threads that do so
        # at once fail to put them back.
        with warnings.catch_warnings():
            return self.parallel(tasks)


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
    is_protected = may_write(estimator)

    def fit_on(X: ArrayLike) -> RegressorMixin:
        fitted = fresh_copy(estimator)
        if is_protected:
            switch_copying_on(fitted)
            fitted.fit(X, private_copy(y), **private_copy(params))
        else:
            fitted.fit(X, y, **params)
        return fitted

    if rows is None:
        return call_protected(fit_on, X) if is_protected else fit_on(X)
    fitted = fit_on(X)  # Selecting the rows has copied X already.
    _free_scratch_space(fitted)
    return fitted


def _for_one_target(estimator: RegressorMixin) -> RegressorMixin:
    """Return the estimator in a form that can be fitted on each target's own rows."""
    bare = without_multi_output(estimator)
    if shares_between_targets(bare):
        raise ValueError(
            f"estimator {brief(estimator)} fits all targets together, which "
            "nan_policy='omit' cannot do if y has gaps. Pass a model of one target, "
            "or fit it yourself and use prefit=True."
        )
    return bare


def _fit_one_target(
    estimator: RegressorMixin,
    X: ArrayLike,
    y: Floats,
    params: Params,
    rows: Indices | None,
    name: str,
) -> RegressorMixin:
    """Fit a copy on those of the rows in which the target was measured."""
    measured = ~np.isnan(y)
    if needs_all_targets(estimator):  # It wraps a MultiOutputRegressor.
        y = y[:, np.newaxis]
    if measured.all():
        return fit_copy(estimator, X, y, params, rows)
    rows = np.flatnonzero(measured) if rows is None else rows[measured[rows]]
    try:
        return fit_copy(estimator, X, y, params, rows)
    except ValueError as error:
        raise ValueError(
            f"estimator could not be fitted on {len(rows)} value(s) of target "
            f"{brief(name)}. If those are too few, add rows in which it is measured, "
            f"or leave that target out. It raised {brief(error)}."
        ) from error


def _fit_all_targets(
    estimator: RegressorMixin,
    X: ArrayLike,
    y: Floats,
    params: Params,
    rows: Indices | None,
) -> RegressorMixin:
    """Fit a copy on a 2-D y, and check that it really handles all the targets."""
    fitted = fit_copy(estimator, X, y, params, rows)
    best_scores = [getattr(part, "best_score_", None) for part in layers(fitted)]
    if any(isinstance(score, float) and np.isnan(score) for score in best_scores):
        raise ValueError(
            "The search in estimator scored every candidate NaN, and so chose none. "
            "Give it a scoring that takes several targets."
        )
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


def _scores_one_target_only(search: RegressorMixin) -> bool:
    """Tell whether a search's scoring fails on a 2-D y, by trying it on toy data."""
    scoring = getattr(search, "scoring", None)
    if not (hasattr(search, "error_score") and isinstance(scoring, str)):
        return False
    data = np.array([[1.0, 2.0], [3.0, 5.0]])
    try:
        get_scorer(scoring)(DummyRegressor().fit(data, data), data, data)
    except ValueError:
        return True
    return False
