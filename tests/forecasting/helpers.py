"""Long tables of forecasts, and the rule for their bands written out path by path."""

import numpy as np
import pandas as pd

from mapie_maxrank import joint_thresholds

BAND = ["m-lo-90", "m-hi-90"]


def make_history(n_series=6, n_cutoffs=8, horizon=3, every=3, seed=0):
    """Series of very different sizes, with the forecasts in the column ``m``."""
    rng = np.random.default_rng(seed)
    series, cutoff, step = np.indices((n_series, n_cutoffs, horizon)).reshape(3, -1)
    size = rng.lognormal(0, 2, n_series)[series]
    forecast = size * rng.normal(10, 1, len(size))
    return pd.DataFrame(
        {
            "unique_id": [f"s{k}" for k in series],
            "ds": cutoff * every + step + 1,
            "cutoff": cutoff * every,
            "y": forecast + size * (1 + step) * rng.standard_t(4, len(size)),
            "m": forecast,
        }
    )


def known_at(history, cutoff):
    """Return the history as it stood at a cutoff, and the forecasts made then."""
    past = history[history["cutoff"] < cutoff]
    past = past.assign(y=past["y"].where(past["ds"] <= cutoff))
    return past, history[history["cutoff"] == cutoff].drop(columns=["cutoff", "y"])


def literal_half_widths(history, level, window):
    """Refreshes the base at each cutoff, as the real rule does if a tenth is new."""
    paths = [
        {
            "series": series,
            "cutoff": cutoff,
            "end": rows["ds"].max(),
            "rows": rows.index,
            "errors": abs(rows["y"] - rows["m"]).to_numpy(),
        }
        for (cutoff, series), rows in history.sort_values("ds").groupby(
            ["cutoff", "unique_id"]
        )
    ]
    horizon = max(len(path["rows"]) for path in paths)
    result, base = pd.Series(np.nan, history.index), np.full(horizon, np.nan)
    for now in sorted(set(history["cutoff"])):
        done = [p for p in paths if p["end"] <= now and np.isfinite(p["errors"]).any()]
        done.sort(key=lambda path: path["end"])
        if pool := [path for path in done if path["scale"] > 0]:
            pool = [p for p in pool if p["end"] >= pool[-window:][0]["end"]]
            scores = np.zeros((len(pool), horizon))
            for row, path in zip(scores, pool, strict=True):
                row[: len(path["rows"])] = np.nan_to_num(path["errors"] / path["scale"])
            found = joint_thresholds(scores, level, "max_rank_smooth").thresholds
            base = found if np.isfinite(found).all() else base
        for path in (path for path in paths if path["cutoff"] == now):
            own, theta = [p for p in done if p["series"] == path["series"]], 0
            for p in (p for p in own if np.isfinite(p["band"]).all()):
                delay = sum(
                    q["series"] == p["series"] and p["cutoff"] <= q["cutoff"] < p["end"]
                    for q in paths
                )
                missed = (p["errors"] > p["band"]).any()
                theta = max(theta + 0.1 / delay * (missed - (1 - level)), -2)
            means = [np.nanmean(p["errors"]) for p in own[::-1]]
            weights = 0.95 ** np.arange(len(own))
            path["scale"] = np.average(means, weights=weights) if any(means) else np.nan
            path["band"] = np.exp(theta) * path["scale"] * base[: len(path["rows"])]
            result[path["rows"]] = path["band"]
    return result
