"""Targets that are not measured in every row: five rules, simulations, and speed."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.common import data_path, median_times, ms, parser, peak_bytes, show
from benchmarks.speed import draw
from mapie_maxrank import JointSplitConformalRegressor, joint_thresholds

FILES = ["biogen_adme.csv", "nirsoil.csv"]
omitting = partial(joint_thresholds, nan_policy="omit")
WITH_GAPS = {
    "`max_rank`": omitting,
    "`max_rank_smooth`": partial(omitting, correction="max_rank_smooth"),
}
RULES = {
    "Filled in": lambda scores: joint_thresholds(np.nan_to_num(scores)),
    "Complete rows": lambda scores: omitting(scores + 0 * scores.sum(1, keepdims=True)),
    "`bonferroni`": partial(omitting, correction="bonferroni"),
    **WITH_GAPS,
}


def biogen():
    table = pd.read_csv(data_path(FILES[0]))
    grams = TfidfVectorizer(analyzer="char", ngram_range=(1, 3), lowercase=False)
    return table["SMILES"], table.iloc[:, -6:], make_pipeline(grams, Ridge(0.3))


def nirsoil():
    table = pd.read_csv(data_path(FILES[1]))
    model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 3, 7)))
    return table.iloc[:, 3:], table.iloc[:, :3], model


def one_split(X, Y, model, n_train, n_calibration, seed):
    """Yield each rule's coverage of the rows and of each target, and its thresholds."""
    order = np.random.default_rng(seed).permutation(len(Y))
    train, rest = order[:n_train], order[n_train:]
    regressor = JointSplitConformalRegressor(model, prefit=False, nan_policy="omit")
    regressor.fit(X.iloc[train], Y.iloc[train]).conformalize(X.iloc[rest], Y.iloc[rest])
    scores, test = np.split(regressor.conformity_scores, [n_calibration])
    test = test[~np.isnan(test).all(axis=1)]
    for rule in RULES.values():
        thresholds = rule(scores).thresholds
        missed, counts = test > thresholds, np.isfinite(test).sum(axis=0)
        yield 1 - missed.any(axis=1).mean(), 1 - missed.sum(axis=0) / counts, thresholds


def real_data(n_splits):
    rows = []
    for name, data, n_train, n_calibration in [
        ("Biogen", biogen(), 1760, 400),
        ("Biogen", biogen(), 1760, 880),
        ("Biogen", biogen(), 704, 2112),
        ("nirsoil", nirsoil(), 165, 40),
        ("nirsoil", nirsoil(), 165, 100),
        ("nirsoil", nirsoil(), 165, 495),
    ]:
        splits = [
            list(one_split(*data, n_train, n_calibration, seed))
            for seed in range(n_splits)
        ]
        place = list(RULES).index("`max_rank`")
        max_rank = np.array([split[place][2] for split in splits])
        for k, rule in enumerate(RULES):
            joint, by_target, found = map(
                np.array, zip(*(s[k] for s in splits), strict=True)
            )
            finite = np.isfinite(found).all(axis=1)
            both = finite & np.isfinite(max_rank).all(axis=1)
            # Filling in gives a rare target the width 0, so a plain mean is used.
            ratios = found[both] / max_rank[both]
            rows.append(
                {
                    "Data": f"{name}, {n_calibration:,}",
                    "Rule": rule,
                    "Rows covered": f"{joint.mean():.3f}",
                    "Worst target": f"{by_target.mean(axis=0).min():.3f}",
                    "Finite": f"{finite.mean():.0%}",
                    "Width": f"{ratios.mean():.2f}" if both.mean() > 0.25 else "",
                }
            )
    show("Real gaps", rows)


def simulation(n_trials):
    """The scores are uniform, so the coverage of all targets is known exactly."""
    rows = []
    patterns = {"10% of each": 0.1, "60% of each": 0.6, "0% to 90%": [0, 0.3, 0.6, 0.9]}
    for name, rule in WITH_GAPS.items():
        rng = np.random.default_rng(0)
        for (pattern, shares), n in product(patterns.items(), [300, 3000]):
            row = {"Rule": name, "Missing": pattern, "Rows": f"{n:,}"}
            for misses in ["Independent", "Identical", "Disjoint"]:
                found = [
                    exact_coverage(rule, misses, n, shares, rng)
                    for _ in range(n_trials)
                ]
                row[misses] = f"{np.mean(found):.3f}"
            rows.append(row)
    show("Coverage of all four targets under random gaps", rows)


