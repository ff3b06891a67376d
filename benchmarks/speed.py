"""Time and memory of the corrections and the split regressor, input checks included."""

import math
from functools import partial

import numpy as np
from copulae import EmpiricalCopula
from mapie.regression import SplitConformalRegressor
from mapie.utils import train_conformalize_test_split
from sklearn.linear_model import LinearRegression
from tqdm import tqdm

from benchmarks.common import Column, forest, median_times, ms, parser, peak_bytes, show
from mapie_maxrank import JointSplitConformalRegressor, joint_thresholds
from mapie_maxrank.corrections import MaxRank
from mapie_maxrank.datasets import fetch_mulan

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
    scores = draw(n, 4)
    grid = np.repeat(np.linspace(0.001, 0.999, 2000)[:, np.newaxis], 4, axis=1)
    slow, fast = median_times(
        lambda: EmpiricalCopula(scores).cdf(grid),
        partial(joint_thresholds, scores, 0.9, "empirical_copula"),
        repeats=3,
    )
    row = {"Scan": ms(slow), "Ours": ms(fast), "Ratio": f"{slow / fast:.1f}x"}
    show(f"`empirical_copula` at {n:,} x 4, against scanning 2,000 levels", [row])


def regressors(sizes, repeats):
    """Time a linear model of 10 features against NumPy by hand and a MAPIE loop."""
    rows = []
    for n, m in tqdm(sizes, desc="regressors"):
        for task, (*functions, calls) in regressor_tasks(n, m).items():
            ours, by_hand, loop = median_times(*functions, repeats=repeats, calls=calls)
            rows.append(
                {
                    "Rows x targets": f"{1 if calls > 1 else n:,} x {m}",
                    "Method": f"`{task.split()[0]}`",
                }
                | {
                    "Ours": ms(ours),
                    "By hand": ms(by_hand),
                    "Ratio": f"{ours / by_hand:.2f}",
                }
                | {"MAPIE loop": ms(loop)}
            )
    show("The split regressor with a linear model", rows)


def regressor_tasks(n, m):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 10))
    Y = X @ rng.normal(size=(10, m)) + rng.normal(size=(n, 1)) + rng.normal(size=(n, m))
    model = LinearRegression().fit(X[:1000], Y[:1000])
    singles = [LinearRegression().fit(X[:1000], y) for y in Y[:1000].T]
    joint = JointSplitConformalRegressor(model).conformalize(X, Y)
    q = joint.thresholds_[:, 0]

    def conformalize_each():
        return [
            SplitConformalRegressor(single, 1 - 0.1 / m).conformalize(X, y)
            for single, y in zip(singles, Y.T, strict=True)
        ]

    def bounds_by_hand(X):
        p = model.predict(X)
        return np.stack([p - q, p + q], 2)

    def predicting(X, calls):
        return (
            partial(joint.predict_interval, X),
            partial(bounds_by_hand, X),
            lambda: [each.predict_interval(X) for each in separate],
            calls,
        )

    separate = conformalize_each()
    return {
        "conformalize": (
            partial(joint.conformalize, X, Y),
            lambda: joint_thresholds(abs(Y - model.predict(X))),
            conformalize_each,
            1,
        ),
        "predict_interval": predicting(X, 1),
        "predict_interval of one row": predicting(X[:1], 10),
    }


def end_to_end(quick):
    X, Y = (table.to_numpy() for table in fetch_mulan("scm20d"))
    X_train, X_cal, X_test, Y_train, Y_cal, _ = train_conformalize_test_split(
        X, Y, 0.6, 0.2, 0.2, random_state=0
    )
    model, m = forest(0, quick).fit(X_train, Y_train), Y.shape[1]

    def per_target():
        for k in range(m):
            regressor = SplitConformalRegressor(Column(model, k), 1 - 0.1 / m)
            regressor.conformalize(X_cal, Y_cal[:, k]).predict_interval(X_test)

    def joint():
        regressor = JointSplitConformalRegressor(model)
        regressor.conformalize(X_cal, Y_cal).predict_interval(X_test)

    slow, fast = median_times(per_target, joint, repeats=1 if quick else 5)
    row = {"MAPIE": ms(slow), "Ours": ms(fast), "Ratio": f"{slow / fast:.1f}x"}
    show("End to end on scm20d", [row])


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    sizes = [(10_000, 4)] if quick else SIZES
    ratios(sizes, 1 if quick else 6)
    growth(*sizes[-1], 1 if quick else 15)
    awkward_inputs(sizes, 1 if quick else 3)
    regressors(sizes[-2:][::-1], 1 if quick else 9)
    copula(200 if quick else 100_000)
    end_to_end(quick)


if __name__ == "__main__":
    main()
