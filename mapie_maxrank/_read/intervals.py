"""Read intervals, and compare them with the true values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.numbers import as_floats, as_matrix
from mapie_maxrank._read.permuted import warn_if_permuted
from mapie_maxrank._validation import Floats, Mask, check_allowed_misses


class Outcomes(NamedTuple):
    """Which true values were measured, (n, m), and which missed, (n, m, n_levels)."""

    measured: Mask
    missed: Mask

    @property
    def counted(self) -> Mask:
        """The rows in which something was measured."""
        return np.logical_or.reduce(self.measured, axis=1)

    def covered(self, allowed_misses: int = 0) -> Mask:
        """Tell for each row and level whether the row is covered."""
        if check_allowed_misses(allowed_misses, self.missed.shape[1]):
            return self.missed.sum(axis=1) <= allowed_misses
        return np.logical_and.reduce(~self.missed, axis=1)


def as_intervals(intervals: Any) -> Floats:
    """Return intervals with shape (n, m, 2, n_levels); MAPIE's shape gains an axis."""
    parts = intervals if isinstance(intervals, tuple) else ()
    if [getattr(part, "ndim", None) for part in parts] in ([1, 3], [2, 4]):
        raise ValueError(
            "intervals is the whole result of predict_interval. Pass its second part: "
            "points, intervals = regressor.predict_interval(X)."
        )
    array = as_floats(intervals, "intervals")
    if array.ndim not in (3, 4) or array.shape[-2] != 2:
        raise ValueError(
            f"intervals has shape {array.shape}. Pass what predict_interval returns: "
            "(n_samples, n_targets, 2, n_levels), or (n_samples, 2, n_levels) for "
            "one target."
        )
    if np.isnan(array).any():
        raise ValueError(
            f"intervals holds {np.isnan(array).sum()} NaN value(s). Write an absent "
            "bound as -inf or inf."
        )
    return array if array.ndim == 4 else array[:, np.newaxis]


def widths_of(intervals: Floats) -> Floats:
    """Return the widths of what ``as_intervals`` returns; 0 where the bounds cross."""
    lower, upper = intervals[:, :, 0], intervals[:, :, 1]
    return np.subtract(upper, lower, out=np.zeros_like(upper), where=upper > lower)


def compare(y: ArrayLike, intervals: Floats) -> Outcomes:
    """Find the true values that are outside their intervals. NaN never is."""
    lower, upper = np.moveaxis(intervals, 2, 0)
    true = as_matrix(as_floats(y, "y"), "y", column_names(y), "omit")
    if true.shape != lower.shape[:2]:
        raise ValueError(
            f"y has {true.shape[0]} rows and {true.shape[1]} target(s), but intervals "
            f"has {lower.shape[0]} and {lower.shape[1]}. Pass the matching true values."
        )
    values = true[:, :, np.newaxis]
    outcomes = Outcomes(~np.isnan(true), (values < lower) | (values > upper))
    if not outcomes.measured.any():
        raise ValueError("y holds only NaN. Pass rows in which something was measured.")
    # Good intervals can be lopsided, so their middles are judged only if they fail.
    if outcomes.covered()[outcomes.counted, 0].mean() < 0.5:
        names = column_names(y) or [f"y{k}" for k in range(true.shape[1])]
        warn_if_permuted(_middles(lower[:, :, 0], upper[:, :, 0]), true, names)
    return outcomes


def _middles(lower: Floats, upper: Floats) -> Floats:
    """Return the middle of each interval, or its only finite bound, or else 0."""
    finite = np.isfinite([lower, upper])
    return np.sum([lower, upper], axis=0, where=finite) / finite.sum(axis=0).clip(1)
