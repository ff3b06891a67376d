"""Corrections that set each column's level without looking at the scores."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from mapie_maxrank._levels import samples_for
from mapie_maxrank._validation import Floats
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.base import (
    Ranked,
    RankedCorrection,
    calibrate_columns,
    check_weights,
    depths_among,
    exact_weights,
)


class _FixedLevels(RankedCorrection):
    """Calibrates each column by itself, at a level that the subclass sets."""

    accepts_gaps = True

    @abstractmethod
    def _alphas(self, n_columns: int, alpha: Fraction) -> Sequence[float | Fraction]:
        """Return the level that each column is tested at."""

    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        return calibrate_columns(scores, self._alphas(scores.shape[1], alpha), counts)

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that the column with the smallest alpha needs."""
        return samples_for(1, min(self._alphas(n_columns, alpha)))


@dataclass(frozen=True)
class Bonferroni(_FixedLevels):
    """Share alpha among the targets, registered as ``"bonferroni"``.

    Parameters
    ----------
    weights : sequence of shape (n_targets,), default=None
        Each target's share of alpha is in proportion to its weight.

    Examples
    --------
    >>> import numpy as np
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 100), np.arange(1, 100)])
    >>> joint_thresholds(scores, 0.9, Bonferroni(weights=[4, 1])).adjusted_alphas
    array([0.08, 0.02])
    """

    weights: Sequence[float] | None = None
    guarantee = "finite-sample"

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", check_weights(self.weights))

    def _shares(self, n_columns: int) -> list[Fraction]:
        weights = exact_weights(self.weights, n_columns)
        total = sum(weights)
        return [weight / total for weight in weights]

    def _alphas(self, n_columns: int, alpha: Fraction) -> list[Fraction]:
        return [alpha * share for share in self._shares(n_columns)]

    def p_values(self, scores: Floats, new_scores: Floats) -> Floats:
        """Divide each column's own p-value by its share."""
        factors = [float(1 / share) for share in self._shares(scores.shape[1])]
        depths = 1 + depths_among(scores, new_scores)
        return (depths * factors / (len(scores) + 1)).clip(max=1)

    def for_sides(self, sides: Sequence[int]) -> "Bonferroni":
        """Split each target's share between its sides."""
        pairs = zip(exact_weights(self.weights, len(sides)), sides, strict=True)
        return replace(self, weights=[float(w / s) for w, s in pairs for _ in range(s)])


@dataclass(frozen=True)
class Sidak(_FixedLevels):
    """The level that is exact for independent columns, registered as ``"sidak"``.

    It needs positive orthant dependence of the scores, for which a positive correlation
    is not enough. The two sides of an asymmetric score never have it.

    Examples
    --------
    >>> import numpy as np
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 100), np.arange(1, 100)])
    >>> joint_thresholds(scores, 0.81, Sidak()).thresholds
    array([90., 90.])
    """

    guarantee = "assumes independence or positive dependence"

    def _alphas(self, n_columns: int, alpha: Fraction) -> list[float]:
        return [sidak_alpha(alpha, n_columns)] * n_columns


@dataclass(frozen=True)
class NoCorrection(_FixedLevels):
    """Each target alone, registered as ``"none"``. Joint coverage is not kept.

    Examples
    --------
    >>> import numpy as np
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 100), np.arange(1, 100)])
    >>> joint_thresholds(scores, 0.9, NoCorrection()).adjusted_alphas
    array([0.1, 0.1])
    """

    guarantee = "per target only"

    def _alphas(self, n_columns: int, alpha: Fraction) -> list[Fraction]:
        return [alpha] * n_columns

    def for_sides(self, sides: Sequence[int]) -> "NoCorrection":
        """Split alpha between the sides of a target, as MAPIE does."""
        return _NoCorrectionBySide(tuple(sides)) if max(sides) > 1 else self


@dataclass(frozen=True)
class _NoCorrectionBySide(NoCorrection):
    sides: tuple[int, ...]

    def _alphas(self, n_columns: int, alpha: Fraction) -> list[Fraction]:
        return [alpha / s for s in self.sides for _ in range(s)]


def sidak_alpha(alpha: Fraction, n_tests: float) -> float:
    """Return ``1 - (1 - alpha) ** (1 / n_tests)`` without losing digits."""
    return -math.expm1(math.log1p(-alpha) / n_tests)
