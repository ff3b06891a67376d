"""Recognise training rows among the calibration rows, without keeping the data."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.stats import binom

from mapie_maxrank._read.features import as_frame, as_text, measurements
from mapie_maxrank._validation import Floats, warn

Hashes = NDArray[np.uint64]

_MOST_KEPT, _MOST_CHECKED, _MOST_COLUMNS = 2**13, 2**15, 16
_MANY = 0.05
_CHANCE_OF_FALSE_ALARM = 1e-6


def fingerprint(X: ArrayLike, y: Floats) -> Hashes:
    """Return the smallest hashes of the rows, as a sample of bounded size."""
    return np.sort(_hash_rows(X, y, slice(None)))[:_MOST_KEPT].copy()


def warn_of_training_rows(training: Hashes, X: ArrayLike, y: Floats) -> None:
    """Warn if more rows have a twin among the training rows than chance explains."""
    new = _hash_rows(X, y, slice(None, None, -(-len(y) // _MOST_CHECKED)))
    if len(training) == _MOST_KEPT:
        training, new = training[training < training[-1]], new[new < training[-1]]
    # Counts and categories give twins by chance, but those fall into the two sets at
    # random. Only a row that was used twice is bound to have one twin in each set.
    values, counts = np.unique(np.concatenate([training, new]), return_counts=True)
    twins = values[counts == 2]
    shared = np.count_nonzero(np.isin(twins, training) & np.isin(twins, new))
    if shared <= _MANY * len(new):
        return
    total = len(training) + len(new)
    by_chance = 2 * len(training) * len(new) / (total * (total - 1))
    if binom.sf(shared - 1, len(twins), by_chance) < _CHANCE_OF_FALSE_ALARM:
        warn(
            "Many of the calibration rows were also training rows. The model's errors "
            "are too small on those, so the intervals will cover too little. "
            "Conformalize on other rows, or use JointCrossConformalRegressor, which "
            "lets every row serve for both."
        )


def _hash_rows(X: ArrayLike, y: Floats, rows: slice) -> Hashes:
    """Hash some columns of y, and of X if it is a table, whatever holds them."""
    columns = []
    for table in (pd.DataFrame(y), as_frame(X)):
        if table is not None:
            step = max(-(-table.shape[1] // _MOST_COLUMNS), 1)
            for _, column in table.iloc[rows, ::step].items():
                numbers = measurements(column)
                columns.append(
                    as_text(column).to_numpy() if numbers is None else numbers
                )
    hashes = np.zeros(len(y[rows]), dtype=np.uint64)
    for column in columns:
        hashes = pd.util.hash_array(hashes ^ pd.util.hash_array(column))
    return hashes
