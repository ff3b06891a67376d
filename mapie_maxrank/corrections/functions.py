"""Apply a correction to an array of scores, with no model involved."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._levels import budget, check_alpha
from mapie_maxrank._read.numbers import as_floats, read_table
from mapie_maxrank._read.targets import targets_of
from mapie_maxrank._validation import Floats, brief, check_nan_policy
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.base import (
    Correction,
    Guarantee,
    Ranked,
    RankedCorrection,
)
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
        The level that each target is tested at. Some corrections set it, as
        ``bonferroni`` does. For those that go by rank, such as ``max_rank``, it is the
        threshold's rank from the top divided by n + 1, where n counts the target's
        measured values. For ``max_rank_smooth``, ``max_t`` and ``max_t_scaled``, it is
        the number of scores that reach the threshold divided by n + 1, and at most
        ``1 - confidence_level``.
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
    alpha = check_alpha(confidence_level)
    omit_nan = check_nan_policy(nan_policy)
    matrix = read_table(scores, "scores").matrix(nan_policy)
    rule = get_correction(correction).for_sides([1] * matrix.shape[1])
    result = apply_correction(rule, matrix, alpha, omit_nan)
    return JointThresholds(
        thresholds=result.thresholds,
        adjusted_alphas=result.adjusted_alphas,
        guarantee=rule.guarantee,
    )


def check_gaps(correction: Correction, counts: Counts) -> None:
    """Refuse a correction that needs complete rows, if some rows are not."""
    if not counts.has_gaps or correction.accepts_gaps:
        return
    name = type(correction).__name__
    if misses := correction.allowed_misses:
        name += " with allowed_misses"
        instead = f"MaxRank(allowed_misses={misses})"
    else:
        names = [n for n in available_corrections() if get_correction(n).accepts_gaps]
        instead = f"one of {names}"
    raise ValueError(
        f"correction {name} needs every target of a row, but some rows have gaps. Use "
        f"{instead}, or drop the incomplete rows."
    )


def apply_correction(
    correction: Correction, scores: Floats, alpha: Fraction, omit_nan: bool = False
) -> Ranked:
    """Run a correction on scores that have been checked."""
    counts = Counts.of(scores, omit_nan)
    check_gaps(correction, counts)
    n_columns = scores.shape[1]
    if budget(alpha, counts.n_rows) == 0:
        # No finite threshold is valid, whatever the rule.
        return Ranked(
            thresholds=np.full(n_columns, np.inf),
            adjusted_alphas=np.zeros(n_columns),
            ranks=np.zeros(n_columns, dtype=np.intp),
        )
    if counts.has_nan and not correction.accepts_gaps:
        # There are no gaps, so the NaN are in rows without any score.
        scores = scores[~np.isnan(scores[:, 0])]
        counts = Counts.of(scores, omit_nan=False)
    if isinstance(correction, RankedCorrection) and not correction._has_own_compute:
        return correction._ranked(scores, alpha, counts)
    return _checked_compute(correction, scores, alpha)


def _checked_compute(correction: Correction, scores: Floats, alpha: Fraction) -> Ranked:
    """Call a correction's own ``compute``, and derive the ranks from its levels."""
    n, m = scores.shape
    read_only = scores.view()
    read_only.flags.writeable = False
    pair = as_floats(correction.compute(read_only, alpha), "The correction's result")
    if pair.shape != (2, m) or not (np.isfinite(pair[1]) & ~np.isnan(pair[0])).all():
        raise ValueError(
            f"correction {type(correction).__name__} must return {m} thresholds and "
            f"{m} adjusted alphas, none of them NaN, but returned {brief(pair)}."
        )
    thresholds, adjusted_alphas = pair
    ranks = np.array([budget(level, n) for level in adjusted_alphas]).clip(0, n)
    return Ranked(thresholds=thresholds, adjusted_alphas=adjusted_alphas, ranks=ranks)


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
        ``"bonferroni"``. Max-rank may have neither weights nor allowed misses.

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
