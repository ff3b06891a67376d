"""Targets that are not measured in every row: four rules, a simulation, and speed."""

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
RULES = {
    "Filled in": lambda scores: joint_thresholds(np.nan_to_num(scores)),
    "Complete rows": lambda scores: omitting(scores + 0 * scores.sum(1, keepdims=True)),
    "`bonferroni`": partial(omitting, correction="bonferroni"),
    "`max_rank`": omitting,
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
        ("Biogen", biogen(), 1760, 880),
        ("Biogen", biogen(), 704, 2112),
        ("nirsoil", nirsoil(), 165, 495),
    ]:
        splits = [
            list(one_split(*data, n_train, n_calibration, seed))
            for seed in range(n_splits)
        ]
        bonferroni = np.array([split[2][2] for split in splits])
        for k, rule in enumerate(RULES):
            joint, by_target, found = map(
                np.array, zip(*(s[k] for s in splits), strict=True)
            )
            finite = np.isfinite(found).all(axis=1)
            both = finite & np.isfinite(bonferroni).all(axis=1)
            # Filling in gives a rare target the width 0, so a plain mean is used.
            ratios = found[both] / bonferroni[both]
            rows.append(
                {
                    "Data": f"{name}, {n_calibration:,}",
                    "Rule": rule,
                    "Rows covered": f"{joint.mean():.3f}",
                    "Worst target": f"{by_target.mean(axis=0).min():.3f}",
                    "Finite": f"{finite.mean():.0%}",
                    "Width": f"{ratios.mean():.2f}" if both.mean() > 0.5 else "",
                }
            )
    show("Real gaps", rows)


def simulation(n_trials):
    """The scores are uniform, so the coverage of all targets is known exactly."""
    rng, rows = np.random.default_rng(0), []
    patterns = {"10% of each": 0.1, "60% of each": 0.6, "0% to 90%": [0, 0.3, 0.6, 0.9]}
    for (pattern, shares), n in product(patterns.items(), [300, 3000]):
        row = {"Missing": pattern, "Rows": f"{n:,}"}
        for misses in ["Independent", "Identical", "Disjoint"]:
            found = []
            for _ in range(n_trials):
                u = rng.random((n, 4))
                if misses != "Independent":
                    u = (u[:, :1] + np.arange(4) / 4 * (misses == "Disjoint")) % 1
                u[rng.random(u.shape) < shares] = np.nan
                q = omitting(u).thresholds.clip(max=1)
                exact = {"Independent": q.prod(), "Identical": q.min()}
                found.append(exact.get(misses, 1 - (1 - q).sum()))
            row[misses] = f"{np.mean(found):.3f}"
        rows.append(row)
    show("Coverage of all four targets under random gaps", rows)


def speed(n, repeats):
    scores = draw(n, 16)
    scores[np.random.default_rng(0).random(scores.shape) < 0.3] = np.nan
    ours, sorting = median_times(
        partial(omitting, scores), partial(np.sort, scores, axis=0), repeats=repeats
    )
    memory = f"{peak_bytes(omitting, scores) / scores.nbytes:.0%} of the scores"
    row = {"`max_rank`": ms(ours), "Sorting": ms(sorting), "Extra memory": memory}
    show(f"{n:,} rows by 16 targets, with 30% gaps", [row])


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    real_data(1 if quick else 40)
    simulation(2 if quick else 2000)
    speed(1000 if quick else 1_000_000, 1 if quick else 9)


if __name__ == "__main__":
    main()
