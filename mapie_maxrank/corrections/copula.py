"""Corrections that model the dependence between columns with ``copulae``."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import kendalltau, rankdata

from mapie_maxrank._levels import samples_for
from mapie_maxrank._validation import Floats, Indices, import_extra
from mapie_maxrank.corrections.base import Correction
from mapie_maxrank.corrections.classical import sidak_alpha

_MAX_LIKELIHOOD_COLUMNS = 30  # With more columns, the likelihood in copulae is NaN.
_MAX_TAU = 0.99
_MAX_PAIRS = 200


@dataclass(frozen=True)
class GumbelCopula(Correction):
    """The level implied by a fitted Gumbel copula: ``"gumbel_copula"``.

    Needs the ``copula`` extra. Theta is the maximum-likelihood estimate up to 30
    columns. With more, or where the likelihood is not finite, it comes from the
    mean Kendall tau of at most 200 pairs of columns. Columns that rank the rows alike
    count as one, and constant columns stay out of the fit. Ties would inflate theta
    and narrow the intervals, so they are broken at random with a fixed seed.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> rng = np.random.default_rng(0)
    >>> scores = rng.normal(size=(500, 1)) + rng.normal(size=(500, 4))
    >>> joint_thresholds(scores, 0.9, GumbelCopula()).adjusted_alphas.round(2)
    array([0.04, 0.04, 0.04, 0.04])
    """

    guarantee = "approximate"

    def compute(self, scores: Floats, alpha: Fraction) -> tuple[Floats, Floats]:
        """Calibrate each column at ``1 - (1 - alpha) ** (1 / m ** (1 / theta))``."""
        import_extra("copulae", "copula")
        varying = np.ptp(scores, axis=0) > 0
        ranks = [rankdata(column) for column in scores.T[varying]]
        distinct = list({column.tobytes(): column for column in ranks}.values())
        theta = _fit_theta(np.column_stack(distinct)) if len(distinct) > 1 else 1
        n_tests = (len(distinct) + np.count_nonzero(~varying)) ** (1 / theta)
        return self.at_levels(scores, [sidak_alpha(alpha, n_tests)] * scores.shape[1])

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows needed at theta = 1, the worst case."""
        return samples_for(1, sidak_alpha(alpha, n_columns))


def _fit_theta(ranks: Floats) -> float:
    copula = import_extra("copulae", "copula").GumbelCopula
    n, m = ranks.shape
    rng = np.random.default_rng(0)
    # Ties would be mistaken for dependence, so break them at random. Sorting first
    # makes the result independent of the order of the rows.
    jittered = ranks[np.lexsort(ranks.T)] + rng.uniform(0, 0.5, size=(n, m))
    uniform = rankdata(jittered, axis=0) / (n + 1)

    def loss(tau: float) -> float:
        with np.errstate(all="ignore"):
            value = -copula(1 / (1 - tau), m).log_lik(uniform, to_pobs=False)
        if not np.isfinite(value):
            raise FloatingPointError
        return value

    # GumbelCopula.fit fails on NumPy 2.4 and can hang before it, so search here.
    if m <= _MAX_LIKELIHOOD_COLUMNS:
        try:
            return 1 / (1 - minimize_scalar(loss, bounds=(0, _MAX_TAU)).x)
        except FloatingPointError:
            pass  # The optimum cannot be trusted if the likelihood is NaN near it.
    pairs = _sample_pairs(m, rng)
    tau = np.mean([kendalltau(*uniform.T[pair]).statistic for pair in pairs])
    return float(copula(dim=m).itau(np.clip(tau, 0, _MAX_TAU)))


def _sample_pairs(m: int, rng: np.random.Generator) -> Indices:
    """Draw distinct pairs of columns by their numbers, without listing them all."""
    # Number the pairs in the order (0, 1), (0, 2), (1, 2), (0, 3) and so on. The
    # numbers of the pairs whose larger column is k then begin at starts[k - 1].
    starts = np.arange(m).cumsum()
    numbers = rng.choice(starts[-1], min(starts[-1], _MAX_PAIRS), replace=False)
    larger = np.searchsorted(starts, numbers, side="right")
    return np.column_stack([numbers - starts[larger - 1], larger])


@dataclass(frozen=True)
class EmpiricalCopula(Correction):
    """The level read off the empirical copula's diagonal: ``"empirical_copula"``.

    Needs the ``copula`` extra. It covers the share asked for of the calibration
    rows, and so somewhat less of new ones. The level is found by bisection over the
    ranks, so there is no grid error. With one column, this is plain split conformal
    prediction.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> scores = np.column_stack([np.arange(1, 101), np.arange(100, 0, -1)])
    >>> joint_thresholds(scores, 0.9, EmpiricalCopula()).thresholds
    array([95., 95.])
    """

    guarantee = "approximate"

    def compute(self, scores: Floats, alpha: Fraction) -> tuple[Floats, Floats]:
        """Bisect for the least rank at which the diagonal reaches ``1 - alpha``."""
        copulae = import_extra("copulae", "copula")
        n, m = scores.shape
        if m == 1:  # A single column has no dependence to model.
            return self.at_levels(scores, [alpha])
        # A threshold covers all scores tied with it, so ties take their lowest rank.
        copula = copulae.EmpiricalCopula(scores, ties="min")

        def rows_covered(rank: int) -> int:
            # Evaluate halfway between two ranks, where rounding cannot matter. Pass the
            # point twice, because cdf fails on a single point.
            points = np.full((2, m), (rank + 0.5) / (n + 1))
            return round(n * copula.cdf(points)[0])

        needed = math.ceil((1 - alpha) * n)
        rank = bisect_left(range(n), needed, lo=1, key=rows_covered)
        return self.at_levels(scores, [1 - Fraction(rank, n + 1)] * m)

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return the rows that one column needs."""
        return samples_for(1, alpha)
