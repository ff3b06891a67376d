"""Forecast bands on long real logs: against a baseline, and with late outcomes."""

import warnings

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.common import parser, show
from benchmarks.forecast_overlap import REAL, naive_forecasts
from mapie_maxrank.forecasting import backtest_bands

N_HORIZONS = 20
HORIZONS_LATE = 4
# These are the real data sets that have more than twenty horizons.
NAMES = ["ETTh1", "Valencia", "M4 hourly", "m5", "covid", "jewelry", "sunlight"]


def per_step(table, values):
    """Group values by series and step. Each group is in the order of its cutoffs."""
    return values.groupby([table["unique_id"], table["ds"] - table["cutoff"]])


def rolling_quantile(errors, horizon):
    """Return the conformal quantile of the latest errors, at the Bonferroni level.

    ``errors`` are those of one series and step. Only paths that have ended count.
    """
    n_paths = N_HORIZONS * horizon
    # Sorting the negated errors puts the largest first and the gaps last.
    windows = np.sort(sliding_window_view(-errors.to_numpy(), n_paths), axis=1)
    n_measured = np.isfinite(windows).sum(axis=1)
    place_from_top = (n_measured + 1) // (10 * horizon)
    quantiles = -windows[np.arange(len(windows)), place_from_top - 1]
    quantiles[place_from_top == 0] = np.nan
    at_last_path = pd.Series(quantiles, errors.index[n_paths - 1 :])
    return at_last_path.reindex(errors.index).shift(horizon)


def our_half_widths(table, outcome_delay=0):
    return backtest_bands(table, outcome_delay=outcome_delay)["m-hi-90"] - table["m"]


def against_baseline(table, horizon):
    errors = per_step(table, abs(table["y"] - table["m"]))
    return {
        "`backtest_bands`": our_half_widths(table),
        "Baseline": errors.transform(rolling_quantile, horizon),
    }


def with_late_outcomes(table, horizon):
    n_late = HORIZONS_LATE * horizon
    prompt = our_half_widths(table)
    return {
        "Prompt outcomes": prompt,
        # A live call then knows what a prompt one knew that many cutoffs before.
        "Late outcomes": per_step(table, prompt).shift(n_late),
        "Late, with `outcome_delay`": our_half_widths(table, n_late),
    }


def measure(table, half_widths):
    """Judge each method on the paths to which all of them give a whole band."""
    half_widths = pd.DataFrame(half_widths)
    paths = [table["unique_id"], table["cutoff"]]
    errors = abs(table["y"] - table["m"])
    has_bands = half_widths.notna().all(axis=1).groupby(paths).transform("all")
    half_widths = half_widths[has_bands & errors.notna()]
    errors = errors[half_widths.index]
    mean_errors = errors.groupby(table["unique_id"]).transform("mean")
    # The tolerance keeps the rounding of a half-width from turning a tie into a miss.
    is_inside = half_widths.ge(errors * (1 - 1e-9), axis=0)
    return pd.DataFrame(
        {
            "covered": is_inside.groupby(paths).all().mean(),
            "half_width": half_widths.div(mean_errors, axis=0).mean(),
        }
    )


def compare(title, methods, names):
    results = []
    for name in names:
        read, horizon, period = REAL[name]
        table = naive_forecasts(read(), horizon, period)
        results.append(measure(table, methods(table, horizon)))
    rows = [
        {
            "Bands": method,
            "Paths covered": f"{sets['covered'].mean():.3f}",
            "Range": f"{sets['covered'].min():.2f} to {sets['covered'].max():.2f}",
            "Half-width": f"{sets['half_width'].mean():.2f}",
        }
        for method, sets in pd.concat(results).groupby(level=0, sort=False)
    ]
    show(title, rows)


def main(argv=None):
    names = ["covid"] if parser(__doc__).parse_args(argv).quick else NAMES
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        compare("Against a rolling quantile per step", against_baseline, names)
        compare("Outcomes that are four horizons late", with_late_outcomes, names)


if __name__ == "__main__":
    main()
