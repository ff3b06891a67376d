"""Checks on the calibration rows, for mistakes that would cost coverage or width."""

import numpy as np

from mapie_maxrank._read.containers import has_an_entry_per_row
from mapie_maxrank._validation import Floats, Params, brief, warn
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.regression._steps.calibrate import Calibration

_FAR_WIDER = 3


def warn_of_row_params(params: Params, n_calibration_rows: int) -> None:
    """Warn if a parameter that is reused for all rows describes particular rows."""
    for key, value in params.items():
        if isinstance(value, dict):
            warn_of_row_params(value, n_calibration_rows)
        elif has_an_entry_per_row(value, n_calibration_rows):
            warn(
                f"predict_params[{key!r}] has one entry per calibration row, but the "
                "same values are passed for all later rows, which voids the guarantee "
                "if they belong to particular rows. Put such values in X, or use "
                "estimator='precomputed'."
            )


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
