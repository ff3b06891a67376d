"""Command line, timing and tables, shared by the benchmarks."""

import argparse
import os
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

PANELS = [
    "m3_monthly",
    "pbs",
    "carparts",
    "m5",
    "covid",
    "gdp_ragged",
    "jewelry",
    "sunlight",
]


def parser(description):
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--quick", action="store_true", help="tiny sizes, to check that it runs"
    )
    return result


def data_path(name):
    path = Path(os.environ.get("MAPIE_MAXRANK_DATA", "."), name)
    if not path.exists():
        raise SystemExit(
            f"Put {name} in the folder MAPIE_MAXRANK_DATA; docs/benchmarks/data.md "
            "says where it comes from."
        )
    return path


def median_times(*functions, repeats, calls=1):
    """Return each function's median time in seconds.

    The functions take turns, which evens out noise, with ``calls`` calls per turn.
    """
    turns = [
        [timeit.repeat(function, number=1, repeat=calls) for function in functions]
        for _ in range(repeats)
    ]
    return np.median(turns, axis=(0, 2))


class Column(BaseEstimator):
    """One output of a fitted model, as MAPIE needs it; for ``None``, a column of X."""

    fitted_ = True

    def __init__(self, model, k):
        self.model, self.k = model, k

    def fit(self, X, y):
        return self

    def predict(self, X):
        return (X if self.model is None else self.model.predict(X))[:, self.k]


def peak_bytes(function, *args):
    """Return the most memory that the call holds at once."""
    tracemalloc.start()
    function(*args)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def ms(seconds):
    return f"{1000 * seconds:,.{2 if seconds < 0.01 else 0}f} ms"


def with_medians(model):
    return make_pipeline(SimpleImputer(strategy="median"), model)


def forest(seed, quick):
    return RandomForestRegressor(3 if quick else 100, random_state=seed)


def show(title, rows):
    """Print dictionaries with the same keys as a Markdown table."""
    print(f"\n### {title}\n")
    for cells in [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
