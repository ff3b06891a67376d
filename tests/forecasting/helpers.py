"""Long tables of forecasts, and the rule for their bands written out path by path."""

import math
from fractions import Fraction
from itertools import dropwhile

import numpy as np
import pandas as pd

from mapie_maxrank import joint_thresholds
from mapie_maxrank.corrections import MaxRankSmooth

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


def known_at(history, cutoff, outcome_delay=0):
    """Return the history as it stood at a cutoff, and the forecasts made then."""
    known_until = cutoff
    if outcome_delay:
        earlier = history.loc[history["cutoff"] < cutoff, "cutoff"]
        known_until = earlier.drop_duplicates().nlargest(outcome_delay).min()
    past = history[history["cutoff"] < cutoff]
    past = past.assign(y=past["y"].where(past["ds"] <= known_until))
    return past, history[history["cutoff"] == cutoff].drop(columns=["cutoff", "y"])


def table_of(errors, every, keep=True):
    """Lay out errors of shape (series, cutoffs, steps) around a forecast of 0."""
    series, turn, step = np.indices(errors.shape)
    table = pd.DataFrame(
        {
            "unique_id": series.ravel(),
            "ds": (turn * every + step + 1).ravel(),
            "cutoff": (turn * every).ravel(),
            "y": errors.ravel(),
            "m": 0.0,
        }
    )
    return table[np.broadcast_to(keep, errors.shape).ravel()]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def random_walks(n_series, n_cutoffs, horizon, every, seed=0):
    """Return the errors of a naive forecast, with the column ``step``."""
    n_times = n_cutoffs * every + horizon
    walks = np.random.default_rng(seed).normal(size=(n_series, n_times)).cumsum(axis=1)
    table = table_of(np.zeros((n_series, n_cutoffs, horizon)), every)
    series = table["unique_id"]
    errors = walks[series, table["ds"]] - walks[series, table["cutoff"]]
    return table.assign(y=errors, step=table["ds"] - table["cutoff"])


def covered_paths(bands, model="m"):
    """Return whether each path that has a band and an outcome is inside its band."""
    low, high = f"{model}-lo-90", f"{model}-hi-90"
    rows = bands.dropna(subset=["y", low])
    inside = rows["y"].between(rows[low], rows[high])
    return inside.groupby([rows["unique_id"], rows["cutoff"]], observed=True).all()


def latest(paths, count):
    return [path for path in paths if path["end"] >= paths[-count:][0]["end"]]


def is_pending(path, paths):
    return awaits_outcomes(path, paths) or is_cut_off(path, paths)


def awaits_outcomes(path, paths):
    """Tell whether a path ends after its series' last outcome, and lacks steps."""

    def last_step(path):
        return max(np.flatnonzero(np.isfinite(path["errors"])), default=-1)

    own = [other for other in paths if other["series"] == path["series"]]
    times = [time for p in own for time in p["times"][np.isfinite(p["errors"])]]
    ends_later = all(path["end"] > time for time in times)
    return ends_later and last_step(path) < max(map(last_step, paths))


def is_cut_off(path, paths):
    """Tell whether a path seems to be cut off by the end of its series."""

    def series_of(path):
        return [other for other in paths if other["series"] == path["series"]]

    def is_at_end(path):
        return path["end"] == max(other["end"] for other in series_of(path))

    if not is_at_end(path):
        return False
    earlier = [other for other in series_of(path) if other["cutoff"] < path["cutoff"]]
    if earlier and is_at_end(earlier[-1]):
        return True
    overlap = any(
        p["cutoff"] < q["cutoff"] < p["end"] for p in paths for q in series_of(p)
    )
    ended = [p for p in series_of(path) if not is_at_end(p)]
    ended = ended or [p for p in paths if not is_at_end(p)]
    return overlap and all(len(path["rows"]) < len(p["rows"]) for p in ended)


