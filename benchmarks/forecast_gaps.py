"""Forecast bands when outcomes are missing or still pending."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import data_path, parser, show
from mapie_maxrank import JointTimeSeriesRegressor
from mapie_maxrank.corrections import MaxRankSmooth
from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands

FILES = ["air_quality_valencia.csv", "panels/m5.parquet"]
N_FIRST = 300
TWO_MAY_MISS = MaxRankSmooth(allowed_misses=2)


def stream_coverage(errors, is_measured, allowed_misses=0, n_first=N_FIRST, **params):
    """Return the coverage of the last target, of whole rows, and of measured values."""
    regressor = JointTimeSeriesRegressor(
        "precomputed",
        correction=MaxRankSmooth(allowed_misses=allowed_misses),
        update_every=10,
        nan_policy="omit",
        **params,
    )
    forecasts = np.zeros_like(errors)
    regressor.conformalize(forecasts[:n_first], errors[:n_first])
    seen = np.where(is_measured, errors, np.nan)[n_first:]
    _, bands = regressor.backtest(forecasts[n_first:], seen, progress=False)
    later = errors[n_first:]
    outside = abs(later) > bands[:, :, 1, 0]
    outside_and_seen = outside & ~np.isnan(seen)
    has_outcome = ~np.isnan(seen).all(axis=1)
    return (
        1 - outside[~np.isnan(later[:, -1]), -1].mean(),
        np.mean(outside.sum(axis=1) <= allowed_misses),
        np.mean(outside_and_seen[has_outcome].sum(axis=1) <= allowed_misses),
    )


def simulated_stream(n_rows, shares, allowed_misses, seed):
    """``shares`` says how often each target is measured; ``None`` is an outage."""
    rng = np.random.default_rng(seed)
    shape = N_FIRST + n_rows, 4 if shares is None else len(shares)
    errors = (rng.normal(size=(shape[0], 1)) + rng.normal(size=shape)) / np.sqrt(2)
    is_measured = rng.random(shape) < (shares or 1)
    if shares is None:
        is_measured[N_FIRST + n_rows // 5 :][: n_rows * 7 // 10, -1] = False
    return stream_coverage(errors, is_measured, allowed_misses)


def valencia(n_rows):
    """Forecast each hour by the one before, and keep PM10 for one hour of each day."""
    table = pd.read_csv(data_path(FILES[0]))[["no2", "o3", "so2", "pm10"]]
    errors = (table - table.ffill().shift()).to_numpy()[1:][: N_FIRST + n_rows]
    is_measured = np.ones(errors.shape, dtype=bool)
    is_measured[:, -1] = np.arange(len(errors)) % 24 == 10
    return stream_coverage(errors, is_measured, window=168)


def streams(n_rows, n_seeds):
    cases = {
        "One of four targets is measured in 50% of the rows": ([1, 1, 1, 0.5], 0),
        "In 10%": ([1, 1, 1, 0.1], 0),
        "In 2%": ([1, 1, 1, 0.02], 0),
        "It is offline for 70% of the rows": (None, 0),
        "Each of four targets is measured in 50%": ([0.5] * 4, 0),
        "Each of eight in 25%, and two may miss": ([0.25] * 8, 2),
    }
    results = {
        name: np.mean(
            [simulated_stream(n_rows, *case, seed) for seed in range(n_seeds)], axis=0
        )
        for name, case in cases.items()
    }
    results["Valencia's PM10, measured once a day"] = valencia(2 * n_rows)
    measures = ["Last target", "Whole rows", "Measured values"]
    rows = [
        {"Input": name} | {m: f"{x:.2f}" for m, x in zip(measures, found, strict=True)}
        for name, found in results.items()
    ]
    show("Gaps in a stream", rows)


def long_table(errors, every):
    """Lay out errors of shape (series, cutoffs, steps) around a forecast of 0."""
    series, turn, step = np.indices(errors.shape).reshape(3, -1)
    cutoff = turn * every
    times = {"unique_id": series, "ds": cutoff + step + 1, "cutoff": cutoff}
    return pd.DataFrame(times).assign(y=errors.ravel(), m=0.0)


def random_walks(rng, n_series, n_cutoffs, horizon, every):
    """Return the errors of naive forecasts."""
    n_times = n_cutoffs * every + horizon
    walks = rng.normal(size=(n_series, n_times)).cumsum(axis=1)
    table = long_table(np.zeros((n_series, n_cutoffs, horizon)), every)
    series = table["unique_id"]
    return table.assign(y=walks[series, table["ds"]] - walks[series, table["cutoff"]])


def last_paths_covered(table, outcomes):
    """Give bands to the last cutoff, from the rows whose time has come by then."""
    now = table["cutoff"].max()
    history = table.assign(y=outcomes)[table["ds"] <= now]
    new = table[table["cutoff"] == now]
    return band_coverage(forecast_bands(history, new))["coverage"].item()


def pending(horizon, every, rng, n_series):
    table = random_walks(rng, n_series, 200 // every, horizon, every)
    return last_paths_covered(table, table["y"])


def outage(rng, n_series):
    table = random_walks(rng, n_series, 200, 28, 1)
    days_ago = table["cutoff"].max() - table["ds"]
    return last_paths_covered(table, table["y"].mask(days_ago.between(5, 30)))


def half_missing(rng, n_series):
    table = long_table(rng.normal(size=(n_series, 40, 12)), 12)
    return last_paths_covered(table, table["y"].mask(rng.random(len(table)) < 0.5))


def values_covered(bands):
    bands = bands.dropna()
    return bands["y"].between(bands["m-lo-90"], bands["m-hi-90"]).mean()


def hard_step(rng, n_series):
    table = long_table(rng.normal(size=(n_series, 40, 4)) * [1, 1, 1, 5], 4)
    is_last = table["ds"] % 4 == 0
    seen = table["y"].mask(is_last & (rng.random(len(table)) > 0.1))
    bands = backtest_bands(table.assign(y=seen))
    return values_covered(bands.assign(y=table["y"])[is_last])


def short_series(rng, n_series):
    table = long_table(rng.normal(size=(n_series // 4, 200, 12)), 12)
    is_short = table["unique_id"] % 5 == 0
    table = table[~is_short | (table["ds"] - table["cutoff"] <= 2)]
    bands = backtest_bands(table, correction=TWO_MAY_MISS)
    return values_covered(bands[bands["unique_id"] % 5 == 0])


def m5(share, measured_only, rng, n_series):
    table = pd.read_parquet(data_path(FILES[1]))
    seen = table["y"].mask(rng.random(len(table)) < share)
    bands = backtest_bands(table.assign(y=seen))
    bands = bands if measured_only else bands.assign(y=table["y"])
    return band_coverage(bands)["coverage"].item()


def tables(n_series, n_seeds):
    walks = "Random walks without their pending rows, 28 steps from every time"
    cases = [
        (walks, "New paths", partial(pending, 28, 1)),
        ("The same with 14 steps", "New paths", partial(pending, 14, 1)),
        ("28 steps from every seventh time", "New paths", partial(pending, 28, 7)),
        ("No outcomes for 26 days up to five days ago", "New paths", outage),
        ("Half of the outcomes of 12 independent steps", "New paths", half_missing),
        ("A step with five times the errors, measured in 10%", "That step", hard_step),
        ("Series of 2 steps among 12, and two may miss", "Their values", short_series),
    ]
    for share in (0.3, 0.5):
        name = f"m5 with {share:.0%} of its outcomes missing"
        cases.append((name, "Measured steps", partial(m5, share, True)))
        cases.append((name, "Whole paths", partial(m5, share, False)))
    rows = []
    for name, measure, case in cases:
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", UserWarning)
            found = [case(np.random.default_rng(k), n_series) for k in range(n_seeds)]
        n_warned = sum("lack outcomes" in str(each.message) for each in seen)
        rows.append(
            {
                "Input": name,
                "Measure": measure,
                "Covered": f"{np.mean(found):.2f}",
                "Warns of gaps": f"{n_warned} of {n_seeds}",
            }
        )
    show("Gaps in a table", rows)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    streams(100 if quick else 5000, 1 if quick else 10)
    tables(20 if quick else 400, 1 if quick else 10)


if __name__ == "__main__":
    main()
