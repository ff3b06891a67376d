"""Whole-path coverage of forecast bands on the seven columns of ETTh1."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mapie.regression import TimeSeriesRegressor
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import Ridge

from benchmarks.common import Column, data_path, median_times, parser, show
from mapie_maxrank import JointSplitConformalRegressor, JointTimeSeriesRegressor

PAST, GAP = 96, 24
ACI_GAMMA = 0.0005  # a twentieth of the level per step, as 0.005 is of 0.1


def forecasts(series, horizon, every=1):
    """Return (forecasts, outcomes) of the calibration part and of the test part."""
    windows = sliding_window_view(series, PAST + horizon)
    X, Y = windows[:, :PAST], windows[:, PAST:]
    first, second = int(0.3 * len(X)), int(0.4 * len(X))
    predicted = Ridge().fit(X[:first], Y[:first]).predict(X)
    parts = slice(first + GAP, second, every), slice(second + GAP, None, every)
    return [(predicted[part], Y[part]) for part in parts]


def once(past, future, delay):
    regressor = JointSplitConformalRegressor(
        "precomputed", correction="max_rank_smooth"
    )
    return regressor.conformalize(*past).predict_interval(future[0])[1][..., 0]


def tracked(past, future, delay):
    regressor = JointTimeSeriesRegressor("precomputed", delay=delay).conformalize(*past)
    return regressor.backtest(*future, progress=False)[1][..., 0]


def aci(past, future, delay):
    """MAPIE's ACI for each step, at the Bonferroni level, on a moving window."""
    (predicted, y), horizon = future, past[1].shape[1]
    level, bands = 1 - 0.1 / horizon, np.empty((*y.shape, 2))
    for k in range(horizon):
        regressor = TimeSeriesRegressor(Column(None, k), "aci", cv="prefit")
        regressor.fit(past[0], past[1][:, k])
        for t in range(len(y)):
            if t >= delay:
                done = slice(t - delay, t - delay + 1)
                regressor.adapt_conformal_inference(
                    predicted[done], y[done, k], ACI_GAMMA, level
                )
            if t >= 2 * delay - 1 and (t + 1) % delay == 0:
                done = slice(t - 2 * delay + 1, t - delay + 1)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", r"\s*This function behavior")
                    regressor.update(predicted[done], y[done, k])
            _, band = regressor.predict(
                predicted[[t]], confidence_level=level, allow_infinite_bounds=True
            )
            bands[t, k] = band[0, :, 0]
    return bands


def measure(method, series, horizon, every, n_test):
    past, (predicted, y) = forecasts(series, horizon, every)
    predicted, y = predicted[:n_test], y[:n_test]
    bands = method(past, (predicted, y), -(-horizon // every))
    covered = ((bands[..., 0] <= y) & (y <= bands[..., 1])).all(axis=1)
    widths = bands[..., 1] - bands[..., 0]
    worst = min(part.mean() for part in np.array_split(covered, 10))
    return {
        "coverage": f"{covered.mean():.3f}",
        "worst tenth": f"{worst:.2f}",
        "width": f"{widths[np.isfinite(widths)].mean():.2f}",
        "infinite bounds": f"{np.isinf(bands).mean():.1%}",
    }


def study(title, table, methods, horizon, every, quick):
    rows = []
    for label, method in methods.items():
        results = Parallel(1 if quick else -1)(
            delayed(measure)(
                method, series.to_numpy(), horizon, every, 25 if quick else None
            )
            for _, series in table.items()
        )
        rows += [
            {"Method": label, "Measure": key}
            | {name: result[key] for name, result in zip(table, results, strict=True)}
            for key in results[0]
        ]
    show(title, rows)


def speed(sizes, repeats):
    rows = []
    for n, delay, window in sizes:
        errors = np.random.default_rng(0).normal(size=(window + n, 24))
        regressor = JointTimeSeriesRegressor("precomputed", delay=delay)
        regressor.conformalize(0 * errors[:window], errors[:window])
        run = partial(
            regressor.backtest, 0 * errors[window:], errors[window:], progress=False
        )
        (seconds,) = median_times(run, repeats=repeats)
        rows.append(
            {
                "Rows": f"{n:,}",
                "Delay": delay,
                "Window": f"{window:,}",
                "Time (s)": f"{seconds:.1f}",
            }
        )
    show("Backtesting 24 steps", rows)


def main(argv=None):
    options = parser(__doc__)
    parts = ["ours", "mapie", "speed"]
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    args = options.parse_args(argv)
    table = pd.read_csv(data_path("ETTh1.csv"), index_col="date")
    table = table[["OT"]] if args.quick else table
    ours = {"Calibrated once": once, "Tracked": tracked}
    if "ours" in args.parts:
        study("24 steps, issued every day", table, ours, 24, 24, args.quick)
    if "mapie" in args.parts:
        # MAPIE rounds alpha to two decimals, so 0.1 / 10 is the least it can take.
        theirs = {"MAPIE's ACI": aci}
        study("10 steps, issued every hour", table, ours | theirs, 10, 1, args.quick)
    if "speed" in args.parts:
        sizes = [
            (10_000, 24, 1700),
            (100_000, 24, 1700),
            (10_000, 1, 70),
            (10_000, 1, 1700),
        ]
        speed([(50, 24, 70)] if args.quick else sizes, 1 if args.quick else 3)


if __name__ == "__main__":
    main()
