"""The simulation study of Timans et al. (2025), on equicorrelated normal scores."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr, ndtri
from tqdm import tqdm

from benchmarks.common import parser, show
from benchmarks.pictures import STYLES, save
from mapie_maxrank import joint_thresholds

CORRECTIONS = ["max_rank_original", "max_rank", "max_rank_smooth", "bonferroni"]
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
    """Print a table, and return the results by (n, m, correlation)."""
    found = {
        each: simulate(*each, n_trials) for each in tqdm(list(settings), desc=title)
    }
    rows = []
    for (n, m, rho), results in found.items():
        row = {"n": f"{n:,}", "m": m, "Correlation": rho}
        for name, (family, single, infinite) in zip(CORRECTIONS, results, strict=True):
            note = f" ({infinite:.0%} inf)" if infinite else ""
            row[f"`{name}`"] = f"{family:.3f} / {single:.4f}{note}"
        rows.append(row)
    show(f"{title}: family-wise / per-test error, {n_trials} trials", rows)
    return found


def draw(ax, results, position, chosen):
    """Plot the family-wise error of some settings against one of their entries."""
    settings = [each for each in results if chosen(*each)]
    for index, name in enumerate(CORRECTIONS):
        errors = np.array([results[each][index] for each in settings])
        x, style = np.array(settings)[:, position], STYLES[name]
        ax.plot(x, errors[:, 0], ms=7 - index, label=name, **style)
        infinite = errors[:, 2] > 0
        ax.plot(
            x[infinite], errors[infinite, 0], ms=7 - index, ls="", mfc="white", **style
        )
    ax.axhline(1 - LEVEL, color="black", ls=":", lw=1)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    large = product([1000 if quick else 100_000], [5, 20], [0, 0.25, 0.5, 0.75, 0.9, 1])
    large = study("Against the correlation", large, 1 if quick else 100)
    small = product([100, 200, 500, 1000, 2000], [20], [0, 0.75])
    small = study("Against n", small, 1 if quick else 2000)

    figure, (top, bottom) = plt.subplots(
        2, 2, figsize=(8, 5.8), sharey="row", layout="constrained"
    )
    for ax, count in zip(top, [5, 20], strict=True):
        draw(ax, large, 2, lambda n, m, rho, count=count: m == count)
        ax.set(title=f"100,000 rows, {count} targets", xlabel="Correlation")
    for ax, value in zip(bottom, [0, 0.75], strict=True):
        draw(ax, small, 0, lambda n, m, rho, value=value: rho == value)
        ax.set(
            title=f"20 targets, correlation {value}",
            xlabel="Calibration rows",
            xscale="log",
        )
        ax.set_xticks(*[[100, 200, 500, 1000, 2000]] * 2)
        ax.minorticks_off()
    figure.supylabel("Probability that some target is missed", fontsize="medium")
    handles = top[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
    save(figure, "simulation", quick)


if __name__ == "__main__":
    main()
