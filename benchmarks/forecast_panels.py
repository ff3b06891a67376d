"""Forecast bands for the series that a panel's average hides."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import PANELS, data_path, parser, show
from benchmarks.forecast_gaps import long_table, random_walks
from mapie_maxrank.forecasting import backtest_bands, forecast_bands

FILES = [f"panels/{name}.parquet" for name in PANELS]
KEYS = ["unique_id", "cutoff"]


def panel(name):
    table = pd.read_parquet(data_path(f"panels/{name}.parquet"))
    return table.rename(columns={"model": "m"})


def by_path(bands):
    """Return whether each path was covered, and its mean width."""
    low, high = (bands.filter(like=f"m-{end}-").iloc[:, 0] for end in ("lo", "hi"))
    rows = bands.assign(covered=bands["y"].between(low, high), width=high - low)
    paths = rows.dropna(subset=["y", "width"]).groupby(KEYS, observed=True)
    return paths.agg({"covered": "all", "width": "mean"})


def per_series(values):
    return values.groupby("unique_id", observed=True)


def coverage_after_changes(bands):
    """Return the coverage of the tenths whose series' errors rose and fell the most.

    The change is the mean error of the last three paths over that of all earlier ones,
    in which each path counts 0.95 times as much as the next.
    """
    errors = bands.assign(error=abs(bands["y"] - bands["m"]))
    errors = errors.groupby(KEYS, observed=True)["error"].mean().dropna()
    recent = per_series(errors).transform(lambda e: e.rolling(3).mean().shift())
    usual = per_series(errors).transform(lambda e: e.ewm(alpha=0.05).mean().shift())
    paths = by_path(bands).assign(change=recent / usual).dropna()
    tenth = len(paths) // 10
    covered = paths.sort_values("change", kind="stable")["covered"]
    return covered.tail(tenth).mean(), covered.head(tenth).mean()


def newcomers_covered(table, rng):
    """Let a quarter of the series join halfway, and judge their first three bands."""
    ids = table["unique_id"].unique()
    late = rng.choice(ids, len(ids) // 4, replace=False)
    is_late = table["unique_id"].isin(late)
    halfway = table["cutoff"].quantile(0.5, interpolation="lower")
    paths = by_path(backtest_bands(table[~is_late | (table["cutoff"] >= halfway)]))
    paths = paths[paths.index.get_level_values("unique_id").isin(late)]
    return per_series(paths["covered"]).head(3).mean()


def real_panels(names, n_seeds):
    rows = []
    for name in names:
        table = panel(name)
        risen, fallen = coverage_after_changes(backtest_bands(table))
        newcomers = "-"
        if table["unique_id"].nunique() >= 4:
            generators = map(np.random.default_rng, range(n_seeds))
            found = [newcomers_covered(table, rng) for rng in generators]
            newcomers = f"{np.mean(found):.2f}"
        rows.append(
            {
                "Panel": name,
                "After errors rose": f"{risen:.2f}",
                "After they fell": f"{fallen:.2f}",
                "Newcomers": newcomers,
            }
        )
    show("Rising errors and newcomers", rows)


def slow_sellers():
    table = panel("carparts")
    sales = per_series(table.groupby(KEYS, observed=True)["y"].mean())
    past_sales = sales.transform(lambda sold: sold.expanding().mean().shift())
    table["root"] = np.sqrt(table["m"] + 0.25)
    rows = []
    for name, scale_col in [("Learnt", None), ("`sqrt(forecast + 0.25)`", "root")]:
        paths = by_path(backtest_bands(table, models="m", scale_col=scale_col))
        paths = paths.assign(sales=past_sales).dropna()
        deciles = pd.qcut(paths["sales"].rank(method="first"), 10)
        covered = paths.groupby(deciles, observed=True)["covered"].mean()
        rows.append(
            {
                "Scale": name,
                "Lowest decile": f"{covered.min():.2f}",
                "Highest decile": f"{covered.max():.2f}",
                "Mean width": f"{paths['width'].mean():.2f}",
            }
        )
    show("Car parts, by the deciles of past sales", rows)


def late_outcomes(every, lateness, is_inner_join, rng, n_series):
    table = random_walks(rng, n_series, 100 if every == 1 else 20, 14, every)
    now = table["cutoff"].max()
    history = table[table["cutoff"] < now]
    history = history.assign(y=history["y"].where(history["ds"] <= now - lateness))
    history = history.dropna() if is_inner_join else history
    return by_path(forecast_bands(history, table[table["cutoff"] == now]))


def launch(rng, n_series):
    errors = rng.normal(size=(n_series, 46, 7))
    errors[: n_series // 5, :40] = 0
    return by_path(backtest_bands(long_table(errors, 7))).loc[: n_series // 5 - 1]


def unexpected_launch(rng, n_series):
    """The first forecast after the launch is still 0, and the values are around 10."""
    errors = rng.normal(size=(n_series, 46, 7))
    errors[: n_series // 5, :40] = 0
    errors[: n_series // 5, 40] += 10
    return by_path(backtest_bands(long_table(errors, 7))).loc[: n_series // 5 - 1]


def newcomers(rng, n_series):
    table = random_walks(rng, n_series, 100, 14, 1)
    table = table[(table["unique_id"] >= n_series // 4) | (table["cutoff"] >= 60)]
    paths = by_path(backtest_bands(table)).loc[: n_series // 4 - 1]
    return per_series(paths).head(10)


def shock(first, last, rng, n_series):
    """Judge some paths after one in which all series had five times their errors."""
    errors = rng.normal(size=(n_series, 70, 7))
    errors[:, 30] *= 5
    paths = by_path(backtest_bands(long_table(errors, 7)))
    return paths.query(f"{7 * (30 + first)} <= cutoff <= {7 * (30 + last)}")


def absurd_error(rng, n_series):
    errors = rng.normal(size=(n_series, 53, 7))
    errors[: n_series // 20, 0] = 1e6
    paths = by_path(backtest_bands(long_table(errors, 7)))
    return per_series(paths.loc[: n_series // 20 - 1]).tail(1)


def steady(rng, n_series):
    paths = by_path(backtest_bands(long_table(rng.normal(size=(n_series, 53, 7)), 7)))
    return per_series(paths).tail(10)


def lumpy(level, is_constant, rng, n_series):
    shape = n_series, 60, 1
    demand = rng.poisson(2, shape) + 100.0 * (rng.random(shape) < 0.15)
    table = long_table(demand, 1).assign(m=2.0, one=1)
    scale_col = "one" if is_constant else None
    return by_path(backtest_bands(table, level, models="m", scale_col=scale_col))


def short_log(n_cutoffs, rng, n_series):
    logs = [random_walks(rng, 1, n_cutoffs, 28, 1) for _ in range(n_series // 20)]
    return pd.concat([by_path(backtest_bands(log)) for log in logs])


SITUATIONS = {
    "Random walks, 14 steps from every time, with outcomes 9 steps late": partial(
        late_outcomes, 1, 9, False
    ),
    "Without overlap, and 11 steps late": partial(late_outcomes, 14, 11, False),
    "The same after an inner join": partial(late_outcomes, 14, 11, True),
    "A quarter of the walks join late: their first ten bands": newcomers,
    "One walk, 90 cutoffs of 28 steps, which gets a warning": partial(short_log, 90),
    "With 200 cutoffs, which gets none": partial(short_log, 200),
    "Steady noise over 7 steps": steady,
    "A fifth of the series are 0 until a launch: their first five bands": launch,
    "The same if the model missed the launch by 10": unexpected_launch,
    "A twentieth were off by a million 52 paths ago": absurd_error,
    "All errors were five times as large once: the next 5 paths": partial(shock, 1, 5),
    "Paths 6 to 10 after that": partial(shock, 6, 10),
    "Paths 11 to 15 after that": partial(shock, 11, 15),
    "Lumpy demand at level 0.9": partial(lumpy, 0.9, False),
    "Level 0.9 with a constant `scale_col`": partial(lumpy, 0.9, True),
    "Lumpy demand at level 0.98": partial(lumpy, 0.98, False),
    "Level 0.98 with a constant `scale_col`": partial(lumpy, 0.98, True),
}


def situations(n_series, n_seeds):
    rows = []
    for name, situation in SITUATIONS.items():
        generators = map(np.random.default_rng, range(n_seeds))
        paths = pd.concat([situation(rng, n_series) for rng in generators])
        rows.append(
            {
                "Situation": name,
                "Paths covered": f"{paths['covered'].mean():.2f}",
                "Mean width": f"{paths['width'].mean():,.1f}",
            }
        )
    show("Simulated panels", rows)


def alarms(n_runs):
    """Count the runs of overlapping paths that warn of too many misses."""
    rows = []
    for n_series, factor in [(10, 1), (10, 2), (50, 2)]:
        n_warned = 0
        for seed in range(n_runs):
            table = random_walks(np.random.default_rng(seed), n_series, 200, 28, 1)
            is_recent = table["cutoff"] >= 200 - max(500 // n_series, 28)
            table["y"] *= np.where(is_recent, factor, 1)
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always", UserWarning)
                backtest_bands(table)
            n_warned += any("covered only" in str(each.message) for each in seen)
        rows.append(
            {
                "Series": n_series,
                "Latest errors": "doubled" if factor > 1 else "steady",
                "Runs that warn": f"{n_warned} of {n_runs}",
            }
        )
    show("The warning about too many misses", rows)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        real_panels(["covid"] if quick else PANELS, 1 if quick else 10)
        slow_sellers()
        situations(20 if quick else 400, 1 if quick else 10)
    alarms(1 if quick else 60)


if __name__ == "__main__":
    main()
