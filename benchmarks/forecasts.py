"""Bands from long tables of forecasts: coverage on real series, and speed."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from statsforecast import StatsForecast
from statsforecast.models import SeasonalWindowAverage
from statsforecast.utils import ConformalIntervals

from benchmarks.common import PANELS, data_path, median_times, parser, peak_bytes, show
from mapie_maxrank.forecasting import backtest_bands, band_coverage

FILES = ["m4_hourly.parquet", "ETTh1.csv", "air_quality_valencia.csv"]
FILES += [f"panels/{name}.parquet" for name in PANELS]
DAY, MODEL = 24, "SeasWA"
BONFERRONI = 99.58  # 100 - 10 / 24


def m4():
    """Return the last 748 hours of each series, on one clock."""
    table = pd.read_parquet(data_path(FILES[0])).sort_values("timestamp", kind="stable")
    groups = table.groupby("series_id", observed=True)["value"]
    return pd.DataFrame({name: values.to_numpy()[-748:] for name, values in groups})


def hourly(name):
    return pd.read_csv(data_path(name)).select_dtypes("number")


def daily_forecasts(wide, n_days, n_averaged):
    """Forecast each of the last days by the mean of the days before it."""
    n_hours = DAY * (n_days + n_averaged)
    days = wide.to_numpy()[-n_hours:].T.reshape(wide.shape[1], -1, DAY)
    # Gaps are filled for the forecasts alone, from earlier hours.
    filled = wide.ffill().to_numpy()[-n_hours:].T.reshape(days.shape)
    means = sliding_window_view(filled, n_averaged, axis=1).mean(axis=-1)[:, :-1]
    series, day, hour = np.indices(means.shape).reshape(3, -1)
    cutoff = len(wide) - DAY * (n_days - day)
    return pd.DataFrame(
        {
            "unique_id": wide.columns[series],
            "ds": cutoff + hour + 1,
            "cutoff": cutoff,
            "y": days[:, n_averaged:].ravel(),
            MODEL: means.ravel(),
        }
    )


def hourly_data():
    """Return each data set's name, table, days to forecast and days to average."""
    return [
        ("M4 hourly", m4(), 28, 2),
        ("ETTh1", hourly(FILES[1]), 500, 3),
        ("Valencia", hourly(FILES[2]), 600, 7),
    ]


