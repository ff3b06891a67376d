"""Say why thresholds are infinite, and what would make them finite."""

from fractions import Fraction

import numpy as np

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
    """Continue "The calibration set has n rows, " with a cause and a remedy."""
    rule = correction.for_sides(columns_per_target)
    counts = Counts.of(scores)
    n, m = counts.n_rows, scores.shape[1]
    goal = (
        f"{len(columns_per_target)} target(s) at confidence level {float(1 - alpha):g}"
    )
    if counts.has_gaps:
        enough = rule._min_values(counts, alpha)
        is_finite = _has_finite_threshold(rule, scores, alpha)
        # Name the rarest target with too few values, preferring one that is infinite.
        per_column = counts.per_column
        column = np.lexsort((per_column, is_finite, per_column >= enough))[0]
        name = target_of(column, columns_per_target, names)
        return (
            f"but only {per_column[column]} value(s) of target "
            f"{brief(name)}, too few for finite bounds on {goal}; about {enough} of "
            "each target suffice. Add rows in which it is measured, leave that target "
            "out, or lower the level."
        )
    enough = rule.min_samples(m, alpha)
    cause = f"of which {n} are measured, " if n < len(scores) else ""
    if n < enough:
        cause += f"too few for finite bounds on {goal}; {enough} rows suffice."
    else:
        reason = correction._infinite_when
        cause += (
            f"which should suffice for {goal}, but {type(correction).__name__} gave an "
            f"infinite threshold{reason and f', as happens when {reason}'}."
        )
    # Suggest another correction only if it does better on these scores.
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


def target_of(
    column: int | np.intp, columns_per_target: list[int], names: list[str]
) -> str:
    """Return the name of the target that a column of scores belongs to."""
    return str(np.repeat(names, columns_per_target)[column])


def _has_finite_threshold(rule: Correction, scores: Floats, alpha: Fraction) -> Mask:
    result = apply_correction(rule, scores, alpha, omit_nan=True)
    return np.isfinite(result.thresholds)


def _for_few_rows(allowed_misses: int) -> list[str | Correction]:
    """Return the corrections that need few rows and make the same promise."""
    if allowed_misses:
        return [MaxRankSmooth(allowed_misses=allowed_misses)]
    return ["max_rank_smooth", "max_t"]
