"""Coverage of the three resampling regressors on jura, and the memory of CV+."""

import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.datasets import make_regression
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import train_test_split
from tqdm import tqdm

from benchmarks.common import forest, parser, peak_bytes, show
from mapie_maxrank import (
    JointCrossConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointJackknifeAfterBootstrapRegressor,
)
from mapie_maxrank.datasets import fetch_mulan
from mapie_maxrank.metrics import joint_coverage_score, mean_width_score


def regressors(seed, quick):
    """Yield each regressor with its name and its methods."""
    trees, seeded = forest(seed, quick), {"random_state": seed}
    methods = ["base", "plus", "minmax"]
    yield "Cross", JointCrossConformalRegressor(trees, **seeded), methods
    # Thirty resamples of 10 trees are a forest of their own.
    small = clone(trees).set_params(n_estimators=min(trees.n_estimators, 10))
    yield (
        "Bootstrap",
        JointJackknifeAfterBootstrapRegressor(small, **seeded),
        methods[1:],
    )
    linear = QuantileRegressor(alpha=0, solver="highs-ds")
    cv = 2 if quick else 5
    yield (
        "Cross-quantile",
        JointCrossConformalizedQuantileRegressor(linear, cv=cv, **seeded),
        methods,
    )


def one_split(X, Y, seed, quick):
    X_train, X_test, Y_train, Y_test = train_test_split(X, Y, random_state=seed)
    results = []
    for name, regressor, methods in regressors(seed, quick):
        regressor.fit_conformalize(X_train, Y_train)
        for method in methods:
            _, found = regressor.set_params(method=method).predict_interval(X_test)
            measures = *joint_coverage_score(Y_test, found), *mean_width_score(found)
            results.append([name, method, *measures])
    return pd.DataFrame(results, columns=["name", "method", "coverage", "width"])


def coverage(quick):
    X, Y = fetch_mulan("jura")
    n_splits = 2 if quick else 200
    runs = Parallel(1 if quick else -1, return_as="generator")(
        delayed(one_split)(X, Y, seed, quick) for seed in range(n_splits)
    )
    results = pd.concat(list(tqdm(runs, total=n_splits)))
    rows = [
        {
            "Regressor": name,
            "Method": f"`{method}`",
            "Coverage": f"{own['coverage'].mean():.3f}",
            "Standard error": f"{own['coverage'].sem():.3f}",
            "Width": f"{own['width'].mean():.1f}",
        }
        for (name, method), own in results.groupby(["name", "method"], sort=False)
    ]
    show(f"jura: {n_splits} splits", rows)


def memory(n_train, n_test):
    X, Y = make_regression(n_train + n_test, 10, n_targets=3, noise=1, random_state=0)
    regressor = JointCrossConformalRegressor(random_state=0)

    def fit_and_predict():
        regressor.fit_conformalize(X[:n_train], Y[:n_train])
        regressor.predict_interval(X[n_train:])

    row = {"Peak (MiB)": f"{peak_bytes(fit_and_predict) / 2**20:.0f}"}
    show(f"CV+ on {n_train:,} training and {n_test:,} test rows, 3 targets", [row])


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    coverage(quick)
    memory(*((200, 20) if quick else (20_000, 2_000)))


if __name__ == "__main__":
    main()
