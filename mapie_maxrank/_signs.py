"""The signs of an interval's two bounds, and rounding away from its centre."""

import numpy as np

from mapie_maxrank._validation import Floats

# Each is the direction in which that bound moves as its threshold rises.
LOWER = -1
UPPER = 1
SIGNS = {"both": (LOWER, UPPER), "lower": (LOWER,), "upper": (UPPER,)}
ROUNDING = 4 * float(np.finfo(np.float64).eps)


def round_outwards(
    bounds: Floats, centres: Floats, sign: int, rounding: float = ROUNDING
) -> Floats:
    """Widen bounds by their rounding error, so that a value on a bound stays inside."""
    # The later steps work in place, because the arrays can be large.
    moved = abs(bounds)
    np.maximum(moved, abs(centres), out=moved)
    moved *= sign * rounding
    moved += bounds
    return moved
