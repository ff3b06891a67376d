"""Notice prefit quantiles that are not in the order lower, upper, median."""

import numpy as np

from mapie_maxrank._models.predict import Prediction
from mapie_maxrank._validation import Floats, brief, warn

_ORDER = (
    "Give the quantiles in the order lower, upper, median. If each model predicts "
    "three quantiles of one target, stack their outputs into (n_samples, n_targets, 3) "
    "and use estimator='precomputed'."
)


def check_quantile_order(prediction: Prediction, y: Floats, names: list[str]) -> None:
    """Check on the calibration rows that prefit quantiles are what they should be."""
    arrays = prediction.arrays()
    lower = arrays["lower"]
    upper = arrays["upper"]
    median = arrays["point"]
    y = np.ma.masked_invalid(y)
    if len(names) == 3 and _fits_better_transposed(np.stack([lower, upper, median]), y):
        raise ValueError(
            "The quantiles from estimator seem to have targets and quantiles the wrong "
            f"way round. {_ORDER}"
        )
    # If y is mostly 0, several of its quantiles are 0 too, and noise in the fits can
    # put them in any order. So allow a small tolerance.
    varies = np.ma.filled(np.ma.ptp(y, axis=0), 0) > 0
    slack = np.where(varies, abs(y - median).mean(axis=0) / 100, np.inf)
    in_order = ((lower - slack <= median) & (median <= upper + slack)).mean(axis=0)
    if in_order.min() < 0.5:
        k = np.argmax(in_order < 0.5)
        problem = (
            f"For target {brief(names[k])}, the median from estimator lies between the "
            f"lower and the upper quantile in only {in_order[k]:.0%} of the rows. "
            f"{_ORDER}"
        )
        low = lower[:, k]
        up = upper[:, k]
        mid = median[:, k]
        upper_is_central = (up - low) * (mid - up) > 0
        lower_is_central = (low - up) * (mid - low) > 0
        if (upper_is_central | lower_is_central).mean() > 0.9:
            raise ValueError(problem)
        # This is only a warning, because the third model may predict a mean.
        warn(problem)


def _fits_better_transposed(outputs: Floats, y: Floats) -> bool:
    """Tell whether y fits better if the axes of quantiles and targets are swapped."""
    as_given = abs(outputs[2] - y).mean()
    transposed = abs(np.median(outputs, axis=2).T - y).mean()
    poor_median_only = abs(np.median(outputs, axis=0) - y).mean()
    return bool(transposed < min(as_given, poor_median_only) / 2)
