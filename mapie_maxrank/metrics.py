"""Coverage and size of joint intervals.

Each takes intervals as ``predict_interval`` returns them. Infinite bounds are
allowed, so a one-sided interval has an infinite width. An interval whose bounds cross
is empty.

NaN in y means "not measured". It is never a miss, and a row in which nothing was
measured is left out of every share.
"""

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.intervals import as_intervals, compare, widths_of
from mapie_maxrank._validation import Floats, Mask

__all__ = [
    "is_covered",
    "joint_coverage_score",
    "marginal_coverage_score",
    "mean_log_volume_score",
    "mean_width_score",
]


def is_covered(y: ArrayLike, intervals: ArrayLike, *, allowed_misses: int = 0) -> Mask:
    """Tell for each row whether every target is inside its interval.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values, with the columns in the order of the intervals.
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.
    allowed_misses : int, default=0
        How many targets of a row may be outside while the row still counts as covered.

    Returns
    -------
    ndarray of bool, of shape (n_samples, n_levels)
        True also for a row in which nothing was measured.

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (2, 2, 1, 1))
    >>> is_covered([[0.5, 0.5], [0.5, 3.0]], intervals)
    array([[ True],
           [False]])
    """
    return compare(y, _read(intervals)).covered(allowed_misses)


def joint_coverage_score(
    y: ArrayLike, intervals: ArrayLike, *, allowed_misses: int = 0
) -> Floats:
    """Compute the share of rows with every target inside its interval.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values, with the columns in the order of the intervals.
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.
    allowed_misses : int, default=0
        How many targets of a row may be outside while the row still counts as covered.

    Returns
    -------
    ndarray of shape (n_levels,)

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (2, 2, 1, 1))
    >>> joint_coverage_score([[0.5, 0.5], [0.5, 3.0]], intervals)
    array([0.5])
    """
    outcomes = compare(y, _read(intervals))
    return outcomes.covered(allowed_misses)[outcomes.counted].mean(axis=0)


def marginal_coverage_score(y: ArrayLike, intervals: ArrayLike) -> Floats:
    """Compute, for each target, the share of its measured values that are covered.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values, with the columns in the order of the intervals.
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.

    Returns
    -------
    ndarray of shape (n_targets, n_levels)
        NaN for a target that was never measured.

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (2, 2, 1, 1))
    >>> marginal_coverage_score([[0.5, 0.5], [0.5, 3.0]], intervals)
    array([[1. ],
           [0.5]])
    """
    measured, missed = compare(y, _read(intervals))
    counts = measured.sum(axis=0)[:, np.newaxis]
    return (counts - missed.sum(axis=0)) / np.where(counts > 0, counts, np.nan)


def mean_width_score(intervals: ArrayLike) -> Floats:
    """Compute the width of the intervals, averaged over rows and targets.

    Parameters
    ----------
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.

    Returns
    -------
    ndarray of shape (n_levels,)

    Examples
    --------
    >>> mean_width_score([[[[0], [1]], [[0], [4]]]])
    array([2.5])
    """
    return widths_of(_read(intervals)).mean(axis=(0, 1))


def mean_log_volume_score(intervals: ArrayLike) -> Floats:
    """Compute the natural log of the product of a row's widths, averaged over rows.

    Unlike the mean width, it ranks methods alike whatever the targets' units.

    Parameters
    ----------
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.

    Returns
    -------
    ndarray of shape (n_levels,)
        ``inf`` if any width is infinite, or else ``-inf`` if any is zero.

    Examples
    --------
    >>> np.exp(mean_log_volume_score([[[[0], [2]], [[0], [4]]]]))
    array([8.])
    """
    widths = widths_of(_read(intervals))
    with np.errstate(divide="ignore", invalid="ignore"):
        volumes = np.log(widths).sum(axis=1).mean(axis=0)
    return np.where(np.isinf(widths).any(axis=(0, 1)), np.inf, volumes)


def _read(intervals: ArrayLike) -> Floats:
    array = as_intervals(intervals)
    if array.size == 0:
        raise ValueError(f"intervals is empty (shape {array.shape}). Give some rows.")
    return array
