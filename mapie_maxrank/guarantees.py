"""How many calibration rows are needed, and what coverage they give."""

import math
from bisect import bisect_left, bisect_right
from typing import Any

from scipy import stats

from mapie_maxrank._levels import budget, check_alpha, check_probability, samples_for
from mapie_maxrank._validation import check_count
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections.registry import get_correction

__all__ = [
    "coverage_distribution",
    "coverage_range",
    "min_calibration_size",
    "pac_confidence_level",
]


def min_calibration_size(
    n_targets: int,
    confidence_level: float = 0.9,
    correction: str | Correction = "max_rank",
) -> int:
    """Return the fewest calibration rows that give finite bounds for any scores.

    There are two exceptions. ``"max_rank_smooth"`` and ``"max_t_scaled"`` can still
    be infinite when some target has fewer than two positive scores.

    Parameters
    ----------
    n_targets : int
        The number of targets. Count a target with an asymmetric score twice.
    confidence_level : float, default=0.9
        The joint coverage asked for.
    correction : str or Correction, default="max_rank"
        See ``available_corrections``.

    Returns
    -------
    int

    Examples
    --------
    >>> min_calibration_size(24, 0.9)
    239
    >>> min_calibration_size(24, 0.9, "max_rank_smooth")
    9
    """
    n_columns = check_count(n_targets, "n_targets")
    alpha = check_alpha(confidence_level)
    return get_correction(correction).min_samples(n_columns, alpha)


def coverage_distribution(n_samples: int, confidence_level: float = 0.9) -> Any:
    """Return the distribution of the joint coverage over calibration sets.

    It is exact for ``"max_rank"``, ``"max_rank_narrow"`` and ``"max_t"`` in split
    conformal prediction on i.i.d. rows without ties, for any number of targets. It
    does not apply if the targets have gaps, or if misses are allowed.

    Parameters
    ----------
    n_samples : int
        The number of calibration rows.
    confidence_level : float, default=0.9
        The joint coverage asked for.

    Returns
    -------
    frozen scipy.stats.beta

    Examples
    --------
    >>> coverage_distribution(499, 0.9).ppf([0.05, 0.95]).round(3)
    array([0.877, 0.921])
    """
    n = check_count(n_samples, "n_samples")
    alpha = check_alpha(confidence_level)
    j = budget(alpha, n)
    if j == 0:
        raise ValueError(
            f"n_samples={n} gives infinite bounds at confidence level "
            f"{confidence_level}, which always cover. Use at least "
            f"{samples_for(1, alpha)} rows."
        )
    return stats.beta(n + 1 - j, j)


def coverage_range(
    n_calibration: int,
    n_test: int,
    confidence_level: float = 0.9,
    probability: float = 0.95,
) -> tuple[float, float]:
    """Return the lowest and the highest measured coverage that chance explains.

    Both the calibration rows and the test rows are random samples, and this allows for
    the noise of both. It is exact where ``coverage_distribution`` is. With ties, gaps,
    allowed misses or a cautious correction, the coverage can lie above the range.

    The rows must be independent. Related rows, such as several visits of one patient,
    vary far more than this; use ``coverage_table`` with ``groups`` for those.

    Parameters
    ----------
    n_calibration, n_test : int
        The numbers of calibration rows and of test rows.
    confidence_level : float, default=0.9
        The joint coverage asked for.
    probability : float, default=0.95
        The least chance with which valid intervals fall within the range.

    Returns
    -------
    lowest, highest : float

    Examples
    --------
    >>> coverage_range(500, 1000)
    (0.866, 0.93)
    """
    n = check_count(n_calibration, "n_calibration")
    n_test = check_count(n_test, "n_test")
    j = budget(check_alpha(confidence_level), n)
    chance = float(check_probability(probability, "probability"))
    if j == 0:  # The bounds are infinite, so they always cover.
        return 1.0, 1.0
    rank = n + 1 - j

    def chance_of_at_most(n_covered: int) -> float:
        # Sort all the scores together. At most that many test rows are covered if the
        # first rank + n_covered scores include `rank` calibration rows. This equals the
        # beta-binomial distribution function, which SciPy adds up term by term.
        return stats.hypergeom.sf(rank - 1, n + n_test, n, rank + n_covered)

    lowest = bisect_left(range(n_test), (1 - chance) / 2, key=chance_of_at_most)
    highest = bisect_left(range(n_test), (1 + chance) / 2, key=chance_of_at_most)
    return lowest / n_test, highest / n_test


def pac_confidence_level(
    n_samples: int, confidence_level: float = 0.9, delta: float = 0.05
) -> float:
    """Return the level to ask for so that coverage is high for most calibration sets.

    Parameters
    ----------
    n_samples : int
        The number of calibration rows.
    confidence_level : float, default=0.9
        The joint coverage to reach.
    delta : float, default=0.05
        The share of calibration sets that may fall short of it.

    Returns
    -------
    float
        The lowest such level, by ``coverage_distribution``.

    Examples
    --------
    >>> pac_confidence_level(499, 0.9, delta=0.05)
    0.922
    """
    n = check_count(n_samples, "n_samples")
    level = float(check_probability(confidence_level, "confidence_level"))
    risk = float(check_probability(delta, "delta"))
    j = bisect_right(
        range(1, n + 1), risk, key=lambda j: stats.beta.cdf(level, n + 1 - j, j)
    )
    if j == 0:
        raise ValueError(
            f"n_samples={n} is too few to reach {level} with delta={risk}. Use at "
            f"least {math.ceil(math.log(risk, level))} rows, or a larger delta."
        )
    return (n + 1 - j) / (n + 1)
