"""Adaptive widths around LightGBM and a forest, and their hardest rows."""

import pickle
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lightgbm import LGBMRegressor
from mapie.conformity_scores import ResidualNormalisedScore, StdConformityScore
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.model_selection import cross_val_predict
from sklearn.multioutput import MultiOutputRegressor
from tqdm import tqdm

from benchmarks.common import median_times, parser, show
from benchmarks.pictures import save
from mapie_maxrank import (
    EnsembleSpread,
    JointConformalizedQuantileRegressor,
    JointSplitConformalRegressor,
    ResidualSpread,
)
from mapie_maxrank.datasets import fetch_mulan
from mapie_maxrank.metrics import is_covered

N_SPLITS = {"scpf": 20, "rf1": 12, "scm20d": 12, "enb": 20, "jura": 20, "wq": 10}
MOST_ROWS = 7000
CORRECTION = "max_rank_smooth"
STYLES = {
    "Absolute score": {"color": "black", "marker": "o"},
    "ResidualSpread": {"color": "#0072B2", "marker": "D"},
    "ResidualSpread, signed": {"color": "#56B4E9", "marker": "P"},
    "Residual-normalised": {"color": "#D55E00", "marker": "v"},
    "LightGBM's quantiles": {"color": "#009E73", "marker": "s"},
}


def booster(quick=False, **params):
    return LGBMRegressor(
        n_estimators=3 if quick else 60, n_jobs=1, verbose=-1, **params
    )


def split(model, score="std_normalized"):
    return JointSplitConformalRegressor(
        model, 0.9, score, prefit=False, correction=CORRECTION
    )


def around_lightgbm(seed, quick):
    model = booster(quick)
    regressors = [
        split(model, "absolute"),
        split(ResidualSpread(model, random_state=seed)),
        split(ResidualSpread(model, random_state=seed), StdConformityScore(sym=False)),
        split(model, ResidualNormalisedScore(random_state=seed)),
        JointConformalizedQuantileRegressor(
            booster(quick, objective="quantile"), correction=CORRECTION
        ),
    ]
    return dict(zip(STYLES, regressors, strict=True))


def around_a_forest(seed, quick):
    model = RandomForestRegressor(
        3 if quick else 50, max_features=0.4, random_state=seed
    )
    return {
        "Absolute score": split(model, "absolute"),
        "EnsembleSpread": split(EnsembleSpread(model)),
        "ResidualSpread": split(ResidualSpread(model, random_state=seed)),
    }