def exact_coverage(rule, misses, n, shares, rng):
    u = rng.random((n, 4))
    if misses != "Independent":
        u = (u[:, :1] + np.arange(4) / 4 * (misses == "Disjoint")) % 1
    u[rng.random(u.shape) < shares] = np.nan
    q = rule(u).thresholds.clip(max=1)
    exact = {"Independent": q.prod(), "Identical": q.min()}
    return exact.get(misses, 1 - (1 - q).sum())


def alike_and_rare(rng, n):
    alike = rng.normal(size=(n, 1)) + 0.05 * rng.normal(size=(n, 60))
    return abs(np.hstack([alike, rng.normal(size=(n, 15))]))


def heavy_and_rare(rng, n):
    return abs(np.hstack([rng.normal(size=(n, 2)), rng.standard_t(1, size=(n, 20))]))


def outliers_apart(rng, n):
    """Each row has an outlier of any order of magnitude, in one of 20 targets."""
    rare = rng.uniform(1, 2, size=(n, 20))
    rare[np.arange(n), rng.integers(20, size=n)] = 10 ** rng.uniform(1, 30, size=n)
    return np.column_stack([abs(rng.normal(size=n)), rare])


def all_targets_covered(draw_scores, counts, level, n_trials, rng):
    """Return each rule's coverage of complete new rows, and how often it is finite.

    ``counts`` says how many of the calibration rows have each target.
    """
    n = max(counts)
    results = []
    for _ in range(n_trials):
        scores, new = np.split(draw_scores(rng, n + 500), [n])
        for column, count in zip(scores.T, counts, strict=True):
            column[rng.permutation(n)[count:]] = np.nan
        found = [rule(scores, level).thresholds for rule in WITH_GAPS.values()]
        results.append(
            [[np.all(new <= q, axis=1).mean(), q.max() < np.inf] for q in found]
        )
    return np.mean(results, axis=0)


def random_design(rng):
    n = rng.choice([50, 200, 1000])
    m = rng.integers(2, 31)
    common = rng.choice([0, 1, 5])
    freedom = rng.choice([1, 3, 30])
    counts = np.round(n * rng.uniform(rng.choice([0.05, 0.5, 0.9]), 1, m)).astype(int)

    def draw_scores(rng, n):
        return abs(common * rng.normal(size=(n, 1)) + rng.standard_t(freedom, (n, m)))

    return draw_scores, counts.clip(min=10), 0.9


def hard_designs(n_trials, n_random):
    designs = {
        "60 nearly identical targets, and 15 independent ones with 50 values": (
            alike_and_rare,
            [1000] * 60 + [50] * 15,
            0.9,
        ),
        "2 complete targets, and 20 heavy-tailed ones with 11 values": (
            heavy_and_rare,
            [200] * 2 + [11] * 20,
            0.9,
        ),
        "1 complete target, and 20 with 9 values whose outliers never coincide": (
            outliers_apart,
            [200] + [9] * 20,
            0.9,
        ),
        "The same at level 0.8, with 4 values": (outliers_apart, [200] + [4] * 20, 0.8),
    }
    rng = np.random.default_rng(0)
    results = {
        name: all_targets_covered(*design, n_trials, rng)
        for name, design in designs.items()
    }
    random = [
        all_targets_covered(*random_design(rng), n_trials // 4, rng)
        for _ in range(n_random)
    ]
    results[f"The lowest of {n_random} random designs"] = np.min(random, axis=0)
    rows = []
    for name, found in results.items():
        row = {"Design": name}
        for rule, (covered, finite) in zip(WITH_GAPS, found, strict=True):
            row |= {rule: f"{covered:.3f}", f"Finite, {rule}": f"{finite:.0%}"}
        rows.append(row)
    show("Coverage of all targets, measured or not, in hard designs", rows)


def speed(shapes, repeats):
    rows = []
    for n, m in shapes:
        scores = draw(n, m)
        scores[np.random.default_rng(0).random(scores.shape) < 0.3] = np.nan
        calls = [partial(rule, scores) for rule in WITH_GAPS.values()]
        sort = partial(np.sort, scores, axis=0)
        sorting, *times = median_times(sort, *calls, repeats=repeats)
        row = {"Rows x targets": f"{n:,} x {m}", "Sorting": ms(sorting)}
        for name, call, time in zip(WITH_GAPS, calls, times, strict=True):
            row[name] = f"{ms(time)}, {peak_bytes(call) / scores.nbytes:.0%}"
        rows.append(row)
    show("Time, and extra memory as a share of the scores, with 30% gaps", rows)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    real_data(1 if quick else 40)
    simulation(2 if quick else 2000)
    hard_designs(4 if quick else 2000, 1 if quick else 60)
    shapes = [(1000, 16)] if quick else [(1_000_000, 16), (20_000, 500)]
    speed(shapes, 1 if quick else 9)


if __name__ == "__main__":
    main()
