"""The two sides of an interval, and rounding away from its centre."""

import numpy as np

from mapie_maxrank._validation import Floats

LOWER, UPPER = -1, 1  # the direction in which a bound moves as its threshold rises
SIGNS = {"both": (LOWER, UPPER), "lower": (LOWER,), "upper": (UPPER,)}
ROUNDING = 4 * float(np.finfo(np.float64).eps)


def round_outwards(
    bounds: Floats, centres: Floats, sign: int, rounding: float = ROUNDING
) -> Floats:
    """Move bounds out, or a value whose score equals the threshold could fall out."""
    moved = abs(bounds)  # the rest is in place, since the arrays can be large
    np.maximum(moved, abs(centres), out=moved)
    moved *= sign * rounding
    moved += bounds
    return moved
