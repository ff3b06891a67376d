"""The resampled models, and the predictions of those that did not see a row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.regression._resampling.splits import Splits
from mapie_maxrank.regression._steps.predict import Model, Prediction

Predict = Callable[[Any, Model], Prediction]


@dataclass(frozen=True)
class Resamples:
    """Models, and for each training row the committee of those that did not see it.

    Attributes
    ----------
    committee_of_row
        -1 for a row that every model saw.
    members
        The models of each committee, padded with -1. ``None`` means that committee
        i is model i alone, as with folds.
    aggregation
        How a committee combines its members: ``"mean"`` or ``"median"``.
    weights
        Optional weights of shape (n_targets, n_committees) for averaging the points.
    """

    models: list[Model]
    committee_of_row: Indices
    members: Indices | None = None
    aggregation: str = "mean"
    weights: Floats | None = None

    @cached_property
    def sizes(self) -> Indices:
        """The number of training rows of each committee."""
        known = self.committee_of_row[self.committee_of_row >= 0]
        count = len(self.models if self.members is None else self.members)
        return np.bincount(known, minlength=count)

    @property
    def cells_per_target(self) -> int:
        """The size of the arrays that ``by_committee`` makes, per row and target."""
        if self.members is not None and self.aggregation == "median":
            return self.members.size
        return len(self.sizes)

    def by_model(self, X: ArrayLike, predict: Predict) -> Prediction:
        """Predict with every model; the arrays have shape (n, m, n_models)."""
        stacks: dict[str, Floats] = {}
        for index, model in enumerate(self.models):
            for role, array in predict(X, model).arrays().items():
                if role not in stacks:
                    stacks[role] = np.empty((len(self.models), *array.shape))
                stacks[role][index] = array
        return Prediction(**stacks).map(lambda stack: np.moveaxis(stack, 0, 2))

    def by_committee(self, by_model: Floats) -> Floats:
        """Combine the models' predictions along the last axis."""
        if self.members is None:
            return by_model
        if self.aggregation == "mean":
            return by_model @ self._shares
        return _combine(by_model[..., self.members], self.members >= 0, "median")

    def average(self, by_committee: Floats, how: str) -> Floats:
        """Return the mean or the median over training rows of their committees."""
        if how == "mean":
            return np.average(by_committee, axis=2, weights=self.sizes)
        both = [by_committee, -by_committee]
        low, negated_high = np.quantile(
            both, 0.5, axis=3, weights=self.sizes, method="inverted_cdf"
        )
        return (low - negated_high) / 2

    @cached_property
    def _shares(self) -> Floats:
        members = np.asarray(self.members)
        shares = np.zeros((len(self.models) + 1, len(members)))
        shares[members.T, np.arange(len(members))] = 1 / (members >= 0).sum(axis=1)
        return shares[:-1]  # the last row took the padding


def predict_unseen(
    models: list[Model],
    splits: Splits,
    aggregation: str,
    X: ArrayLike,
    predict: Predict,
) -> tuple[Resamples, Prediction]:
    """Predict each training row with the models that did not see it.

    A row that every model saw is predicted by the first, and must not calibrate.
    """
    times = splits.times_held_out()
    held_out = [np.union1d(splits.held_out[0], np.flatnonzero(times == 0))]
    members = np.full((len(times), times.max()), -1)
    filled, stacks = np.zeros_like(times), dict[str, Floats]()
    for index, rows in enumerate(held_out + splits.held_out[1:]):
        if len(rows) == 0:
            continue
        for role, array in predict(take_rows(X, rows), models[index]).arrays().items():
            if role not in stacks:
                stacks[role] = np.zeros((len(times), array.shape[1], times.max()))
            stacks[role][rows, :, filled[rows]] = array
        members[rows, filled[rows]] = index
        filled[rows] += 1
    present = members[:, np.newaxis] >= 0
    prediction = Prediction(**stacks).map(lambda a: _combine(a, present, aggregation))
    if (times == 1).all() and all(map(len, splits.held_out)):
        return Resamples(models, members[:, 0], None, aggregation), prediction
    committee_of_row = np.where(times > 0, np.cumsum(times > 0) - 1, -1)
    return Resamples(
        models, committee_of_row, members[times > 0], aggregation
    ), prediction


def _combine(values: Floats, present: Any, aggregation: str) -> Floats:
    """Return the mean or the median of the present entries along the last axis."""
    counts = np.broadcast_to(present.sum(axis=-1), values.shape[:-1])
    if aggregation == "mean":
        return values.sum(axis=-1, where=present) / counts
    ordered = np.sort(np.where(present, values, np.inf), axis=-1)
    middle = np.stack([(counts - 1) // 2, counts // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)
