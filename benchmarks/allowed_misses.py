"""How much narrower the intervals are if a row may miss a few of its targets."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict

from benchmarks import forecasts, pictures
from benchmarks.common import data_path, median_times, ms, parser, show, with_medians
from benchmarks.speed import draw
from mapie_maxrank import joint_thresholds
from mapie_maxrank.corrections import MaxRank, MaxRankSmooth
from mapie_maxrank.datasets import fetch_mulan
from mapie_maxrank.forecasting import backtest_bands, band_coverage

FILES = ["scm20d.arff", "rf1.arff", "wq.arff", "darcy16.parquet", *forecasts.FILES[:3]]
# The calibration rows and the allowed misses of each data set.
SETTINGS = {
    "scm20d": (1000, [1, 2]),
    "rf1": (1000, [1]),
    "wq": (400, [1, 2]),
    "darcy16": (400, [12]),
}


def errors_of(name):
    """Return the absolute errors of a ridge regression in three-fold validation."""
    if name == "darcy16":
        table = pd.read_parquet(data_path("darcy16.parquet")).astype(float)
        X, Y, penalty = table.filter(like="x_"), table.filter(like="y_"), 30
    else:
        X, Y = fetch_mulan(name)
        penalty = 1
    folds = KFold(3, shuffle=True, random_state=0)
    predicted = cross_val_predict(with_medians(Ridge(penalty)), X, Y, cv=folds)
    return abs(np.asarray(Y) - predicted)


def measure(errors, n_calibration, r, n_splits):
    """Return the coverage and the relative width of each rule, as means over splits."""
    rng, results = np.random.default_rng(0), []
    for _ in range(n_splits):
        scores, test = np.split(rng.permutation(errors), [n_calibration])
        strict = joint_thresholds(scores, 0.9, "max_rank_smooth").thresholds
        alpha = (r + 1) * 0.1 / scores.shape[1]
        found = [
            joint_thresholds(scores, 0.9, MaxRank(allowed_misses=r)).thresholds,
            joint_thresholds(scores, 0.9, MaxRankSmooth(allowed_misses=r)).thresholds,
            joint_thresholds(scores, 1 - alpha, "none").thresholds,
        ]
        results.append(
            [(np.mean((test > q).sum(axis=1) <= r), gmean(q / strict)) for q in found]
        )
    return np.mean(results, axis=0)


def tables(n_splits):
    rows = []
    for name, (n_calibration, allowed) in SETTINGS.items():
        errors = errors_of(name)
        for r in allowed:
            row = {"Data": name, "Targets": errors.shape[1], "Allowed": r}
            results = measure(errors, n_calibration, r, n_splits)
            rules = ["`MaxRank`", "`MaxRankSmooth`", "Bonferroni"]
            for rule, (coverage, width) in zip(rules, results, strict=True):
                row[rule] = f"{coverage:.3f}, {width:.2f}"
            rows.append(row)
    show("Coverage and relative width", rows)


def picture(n_splits, quick):
    figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    for name, style in zip(
        ["scm20d", "rf1", "wq"], pictures.STYLES.values(), strict=False
    ):
        errors, allowed = errors_of(name), range(5)
        results = [measure(errors, SETTINGS[name][0], r, n_splits) for r in allowed]
        label = f"{name}, {errors.shape[1]} targets"
        ax.plot(allowed, [result[1, 1] for result in results], label=label, **style)
    ax.set(xlabel="Allowed misses", ylabel="Relative width", xticks=allowed, ylim=0)
    ax.legend(frameon=False)
    pictures.save(figure, "allowed_misses", quick)


def bands(quick):
    rows = []
    for name, wide, n_days, n_averaged in forecasts.hourly_data():
        history = forecasts.daily_forecasts(wide, 9 if quick else n_days, n_averaged)
        strict, loose = (
            backtest_bands(history, correction=MaxRankSmooth(allowed_misses=r))
            for r in (0, 2)
        )
        widths = [band_coverage(b, "unique_id")["mean_width"] for b in (strict, loose)]
        coverage = band_coverage(loose, allowed_misses=2)["coverage"].item()
        width = gmean(widths[1] / widths[0])
        rows.append(
            {"Data": name, "Coverage": f"{coverage:.3f}", "Width": f"{width:.2f}"}
        )
    show("Bands of 24 steps, of which two may be missed", rows)


def speed(n, repeats):
    scores = draw(n, 32)
    ours, sorting = median_times(
        partial(joint_thresholds, scores, 0.9, MaxRank(allowed_misses=2)),
        partial(np.argsort, scores, axis=0),
        repeats=repeats,
    )
    row = {"`MaxRank`": ms(ours), "`np.argsort`": ms(sorting)}
    show(f"{n:,} rows by 32 targets, with two allowed misses", [row])


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    tables(1 if quick else 100)
    picture(1 if quick else 30, quick)
    bands(quick)
    speed(1000 if quick else 200_000, 1 if quick else 9)


if __name__ == "__main__":
    main()
