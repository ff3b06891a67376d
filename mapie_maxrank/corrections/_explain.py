"""Say why thresholds are infinite, and what would make them finite."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from mapie_maxrank._levels import samples_for
from mapie_maxrank._validation import Floats, Mask, brief
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.base import Correction
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.corrections.max_rank_smooth import MaxRankSmooth
from mapie_maxrank.corrections.registry import get_correction


def explain_infinite(
    correction: Correction,
    scores: Floats,
    columns_per_target: list[int],
    names: list[str],
    alpha: Fraction,
    more_rows: str,
) -> str:
    """Return the cause of infinite thresholds, and a remedy.

    The text completes a sentence that begins "The calibration set has n rows, ".
    ``more_rows`` is how the caller words the advice to add rows.
    """
    rule = correction.for_sides(columns_per_target)
    counts = Counts.of(scores)
    n, m = counts.n_rows, scores.shape[1]
    goal = (
        f"{len(columns_per_target)} target(s) at confidence level {float(1 - alpha):g}"
    )
    if counts.has_gaps:
        name_of = partial(target_of, columns_per_target=columns_per_target, names=names)
        return _explain_with_gaps(rule, scores, counts, name_of, alpha, goal)
    enough = rule.min_samples(m, alpha)
    cause = f"of which {n} are measured, " if n < len(scores) else ""
    if n < enough:
        cause += f"too few for finite bounds on {goal}; {enough} rows suffice."
    else:
        cause += _despite_enough_rows(correction, goal)
    # Suggest another correction only if it is finite on these scores, or would be with
    # fewer added rows than this one needs.
    for choice in _for_few_rows(correction.allowed_misses):
        other = get_correction(choice).for_sides(columns_per_target)
        fewest = other.min_samples(m, alpha)
        works = _has_finite_threshold(other, scores, alpha).all()
        if works or n < fewest < enough:
            return (
                f"{cause} {more_rows}, lower the level, or use correction={choice!r}, "
                f"which needs {fewest}."
            )
    return f"{cause} {more_rows} or lower the level."


def _explain_with_gaps(
    rule: Correction,
    scores: Floats,
    counts: Counts,
    name_of: Callable[[int | np.intp], str],
    alpha: Fraction,
    goal: str,
) -> str:
    """Return the cause and a remedy if some scores were not measured.

    ``name_of`` gives the name of the target that a column of scores belongs to.
    """
    per_column = counts.per_column
    enough = rule._min_values(counts, alpha)
    fewest = samples_for(1, alpha)
    # Among the targets with too few values, prefer those whose threshold is infinite,
    # and name the one that has the fewest.
    is_finite = _has_finite_threshold(rule, scores, alpha)
    column = np.lexsort((per_column, is_finite, per_column >= enough))[0]
    if per_column[column] < enough:
        name = name_of(column)
        short = dict.fromkeys(map(name_of, np.flatnonzero(per_column < enough)))
        others = [other for other in short if other != name]
        condition = f", if {brief(others)} get as many" if others else ""
        cause = (
            f"but only {per_column[column]} value(s) of target {brief(name)}, too few "
            f"for finite bounds on {goal}; about {enough} of that target "
            f"suffice{condition}."
        )
    else:
        cause = _despite_enough_rows(rule, goal)
    if per_column[column] < fewest:
        return (
            f"{cause} Every correction needs {fewest}. Add rows in which it is "
            "measured, leave that target out, or lower the level."
        )
    if _has_finite_threshold(MaxRankSmooth(), scores, alpha).all():
        return (
            f"{cause} Add rows, lower the level, or use correction='max_rank_smooth', "
            f"which needs {fewest} values of each target."
        )
    return f"{cause} Add rows or lower the level."


def _despite_enough_rows(rule: Correction, goal: str) -> str:
    """Word the cause if the thresholds are infinite although there are enough rows."""
    reason = rule._infinite_when
    return (
        f"which should suffice for {goal}, but {type(rule).__name__} gave an infinite "
        f"threshold{reason and f', as happens when {reason}'}."
    )


def target_of(
    column: int | np.intp, columns_per_target: list[int], names: list[str]
) -> str:
    """Return the name of the target that a column of scores belongs to."""
    return str(np.repeat(names, columns_per_target)[column])


def _has_finite_threshold(rule: Correction, scores: Floats, alpha: Fraction) -> Mask:
    result = apply_correction(rule, scores, alpha, omit_nan=True)
    return np.isfinite(result.thresholds)


def _for_few_rows(allowed_misses: int) -> list[str | Correction]:
    """Return the corrections that need few rows and allow that many misses."""
    if allowed_misses:
        return [MaxRankSmooth(allowed_misses=allowed_misses)]
    return ["max_rank_smooth", "max_t"]
