"""Detect training rows among the calibration rows, from hashes of the rows.

We call a calibration row that equals a training row a duplicate. Counts and categories
give duplicates by chance, so we warn only if chance cannot explain them.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import infer_dtype
from scipy.stats import binom

from mapie_maxrank._read.containers import is_table, take_columns
from mapie_maxrank._read.features import as_frame, as_text, measurements
from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._validation import Floats, Hashes, Mask, warn_of_coverage

# Only samples of the training rows and of the calibration rows are compared, which
# bounds the size of a pickle and the time of the check.
_MOST_KEPT = 2**13
_MOST_CHECKED = 2**15
_MOST_COLUMNS = _MOST_OUTCOMES = 16
# A warning needs both this share and this number of duplicates.
_LEAST_SHARE = 0.05
_FEWEST_DUPLICATES = 5
_CHANCE_OF_FALSE_ALARM = 1e-6


def fingerprint(X: ArrayLike, y: Floats) -> Hashes:
    """Return the smallest hashes of the rows, as a sample of bounded size."""
    hashes = _joined(_hash_targets(y), _hash_features(X, slice(None)))
    return np.sort(hashes[has_values(y)])[:_MOST_KEPT].copy()


def warn_of_training_rows(training: Hashes, X: ArrayLike, y: Floats) -> None:
    """Warn if more calibration rows equal training rows than chance explains."""
    rows = slice(None, None, -(-len(y) // _MOST_CHECKED))
    outcomes = _hash_targets(y[rows])
    features = _hash_features(X, rows)
    new = _joined(outcomes, features)
    in_sample = has_values(y[rows])
    if len(training) == _MOST_KEPT:
        in_sample &= new < training[-1]
        training = training[training < training[-1]]
    is_duplicate = np.isin(new, training)
    if not is_duplicate.any():
        return
    # Ignore the most common outcome, since it recurs by chance. For example, a closed
    # shop sells 0 in every year.
    commonest = _commonest(outcomes)
    informative = in_sample & (outcomes != commonest[0])
    if is_duplicate[informative].sum() <= 1 + _LEAST_SHARE * informative.sum():
        return
    if _is_unlike_a_random_split(training, new[in_sample]) and not _features_recur(
        np.setdiff1d(training, new), commonest, features, is_duplicate
    ):
        warn_of_coverage(
            "Many of the calibration rows were also training rows. The model's errors "
            "are too small on those, so the intervals will cover too little. "
            "Conformalize on other rows, or use JointCrossConformalRegressor, which "
            "lets every row serve for both."
        )


def _is_unlike_a_random_split(training: Hashes, new: Hashes) -> bool:
    """Test whether equal rows are divided between the sets unlike in a random split.

    In a random split, the number of a row's copies that calibrate is binomial. If the
    training rows are reused, many rows instead have exactly the same numbers, such as
    one copy in each set.
    """
    _, codes, copies = np.unique(
        np.concatenate([new, training]), return_inverse=True, return_counts=True
    )
    calibrating = np.bincount(codes[: len(new)], minlength=len(copies))
    shared = (calibrating > 0) & (calibrating < copies)
    patterns = np.column_stack([calibrating, copies])[shared]
    patterns, times = np.unique(patterns, axis=0, return_counts=True)
    by_chance = binom.pmf(*patterns.T, len(new) / len(codes))
    p_values = binom.sf(times - 1, np.bincount(copies)[patterns[:, 1]], by_chance)
    is_unlikely = (times >= _FEWEST_DUPLICATES) & (p_values < _CHANCE_OF_FALSE_ALARM)
    return bool(is_unlikely.any())


def _features_recur(
    training_only: Hashes, outcomes: Hashes, features: list[Hashes], is_duplicate: Mask
) -> bool:
    """Tell whether the same features occur in both sets with different outcomes.

    If so, the features recur by design, as store and week do in each year, and a
    duplicate is only a row whose outcome was the same again. ``outcomes`` is sorted by
    falling frequency.
    """
    others = [each[~is_duplicate] for each in features]
    n_others = int((~is_duplicate).sum())
    return any(
        np.isin(_joined(np.full(n_others, outcome), others), training_only).any()
        for outcome in outcomes[:_MOST_OUTCOMES]
    )


def _commonest(hashes: Hashes) -> Hashes:
    distinct, counts = np.unique(hashes, return_counts=True)
    return distinct[np.argsort(-counts)]


def _hash_targets(y: Floats) -> Hashes:
    # A gap counts as 0, so that gaps do not split up a common outcome of all zeros.
    columns = map(pd.util.hash_array, np.nan_to_num(y.T[_some_of(y.shape[1])]))
    return _joined(np.zeros(len(y), np.uint64), columns)


def _hash_features(X: ArrayLike, rows: slice) -> list[Hashes]:
    """Hash a sample of the columns of X, if it is a table."""
    columns = []
    with suppress(Exception):
        # X may be anything that the model accepts, so failing to read it is no error.
        frame = pd.DataFrame(as_frame(_some_columns(X), nested=False))
        for _, column in frame.iloc[rows, _some_of(frame.shape[1])].items():
            if (numbers := measurements(column)) is not None:
                columns.append(pd.util.hash_array(numbers))
            elif infer_dtype(column) != "mixed":
                # Arbitrary objects are skipped, since their text can be slow to make.
                columns.append(pd.util.hash_array(as_text(column).to_numpy()))
    return columns


def _some_columns(X: Any) -> Any:
    """Select the sample of columns before converting them, which may copy them."""
    if isinstance(X, np.ndarray) and X.ndim == 2:
        return X[:, _some_of(X.shape[1])]
    if is_table(X):
        return take_columns(X, list(range(X.shape[1])[_some_of(X.shape[1])]))
    return X


def _some_of(n_columns: int) -> slice:
    return slice(None, None, max(-(-n_columns // _MOST_COLUMNS), 1))


def _joined(hashes: Hashes, columns: Iterable[Hashes]) -> Hashes:
    for column in columns:
        hashes = pd.util.hash_array(hashes ^ column)
    return hashes
