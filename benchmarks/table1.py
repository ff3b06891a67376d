"""Table 1 of Timans et al. (2025): multi-target regression, with every correction."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import train_test_split
from sklearn.multioutput import MultiOutputRegressor
from tqdm import tqdm

from benchmarks.common import forest, parser, show, with_medians
from mapie_maxrank import compare_corrections
from mapie_maxrank.datasets import fetch_mulan

# Fits, and calibration/test splits of each fit's held-out 40%.
RUNS = {"scpf": (100, 10), "rf1": (4, 50), "scm20d": (4, 50), "scm1d": (2, 50)}


def one_fit(X, Y, seed, n_splits, quick):
    X_train, X_rest, Y_train, Y_rest = train_test_split(
        X, Y, train_size=0.6, random_state=seed
    )
    model = with_medians(MultiOutputRegressor(forest(seed, quick)))
    predicted = model.fit(X_train, Y_train).predict(X_rest)
    return compare_corrections(
        Y_rest, predicted, n_splits=n_splits, random_state=seed, progress=False
    ).drop(columns="guarantee")


def summarise(fits):
    def mean_and_std(name, digits):
        # The variance between fits plus the variance within them.
        variance = np.var(fits[name]) + np.mean(fits[f"{name}_std"] ** 2)
        return f"{fits[name].mean():.{digits}f} ± {np.sqrt(variance):.{digits}f}"

    return {
        "Coverage": mean_and_std("joint_coverage", 3),
        "Width": mean_and_std("mean_width", 2),
        "Log volume": f"{fits['log_volume'].mean():.2f}",
        "Worst target": f"{fits['worst_target_coverage'].mean():.3f}",
    }


def main(argv=None):
    options = parser(__doc__)
    options.add_argument(
        "--datasets", nargs="+", choices=RUNS, default=["scpf", "rf1", "scm20d"]
    )
    args = options.parse_args(argv)
    for name in args.datasets:
        X, Y = fetch_mulan(name)
        n_fits, n_splits = (2, 1) if args.quick else RUNS[name]
        tables = Parallel(1 if args.quick else -1, return_as="generator")(
            delayed(one_fit)(X, Y, seed, n_splits, args.quick) for seed in range(n_fits)
        )
        results = pd.concat(list(tqdm(tables, desc=name, total=n_fits)))
        rows = [
            {"Correction": f"`{correction}`", **summarise(fits)}
            for correction, fits in results.groupby("correction", sort=False)
        ]
        show(f"{name}: {n_fits} fits, {n_splits} splits each", rows)


if __name__ == "__main__":
    main()
