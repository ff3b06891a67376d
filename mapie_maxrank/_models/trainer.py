"""Fit copies of the user's estimator, on all targets at once or per target."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from mapie_maxrank._models import fit_params
from mapie_maxrank._models.estimators import (
    check_fittable,
    check_rows_can_be_cut,
    fresh_copy,
    is_frozen,
    is_scikit_learns,
    layers,
    needs_all_targets,
    shares_between_targets,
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
from mapie_maxrank._models.searches import (
    check_search_chose,
    count_lost_candidates,
    reissue,
    scores_one_target_only,
    warnings_about_candidates,
)
from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._validation import Floats, Indices, Params, brief, warn

# An error in a fit on fewer values than this may be due to their number.
_FEW_VALUES = 30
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
        if self.subsets:
            check_rows_can_be_cut(estimator, "each resample is fitted on other rows")
        all_sets = chain([None], self.subsets)
        if self._has_gaps and not is_frozen(estimator):
            check_rows_can_be_cut(estimator, "with gaps, each target has other rows")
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

    @property
    def _has_gaps(self) -> bool:
        return bool(np.isnan(self.y).any())

    def _worth_trying_together(self, estimator: RegressorMixin) -> bool:
        parts = layers(estimator)
        if self.y.ndim == 1 or any(map(scores_one_target_only, parts)):
            return False
        # These models warn about a y of shape (n, 1), and then flatten it.
        flattens = is_scikit_learns(parts[-1]) or hasattr(parts[-1], "boosting_type")
        return self.y.shape[1] > 1 or not flattens

    def _together_if_possible(
        self, estimator: RegressorMixin
    ) -> list[list[RegressorMixin]]:
        try:
            with warnings_about_candidates(estimator) as held_back:
                first = self._together(estimator, [None])
        except (MemoryError, OSError):
            # These errors do not mean that the model refuses a 2-D y.
            raise
        except Exception as error:
            first = self._per_target_after(error, estimator)
            return (
                first + self._per_target(estimator, self.subsets)
                if self.subsets
                else first
            )
        if self._search_needs_one_target(estimator, first[0][0]):
            return self._per_target(estimator, chain([None], self.subsets))
        reissue(held_back)
        return (
            first + self._together(estimator, self.subsets) if self.subsets else first
        )

    def _search_needs_one_target(
        self, estimator: RegressorMixin, fitted_together: RegressorMixin
    ) -> bool:
        """Tell whether a search lost candidates that it can score on one target."""
        if not (n_lost := count_lost_candidates(fitted_together)):
            return False
        n_targets = self.y.shape[1]
        params = fit_params.for_target(self.params, 0, n_targets)
        task = delayed(fit_copy)(estimator, self.X, self.y[:, 0], params)
        with suppress(*_USUAL_REFUSALS), warnings_about_candidates(estimator):
            n_lost -= count_lost_candidates(self._run([task])[0])
            return n_lost > 0
        return False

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
        m = len(columns)
        params = [fit_params.for_target(self.params, k, m) for k in range(m)]
        # Only a fit around gaps needs the target's name, to explain its errors.
        names = self.names if self._has_gaps else [None] * m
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


def _fit_all_targets(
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
