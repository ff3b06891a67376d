"""Apply a correction to an array of scores, with no model involved."""

from dataclasses import dataclass
from fractions import Fraction
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._levels import budget, check_alpha
from mapie_maxrank._read.numbers import as_floats, read_table
from mapie_maxrank._read.targets import targets_of
from mapie_maxrank._validation import Floats, brief, check_nan_policy
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.base import AcceptsGaps, Correction, Guarantee, Ranked
from mapie_maxrank.corrections.registry import available_corrections, get_correction


@dataclass(frozen=True, eq=False)
class JointThresholds:
    """The result of ``joint_thresholds``.

    Attributes
    ----------
    thresholds : ndarray of shape (n_targets,)
        A new row is covered when no score is above its column's threshold, or no
        more of them than the correction's ``allowed_misses``.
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
    *,
    nan_policy: str = "raise",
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
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN means that a score was not measured. The guarantee is then
        about the scores of a new row that are measured.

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
    alpha, omit_nan = check_alpha(confidence_level), check_nan_policy(nan_policy)
    matrix = read_table(scores, "scores").matrix(nan_policy)
    rule = get_correction(correction).for_sides([1] * matrix.shape[1])
    result = apply_correction(rule, matrix, alpha, omit_nan)
    return JointThresholds(*result, rule.guarantee)


def accepts_gaps(correction: Correction) -> TypeGuard[AcceptsGaps]:
    """Tell whether scores may be missing. A user's own ``compute`` never gets NaN."""
    return type(correction).compute is AcceptsGaps.compute


def check_gaps(correction: Correction, counts: Counts) -> None:
    """Refuse a correction that needs complete rows, if some rows are not."""
    if counts.has_gaps and not accepts_gaps(correction):
        names = [n for n in available_corrections() if accepts_gaps(get_correction(n))]
        raise ValueError(
            f"correction {type(correction).__name__} needs every target of a row, but "
            f"some rows have gaps. Use one of {names}, or drop the incomplete rows."
        )


def apply_correction(
    correction: Correction, scores: Floats, alpha: Fraction, omit_nan: bool = False
) -> Ranked:
    """Run a correction on checked scores, and check what it returns."""
    counts = Counts.of(scores, omit_nan)
    check_gaps(correction, counts)
    n, m = counts.n_rows, scores.shape[1]
    if budget(alpha, n) == 0:  # No finite threshold is valid, whatever the rule.
        return Ranked.of(np.full(m, np.inf), np.zeros(m, dtype=np.intp), np.zeros(m))
    if accepts_gaps(correction):
        return correction._compute(scores, alpha, counts)
    if n < len(scores):  # The other rows have no score at all.
        scores = scores[~np.isnan(scores[:, 0])]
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
    # A custom correction may return no ranks, so derive them from its levels.
    ranks = np.array([budget(level, n) for level in pair[1]]).clip(0, n)
    return Ranked.of(pair[0], ranks, pair[1])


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
