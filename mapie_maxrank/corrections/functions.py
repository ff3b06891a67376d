"""Apply a correction to an array of scores, with no model involved."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._levels import budget, check_alpha
from mapie_maxrank._read.numbers import as_floats, read_table
from mapie_maxrank._read.targets import targets_of
from mapie_maxrank._validation import Floats, brief
from mapie_maxrank.corrections.base import Correction, Guarantee, Ranked
from mapie_maxrank.corrections.registry import get_correction

_FOR_FEW_ROWS = ("max_rank_smooth", "max_t")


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

    See Also
    --------
    adjusted_p_values : Test new scores at all levels at once.
    JointSplitConformalRegressor : The same, from a model to intervals.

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
    matrix = read_table(scores, "scores").matrix()
    rule = get_correction(correction).for_sides([1] * matrix.shape[1])
    return JointThresholds(*apply_correction(rule, matrix, alpha), rule.guarantee)


def apply_correction(correction: Correction, scores: Floats, alpha: Fraction) -> Ranked:
    """Run ``correction.compute`` on checked scores, and check what it returns."""
    n, m = scores.shape
    if budget(alpha, n) == 0:  # no finite threshold is valid, whatever the rule
        return Ranked.of(np.full(m, np.inf), np.zeros(m, dtype=np.intp), np.zeros(m))
    read_only = scores.view()
    read_only.flags.writeable = False
    result = correction.compute(read_only, alpha)
    pair = as_floats(result, "The correction's result")
    if pair.shape != (2, m) or not (np.isfinite(pair[1]) & ~np.isnan(pair[0])).all():
        raise ValueError(
            f"correction {type(correction).__name__} must return {m} thresholds and "
            f"{m} adjusted alphas, none of them NaN, but returned {brief(pair)}."
        )
    if isinstance(result, Ranked):
        return result
    # A user's correction that returns a plain pair states only its levels.
    ranks = np.array([budget(level, n) for level in pair[1]]).clip(0, n)
    return Ranked.of(pair[0], ranks, pair[1])


def explain_infinite(
    correction: Correction,
    scores: Floats,
    sides: list[int],
    alpha: Fraction,
    more_rows: str,
) -> str:
    """Continue "The calibration set has n rows, " with a cause and a remedy."""
    n, m = scores.shape
    goal = f"{len(sides)} target(s) at confidence level {float(1 - alpha):g}"
    enough = correction.for_sides(sides).min_samples(m, alpha)
    if n < enough:
        cause = f"too few for finite bounds on {goal}; {enough} rows suffice."
    else:
        reason = correction._infinite_when
        cause = (
            f"which should suffice for {goal}, but {type(correction).__name__} gave an "
            f"infinite threshold{reason and f', as happens when {reason}'}."
        )
    # Only a correction that does better on these very scores is worth naming.
    for name in _FOR_FEW_ROWS:
        other = get_correction(name)
        fewest = other.min_samples(m, alpha)
        works = np.isfinite(apply_correction(other, scores, alpha)[0]).all()
        if works or n < fewest < enough:
            return (
                f"{cause} {more_rows}, lower the level, or use correction={name!r}, "
                f"which needs {fewest}."
            )
    return f"{cause} {more_rows} or lower the level."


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
    correction : str or Correction, default="max_rank"
        One of ``"max_rank"``, ``"max_rank_smooth"``, ``"min_p"``, ``"max_t"`` and
        ``"bonferroni"``.

    Returns
    -------
    ndarray of shape (n_new, n_targets)

    Examples
    --------
    >>> scores = np.column_stack([np.arange(1, 100), 10 * np.arange(1, 100)])
    >>> adjusted_p_values(scores, [[98.5, 505]])
    array([[0.02, 0.51]])
    """
    table = read_table(scores, "scores")
    matrix = table.matrix()
    new = targets_of(table).align(read_table(new_scores, "new_scores"), "y")
    return get_correction(correction).p_values(matrix, new)
