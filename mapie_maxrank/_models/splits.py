"""Which rows each resampled model is fitted on, and which it does not see."""

import copy
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from mapie.subsample import BlockBootstrap, Subsample
from numpy.typing import ArrayLike
from sklearn.model_selection import (
    BaseCrossValidator,
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    check_cv,
)
from sklearn.utils import check_random_state, resample

from mapie_maxrank._models.estimators import private_generator
from mapie_maxrank._models.groups import asks_for_groups, is_scikit_learns_splitter
from mapie_maxrank._read.labels import Labels, read_labels, rows_by_code
from mapie_maxrank._validation import Floats, Indices, Seed, brief, check_count

CvLike: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]]

# Neighbouring rows of a time series are alike, so resampling rows leaks information.
_FOR_SERIES = (
    "For rows in time order, use JointTimeSeriesRegressor, or the unshuffled folds of "
    "JointCrossConformalRegressor(cv=KFold(5))."
)


class Splits:
    """Iterates over each model's training rows; ``held_out`` lists its unseen rows."""

    def __init__(self, pairs: Iterable[tuple[Any, Any]], n_rows: int) -> None:
        self.n_rows = n_rows
        self.held_out: list[Indices] = []
        self._training: list[Indices | None] = []
        for train, test in pairs:
            unseen = np.zeros(n_rows, dtype=bool)
            unseen[test] = True
            unseen[train] = False
            self.held_out.append(np.flatnonzero(unseen))
            # Storing all the other rows would take n ** 2 numbers for leave-one-out.
            is_the_rest = np.array_equal(train, np.flatnonzero(~unseen))
            self._training.append(None if is_the_rest else np.asarray(train))

    def __iter__(self) -> Iterator[Indices]:
        rows = np.arange(self.n_rows)
        for train, held_out in zip(self._training, self.held_out, strict=True):
            yield np.delete(rows, held_out) if train is None else train

    def times_held_out(self) -> Indices:
        """Return how many models did not see each row."""
        rows = np.concatenate([np.arange(0), *self.held_out])
        return np.bincount(rows, minlength=self.n_rows)


def splits_of(
    cv: CvLike, random_state: Seed, groups: ArrayLike | None, X: ArrayLike, y: Floats
) -> Splits:
    """Resolve the argument ``cv``, in which a number stands for that many folds."""
    if not isinstance(cv, Integral):
        # Copy the splitter, so that the user's random generator is not advanced.
        cv = copy.deepcopy(check_cv(cv))
    elif cv == -1:
        cv = LeaveOneOut() if groups is None else LeaveOneGroupOut()
    elif groups is not None and random_state is None:
        cv = GroupKFold(cv)  # It balances the folds' sizes only if it does not shuffle.
    else:
        kind = KFold if groups is None else GroupKFold
        cv = kind(cv, shuffle=True, random_state=private_generator(random_state))
    # A custom splitter may use the labels themselves, or a whole table of them.
    if groups is not None and is_scikit_learns_splitter(cv) and asks_for_groups(cv):
        groups = _numbered_in_order(read_labels(groups, "groups", len(y)))
    try:
        return Splits(_as_positions(cv.split(X, y, groups), len(y)), len(y))
    except ValueError as error:
        if "Stratified" not in type(cv).__name__:
            raise
        raise ValueError(
            f"cv={type(cv).__name__} takes the values of y for classes, and failed: "
            f"{error} Use KFold, or stratify by labels of your own and pass the splits "
            "as cv=list(splitter.split(X, labels))."
        ) from error


def _as_positions(
    pairs: Iterable[tuple[Any, Any]], n_rows: int
) -> Iterator[tuple[Indices, Indices]]:
    """Convert each split, which may be given as boolean masks, to positions."""
    rows = np.arange(n_rows)
    for train, test in pairs:
        try:
            held_out = rows[test] if len(test) else rows[:0]
            # Skip splits that hold no row out, since no interval would use their model.
            if len(held_out):
                yield rows[train], held_out
        except IndexError as error:
            raise IndexError(
                f"A split in cv does not fit the {n_rows} rows of X: {error}. Give "
                "positions from 0, and not index labels, or masks with a value per row."
            ) from error


