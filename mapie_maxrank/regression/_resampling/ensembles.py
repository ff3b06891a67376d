"""The resampled models, and for each training row those that did not see it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._models.predict import Model, Prediction, Predictor
from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.containers import slices, take_rows
from mapie_maxrank._validation import Floats, Indices, Mask

# Temporary arrays have at most this many cells, so that they stay in the cache.
WORKING_CELLS = 2**19
# Calling thousands of models is slow, so their outputs are kept for many rows at a
# time. The arithmetic on them runs on fewer rows, so that progress can be shown.
_OUTPUT_CELLS = 2**24
_MOST_ROWS = 2**16
_CHUNK_ROWS = 2**10


@dataclass(frozen=True)
class Resamples:
    """Models, and for each training row the ensemble of those that did not see it.

    Attributes
    ----------
    ensemble_of_row
        -1 for a row that every model saw.
    members
        Shape (n_models, n_ensembles): whether a model belongs to an ensemble. With
        folds it is ``None``, because ensemble i is model i alone.
    aggregation
        How an ensemble combines its members: ``"mean"`` or ``"median"``.
    weights
        Optional weights of shape (n_targets, n_models) for averaging the points.
    """

    models: list[Model]
    ensemble_of_row: Indices
    members: Mask | None = None
    aggregation: str = "mean"
    weights: Floats | None = None

    @cached_property
    def sizes(self) -> Indices:
        """The number of training rows of each ensemble."""
        return np.bincount(self.ensemble_of_row[self.ensemble_of_row >= 0])

    def chunks(
        self, predictor: Predictor, X: ArrayLike, n_rows: int
    ) -> Iterator[tuple[Indices, Prediction]]:
        """Yield a few rows at a time, with predictions of shape (n, m, n_models)."""
        n_outputs = len(self.models) * len(predictor.targets.names)
        all_rows = np.arange(n_rows)
        size = min(_OUTPUT_CELLS // n_outputs, _MOST_ROWS)
        with progress_bar(total=n_rows) as bar:
            for block in (all_rows[part] for part in slices(n_rows, size)):
                X_block = X if len(block) == n_rows else take_rows(X, block)
                stacks = _stacked([predictor.predict(X_block, m) for m in self.models])
                by_model = stacks.map(lambda stack: np.moveaxis(stack, 0, 2))
                for at in slices(len(block), _CHUNK_ROWS):
                    yield block[at], by_model[at]
                    bar.update(len(block[at]))

    def by_ensemble(self, by_model: Floats, which: Indices | slice) -> Floats:
        """Combine the models on the last axis into the chosen ensembles."""
        if self.members is None:
            return by_model[..., which]
        if self.aggregation == "mean":
            return by_model @ self._shares[:, which]
        return _medians(by_model, self.members[:, which])

    def mean(self, by_model: Floats) -> Floats:
        """Return the mean over the training rows of what their ensembles predict."""
        return by_model @ self._weights_in_mean

    def median(self, by_model: Floats) -> Floats:
        """Return the median over the training rows of what their ensembles predict."""
        if self.members is None:
            # NumPy's weighted median is the lower of the two middle values.
            low: Any = partial(np.quantile, weights=self.sizes, method="inverted_cdf")
            return (low(by_model, 0.5, axis=-1) - low(-by_model, 0.5, axis=-1)) / 2
        # With the bootstrap, each training row has its own ensemble to compute.
        cells = by_model.reshape(-1, len(self.models))
        medians = [
            np.median(self.by_ensemble(cells[at], slice(None)), axis=1)
            for at in slices(len(cells), WORKING_CELLS // len(self.sizes))
        ]
        return np.concatenate(medians).reshape(by_model.shape[:-1])

    @cached_property
    def _shares(self) -> Floats:
        members = np.asarray(self.members)
        return members / members.sum(axis=0)

    @cached_property
    def _weights_in_mean(self) -> Floats:
        weights = self.sizes / self.sizes.sum()
        return weights if self.members is None else self._shares @ weights


def predict_out_of_fold(
    models: list[Model], held_out: list[Indices], X: ArrayLike, predictor: Predictor
) -> tuple[Resamples, Prediction]:
    """Predict each training row with the one model that did not see it."""
    parts = [
        predictor.predict(take_rows(X, rows), model)
        for model, rows in zip(models, held_out, strict=True)
    ]
    back = np.argsort(np.concatenate(held_out))
    fold_of_row = np.repeat(np.arange(len(models)), list(map(len, held_out)))[back]
    return Resamples(models, fold_of_row), _stacked(parts, np.concatenate)[back]


def predict_out_of_bag(
    aggregation: str,
    models: list[Model],
    held_out: list[Indices],
    X: ArrayLike,
    predictor: Predictor,
) -> tuple[Resamples, Prediction]:
    """Predict each training row with all the models that did not see it."""
    unseen = np.zeros((len(models), predictor.n_rows), dtype=bool)
    for mask, rows in zip(unseen, held_out, strict=True):
        mask[rows] = True
    calibrates = unseen.any(axis=0)
    ensemble_of_row = np.where(calibrates, np.cumsum(calibrates) - 1, -1)
    resamples = Resamples(
        models=models,
        ensemble_of_row=ensemble_of_row,
        members=unseen[:, calibrates],
        aggregation=aggregation,
    )
    # Some rows are in every bootstrap sample. Predict them with the first model so that
    # scoring works on all rows; their scores are discarded later.
    unseen[0, ~calibrates] = True
    parts = (
        (rows, predictor.predict(take_rows(X, rows), model))
        for model, rows in zip(models, map(np.flatnonzero, unseen), strict=True)
        if len(rows)
    )
    combine = _mean_by_row if aggregation == "mean" else _median_by_row
    return resamples, combine(parts, unseen.sum(axis=0))


def _mean_by_row(
    parts: Iterable[tuple[Indices, Prediction]], counts: Indices
) -> Prediction:
    """Average the predictions of each row; ``counts`` says how many it has."""
    totals: dict[str, Floats] = {}
    for rows, prediction in parts:
        for role, array in prediction.arrays().items():
            if role not in totals:
                totals[role] = np.zeros((len(counts), array.shape[1]))
            totals[role][rows] += array
    return Prediction(**totals).map(lambda total: total / counts[:, np.newaxis])


def _median_by_row(
    parts: Iterable[tuple[Indices, Prediction]], counts: Indices
) -> Prediction:
    stacks: dict[str, Floats] = {}
    filled = np.zeros_like(counts)
    for rows, prediction in parts:
        for role, array in prediction.arrays().items():
            if role not in stacks:
                shape = counts.max(), len(counts), array.shape[1]
                stacks[role] = np.full(shape, np.nan)
            stacks[role][filled[rows], rows] = array
        filled[rows] += 1
    return Prediction(**stacks).map(lambda stack: np.nanmedian(stack, axis=0))


def _stacked(
    parts: list[Prediction], join: Callable[..., Floats] = np.stack
) -> Prediction:
    roles = parts[0].arrays()
    return Prediction(**{r: join([getattr(part, r) for part in parts]) for r in roles})


def _medians(by_model: Floats, members: Mask) -> Floats:
    """Return the median of each ensemble, by sorting the models only once."""
    order = np.argsort(by_model, axis=-1)
    small = np.min_scalar_type(len(members))
    counts = members.sum(axis=0, dtype=small)
    members = np.ascontiguousarray(members, small)
    middles = (counts - 1) // 2, counts // 2
    # Visit the models in order of their predictions, and count for each ensemble how
    # many models come before its middle members.
    passed = np.zeros((*order.shape[:-1], len(counts)), small)
    places = np.zeros((2, *passed.shape), small)
    for models in np.moveaxis(order, -1, 0):
        passed += members[models]
        for place, middle in zip(places, middles, strict=True):
            place += passed <= middle
    ordered = np.take_along_axis(by_model, order, axis=-1)
    low, high = (np.take_along_axis(ordered, place, axis=-1) for place in places)
    return (low + high) / 2
