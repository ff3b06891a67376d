"""Time and memory of the corrections and the regressors, input checks included."""

import math
from functools import partial

import numpy as np
from tqdm import tqdm

from benchmarks.common import median_times, ms, parser, peak_bytes, show
from benchmarks.speed_of_regressors import bootstrap_fit, end_to_end, resampling, split
from mapie_maxrank import joint_thresholds
from mapie_maxrank._validation import import_extra
from mapie_maxrank.corrections import MaxRank

SIZES = [(1_960, 16), (280_277, 4), (20_000, 500), (1_000_000, 16)]


def draw(n, m):
    rng = np.random.default_rng(0)
    return abs(rng.normal(size=(n, 1)) + rng.normal(size=(n, m)))


def baseline(scores):
    """The published recipe: rank with two argsorts, then sort."""
    ranks = scores.argsort(axis=0).argsort(axis=0)
    place = math.ceil(0.9 * (len(scores) + 1)) - 1
    return np.sort(scores, axis=0)[np.sort(ranks.max(axis=1))[place]]


def plain_max_rank(scores):
    """The definition of ``max_rank``, on whole sorted columns."""
    n, m = scores.shape
    ordered = np.sort(scores, axis=0)
    depths = [n - np.searchsorted(ordered[:, k], scores[:, k]) for k in range(m)]
    keys = np.min(np.transpose(depths) * m + np.arange(m), axis=1)
    cut = (np.sort(keys)[(n + 1) // 10 - 1] - np.arange(m)) // m
    return np.where(cut > 0, ordered[-cut, np.arange(m)], np.inf)


def ratios(sizes, repeats):
    rows = []
    for n, m in tqdm(sizes, desc="ratios"):
        scores = draw(n, m)
        variants = {
            "`max_rank_narrow`": "max_rank_narrow",
            "`max_rank_smooth`": "max_rank_smooth",
            "`min_p`": "min_p",
            "Weighted": MaxRank(np.linspace(1, 2, m)),
        }
        slow, fast, *others = median_times(
            partial(baseline, scores),
            partial(joint_thresholds, scores),
            *(partial(joint_thresholds, scores, 0.9, v) for v in variants.values()),
            partial(np.quantile, scores, 0.9, axis=0),
            repeats=repeats * (20 if n < 10_000 else 1),
            calls=5,
        )
        cold_slow, cold = median_times(
            partial(baseline, scores),
            partial(joint_thresholds, scores),
            repeats=repeats,
        )
        rows.append(
            {"Rows x targets": f"{n:,} x {m}", "Baseline": ms(slow)}
            | {"`max_rank`": ms(fast), "Ratio": f"{slow / fast:.1f}x"}
            | {"Ratio, cold": f"{cold_slow / cold:.1f}x"}
            | dict(zip([*variants, "`np.quantile`"], map(ms, others), strict=True))
        )
    show("Against the published recipe", rows)


def growth(n, m, repeats):
    rows = []
    for size in tqdm([(n // 10, m), (n, m), (n // 10, 10 * m)], desc="growth"):
        scores = draw(*size)
        (seconds,) = median_times(partial(joint_thresholds, scores), repeats=repeats)
        peak = peak_bytes(joint_thresholds, scores)
        rows.append(
            {
                "Rows x targets": "{:,} x {}".format(*size),
                "Time": ms(seconds),
                "Extra memory": f"{peak / 2**20:.1f} MiB",
                "Share of input": f"{peak / scores.nbytes:.0%}",
            }
        )
    show("Growth", rows)


def awkward_cases(scores):
    n, m = scores.shape
    cycle = np.arange(n)[:, np.newaxis] % 61  # the stride of the fast path's sample
    yield "Sorted", np.sort(scores, axis=0)
    yield "Periodic, sample too high", scores + 10 * (cycle == 0)
    yield "Periodic, sample too low", scores + 10 * (cycle != 0)
    yield "Heavily tied", scores.round()
    yield "Constant", np.ones((n, m))
    yield "Identical", np.repeat(scores[:, :1], m, axis=1)
    yield "Fortran order", np.asfortranarray(scores)


def awkward_inputs(sizes, repeats):
    rows = {}
    for n, m in tqdm(sizes, desc="awkward inputs"):
        ordinary = draw(n, m)
        for name, scores in awkward_cases(ordinary):
            expected = plain_max_rank(scores)
            np.testing.assert_array_equal(joint_thresholds(scores).thresholds, expected)
            slow, fast = median_times(
                partial(baseline, ordinary),
                partial(joint_thresholds, scores),
                repeats=repeats * (20 if n < 10_000 else 1),
            )
            row = rows.setdefault(name, {"Columns": name})
            row[f"{n:,} x {m}"] = f"{slow / fast:.1f}x"
    show("Awkward inputs, against the baseline on ordinary scores", [*rows.values()])


def copula(n):
    copulae = import_extra("copulae", "copula")
    scores = draw(n, 4)
    grid = np.repeat(np.linspace(0.001, 0.999, 2000)[:, np.newaxis], 4, axis=1)
    slow, fast = median_times(
        lambda: copulae.EmpiricalCopula(scores).cdf(grid),
        partial(joint_thresholds, scores, 0.9, "empirical_copula"),
        repeats=3,
    )
    row = {"Scan": ms(slow), "Ours": ms(fast), "Ratio": f"{slow / fast:.1f}x"}
    show(f"`empirical_copula` at {n:,} x 4, against scanning 2,000 levels", [row])


def main(argv=None):
    options, parts = parser(__doc__), ["corrections", "split", "resampling"]
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    args = options.parse_args(argv)
    quick = args.quick
    sizes = [(10_000, 4)] if quick else SIZES
    if "corrections" in args.parts:
        ratios(sizes, 1 if quick else 6)
        growth(*sizes[-1], 1 if quick else 15)
        awkward_inputs(sizes, 1 if quick else 3)
        copula(200 if quick else 100_000)
    if "split" in args.parts:
        split(sizes[-2:][::-1], *(1, 1) if quick else (9, 3))
        end_to_end(quick)
    if "resampling" in args.parts:
        resampling(*(100, 5, 1) if quick else (10_000, 1_000, 3))
        bootstrap_fit(*(100, 1) if quick else (200_000, 5))


if __name__ == "__main__":
    main()
