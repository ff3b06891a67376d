"""Fit on resamples and let every row calibrate: cross, bootstrap and cross-quantile."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression

from mapie_maxrank._models.feature_order import feature_names
from mapie_maxrank._models.fit_params import read_fit_params
from mapie_maxrank._models.groups import groups_in, with_groups
from mapie_maxrank._models.predict import Model, Prediction, Predictor
from mapie_maxrank._models.splits import Splits
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._read.containers import check_same_rows, count_rows, take_rows
from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._read.targets import learn_scale
from mapie_maxrank._validation import Floats, Params, check_allowed_misses, check_choice
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.functions import check_gaps
from mapie_maxrank.regression._base import BaseJointRegressor
from mapie_maxrank.regression._mistakes import (
    check_new_rows,
    check_resampling,
    check_scores,
)
from mapie_maxrank.regression._pipeline import (
    CalibrationRows,
    ScoredRows,
    State,
    calibrated_state,
    score,
)
from mapie_maxrank.regression._resampling.ensembles import (
    Resamples,
    predict_out_of_fold,
)
from mapie_maxrank.regression._steps.calibrate import read_partition
from mapie_maxrank.regression._steps.residual_models import fits_on_calibration_rows
from mapie_maxrank.regression._steps.score import Scorer, std_targets

Self = TypeVar("Self", bound="BaseResampledRegressor")
PredictUnseen = Callable[..., tuple[Resamples, Prediction]]


class BaseResampledRegressor(BaseJointRegressor):
    """The base of the regressors with ``fit_conformalize`` and ``predict``.

    Its methods handle models that predict points. The cross-quantile regressor
    overrides ``_scorers``, ``_estimators_to_fit``, ``_fit_models``, ``_weigh`` and
    ``_aggregate``.
    """

    estimator: RegressorMixin | None
    method: str
    _conformalize_method = "fit_conformalize"
    _methods: ClassVar[tuple[str, ...]] = ("base", "plus", "minmax")
    # Quantile models serve one level each, so each further level has its own state.
    _further_levels: Sequence[State] = ()

    @abstractmethod
    def fit_conformalize(self: Self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the models and compute thresholds."""

    def fit(self: Self, X: ArrayLike, y: ArrayLike, **options: Any) -> Self:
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
        self._forget()
        return self

    def _fit_conformalize(
        self: Self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None,
        split: Callable[[ArrayLike | None, ArrayLike, Floats], Splits],
        fit_params: Params | None,
        predict_params: Params | None,
        partition: ArrayLike | None,
        scale: ArrayLike | None = None,
        predict_unseen: PredictUnseen = predict_out_of_fold,
    ) -> Self:
        correction, alphas = self._check_settings()
        check_choice(self.method, "method", self._methods)
        inputs = {
            "X": X,
            "y": y,
            "groups": groups,
            "partition": partition,
            "scale": scale,
        }

        # Read and check all the arguments first, so that no error follows a long fit.
        y, targets = self._read_y(y, "y")
        check_same_rows(count_rows(X), y, "X", "y")
        check_allowed_misses(correction.allowed_misses, len(targets.names))
        omit_nan = self.nan_policy == "omit"
        check_gaps(correction, Counts.of(y, omit_nan))
        labels = read_partition(partition, len(y))
        scales, targets = learn_scale(scale, targets, len(y))
        rows = CalibrationRows(
            X=X, y=y, partition=labels, scale=scales, omit_nan=omit_nan
        )
        scorers = self._scorers(targets.names, scaled=scale is not None)
        predict_params = copy.deepcopy(predict_params or {})
        params = with_groups(read_fit_params(fit_params, targets), groups)
        groups = groups_in(params)
        splits = split(groups, X, targets.shaped(y))
        self._check_values_to_fit(y, targets.names, splits, groups)
        check_resampling(
            rows,
            inputs=inputs,
            names=targets.names,
            groups=groups,
            splits=splits,
            estimators=self._estimators_to_fit(),
            fit_params=fit_params,
            predict_params=predict_params,
            scorers=scorers,
            alpha=min(alphas),
        )

        trainer = Trainer(
            X=X,
            y=targets.shaped(y),
            targets=targets,
            params=params,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            subsets=splits,
        )
        states = []
        for served_alphas, (model, *resampled_models) in self._fit_models(
            trainer, alphas
        ):
            predictor = Predictor(
                model=model,
                targets=targets,
                params=predict_params,
                with_std=std_targets(scorers),
                n_rows=len(y),
                feature_names=feature_names(X),
            )
            resamples, prediction = predict_unseen(
                resampled_models, splits.held_out, X, predictor
            )
            unpredicted = resamples.ensemble_of_row < 0
            # Copy the scorers for each level, because a custom score may keep state.
            scored = score(copy.deepcopy(scorers), rows, prediction, unpredicted)
            state = calibrated_state(predictor, scored, correction, served_alphas)
            states.append(self._with_resamples(state, scored, resamples))
        self._keep(states[0])
        self._further_levels = states[1:]
        return self

    def _with_resamples(
        self, state: State, scored: ScoredRows, resamples: Resamples
    ) -> State:
        """Check the scores of the held-out rows, and complete their state."""
        check_scores(state, scored)
        resamples = self._weigh(resamples, scored.rows.y, scored.prediction)
        return replace(state, resamples=resamples)

    def _estimators_to_fit(self) -> dict[str, RegressorMixin]:
        return {"estimator": self.estimator}

    @property
    def _by_level(self) -> list[State]:
        return [self._state, *self._further_levels]

    def _forget(self) -> None:
        self._main_state = None
        self._further_levels = []

    def _predict(self, X: ArrayLike, how: str | None) -> Floats:
        """Aggregate the models' points, or use the full model if ``how`` is None."""
        state = self._state
        points = self._empty_results(_length(X))[0]
        check_new_rows(state)
        X = state.predictor.in_feature_order(X)
        if how is not None:
            resamples = state.require_resamples()
            for rows, by_model in resamples.chunks(state.predictor, X, len(points)):
                points[rows] = self._aggregate(resamples, by_model.point, how)
        elif len(points):
            points = state.predictor.predict(X).point
        return self._shaped_points(points)

    def _predict_interval(
        self,
        X: ArrayLike,
        how: str | None,
        allow_infinite: bool,
        partition: ArrayLike | None,
        scale: ArrayLike | None,
    ) -> tuple[Floats, Floats]:
        """Predict with each state, and join their levels."""
        check_choice(self.method, "method", self._methods)
        if _length(X) == 0:
            return self._shaped(*self._empty_results(0))
        check_new_rows(self._state, X=X, partition=partition, scale=scale)
        results = [
            state.predict_interval(X, allow_infinite, partition, scale)
            if self.method == "base"
            else self._from_resamples(state, X, how, allow_infinite, partition, scale)
            for state in self._by_level
        ]
        intervals = np.concatenate([found for _, found in results], axis=3)
        return self._shaped(results[0][0], intervals)

    def _from_resamples(
        self,
        state: State,
        X: ArrayLike,
        how: str | None,
        allow_infinite: bool,
        partition: ArrayLike | None,
        scale: ArrayLike | None,
    ) -> tuple[Floats, Floats]:
        """Predict points and intervals by "plus" or "minmax"."""
        n_rows = _length(X)
        n_levels = len(state.calibration.alphas)
        X = state.predictor.in_feature_order(X)
        labels = read_partition(partition, n_rows)
        group_of_row = state.calibration.assign(labels, allow_infinite, state.names)
        if group_of_row is None:
            group_of_row = np.zeros(n_rows, np.intp)
        scales = state.scales(X, scale, n_rows)
        reads_x = not all(scorer.elementwise for scorer in state.scorers)
        points = (
            self._empty_results(n_rows)[0] if how else state.predictor.predict(X).point
        )
        intervals = np.empty((*points.shape, 2, n_levels))
        resamples = state.require_resamples()
        for rows, by_model in resamples.chunks(state.predictor, X, n_rows):
            if how:
                points[rows] = self._aggregate(resamples, by_model.point, how)
            groups, codes = np.unique(group_of_row[rows], return_inverse=True)
            for group, at in zip(groups, rows_by_code(codes, len(groups)), strict=True):
                group_scales = None if scales is None else scales[rows[at]]
                X_group = take_rows(X, rows[at]) if reads_x else X
                intervals[rows[at]] = state.resampled_bounds.intervals(
                    self.method, group, by_model[at], group_scales, X_group
                )
        return points, intervals

    def _scorers(self, names: list[str], scaled: bool) -> list[Scorer]:
        scorers = super()._scorers(names, scaled)
        if any(map(fits_on_calibration_rows, scorers)):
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

    def _aggregate(self, resamples: Resamples, by_model: Floats, how: str) -> Floats:
        return resamples.mean(by_model) if how == "mean" else resamples.median(by_model)


def _length(X: ArrayLike) -> int:
    n_rows = count_rows(X)
    if n_rows is None:
        raise ValueError(
            f"X is a {type(X).__name__}, which has no length. Pass rows of the same "
            "kind as in fit_conformalize."
        )
    return n_rows
