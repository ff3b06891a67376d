"""The forests of Table 1, fitted once and shared by the benchmarks on Mulan's data.

Their predictions are kept in ``.benchmark_cache``. Delete it to fit them again.
"""

from joblib import Memory, Parallel, delayed
from sklearn.model_selection import train_test_split
from sklearn.multioutput import MultiOutputRegressor
from tqdm import tqdm

from benchmarks.common import forest, parser, with_medians
from mapie_maxrank.datasets import fetch_mulan

N_FITS = {
    "scpf": 100,
    "rf1": 4,
    "scm20d": 4,
    "enb": 10,
    "jura": 10,
    "atp1d": 10,
    "oes97": 5,
    "wq": 10,
    "scm1d": 2,
}


def one_fit(name, seed, quick):
    """Fit on 60% of the rows; return the others' targets and predictions."""
    X, Y = fetch_mulan(name)
    X_train, X_rest, Y_train, Y_rest = train_test_split(
        X, Y, train_size=0.6, random_state=seed
    )
    model = with_medians(MultiOutputRegressor(forest(seed, quick)))
    return Y_rest, model.fit(X_train, Y_train).predict(X_rest)


def held_out(name, quick):
    """Return the result of ``one_fit`` for each seed."""
    if quick:
        return [one_fit(name, seed, quick) for seed in range(2)]
    cached = Memory(".benchmark_cache", verbose=0).cache(one_fit)
    fits = Parallel(-1, return_as="generator")(
        delayed(cached)(name, seed, quick) for seed in range(N_FITS[name])
    )
    return list(tqdm(fits, desc=name, total=N_FITS[name]))


def parse_arguments(description, argv, leave_out=()):
    options = parser(description)
    default = [name for name in N_FITS if name not in ("scm1d", *leave_out)]
    options.add_argument("--datasets", nargs="+", choices=N_FITS, default=default)
    return options.parse_args(argv)
