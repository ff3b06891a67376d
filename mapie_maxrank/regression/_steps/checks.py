"""Checks on the calibration rows, for mistakes that would cost coverage or width."""

import numpy as np
from scipy.spatial.distance import cdist

from mapie_maxrank._read.containers import has_an_entry_per_row
from mapie_maxrank._validation import Floats, Params, brief, warn
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.regression._steps.calibrate import Calibration

_FEWEST_ROWS, _MOST_ROWS = 8, 128
_MOST_SUSPECTS = 32
_FAR_BETTER, _FAR_WIDER = 4, 3


def warn_if_permuted(points: Floats, y: Floats, names: list[str]) -> None:
    """Warn if another column of the predictions fits a target far better."""
    if len(y) < _FEWEST_ROWS or len(names) == 1:
        return
    step = -(-len(y) // _MOST_ROWS)
    points, y = points[::step], y[::step]
    own = abs(y - points).sum(axis=0)
    # Comparing all pairs would be slow, so only the worst predicted targets are tried.
    spread = abs(y - y.mean(axis=0)).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        suspects = np.argsort(spread / own)[:_MOST_SUSPECTS]
    errors = cdist(y[:, suspects].T, points.T, "cityblock")
    # The other column must suit this target far better than its own target, too.
    # Otherwise a poor model of one target would be enough.
    misplaced = _FAR_BETTER * errors < np.minimum.outer(own[suspects], own)
    if misplaced.any():
        suspect = misplaced.any(axis=1).argmax()
        other = np.where(misplaced[suspect], errors[suspect], np.inf).argmin()
        warn(
            f"The predictions for target {brief(names[other])} fit target "
            f"{brief(names[suspects[suspect]])} far better than its own do, so the "
            "columns seem to be in another order than those of y. Put both in one "
            "order, or give them the same names."
        )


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