def _numbered_in_order(groups: Labels) -> Indices:
    """Give each row the rank of its label, since scikit-learn's splitters sort them."""
    distinct = np.fromiter(groups.distinct, dtype=object)
    with suppress(TypeError):  # Labels of several types may have no order.
        return np.argsort(np.argsort(distinct))[groups.codes]
    return groups.codes


def fold_splits(
    cv: CvLike, random_state: Seed, groups: ArrayLike | None, X: ArrayLike, y: Floats
) -> Splits:
    """Resolve the argument ``cv``, which must hold out each row exactly once."""
    if cv is None or isinstance(cv, str) or (isinstance(cv, Integral) and cv in (0, 1)):
        raise ValueError(
            f"cv must be at least 2, -1 or a cross-validator, got {brief(cv)}. For a "
            "single split, use JointSplitConformalRegressor."
        )
    if isinstance(cv, Subsample | BlockBootstrap):
        raise ValueError(
            f"cv is a {type(cv).__name__}, which draws resamples and not folds. Pass a "
            "Subsample to JointJackknifeAfterBootstrapRegressor as resampling. "
            f"{_FOR_SERIES}"
        )
    splits = splits_of(cv, random_state, groups, X, y)
    if wrong := np.count_nonzero(splits.times_held_out() != 1):
        raise ValueError(
            f"cv must hold out each row exactly once, but {wrong} of {len(y)} rows "
            f"are not. Use KFold, GroupKFold or LeaveOneOut. {_FOR_SERIES}"
        )
    return splits


def bootstrap_splits(
    resampling: int | Subsample,
    random_state: Seed,
    groups: ArrayLike | None,
    X: ArrayLike,
    y: Floats,
) -> Splits:
    """Resolve the argument ``resampling``, which may draw whole groups."""
    if isinstance(resampling, Integral):
        n_models = check_count(resampling, "resampling")
        resampling = Subsample(n_models, random_state=random_state)
    if isinstance(resampling, BlockBootstrap):
        raise ValueError(
            "resampling cannot be a BlockBootstrap, and a plain bootstrap covers too "
            f"little on a series. {_FOR_SERIES}"
        )
    if not isinstance(resampling, Subsample):
        raise ValueError(
            "resampling must be a number of resamples or an instance of MAPIE's "
            f"Subsample, got {brief(resampling)}."
        )
    if groups is None:
        pairs = _draws(resampling, y)
    else:
        pairs = _draws_of_groups(resampling, read_labels(groups, "groups", len(y)))
    splits = Splits(pairs, len(y))
    if not splits.times_held_out().any():
        raise ValueError(
            f"resampling leaves no row out of {len(y)} sample(s), so none can "
            "calibrate. Draw with replacement, or draw fewer rows or groups."
        )
    return splits


def _draws(resampling: Subsample, units: Floats | Indices) -> Iterator[tuple[Any, Any]]:
    """Yield the drawn indices of each resample, and those that it may hold out.

    ``Splits`` removes the drawn indices from the second part.
    """
    resampling = copy.deepcopy(resampling)
    if type(resampling) is not Subsample:
        yield from resampling.split(units)
        return
    # MAPIE's search for the units left out is slow, and Splits finds them anyway. So
    # MAPIE makes only the first draw, and the others continue with the same generator.
    generator = resampling.random_state = check_random_state(resampling.random_state)
    for first, _ in islice(resampling.split(units), 1):
        yield first, slice(None)
        options = {"n_samples": len(first), "replace": resampling.replace}
        indices = np.arange(len(units))
        for _ in range(resampling.n_resamplings - 1):
            yield resample(indices, random_state=generator, **options), slice(None)


def _draws_of_groups(
    resampling: Subsample, groups: Labels
) -> Iterator[tuple[Any, Any]]:
    members = rows_by_code(groups.codes, len(groups.distinct))
    for drawn, held_out in _draws(resampling, np.arange(len(members))):
        is_held_out = np.zeros(len(members), dtype=bool)
        is_held_out[held_out] = True
        yield np.concatenate([members[k] for k in drawn]), is_held_out[groups.codes]
