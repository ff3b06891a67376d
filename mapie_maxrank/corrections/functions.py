"""Apply a correction to an array of scores, with no model involved."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._levels import budget, check_alpha
from mapie_maxrank._tables import column_names, match_columns
from mapie_maxrank._validation import Floats, as_floats, as_matrix
from mapie_maxrank.corrections.base import Correction, Guarantee
from mapie_maxrank.corrections.registry import get_correction


@dataclass(frozen=True, eq=False)
class JointThresholds:
    """The result of ``joint_thresholds``.

    Attributes
    ----------
    thresholds : ndarray of shape (n_targets,)
        A new row is covered when no score is above its column's threshold.
        ``inf`` where there are too few rows.
    adjusted_alphas : ndarray of shape (n_targets,)
        The level that each target is tested at.
    guarantee : str
        The correction's kind of guarantee; see ``Correction``.

    Examples
    --------
    >>> joint_thresholds(np.arange(1, 20), confidence_level=0.9).thresholds
    array([18.])
    """

    thresholds: Floats
    adjusted_alphas: Floats
    guarantee: Guarantee


def joint_thresholds(
    scores: ArrayLike,
    confidence_level: float = 0.9,
    correction: str | Correction = "max_rank",
) -> JointThresholds:
    """Compute thresholds that a new row of scores stays under, all together.

    Parameters
    ----------
    scores : array-like of shape (n_samples, n_targets) or (n_samples,)
        Calibration scores; larger means worse.
    confidence_level : float, default=0.9
        The probability that no score of a new row is above its threshold.
    correction : str or Correction, default="max_rank"
        See ``available_corrections``.

    Returns
    -------
    JointThresholds
        With ``thresholds``, ``adjusted_alphas`` and ``guarantee``.

    Examples
    --------
    >>> scores = np.column_stack([np.arange(1, 100), 10 * np.arange(1, 100)])
    >>> result = joint_thresholds(scores, confidence_level=0.9)
    >>> result.thresholds, result.guarantee
    (array([ 90., 910.]), 'finite-sample')
    >>> joint_thresholds(scores, 0.9, "bonferroni").thresholds
    array([ 95., 950.])
    """
    alpha = check_alpha(confidence_level)
    matrix = as_matrix(scores, "scores", column_names(scores))
    rule = get_correction(correction).for_sides([1] * matrix.shape[1])
    return JointThresholds(*apply_correction(rule, matrix, alpha), rule.guarantee)


def apply_correction(
    correction: Correction, scores: Floats, alpha: Fraction
) -> tuple[Floats, Floats]:
    """Run ``correction.compute`` on checked scores, and check what it returns."""
    n, m = scores.shape
    if budget(alpha, n) == 0:  # no finite threshold is valid, whatever the rule
        return np.full(m, np.inf), np.zeros(m)
    read_only = scores.view()
    read_only.flags.writeable = False
    result = as_floats(correction.compute(read_only, alpha), "The correction's result")
    if result.shape != (2, m) or np.isnan(result).any():
        raise ValueError(
            f"correction {type(correction).__name__} must return {m} thresholds and "
            f"{m} adjusted alphas, none of them NaN, but returned {result}."
        )
    return result[0], result[1]


def adjusted_p_values(
    scores: ArrayLike, new_scores: ArrayLike, correction: str | Correction = "max_rank"
) -> Floats:
    """Compute p-values of new scores, adjusted for testing all targets at once.

    A p-value is at most alpha exactly when its score is above the threshold that
    ``joint_thresholds`` gives at the confidence level ``1 - alpha``.

    Parameters
    ----------
    scores : array-like of shape (n_samples, n_targets) or (n_samples,)
        Calibration scores; larger means worse.
    new_scores : array-like of shape (n_new, n_targets) or (n_new,)
        The scores to test. The columns of two tables are matched by name.
    correction : {"max_rank", "min_p", "max_t", "bonferroni"} or Correction
        By default ``"max_rank"``.

    Returns
    -------
    ndarray of shape (n_new, n_targets)

    Examples
    --------
    >>> scores = np.column_stack([np.arange(1, 100), 10 * np.arange(1, 100)])
    >>> adjusted_p_values(scores, [[98.5, 505]])
    array([[0.02, 0.51]])
    """
    names = column_names(scores)
    matrix = as_matrix(scores, "scores", names)
    labels = [str(k) for k in range(matrix.shape[1])]
    new = match_columns(new_scores, "new_scores", names, labels, "scores")
    return get_correction(correction).p_values(matrix, new)
