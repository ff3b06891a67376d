"""Forecast bands when a forecast is made at every time, so that the paths overlap."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import parser, show
from benchmarks.forecast_gaps import long_table, random_walks
from benchmarks.forecast_panels import by_path, panel, per_series
from benchmarks.forecasts import hourly, m4
from mapie_maxrank.forecasting import backtest_bands, forecast_bands

PANELS = ["m5", "covid", "jewelry", "m3_monthly", "pbs", "carparts", "sunlight"]
FILES = ["ETTh1.csv", "air_quality_valencia.csv", "m4_hourly.parquet"]
FILES += [f"panels/{name}.parquet" for name in PANELS]


def naive_forecasts(wide, horizon, period):
    """Forecast each column from every time, by its latest value of the same season."""
    values = wide.to_numpy(float).T
    n_cutoffs = len(wide) - period - horizon + 1
    table = long_table(np.zeros((len(values), n_cutoffs, horizon)), 1)
    series = table["unique_id"]
    steps = table["ds"] - table["cutoff"]
    # Gaps are filled for the forecasts alone, from earlier times.
    filled = wide.ffill().to_numpy(float).T
    table["m"] = filled[series, table["cutoff"] + (steps - 1) % period]
    table["y"] = values[series, table["ds"] + period - 1]
    return table[table["m"].notna().groupby([series, table["cutoff"]]).transform("all")]


def outcomes_of(name):
    return panel(name).pivot(index="ds", columns="unique_id", values="y")


def loads():
    return hourly("ETTh1.csv")[:3000]


def independent_walks():
    steps = np.random.default_rng(0).normal(size=(600, 200))
    return pd.DataFrame(steps.cumsum(axis=0))


# Each data set has its series, its number of steps and the period of its forecasts.
REAL = {
    "ETTh1": (loads, 24, 24),
    "Valencia": (lambda: hourly("air_quality_valencia.csv")[-3000:], 24, 24),
    "M4 hourly": (lambda: m4().iloc[:, ::4], 24, 24),
    "m5": (partial(outcomes_of, "m5"), 28, 7),
    "covid": (partial(outcomes_of, "covid"), 4, 1),
    "jewelry": (partial(outcomes_of, "jewelry"), 4, 1),
    "m3_monthly": (partial(outcomes_of, "m3_monthly"), 12, 12),
    "pbs": (partial(outcomes_of, "pbs"), 12, 12),
    "carparts": (partial(outcomes_of, "carparts"), 3, 1),
    "sunlight": (partial(outcomes_of, "sunlight"), 24, 24),
    "Random walks": (independent_walks, 14, 1),
}


def after_calm_and_rough(bands, horizon):
    """Return the coverage of the tenths that follow the calmest and roughest stretches.

    A path is ranked by the mean error of the latest horizon of paths that had ended by
    its cutoff, over an exponential mean that remembers twenty horizons.
    """
    errors = bands.assign(error=abs(bands["y"] - bands["m"]))
    errors = errors.groupby(["unique_id", "cutoff"])["error"].mean()
    known = per_series(per_series(errors).shift(horizon))
    recent = known.transform(lambda e: e.rolling(horizon).mean())
    usual = known.transform(lambda e: e.ewm(alpha=0.05 / horizon).mean())
    paths = by_path(bands).assign(change=recent / usual).dropna()
    tenth = len(paths) // 10
    covered = paths.sort_values("change", kind="stable")["covered"]
    return covered.head(tenth).mean(), covered.tail(tenth).mean()


def real_series(names):
    rows = []
    for name in names:
        read, horizon, period = REAL[name]
        bands = backtest_bands(naive_forecasts(read(), horizon, period))
        paths = by_path(bands)
        calm, rough = after_calm_and_rough(bands, horizon)
        rows.append(
            {
                "Data": name,
                "Series": bands["unique_id"].nunique(),
                "Steps": horizon,
                "Paths covered": f"{paths['covered'].mean():.3f}",
                "After calm": f"{calm:.2f}",
                "After rough": f"{rough:.2f}",
                "Mean width": f"{paths['width'].mean():,.1f}",
            }
        )
    show("Real series, forecast from every time", rows)


def correlated_walks(rng, n_series, n_cutoffs):
    """Return walks whose steps have a correlation of 0.9."""
    table = random_walks(rng, n_series, n_cutoffs, 28, 1)
    common = random_walks(rng, 1, n_cutoffs, 28, 1)["y"]
    table["y"] = table["y"] / 3 + np.tile(common, n_series)
    return table


def moving_together(rng):
    return by_path(backtest_bands(correlated_walks(rng, 20, 200)))


def new_paths(table, n_skipped=0):
    """Give bands to the last cutoff, from a log that lacks some cutoffs before it."""
    now = table["cutoff"].max()
    history = table[table["cutoff"] < now - n_skipped]
    history = history.assign(y=history["y"].where(history["ds"] <= now))
    return by_path(forecast_bands(history, table[table["cutoff"] == now]))


def short_log(rng):
    return new_paths(random_walks(rng, 300, 141, 28, 1))


def after_cross_validation(rng):
    """The last cutoff of a cross-validation lies one horizon before the forecast."""
    return new_paths(correlated_walks(rng, 150, rng.integers(380, 420)), n_skipped=27)


# Series that move together need more seeds, since each run is much like one series.
SITUATIONS = {
    "20 walks with a correlation of 0.9, in their first 200 cutoffs": (
        moving_together,
        20,
    ),
    "150 such walks: new paths after a cross-validation": (after_cross_validation, 10),
    "300 independent walks: new paths after 140 cutoffs": (short_log, 1),
}


def over_seeds(situation, n_seeds):
    return pd.concat([situation(np.random.default_rng(k)) for k in range(n_seeds)])


def situations(names, n_seeds):
    rows = []
    for name in names:
        situation, factor = SITUATIONS[name]
        paths = over_seeds(situation, factor * n_seeds)
        rows.append(
            {
                "Situation": name,
                "Seeds": factor * n_seeds,
                "Paths covered": f"{paths['covered'].mean():.2f}",
                "Mean width": f"{paths['width'].mean():.1f}",
            }
        )
    show("Random walks, 28 steps from every time", rows)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        real_series(["covid"] if quick else REAL)
        situations(list(SITUATIONS)[-1 if quick else 0 :], 1 if quick else 10)


if __name__ == "__main__":
    main()
