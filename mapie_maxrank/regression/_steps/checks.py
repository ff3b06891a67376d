"""Checks on the calibration rows, for mistakes that would cost coverage or width."""

import numpy as np
from sklearn.base import RegressorMixin

from mapie_maxrank._models.estimators import layers
from mapie_maxrank._validation import Floats, brief, warn
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.score import Scorer

_FAR_WIDER = 3


def warn_of_unused_spread(
    estimators: list[RegressorMixin], scorers: list[Scorer]
) -> None:
    """Warn if a model learns a spread for each row, and no score divides by it."""
    if any(scorer.needs_std for scorer in scorers):
        return
    for part in (part for estimator in estimators for part in layers(estimator)):
        if hasattr(type(part), "_exists_for_its_spread"):
            warn(
                f"The spread that {type(part).__name__} predicts is not used, so the "
                "widths do not follow it. Set conformity_score='std_normalized', or "
                "pass the model without that wrapper."
            )
            return


def warn_if_far_wider(
    calibration: Calibration, scales: Floats, names: list[str]
) -> None:
    """Warn if residual models make some target's intervals several times wider."""
    per_column = np.repeat(scales, calibration.sides, axis=1)
    starts = np.cumsum(calibration.sides) - calibration.sides
    rule = calibration.correction.for_sides(calibration.sides)
    alpha = calibration.alphas[0]
    with_scales = without = np.zeros(len(names))
    for rows, thresholds in zip(calibration.rows, calibration.thresholds, strict=True):
        residuals = calibration.scores[rows] * per_column[rows]
        plain, _ = apply_correction(rule, residuals, alpha)
        if np.isfinite([plain, thresholds[:, 0]]).all():
            margins = thresholds[:, 0] * per_column[rows].sum(axis=0)
            with_scales = with_scales + np.add.reduceat(margins, starts)
            without = without + np.add.reduceat(plain * len(rows), starts)
    ratios = with_scales / np.where(without > 0, without, np.inf)
    if ratios.max() > _FAR_WIDER:
        warn(
            f"The residual-normalised conformity_score makes the intervals of target "
            f"{brief(names[ratios.argmax()])} {ratios.max():.3g} times as wide as the "
            "absolute score would. Put the model in ResidualSpread and use "
            "conformity_score='std_normalized', or use 'absolute'."
        )
