"""Theta, the logarithm of the factor by which a band is stretched over time."""

import numpy as np

from mapie_maxrank._validation import Floats, Mask

DEFAULT_GAMMA = 0.1  # This is the step size for a delay of 1.
# At this value the band is stretched twentyfold, which means that the calibration no
# longer describes the errors.
HIGH_THETA = 3.0
# Without this limit, a long period without misses would shrink the band so far that a
# long run of misses would follow.
_LOWEST_THETA = -2.0


def next_theta(
    theta: Floats, gamma: float | Floats, missed: Mask, alphas: float | Floats
) -> Floats:
    """Raise theta after a miss and lower it otherwise, so that misses tend to alpha."""
    return np.maximum(theta + gamma * (missed - alphas), _LOWEST_THETA)
