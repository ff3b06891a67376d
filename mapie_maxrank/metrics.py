"""Coverage and size of joint intervals.

Each takes the table from ``predict_frame`` or the array from ``predict_interval``, and
gives a result for each confidence level, in the order of the table's columns or of the
array's last axis. Infinite bounds are allowed, so a one-sided interval has an infinite
width. An interval whose bounds cross is empty.

NaN in y means "not measured". It is never a miss, and a row in which nothing was
measured is left out of every share.
"""

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._coverage.outcomes import compare
from mapie_maxrank._read.intervals import Intervals, read_intervals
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
        True values. Columns are matched by name to a table, and by position otherwise.
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.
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
        True values. Columns are matched by name to a table, and by position otherwise.
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.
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
    return compare(y, _read(intervals)).coverage(allowed_misses)


def marginal_coverage_score(y: ArrayLike, intervals: ArrayLike) -> Floats:
    """Compute, for each target, the share of its measured values that are covered.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values. Columns are matched by name to a table, and by position otherwise.
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.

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
    outcomes = compare(y, _read(intervals))
    counts = outcomes.measured.sum(axis=0)[:, np.newaxis]
    return (counts - outcomes.missed.sum(axis=0)) / np.where(counts > 0, counts, np.nan)


def mean_width_score(intervals: ArrayLike) -> Floats:
    """Compute the width of the intervals, averaged over rows and targets.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.

    Returns
    -------
    ndarray of shape (n_levels,)

    Examples
    --------
    >>> mean_width_score([[[[0], [1]], [[0], [4]]]])
    array([2.5])
    """
    return _read(intervals).widths.mean(axis=(0, 1))


def mean_log_volume_score(intervals: ArrayLike) -> Floats:
    """Compute the natural log of the product of a row's widths, averaged over rows.

    Unlike the mean width, it ranks methods alike whatever the targets' units.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.

    Returns
    -------
    ndarray of shape (n_levels,)
        ``inf`` if any width is infinite, or else ``-inf`` if any is zero.

    Examples
    --------
    >>> np.exp(mean_log_volume_score([[[[0], [2]], [[0], [4]]]]))
    array([8.])
    """
    widths = _read(intervals).widths
    with np.errstate(divide="ignore", invalid="ignore"):
        volumes = np.log(widths).sum(axis=1).mean(axis=0)
    return np.where(np.isinf(widths).any(axis=(0, 1)), np.inf, volumes)


def _read(data: ArrayLike) -> Intervals:
    intervals = read_intervals(data)
    if intervals.bounds.size == 0:
        shape = intervals.bounds.shape
        raise ValueError(f"intervals is empty (shape {shape}). Give some rows.")
    return intervals
