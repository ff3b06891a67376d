"""Notice a residual-normalised score that makes the intervals far too wide."""

from fractions import Fraction

import numpy as np

from mapie_maxrank._validation import Floats, Indices, Mask, brief, warn
from mapie_maxrank.corrections import Correction, MaxRank
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.functions import apply_correction

_MANY_ZEROS = 0.02
_FAR_WIDER = 3


def warn_of_zero_residuals(is_zero: Mask, name: str) -> None:
    """Warn if many of the residuals whose logarithms were fitted are 0."""
    if _MANY_ZEROS < is_zero.mean() < 1:
        warn(
            f"{is_zero.mean():.0%} of the residuals of target {brief(name)} are 0. The "
            "residual-normalised conformity_score fits their logarithms, which can "
            "make the intervals far too wide. Use conformity_score='absolute', or "
            "ResidualSpread if the widths should adapt."
        )


def warn_if_far_wider(
    scores: Floats,
    scales: Floats,
    *,
    rows_by_group: list[Indices],
    columns_per_target: list[int],
    names: list[str],
    correction: Correction,
    alpha: Fraction,
) -> None:
    """Warn if the scales make some target's intervals several times wider."""
    if Counts.of(scores).has_gaps and not correction.accepts_gaps:
        # A stream takes any correction with gaps. Another one shows the ratio as well.
        correction = MaxRank()
    rule = correction.for_sides(columns_per_target)
    scales = np.repeat(scales, columns_per_target, axis=1)
    first_columns = np.cumsum(columns_per_target) - columns_per_target
    with_scales = np.zeros(len(names))
    without_scales = np.zeros(len(names))
    for rows in rows_by_group:
        residuals = scores[rows] * scales[rows]
        scaled = apply_correction(rule, scores[rows], alpha, omit_nan=True).thresholds
        plain = apply_correction(rule, residuals, alpha, omit_nan=True).thresholds
        if np.isfinite([plain, scaled]).all():
            half_widths = scaled * scales[rows].sum(axis=0)
            with_scales += np.add.reduceat(half_widths, first_columns)
            without_scales += np.add.reduceat(plain * len(rows), first_columns)
    ratios = with_scales / np.where(without_scales > 0, without_scales, np.inf)
    if ratios.max() > _FAR_WIDER:
        warn(
            f"The residual-normalised conformity_score makes the intervals of target "
            f"{brief(names[ratios.argmax()])} {ratios.max():.3g} times as wide as the "
            "absolute score would. Put the model in ResidualSpread and use "
            "conformity_score='std_normalized', or use 'absolute'."
        )
