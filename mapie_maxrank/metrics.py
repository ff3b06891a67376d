"""Coverage and size of joint intervals.

Each takes intervals as ``predict_interval`` returns them. Infinite bounds are
allowed, so a one-sided interval has an infinite width. An interval whose bounds cross
is empty.
"""

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.numbers import as_floats, as_intervals, as_matrix, widths_of
from mapie_maxrank._read.permuted import warn_if_permuted
from mapie_maxrank._validation import Floats, Mask

__all__ = [
    "is_covered",
    "joint_coverage_score",
    "marginal_coverage_score",
    "mean_log_volume_score",
    "mean_width_score",
]


def is_covered(y: ArrayLike, intervals: ArrayLike) -> Mask:
    """Tell for each row whether every target is inside its interval.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values, with the columns in the order of the intervals.
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.

    Returns
    -------
    ndarray of bool, of shape (n_samples, n_levels)

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (2, 2, 1, 1))
    >>> is_covered([[0.5, 0.5], [0.5, 3.0]], intervals)
    array([[ True],
           [False]])
    """
    _, by_row = _covered(y, intervals)
    return by_row


def joint_coverage_score(y: ArrayLike, intervals: ArrayLike) -> Floats:
    """Compute the share of rows with every target inside its interval.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values, with the columns in the order of the intervals.
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.

    Returns
    -------
    ndarray of shape (n_levels,)

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (2, 2, 1, 1))
    >>> joint_coverage_score([[0.5, 0.5], [0.5, 3.0]], intervals)
    array([0.5])
    """
    return is_covered(y, intervals).mean(axis=0)


def marginal_coverage_score(y: ArrayLike, intervals: ArrayLike) -> Floats:
    """Compute, for each target, the share of rows inside its interval.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values, with the columns in the order of the intervals.
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        Or (n_samples, 2, n_levels) for one target.

    Returns
    -------
    ndarray of shape (n_targets, n_levels)

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (2, 2, 1, 1))
    >>> marginal_coverage_score([[0.5, 0.5], [0.5, 3.0]], intervals)
    array([[1. ],
           [0.5]])
    """
    by_cell, _ = _covered(y, intervals)
    return by_cell.mean(axis=0)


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


def _covered(y: ArrayLike, intervals: ArrayLike) -> tuple[Mask, Mask]:
    """Return which cells are covered, and which whole rows."""
    lower, upper = np.moveaxis(_read(intervals), 2, 0)
    true = as_matrix(as_floats(y, "y"), "y", column_names(y))[:, :, np.newaxis]
    if true.shape[:2] != lower.shape[:2]:
        raise ValueError(
            f"y has {true.shape[0]} rows and {true.shape[1]} target(s), but intervals "
            f"has {lower.shape[0]} and {lower.shape[1]}. Pass the matching true values."
        )
    by_cell = (lower <= true) & (true <= upper)
    by_row = np.logical_and.reduce(by_cell, axis=1)
    # Good intervals can be lopsided, so their middles are judged only if they fail.
    if by_row[:, 0].mean() < 0.5:
        names = column_names(y) or [f"y{k}" for k in range(true.shape[1])]
        warn_if_permuted(_middles(lower[:, :, 0], upper[:, :, 0]), true[:, :, 0], names)
    return by_cell, by_row


def _middles(lower: Floats, upper: Floats) -> Floats:
    """Return the middle of each interval, or its only finite bound, or else 0."""
    finite = np.isfinite([lower, upper])
    return np.sum([lower, upper], axis=0, where=finite) / finite.sum(axis=0).clip(1)
