"""Coverage of the cross-conformal regressor on jura, and its memory in prediction."""

import numpy as np
from joblib import Parallel, delayed
from sklearn.datasets import make_regression
from sklearn.model_selection import train_test_split
from tqdm import tqdm

from benchmarks.common import forest, parser, peak_bytes, show
from mapie_maxrank import JointCrossConformalRegressor
from mapie_maxrank.datasets import fetch_mulan
from mapie_maxrank.metrics import joint_coverage_score, mean_width_score

METHODS = ["base", "plus", "minmax"]


def one_split(X, Y, seed, quick):
    X_train, X_test, Y_train, Y_test = train_test_split(X, Y, random_state=seed)
    regressor = JointCrossConformalRegressor(forest(seed, quick), random_state=seed)
    regressor.fit_conformalize(X_train, Y_train)
    found = [
        regressor.set_params(method=m).predict_interval(X_test)[1] for m in METHODS
    ]
    return [[*joint_coverage_score(Y_test, i), *mean_width_score(i)] for i in found]


def coverage(quick):
    X, Y = fetch_mulan("jura")
    n_splits = 2 if quick else 200
    runs = Parallel(1 if quick else -1, return_as="generator")(
        delayed(one_split)(X, Y, seed, quick) for seed in range(n_splits)
    )
    results = np.transpose(list(tqdm(runs, total=n_splits)), (1, 2, 0))
    rows = [
        {
            "Method": f"`{method}`",
            "Coverage": f"{covered.mean():.3f}",
            "Standard error": f"{covered.std() / np.sqrt(n_splits):.3f}",
            "Width": f"{widths.mean():.2f}",
        }
        for method, (covered, widths) in zip(METHODS, results, strict=True)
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
