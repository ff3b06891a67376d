"""Command line, timing and tables, shared by the benchmarks."""

import argparse
import timeit
import tracemalloc

from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline


def parser(description):
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--quick", action="store_true", help="tiny sizes, to check that it runs"
    )
    return result


def best_times(*functions, repeats, calls=1):
    """Return each function's least time in seconds.

    The functions take turns, which evens out noise, with ``calls`` calls a turn.
    """
    turns = [
        [min(timeit.repeat(function, number=1, repeat=calls)) for function in functions]
        for _ in range(repeats)
    ]
    return [min(times) for times in zip(*turns, strict=True)]


def peak_bytes(function, *args):
    """Return the most memory that the call holds at once."""
    tracemalloc.start()
    function(*args)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def with_medians(model):
    return make_pipeline(SimpleImputer(strategy="median"), model)


def forest(seed, quick):
    return RandomForestRegressor(3 if quick else 100, random_state=seed)


def show(title, rows):
    """Print dictionaries with the same keys as a Markdown table."""
    print(f"\n### {title}\n")
    for cells in [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