def hardest_tenth(X, missed, seed):
    """Pick the rows that are most likely to be missed, each without its own outcome."""
    forest = ExtraTreesRegressor(
        30, min_samples_leaf=5, max_features=0.4, random_state=seed
    )
    risk = cross_val_predict(forest, X, missed.astype(float), cv=5)
    return np.argsort(-risk, kind="stable")[: len(X) // 10]


def one_split(methods, name, seed, quick):
    """Train on half of the rows, and calibrate and test on a quarter each."""
    X, Y = fetch_mulan(name)
    rows = np.random.default_rng(seed).permutation(len(X))[:MOST_ROWS]
    train, cal, test = np.split(rows, [len(rows) // 2, 3 * len(rows) // 4])
    # MAPIE's residual model takes no missing values, so all methods get the medians.
    X, Y = X.fillna(X.iloc[train].median()).fillna(0).to_numpy(), Y.to_numpy()
    results = []
    for method, regressor in methods(seed, quick).items():
        options = {"symmetric_correction": True} if "quantiles" in method else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            regressor.fit(X[train], Y[train]).conformalize(X[cal], Y[cal])
            _, intervals = regressor.predict_interval(
                X[test], allow_infinite_bounds=True, **options
            )
        covered = is_covered(Y[test], intervals)[:, 0]
        widths = np.ptp(intervals[..., 0], axis=2).mean(axis=0)
        results.append(
            {
                "data": name,
                "method": method,
                "coverage": covered.mean(),
                "hardest": covered[hardest_tenth(X[test], ~covered, seed)].mean(),
                "widths": widths,
                "warned": any("ResidualSpread" in str(w.message) for w in caught),
            }
        )
    return results


def measure(methods, names, quick):
    """Average over the splits. A width is relative to that of the absolute score."""
    tasks = [
        (name, seed) for name in names for seed in range(1 if quick else N_SPLITS[name])
    ]
    runs = Parallel(1 if quick else -1, return_as="generator")(
        delayed(one_split)(methods, name, seed, quick) for name, seed in tasks
    )
    results = []
    for run in tqdm(runs, total=len(tasks), desc=methods.__name__):
        plain = run[0]["widths"]
        results += [r | {"width": np.log(r["widths"] / plain).mean()} for r in run]
    table = pd.DataFrame(results).drop(columns="widths")
    table = table.groupby(["method", "data"], sort=False).mean()
    return table.assign(width=np.exp(table["width"]))


def tabulate(title, table):
    measures = {
        "width": "{:.3g}",
        "coverage": "{:.3f}",
        "hardest": "{:.2f}",
        "warned": "{:.0%}",
    }
    rows = [
        {"Method": method, "Measure": measure}
        | {
            name: form.format(value)
            for name, value in table.loc[method][measure].items()
        }
        for measure, form in measures.items()
        for method in table.index.unique("method")
    ]
    show(title, rows)


def draw(table, quick):
    names, widest = list(table.index.unique("data")), 4
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(8, 5.2), sharey=True, layout="constrained"
    )
    for offset, (method, style) in zip(
        np.linspace(-0.32, 0.32, len(STYLES)), STYLES.items(), strict=True
    ):
        own, places = table.loc[method], np.arange(len(names)) + offset
        left.plot(own["width"].clip(upper=widest), places, ls="", label=method, **style)
        right.plot(own["hardest"], places, ls="", **style)
        for place, width in zip(places, own["width"], strict=True):
            if width > widest:
                text = f"{width:,.0f}" if width < 1e4 else "over 10,000"
                left.text(
                    widest * 0.92,
                    place,
                    text,
                    ha="right",
                    va="center",
                    color=style["color"],
                )
    left.set(xscale="log", xlabel="Width, relative to the absolute score")
    left.set_xticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4 or more"])
    left.minorticks_off()
    left.set_yticks(range(len(names)), names)
    left.set_ylim(len(names) - 0.5, -0.5)
    right.set(xlabel="Coverage of the hardest tenth of the rows")
    for panel, line in [(left, 1), (right, 0.9)]:
        panel.axvline(line, color="black", ls=":", lw=1)
        for place in range(0, len(names), 2):
            panel.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save(figure, "adaptive", quick)


def cost(sizes, quick):
    """Time the fit for 20 features and 4 targets."""
    rows = []
    for n in sizes:
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n, 20))
        Y = X[:, :4] + abs(X[:, 4:8]) * rng.normal(size=(n, 4))
        alone = MultiOutputRegressor(booster(quick))
        model = ResidualSpread(booster(quick), random_state=0)
        once, ours = median_times(
            partial(alone.fit, X, Y),
            partial(model.fit, X, Y),
            repeats=1 if quick else 3,
        )
        rows.append(
            {
                "Rows": f"{n:,}",
                "LightGBM alone": f"{once:.1f} s",
                "`ResidualSpread`": f"{ours:.1f} s",
                "Ratio": f"{ours / once:.1f}",
                "Pickle": f"{len(pickle.dumps(model)) / 1e6:.1f} MB",
            }
        )
    show("The cost of fitting", rows)


def main(argv=None):
    options, parts = parser(__doc__), ["lightgbm", "forest", "cost"]
    options.add_argument("--datasets", nargs="+", choices=N_SPLITS, default=N_SPLITS)
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    args = options.parse_args(argv)
    if "lightgbm" in args.parts:
        table = measure(around_lightgbm, args.datasets, args.quick)
        tabulate("Around LightGBM", table)
        draw(table, args.quick)
    if "forest" in args.parts:
        tabulate("Around a forest", measure(around_a_forest, args.datasets, args.quick))
    if "cost" in args.parts:
        cost([100] if args.quick else [10_000, 100_000], args.quick)


if __name__ == "__main__":
    main()
