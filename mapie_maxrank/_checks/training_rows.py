"""Detect training rows among the calibration rows, from hashes of the rows.

We call a calibration row that equals a training row a duplicate. Counts and categories
give duplicates by chance, so we warn only if chance cannot explain them.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from mapie_maxrank._checks.row_hashes import (
    hash_features,
    hash_targets,
    joined,
    labels_by_text,
    labels_by_value,
    sample_columns,
)
from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._validation import Floats, Hashes, Mask, warn_of_coverage

# Only samples of the training rows and of the calibration rows are compared, which
# bounds the size of a pickle and the time of the check.
_MOST_KEPT = 2**13
_MOST_CHECKED = 2**15
_MOST_OUTCOMES = 16
# A warning needs both this share and this number of duplicates.
_LEAST_SHARE = 0.05
_FEWEST_DUPLICATES = 5
_CHANCE_OF_FALSE_ALARM = 1e-6


def fingerprint(X: ArrayLike, y: Floats) -> Hashes:
    """Return the smallest hashes of the rows, as a sample of bounded size."""
    features = hash_features(sample_columns(X, slice(None)), labels_by_value)
    hashes = joined(hash_targets(y), features)
    return np.sort(hashes[has_values(y)])[:_MOST_KEPT].copy()


def warn_of_training_rows(training: Hashes, X: ArrayLike, y: Floats) -> None:
    """Warn if more calibration rows equal training rows than chance explains."""
    rows = slice(None, None, -(-len(y) // _MOST_CHECKED))
    columns = sample_columns(X, rows)
    by_value = hash_features(columns, labels_by_value)
    # A regressor that release 0.7.0 or earlier fitted has hashed the labels' texts.
    by_text = hash_features(columns, labels_by_text)
    variants = [by_value] if np.array_equal(by_value, by_text) else [by_value, by_text]
    if any(_are_reused(training, features, y[rows]) for features in variants):
        warn_of_coverage(
            "Many of the calibration rows were also training rows. The model's errors "
            "are too small on those, so the intervals will cover too little. "
            "Conformalize on other rows, or use JointCrossConformalRegressor, which "
            "lets every row serve for both."
        )


def _are_reused(training: Hashes, features: list[Hashes], y: Floats) -> bool:
    """Tell whether more of these rows equal training rows than chance explains."""
    outcomes = hash_targets(y)
    new = joined(outcomes, features)
    in_sample = has_values(y)
    if len(training) == _MOST_KEPT:
        in_sample &= new < training[-1]
        training = training[training < training[-1]]
    is_duplicate = np.isin(new, training)
    if not is_duplicate.any():
        return False
    # Ignore the most common outcome, since it recurs by chance. For example, a closed
    # shop sells 0 in every year.
    commonest = _commonest(outcomes)
    informative = in_sample & (outcomes != commonest[0])
    if is_duplicate[informative].sum() <= 1 + _LEAST_SHARE * informative.sum():
        return False
    return _is_unlike_a_random_split(training, new[in_sample]) and not _features_recur(
        np.setdiff1d(training, new), commonest, features, is_duplicate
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
        np.isin(joined(np.full(n_others, outcome), others), training_only).any()
        for outcome in outcomes[:_MOST_OUTCOMES]
    )


def _commonest(hashes: Hashes) -> Hashes:
    distinct, counts = np.unique(hashes, return_counts=True)
    return distinct[np.argsort(-counts)]
