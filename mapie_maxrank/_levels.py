"""Confidence levels in exact arithmetic, since ``1 - 0.9`` is not ``0.1`` in floats."""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from mapie_maxrank._validation import brief


def exact(value: float | Fraction) -> Fraction:
    """Convert a float to the fraction that it rounds, such as 1 / 10 for 0.1."""
    return value if isinstance(value, Fraction) else _fraction_of(str(value))


@lru_cache  # Parsing is slow, and the same few levels come again and again.
def _fraction_of(text: str) -> Fraction:
    written = Fraction(text)
    simple = written.limit_denominator(10**7)
    return simple if math.isclose(simple, written, rel_tol=1e-15) else written


def budget(alpha: float | Fraction, n_samples: int) -> int:
    """Return how many of ``n_samples + 1`` rows may be missed."""
    numerator, denominator = exact(alpha).as_integer_ratio()
    return numerator * (int(n_samples) + 1) // denominator


def samples_for(misses: int, alpha: float | Fraction) -> int:
    """Return the fewest calibration rows whose budget reaches ``misses``."""
    return math.ceil(misses / exact(alpha)) - 1


def check_probability(value: Any, name: str) -> Fraction:
    """Return a number strictly between 0 and 1 as a fraction."""
    number: Any = value
    level = exact(number) if isinstance(value, Real) and 0 < number < 1 else None
    if level is None or level == 1:
        raise ValueError(
            f"{name} must be one number strictly between 0 and 1, got "
            f"{brief(value)}. Write 90% as 0.9."
        )
    return level


def check_alpha(confidence_level: Any) -> Fraction:
    """Return one minus a single confidence level."""
    return 1 - check_probability(confidence_level, "confidence_level")


def check_alphas(confidence_level: Any) -> list[Fraction]:
    """Return one minus each of one or several confidence levels."""
    if isinstance(confidence_level, set | frozenset):
        raise ValueError(
            "confidence_level is a set, which has no order. Pass the levels as a list."
        )
    if np.ndim(confidence_level) == 0:
        return [check_alpha(confidence_level)]
    alphas = [check_alpha(level) for level in confidence_level]
    if not alphas:
        raise ValueError("confidence_level is empty. Give at least one, such as 0.9.")
    return alphas
