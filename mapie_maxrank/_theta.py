"""Theta, the logarithm of the factor by which a band is stretched over time."""

import numpy as np

from mapie_maxrank._validation import Floats, Mask

DEFAULT_GAMMA = 0.1  # for a delay of 1
HIGH_THETA = 3.0  # a twentyfold stretch, so the base is of no use any more
_LOWEST_THETA = -2.0  # or a long calm stretch would be followed by a run of misses


def next_theta(
    theta: Floats, gamma: float | Floats, missed: Mask, alphas: float | Floats
) -> Floats:
    """Move theta after an outcome. The promise over time follows from this alone."""
    return np.maximum(theta + gamma * (missed - alphas), _LOWEST_THETA)