def literal_base(pool, level, allowed_misses=0):
    """Return the base of a pool, with its further steps; it may be infinite."""
    measured = [np.flatnonzero(np.isfinite(path["errors"])) for path in pool]
    steps = sorted(set(np.concatenate(measured)))
    if len(steps) <= allowed_misses:
        return np.array([np.inf])
    scores = np.empty((len(pool), len(steps)))
    for row, path, own in zip(scores, pool, measured, strict=True):
        sources = [max(own[own <= step], default=own[0]) for step in steps]
        row[:] = path["errors"][sources] / path["scale"]
        if (mean_score := path["mean"] / path["scale"]) > 1 / (1 - level):
            row *= 1 / (1 - level) / mean_score
    found = joint_thresholds(
        scores, level, MaxRankSmooth(allowed_misses=allowed_misses)
    ).thresholds
    base = pd.Series(np.maximum(found, found.mean() / 10), steps)
    for step, column in zip(steps, scores.T, strict=True):
        own = column[[step in path_steps for path_steps in measured]]
        if len(own) < len(pool):
            base[step] = max(base[step], np.quantile(own, level, method="higher"))
    ratios = [min(p["mean"] / p["scale"], 1 / (1 - level)) for p in pool if p["mean"]]
    if ratios:
        base *= min(max(1 / np.mean(ratios), 1), 1.25)
    base = base.reindex(range((steps[-1] + 1) * 11 // 10))
    return np.fmax(base.ffill(), base.bfill()).to_numpy()


def literal_scale(means, delays):
    """Return a series' scale and its youth g, from its paths' mean errors."""
    counted = list(
        dropwhile(lambda pair: pair[0] == 0, zip(means, delays, strict=True))
    )
    if not counted:
        return np.nan, np.nan
    mean = {0.95: 0, 0.5: 0, "horizons": 0}
    weights = []
    run = []
    for n_earlier, (error, delay) in enumerate(counted):
        for factor in (0.95, 0.5):
            earlier = sum(factor**age for age in range(1, n_earlier + 1))
            mean[factor] = (earlier * mean[factor] + error) / (earlier + 1)
        weights = [weight * 0.95 ** (1 / delay) for weight in weights]
        mean["horizons"] = np.average(
            [mean["horizons"], error], weights=[sum(weights), 1 / delay]
        )
        weights.append(1 / delay)
        is_small = max(mean[0.95], mean["horizons"]) > 10 * error
        run = [*run, (error, delay)] if is_small else []
        if sum(Fraction(1, d) for e, d in run if e > 0) >= 10:
            largest = max(e for e, _ in run)
            mean = {factor: min(value, largest) for factor, value in mean.items()}
            run = []
    k = 1 + sum(1 / delay for _, delay in counted[1:])
    return 0.7 * max(mean[0.95], mean["horizons"]) + 0.3 * mean[0.5], 1 + 0.5 / k


def literal_paths(history, side="both", scale_col=None):
    """Return a dictionary for each path, in the order of the cutoffs."""
    errors = (history["y"] - history["m"]) / (history[scale_col] if scale_col else 1)
    outwards = {"both": abs(errors), "upper": errors, "lower": -errors}[side].clip(0)
    paths = [
        {
            "series": series,
            "cutoff": cutoff,
            "end": rows["ds"].max(),
            "times": rows["ds"].to_numpy(),
            "rows": rows.index,
            "errors": outwards[rows.index].to_numpy(),
            "mean": 0 if scale_col else abs(errors[rows.index]).mean(),
        }
        for (cutoff, series), rows in history.sort_values("ds").groupby(
            ["cutoff", "unique_id"]
        )
    ]
    for p in paths:
        own = [q for q in paths if q["series"] == p["series"]]
        later = sum(p["cutoff"] <= q["cutoff"] < p["end"] for q in own)
        earlier = sum(q["cutoff"] <= p["cutoff"] < q["end"] for q in own)
        p["delay"] = max(later, earlier)
    return paths


class LiteralPool:
    """One pool with its base. Only the long pool's size allows for overlap."""

    def __init__(self, is_long, level, window, horizon, allowed_misses):
        self.is_long, self.level, self.window = is_long, level, window
        self.allowed_misses = allowed_misses
        self.base = np.full(2 * horizon, np.nan)
        self.youth = 1
        self.due = 1
        self.due_if_longer = 1
        self.reach = 0

    def refresh_if_due(self, scaled):
        measured = (np.flatnonzero(np.isfinite(path["errors"])) for path in scaled)
        reach = max(map(max, measured), default=0)
        if len(scaled) < (self.due_if_longer if reach > self.reach else self.due):
            return
        recent = latest(scaled, self.window)
        delay = np.median([path["delay"] for path in recent]) if self.is_long else 1
        n_series = len({path["series"] for path in recent})
        size = max(self.window, int(10 * n_series * delay))
        pool = latest(scaled, size)
        found = literal_base(pool, self.level, self.allowed_misses)
        if not self.is_long:
            self.base[:] = np.nan
        if np.isfinite(found).all():
            self.base[: len(found)] = found
            self.youth = np.mean([path["youth"] for path in pool])
        self.due = len(scaled) + max(min(len(scaled), size) // 10, 1)
        fewest = math.ceil(1 / round(1 - self.level, 9)) - 1
        if len(scaled) < fewest:
            self.due = min(self.due, fewest)
        short_size = min(len(scaled), max(self.window, 10 * n_series))
        self.due_if_longer = min(self.due, len(scaled) + max(short_size // 10, 1))
        self.reach = reach


def literal_half_widths(
    history,
    level,
    window,
    side="both",
    scale_col=None,
    allowed_misses=0,
    outcome_delay=0,
):
    """Go through the history one time after another, with plain lists of paths."""
    paths = literal_paths(history, side, scale_col)
    horizon, alpha = max(len(path["rows"]) for path in paths), round(1 - level, 9)
    result = pd.Series(np.nan, history.index)
    long = LiteralPool(True, level, window, horizon, allowed_misses)
    short = LiteralPool(False, level, window, horizon, allowed_misses)
    for path in paths:
        cutoffs = [p["cutoff"] for p in paths if p["series"] == path["series"]]
        place = cutoffs.index(path["cutoff"]) - outcome_delay
        path["known_until"] = cutoffs[place] if place >= 0 else None
        # These stay for a series' first paths, which were issued without any outcome.
        path["scale"], path["youth"] = (1, 1) if scale_col else (np.nan, np.nan)
        path["band"] = np.full(len(path["rows"]), np.nan)
    whole = [path for path in paths if not is_pending(path, paths)]
    for now in sorted({*history["cutoff"], *history["ds"]}):
        done = [p for p in whole if p["end"] <= now and np.isfinite(p["errors"]).any()]
        done.sort(key=lambda path: path["end"])
        for pool in (long, short):
            pool.refresh_if_due([path for path in done if path["scale"] > 0])
        base = np.fmax(long.base, short.base)
        for path in (path for path in paths if path["known_until"] == now):
            own, theta = [p for p in done if p["series"] == path["series"]], 0
            for p in own:
                if np.isfinite(p["band"] + p["errors"]).sum() <= allowed_misses:
                    continue
                missed = (p["errors"] > p["band"]).sum() > allowed_misses
                gamma = 0.1 / (p["delay"] + outcome_delay)
                theta = max(theta + gamma * (missed - alpha), -2)
            learnt = literal_scale([p["mean"] for p in own], [p["delay"] for p in own])
            path["scale"], path["youth"] = (1, 1) if scale_col else learnt
            factor = np.exp(theta) * max(1, path["youth"] / long.youth)
            path["band"] = factor * path["scale"] * base[: len(path["rows"])]
            result[path["rows"]] = path["band"]
    return result * (history[scale_col] if scale_col else 1)
