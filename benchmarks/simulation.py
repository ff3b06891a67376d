"""The simulation study of Timans et al. (2025), on equicorrelated normal scores."""

from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri
from tqdm import tqdm

from benchmarks.common import parser, show
from mapie_maxrank import joint_thresholds

CORRECTIONS = ["max_rank", "max_rank_original", "bonferroni"]
LEVEL = 0.95
COMMON_FACTOR = ndtri((np.arange(4000) + 0.5) / 4000)[:, np.newaxis]


def family_wise_error(thresholds, rho):
    """Integrate over the common factor, given which the scores are independent."""
    if rho == 1:
        return 1 - ndtr(thresholds.min())
    below = ndtr((thresholds - np.sqrt(rho) * COMMON_FACTOR) / np.sqrt(1 - rho))
    return 1 - below.prod(axis=1).mean()


def simulate(n, m, rho, n_trials):
    """Return each correction's family-wise error, per-test error and share of inf."""
    rng = np.random.default_rng([n, m, round(100 * rho)])
    results = []
    for _ in range(n_trials):
        common, own = rng.normal(size=(n, 1)), rng.normal(size=(n, m))
        scores = np.sqrt(rho) * common + np.sqrt(1 - rho) * own
        found = [joint_thresholds(scores, LEVEL, c).thresholds for c in CORRECTIONS]
        results.append(
            [
                (family_wise_error(t, rho), 1 - ndtr(t).mean(), np.isinf(t).mean())
                for t in found
            ]
        )
    return np.mean(results, axis=0)


def study(title, settings, n_trials):
    rows = []
    for n, m, rho in tqdm(list(settings), desc=title):
        row = {"n": f"{n:,}", "m": m, "Correlation": rho}
        results = simulate(n, m, rho, n_trials)
        for name, (family, single, infinite) in zip(CORRECTIONS, results, strict=True):
            note = f" ({infinite:.0%} inf)" if infinite else ""
            row[f"`{name}`"] = f"{family:.3f} / {single:.4f}{note}"
        rows.append(row)
    show(f"{title}: family-wise / per-test error, {n_trials} trials", rows)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    large = product([1000 if quick else 100_000], [1, 3, 5, 10, 20], [0, 0.5, 0.9, 1])
    study("Against correlation and m", large, 1 if quick else 100)
    small = product([100, 500, 1000], [5, 20, 100], [0, 0.75])
    study("Against n and m", small, 1 if quick else 2000)


if __name__ == "__main__":
    main()
