"""Fit copies of the user's estimator, on all targets at once or per target."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.parallel import Parallel, delayed

from mapie_maxrank._models import fit_params
from mapie_maxrank._models.estimators import (
    check_fittable,
    check_rows_can_be_cut,
    has_class_named,
    is_frozen,
    is_scikit_learns,
    layers,
    needs_all_targets,
    shares_between_targets,
    without_multi_output,
)
from mapie_maxrank._models.searches import (
    count_lost_candidates,
    reissue,
    scores_one_target_only,
    warnings_about_candidates,
)
from mapie_maxrank._models.single_fit import fit_all_targets, fit_copy, fit_one_target
from mapie_maxrank._read.targets import Targets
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
    """

    X: ArrayLike
    y: Floats
    targets: Targets
    params: Params
    n_jobs: int | None = None
    verbose: int = 0
    subsets: Iterable[Indices] = ()

    def fit(
        self, estimator: RegressorMixin, per_target: bool = False
    ) -> list[list[RegressorMixin]]:
        """Return the fitted estimators for all rows, and then those for each subset."""
        check_fittable(estimator)
        params = fit_params.in_feature_order(self.params, self.X, estimator)
        return replace(self, params=params)._fit(estimator, per_target)

    def _fit(
        self, estimator: RegressorMixin, per_target: bool
    ) -> list[list[RegressorMixin]]:
        """Choose between one model of all targets and one per target.

        We try the estimator on all targets at once, and fit a copy per target if that
        fails. Its ``multi_output`` tag is not reliable, because searches and wrappers
        lose it, and a pipeline takes it from its last step alone.
        """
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
        # The trial is a single task, so it needs no worker. An error in a worker
        # would restart all the workers, and a search's warnings could not be held back.
        trial = replace(self, n_jobs=1)
        try:
            with warnings_about_candidates(estimator) as held_back:
                first = trial._together(estimator, [None])
        except (MemoryError, OSError):
            # These errors do not mean that the model refuses a 2-D y.
            raise
        except Exception as error:
            first = self._per_target_after(error, estimator)
            fit_subsets = self._per_target
        else:
            if alone := self._searches_per_target(estimator, first[0][0]):
                first = [alone]
                fit_subsets = self._per_target
            else:
                reissue(held_back)
                fit_subsets = self._together
        if not self.subsets:
            return first
        return first + fit_subsets(estimator, self.subsets)

    def _searches_per_target(
        self, estimator: RegressorMixin, fitted_together: RegressorMixin
    ) -> list[RegressorMixin] | None:
        """Return a search per target, if some candidates take one target only.

        Those fail on all targets together, but on no target alone. A candidate that
        refuses the values of one target does not count, wherever that target stands.
        """
        if not (n_lost := count_lost_candidates(fitted_together)):
            return None
        searches = []
        params_per_target = fit_params.for_each_target(self.params, self.targets)
        with warnings_about_candidates(estimator) as held_back:
            for y, params in zip(self.y.T, params_per_target, strict=True):
                try:
                    search = fit_copy(estimator, self.X, y, params)
                except _USUAL_REFUSALS:  # Its candidates all need several targets.
                    return None
                if count_lost_candidates(search) >= n_lost:
                    return None
                searches.append(search)
        reissue(held_back)
        return searches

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
        if not _is_usual_refusal(refusal):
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
            delayed(fit_all_targets)(estimator, self.X, self.y, self.params, rows)
            for rows in subsets
        )
        return [[each] for each in fitted]

    def _per_target(
        self, estimator: RegressorMixin, subsets: Iterable[Indices | None]
    ) -> list[list[RegressorMixin]]:
        columns = self.y.reshape(len(self.y), -1).T
        m = len(columns)
        params = fit_params.for_each_target(self.params, self.targets)
        # Only a fit around gaps needs the target's name, to explain its errors.
        names = self.targets.names if self._has_gaps else [None] * m
        fitted = self._run(
            delayed(fit_one_target)(
                estimator, self.X, columns[k], params[k], rows, names[k]
            )
            for rows in subsets
            for k in range(m)
        )
        return [fitted[start : start + m] for start in range(0, len(fitted), m)]

    def _run(self, tasks: Iterable[Any]) -> list[Any]:
        # Keep joblib's default mmap_mode, since it restarts its workers at each change.
        parallel = Parallel(self.n_jobs, verbose=self.verbose)
        # scikit-learn changes the warning filters during a fit, and threads that do so
        # at once fail to put them back.
        with warnings.catch_warnings():
            return parallel(tasks)


def _is_usual_refusal(error: Exception) -> bool:
    """Tell whether an error is of a class with which models refuse a 2-D y."""
    return has_class_named(error, "CatBoostError") or isinstance(error, _USUAL_REFUSALS)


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
