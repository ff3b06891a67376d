"""The fold models of cross-conformal regression, and the bounds that they give."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    check_cv,
)
from sklearn.utils import check_random_state

from mapie_maxrank._levels import budget
from mapie_maxrank._tables import take_rows
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._calibration import Calibration, Group
from mapie_maxrank.regression._models import Model, Prediction
from mapie_maxrank.regression._scores import LOWER, UPPER


def make_splits(
    cv: Any, random_state: Any, X: Any, y: Floats, groups: Any
) -> tuple[list[Indices], Indices]:
    """Return the training rows of each fold, and the fold that holds out each row."""
    if cv is None or isinstance(cv, str) or (isinstance(cv, Integral) and cv in (0, 1)):
        raise ValueError(
            f"cv must be at least 2, -1 or a cross-validator, got {cv!r}. For a single "
            "split, use JointSplitConformalRegressor."
        )
    if isinstance(cv, Integral) and groups is not None:
        cv = LeaveOneGroupOut() if cv == -1 else GroupKFold(cv)
    elif isinstance(cv, Integral):
        generator = check_random_state(random_state)
        cv = (
            LeaveOneOut()
            if cv == -1
            else KFold(cv, shuffle=True, random_state=generator)
        )
    # A copy, so that no generator of the user's or of NumPy's is advanced.
    splits = list(copy.deepcopy(check_cv(cv)).split(X, y, groups))
    fold_of_row, times_held_out = np.zeros((2, len(y)), dtype=np.intp)
    for fold, (train, test) in enumerate(splits):
        fold_of_row[test] = fold
        times_held_out[np.setdiff1d(test, train)] += 1
    if wrong := np.count_nonzero(times_held_out != 1):
        raise ValueError(
            f"cv must hold out each row exactly once, but {wrong} of {len(y)} rows "
            "are not. Use KFold, GroupKFold or LeaveOneOut."
        )
    return [np.asarray(train) for train, _ in splits], fold_of_row


@dataclass(frozen=True)
class Folds:
    """A model a fold. Predictions "by fold" have shape (n, m, n_folds)."""

    models: list[Model]
    fold_of_row: Indices

    def out_of_fold(
        self, X: Any, names: list[str], params: dict[str, Any], with_std: list[bool]
    ) -> Prediction:
        """Predict each training row with the model that did not see it."""
        parts = []
        for fold, model in enumerate(self.models):
            held_out = take_rows(X, np.flatnonzero(self.fold_of_row == fold))
            parts.append(model.predict(held_out, names, params, with_std)[0])
        order = np.argsort(self.fold_of_row, kind="stable")
        return _join(parts, np.concatenate)[np.argsort(order)]

    def predict(
        self, X: Any, predict: Callable[[Any, Model], Prediction]
    ) -> Prediction:
        """Predict by fold."""
        return _join([predict(X, model) for model in self.models], np.dstack)

    def aggregate(self, by_fold: Prediction, aggregation: str) -> Floats:
        """Average the folds' points, each counting once a row that it held out."""
        points, sizes = by_fold.point, np.bincount(self.fold_of_row)
        if aggregation == "mean":
            return np.average(points, axis=2, weights=sizes)
        low, negated_high = np.quantile(
            [points, -points], 0.5, axis=3, weights=sizes, method="inverted_cdf"
        )
        return (low - negated_high) / 2

    def minmax(
        self, by_fold: Prediction, X: Any, calibration: Calibration, group: Group
    ) -> Floats:
        """Return the widest of the bounds that the fold models give."""
        thresholds = group.thresholds[np.newaxis]
        each = np.array(
            [
                calibration.intervals(thresholds, by_fold[:, :, fold], X)
                for fold in range(len(self.models))
            ]
        )
        return np.stack([each[..., 0, :].min(axis=0), each[..., 1, :].max(axis=0)], 2)

    def plus(
        self, by_fold: Prediction, X: Any, calibration: Calibration, group: Group
    ) -> Floats:
        """Return CV+ bounds.

        Each training row proposes a bound, from its own score and its fold's model.
        The correction says how many of the outermost proposals to pass over.
        """
        n, m, _ = by_fold.point.shape
        bounds = np.empty((n, m, 2, len(calibration.alphas)))
        for k, target in enumerate(calibration.targets):
            by_row = by_fold[:, k, self.fold_of_row[group.rows]]
            for index, level in np.ndindex(bounds.shape[2:]):
                side = (LOWER, UPPER)[index]
                column = calibration.column(k, side)
                threshold = group.thresholds[column, level]
                if threshold == np.inf:
                    bounds[:, k, index, level] = side * np.inf
                    continue
                scores = calibration.scores[group.rows, column]
                depth = max(
                    budget(group.adjusted_alphas[column, level], len(scores)), 1
                )
                # Zero unless the threshold lies between two scores, as max-T's does.
                shift = threshold - np.partition(scores, -depth)[-depth]
                proposals = side * target.bound(side, scores[None] + shift, by_row, X)
                proposals.partition(-depth, axis=1)
                bounds[:, k, index, level] = side * proposals[:, -depth]
        return bounds


def _join(parts: list[Prediction], join: Callable[[Any], Floats]) -> Prediction:
    std = None if parts[0].std is None else join([part.std for part in parts])
    return Prediction(join([part.point for part in parts]), std)
