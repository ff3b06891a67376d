"""Fit on resamples and let every row calibrate: cross, bootstrap and cross-quantile."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.utils.parallel import Parallel

from mapie_maxrank._read.containers import check_same_rows, count_rows, take_rows
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._read.targets import read_scale, read_targets
from mapie_maxrank._validation import Floats, Indices, check_choice
from mapie_maxrank.regression._shared.base import BaseJointRegressor
from mapie_maxrank.regression._shared.resamples import Resamples, predict_unseen
from mapie_maxrank.regression._shared.splits import Splits
from mapie_maxrank.regression._shared.state import (
    Conformalized,
    Predictor,
    conformalize,
    partition_labels,
    scale_table,
)
from mapie_maxrank.regression._steps.bound import intervals_around
from mapie_maxrank.regression._steps.bound_resampled import (
    minmax_intervals,
    plus_intervals,
)
from mapie_maxrank.regression._steps.fit import Trainer
from mapie_maxrank.regression._steps.fit_params import (
    read_fit_params,
    warn_of_trained_models,
)
from mapie_maxrank.regression._steps.predict import (
    Model,
    Prediction,
    warn_of_row_params,
)
from mapie_maxrank.regression._steps.residual_models import spends_rows
from mapie_maxrank.regression._steps.score import Scorer, make_scorers, std_targets

Self = TypeVar("Self", bound="BaseResampledRegressor")

# Calling thousands of models is slow, so their outputs are kept for many rows at a
# time. The arithmetic on them then runs on fewer rows, to keep its arrays small.
_OUTPUT_CELLS = 2**24
_WORKING_CELLS = 2**20
_MOST_ROWS = 2**16


class BaseResampledRegressor(BaseJointRegressor):
    """The life cycle ``fit_conformalize``, ``predict``.

    As it stands, it serves models of points. The cross-quantile regressor overrides
    the four methods at the end.
    """

    estimator: Any
    conformity_score: Any
    method: str
    n_jobs: int | None
    verbose: int
    _conformalize_method = "fit_conformalize"
    _methods: ClassVar[tuple[str, ...]] = ("base", "plus", "minmax")

    @abstractmethod
    def fit_conformalize(self: Self, X: Any, y: Any) -> Self:
        """Fit the models and compute thresholds."""

    def fit(self: Self, X: Any, y: Any, **options: Any) -> Self:
        """Call ``fit_conformalize``, under the name that scikit-learn looks for.

        Parameters
        ----------
        X : array-like of length n_samples
            The features.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        **options : dict
            Passed to ``fit_conformalize``.

        Returns
        -------
        self
        """
        return self.fit_conformalize(X, y, **options)

    def reset(self: Self) -> Self:
        """Forget the fit. Calling ``fit_conformalize`` again does that too.

        Returns
        -------
        self
        """
        self._states = None
        return self

    def _fit_conformalize(
        self: Self,
        X: Any,
        y: Any,
        split: Callable[[Any, Floats], Splits],
        fit_params: Any,
        predict_params: Any,
        partition: Any,
        scale: Any = None,
        aggregation: str = "mean",
    ) -> Self:
        correction, alphas = self._check_settings()
        check_choice(self.method, "method", self._methods)
        y, targets = read_targets(y, "y")
        check_same_rows(count_rows(X), y, "X", "y")
        # Bad arguments should not wait for the fits.
        labels, scale = partition_labels(partition, len(y)), scale_table(scale)
        if scale:
            targets = targets.noting({"scale": scale})
            read_scale(scale, targets, len(y))
        scorers = self._scorers(targets.names, scale is not None)
        params = copy.deepcopy(predict_params or {})
        warn_of_row_params(params, len(y))

        splits = split(X, targets.shaped(y))
        parallel = Parallel(self.n_jobs, verbose=self.verbose)
        fit_params = read_fit_params(fit_params, targets)
        warn_of_trained_models(fit_params)
        trainer = Trainer(X, targets.shaped(y), fit_params, parallel, splits)
        states = []
        for own_alphas, (model, *others) in self._fit_models(trainer, alphas):
            predictor = Predictor(model, targets, params, std_targets(scorers), len(y))
            resamples, prediction = predict_unseen(
                others, splits, aggregation, X, predictor.predict
            )
            state = conformalize(
                predictor,
                copy.deepcopy(scorers),
                X,
                y,
                prediction,
                correction=correction,
                alphas=own_alphas,
                partition=labels,
                scale=scale,
                unpredicted=resamples.committee_of_row < 0,
            )
            resamples = self._weigh(resamples, y, prediction)
            states.append(replace(state, resamples=resamples))
        self._keep(states)
        return self

    def _predict(self, X: Any, how: str | None) -> Floats:
        """Predict points, from the model of all rows unless ``how`` to aggregate."""
        state, (points, intervals) = self._state, self._blank(_length(X))
        state.warn_of_row_params()
        if how is None and len(points):
            points = state.predictor.predict(X).point
        elif how is not None:
            for rows, by_committee in _candidates(state, X, len(points), 0):
                points[rows] = self._aggregate(state.resampled, by_committee.point, how)
        return self._shaped(points, intervals)[0]

    def _predict_interval(
        self, X: Any, how: str | None, allow_infinite: bool, partition: Any, scale: Any
    ) -> tuple[Floats, Floats]:
        """Predict with each state, and join their levels."""
        check_choice(self.method, "method", self._methods)
        if _length(X) == 0:
            return self._shaped(*self._blank(0))
        results = []
        for state in self._by_level:
            group_of_row = state.assign(partition, _length(X), allow_infinite)
            if self.method == "base":
                prediction, thresholds = (
                    state.predict(X, scale),
                    state.calibration.thresholds,
                )
                found = intervals_around(
                    state.scorers, prediction, X, thresholds, group_of_row
                )
                results.append((prediction.point, found))
            else:
                results.append(self._from_resamples(state, X, how, group_of_row, scale))
        intervals = np.concatenate([found for _, found in results], axis=3)
        return self._shaped(results[0][0], intervals)

    def _from_resamples(
        self,
        state: Conformalized,
        X: Any,
        how: str | None,
        group_of_row: Indices | None,
        scale: Any,
    ) -> tuple[Floats, Floats]:
        n, calibration, resamples = _length(X), state.calibration, state.resampled
        state.warn_of_row_params()
        scales = state.predictor.scales(X, scale_table(scale), n)
        points = (
            np.empty((n, len(calibration.sides)))
            if how
            else state.predictor.predict(X).point
        )
        intervals = np.empty((*points.shape, 2, len(calibration.alphas)))
        reads_x = not all(scorer.elementwise for scorer in state.scorers)
        width = max(map(len, calibration.rows)) if self.method == "plus" else 0
        for rows, candidates in _candidates(state, X, n, width):
            if how:
                points[rows] = self._aggregate(resamples, candidates.point, how)
            if scales is not None:
                own = np.broadcast_to(
                    scales[rows, :, np.newaxis], candidates.point.shape
                )
                candidates = replace(candidates, scale=own)
            for group, at in _by_group(group_of_row, rows):
                arguments = (
                    state.scorers,
                    candidates[at],
                    take_rows(X, rows[at]) if reads_x else None,
                )
                intervals[rows[at]] = (
                    plus_intervals(
                        *arguments, calibration, group, resamples.committee_of_row
                    )
                    if self.method == "plus"
                    else minmax_intervals(*arguments, calibration.thresholds[group])
                )
        return points, intervals

    def _scorers(self, names: list[str], scaled: bool) -> list[Scorer]:
        scorers = make_scorers(self.conformity_score, names, scaled)
        if any(map(spends_rows, scorers)):
            raise ValueError(
                "A residual-normalised conformity_score cannot fit its model across "
                "resamples. Make it prefit on other rows, or use "
                "JointSplitConformalRegressor."
            )
        return scorers

    def _fit_models(
        self, trainer: Trainer, alphas: list[Fraction]
    ) -> Iterator[tuple[list[Fraction], list[Model]]]:
        """Yield levels with their models: that of all rows, then the resampled ones."""
        estimator = LinearRegression() if self.estimator is None else self.estimator
        yield alphas, [Model(estimators) for estimators in trainer.fit(estimator)]

    def _weigh(self, resamples: Resamples, y: Floats, unseen: Prediction) -> Resamples:
        """Add any weights that ``_aggregate`` needs."""
        return resamples

    def _aggregate(
        self, resamples: Resamples, by_committee: Floats, how: str
    ) -> Floats:
        return resamples.average(by_committee, how)


def _length(X: Any) -> int:
    n_rows = count_rows(X)
    if n_rows is None:
        raise ValueError(
            f"X is a {type(X).__name__}, which has no length. Pass rows of the same "
            "kind as in fit_conformalize."
        )
    return n_rows


def _candidates(
    state: Conformalized, X: Any, n_rows: int, width: int
) -> Iterator[tuple[Indices, Prediction]]:
    """Yield chunks of rows with their predictions by committee.

    The caller may make arrays with ``width`` columns for a chunk.
    """
    resamples, m = state.resampled, len(state.calibration.sides)
    outer = int(np.clip(_OUTPUT_CELLS // (len(resamples.models) * m), 1, _MOST_ROWS))
    inner = max(_WORKING_CELLS // max(resamples.cells_per_target * m, width), 1)
    for start in range(0, n_rows, outer):
        rows = np.arange(start, min(start + outer, n_rows))
        part = X if len(rows) == n_rows else take_rows(X, rows)
        by_model = resamples.by_model(part, state.predictor.predict)
        for offset in range(0, len(rows), inner):
            at = slice(offset, offset + inner)
            yield rows[at], by_model[at].map(resamples.by_committee)


def _by_group(group_of_row: Indices | None, rows: Indices) -> Iterator[tuple[int, Any]]:
    """Yield each group among some rows, with its positions among them."""
    if group_of_row is None:
        yield 0, slice(None)
        return
    groups, codes = np.unique(group_of_row[rows], return_inverse=True)
    yield from zip(groups, rows_by_code(codes, len(groups)), strict=True)