def coverage(quick):
    rows = []
    for name, wide, n_days, n_averaged in hourly_data():
        history = daily_forecasts(wide, 9 if quick else n_days, n_averaged)
        bands = backtest_bands(history)
        sizes = history.groupby("unique_id")["y"].mean()
        largest = bands["unique_id"].isin(sizes.nlargest(max(len(sizes) // 5, 1)).index)
        overall, large = (band_coverage(b).iloc[0] for b in (bands, bands[largest]))
        series = band_coverage(bands, "unique_id")["coverage"]
        widths = bands[f"{MODEL}-hi-90"] - bands[f"{MODEL}-lo-90"]
        rows.append(
            {
                "Data": name,
                "Series": len(series),
                "Days": n_days,
                "Paths covered": f"{overall['coverage']:.3f}",
                "Largest fifth": f"{large['coverage']:.3f}",
                "Worst series": f"{series.min():.3f}",
                "Mean width": f"{overall['mean_width']:,.1f}",
                "Widest band": f"{widths.max():,.0f}",
                "Largest error": f"{abs(history['y'] - history[MODEL]).max():,.0f}",
            }
        )
    show("Daily forecasts of 24 hours", rows)


def against_statsforecast(quick):
    wide = m4().iloc[:, : 3 if quick else None]
    df = wide.set_axis(range(1, 749)).rename_axis("ds").reset_index()
    df = df.melt("ds", var_name="unique_id", value_name="y")
    sf = StatsForecast([SeasonalWindowAverage(DAY, 2)], freq=1)
    backtest = partial(sf.cross_validation, df=df, h=DAY, step_size=DAY)
    intervals = ConformalIntervals(n_windows=20, h=DAY)
    theirs = backtest(
        n_windows=5, level=[90, BONFERRONI], prediction_intervals=intervals
    )
    sf = StatsForecast([SeasonalWindowAverage(DAY, 2)], freq=1)
    ours = backtest_bands(
        sf.cross_validation(df=df, h=DAY, step_size=DAY, n_windows=28)
    )
    results = {
        "statsforecast, level 90": band_coverage(theirs, confidence_level=0.9),
        f"statsforecast, level {BONFERRONI}": band_coverage(
            theirs, confidence_level=BONFERRONI / 100
        ),
        "`backtest_bands`": band_coverage(ours[ours["cutoff"].isin(theirs["cutoff"])]),
    }
    rows = [
        {
            "Method": method,
            "Paths covered": f"{paths['coverage'].item():.3f}",
            "Mean width": f"{paths['mean_width'].item():,.0f}",
        }
        for method, paths in results.items()
    ]
    show("The last five days of M4 hourly", rows)


def panels(quick):
    rows = []
    for name in PANELS[-1 if quick else 0 :]:
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", UserWarning)
            bands = backtest_bands(pd.read_parquet(data_path(f"panels/{name}.parquet")))
        errors = abs(bands["y"] - bands["model"]).groupby(
            bands["unique_id"], observed=True
        )
        half_widths = bands["model-hi-90"] - bands["model"]
        by_time = band_coverage(bands, "cutoff", bins=8)["coverage"]
        rows.append(
            {
                "Panel": name,
                "Series": errors.ngroups,
                "Paths covered": f"{band_coverage(bands)['coverage'].item():.3f}",
                "Worst eighth": f"{by_time.min():.3f}",
                "Mean": f"{(half_widths / errors.transform('mean')).mean():.2f}",
                "Widest": f"{(half_widths / errors.transform('max')).max():.1f}",
                "Warns": "yes" if seen else "no",
            }
        )
    show("Irregular panels", rows)


def simulated(n_series, n_cutoffs, n_steps=DAY, unit="h"):
    """Return daily forecasts, in the order and with the types of statsforecast."""
    cutoffs = pd.date_range("2020", periods=n_cutoffs).to_numpy().repeat(n_steps)
    steps = np.tile(np.arange(1, n_steps + 1), n_cutoffs)
    times = cutoffs + steps.astype(f"m8[{unit}]")
    names = np.array([f"series {k:06}" for k in range(n_series)], dtype=object)
    return pd.DataFrame(
        {
            "unique_id": names.repeat(len(times)),
            "ds": np.tile(times, n_series),
            "cutoff": np.tile(cutoffs, n_series),
            "y": np.random.default_rng(0).normal(size=n_series * len(times)),
            MODEL: 0.0,
        }
    )


def speed(sizes, repeats):
    rows, keys = [], ["unique_id", "cutoff", "ds"]
    for n_series, n_cutoffs, form in sizes:
        horizon = (28, "D") if form == "pandas, overlapping" else (DAY, "h")
        table = simulated(n_series, n_cutoffs, *horizon)
        if form == "pandas, shuffled":
            table = table.sample(frac=1, random_state=0)
        if form == "pandas, staggered":  # every series ends at a different time
            shifts = pd.to_timedelta(pd.factorize(table["unique_id"])[0], "s")
            table = table.assign(
                ds=table["ds"] + shifts, cutoff=table["cutoff"] + shifts
            )
        table = pl.from_pandas(table) if form == "polars" else table
        sort = table.sort if form == "polars" else table.sort_values
        ours, sorting = median_times(
            partial(backtest_bands, table), partial(sort, keys), repeats=repeats
        )
        rows.append(
            {
                "Series": f"{n_series:,}",
                "Cutoffs": f"{n_cutoffs:,}",
                "Table": form,
                "Time": f"{ours:.2f} s",
                "Sorting it": f"{sorting:.2f} s",
                "Ratio": f"{ours / sorting:.1f}",
                "Extra memory": f"{peak_bytes(backtest_bands, table) / 1e6:,.0f} MB",
            }
        )
    show("Backtesting daily forecasts", rows)


def main(argv=None):
    options, parts = parser(__doc__), ["coverage", "speed"]
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    args = options.parse_args(argv)
    if "coverage" in args.parts:
        coverage(args.quick)
        against_statsforecast(args.quick)
        panels(args.quick)
    if "speed" in args.parts:
        sizes = [(10_000, 10, "polars"), (10_000, 10, "pandas, shuffled")]
        sizes += [
            (*size, form)
            for form in ("pandas", "pandas, staggered")
            for size in [(10_000, 10), (100_000, 10), (10_000, 100)]
        ]
        sizes += [(1, 10_000, "pandas"), (1_000, 220, "pandas, overlapping")]
        speed([(20, 3, "polars")] if args.quick else sizes, 1 if args.quick else 3)


if __name__ == "__main__":
    main()
