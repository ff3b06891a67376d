"""Forecast bands through the changes that a live service meets.

A forecast is made at every time, and the change comes after twelve horizons. A gain in
one situation often costs another, so judge any new rule on the whole table.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import parser, show
from benchmarks.forecast_gaps import long_table
from mapie_maxrank.forecasting import backtest_bands

HORIZONS_BEFORE_CHANGE = 12
HORIZONS_TO_ADAPT = 3
SHORTEST_PERIOD = 28


@dataclass(frozen=True)
class Situation:
    """Naive forecasts of random walks, unless a field says otherwise.

    ``size`` gives the size of the walks' moves from the horizons since the change.
    ``n_changed`` limits that, and the result, to the first few series. If ``is_noisy``,
    a single period says too little, so the periods are averaged.
    """

    n_series: int = 50
    steps_before: int = 14
    steps_after: int = 14
    n_horizons: int = 32
    size: Callable = np.ones_like
    n_changed: int | None = None
    correlation: float = 0
    has_new_model: bool = False
    has_counts: bool = False
    is_sudden: bool = False
    is_noisy: bool = False
    n_seeds: int = 3

    @property
    def longest(self):
        return max(self.steps_before, self.steps_after)

    @property
    def change(self):
        return HORIZONS_BEFORE_CHANGE * self.longest


class Result(NamedTuple):
    first_horizon: float
    later: float
    half_width: float


def jump(factor, duration=np.inf, **fields):
    """Return a situation in which the moves are multiplied, for some horizons."""

    def size(since):
        return np.where((since >= 0) & (since < duration), factor, 1)

    return Situation(size=size, is_sudden=True, **fields)


def growth(since):
    return 1.057**since  # This is 0.2% per step, at 28 steps per horizon.


SITUATIONS = {
    "Steady": Situation(),
    "20 series with a correlation of 0.9": Situation(
        n_series=20, correlation=0.9, is_noisy=True, n_seeds=10
    ),
    "One series": Situation(n_series=1, is_noisy=True, n_seeds=30),
    "Errors grow 0.2% a day, 28 steps": Situation(
        steps_before=28, steps_after=28, n_horizons=22, size=growth
    ),
    "Seasonal counts, 28 steps": Situation(
        steps_before=28, steps_after=28, n_horizons=26, has_counts=True
    ),
    "Errors rise by 30%": jump(1.3),
    "Errors double": jump(2),
    "Errors fall by 30%": jump(0.7),
    "Errors halve": jump(0.5),
    "Errors are fivefold for one horizon": jump(5, duration=1),
    "A new model": Situation(has_new_model=True, is_sudden=True),
    "7 steps become 28": Situation(steps_before=7, steps_after=28, n_horizons=22),
    "14 steps become 21": Situation(steps_after=21, n_horizons=24),
    "28 steps become 7": Situation(steps_before=28, steps_after=7, n_horizons=18),
    "Errors quadruple in 10 of 100 series": jump(4, n_series=100, n_changed=10),
}


def draw_moves(situation, n_times, rng):
    own = rng.normal(size=(situation.n_series, n_times))
    common = rng.normal(size=n_times)
    moves = np.sqrt(1 - situation.correlation) * own
    moves += np.sqrt(situation.correlation) * common
    since = (np.arange(n_times) - situation.change) / situation.longest
    moves[: situation.n_changed] *= situation.size(since)
    return moves


def draw_counts(n_series, n_times, rng):
    """Return negative binomial counts with a yearly season, and their means."""
    levels = rng.lognormal(2.5, 0.5, (n_series, 1))
    season = 1 + 0.4 * np.sin(2 * np.pi * np.arange(n_times) / 365)
    means = levels * season
    rates = means * rng.gamma(5, 0.2, means.shape)
    return rng.poisson(rates), means


def simulate(situation, rng):
    """Return a log of errors around a forecast of 0, with a column ``scale``."""
    n_cutoffs = situation.n_horizons * situation.longest
    n_times = n_cutoffs + situation.longest + 1
    table = long_table(np.zeros((situation.n_series, n_cutoffs, situation.longest)), 1)
    is_after = table["cutoff"] >= situation.change
    n_steps = np.where(is_after, situation.steps_after, situation.steps_before)
    at_time = table["unique_id"], table["ds"]
    at_cutoff = table["unique_id"], table["cutoff"]

    moves = draw_moves(situation, n_times, rng)
    walks = moves.cumsum(axis=1)
    table["y"] = walks[at_time] - walks[at_cutoff]
    table["scale"] = 1.0
    if situation.has_new_model:  # Its errors are equally large at all steps.
        flat_errors = np.sqrt(situation.steps_before / 2) * moves[at_time]
        table["y"] = table["y"].mask(is_after, flat_errors)
    if situation.has_counts:
        counts, means = draw_counts(situation.n_series, n_times, rng)
        table["y"] = counts[at_time] - means[at_time]
        table["scale"] = np.sqrt(means[at_time] + 0.25)
    return table[table["ds"] - table["cutoff"] <= n_steps]


def bands_after_change(situation, scale_col, seed):
    table = simulate(situation, np.random.default_rng(seed))
    bands = backtest_bands(table, models="m", scale_col=scale_col)
    is_changed = bands["unique_id"] < (situation.n_changed or situation.n_series)
    return bands[is_changed & (bands["cutoff"] >= situation.change)].assign(seed=seed)


def measure(situation, scale_col):
    """Return the coverage in the first horizon and in the worst later period."""
    seeds = range(situation.n_seeds)
    bands = pd.concat(bands_after_change(situation, scale_col, seed) for seed in seeds)
    bands["covered"] = bands["y"].between(bands["m-lo-90"], bands["m-hi-90"])
    paths = bands.groupby(["cutoff", "seed", "unique_id"])["covered"].all()
    by_cutoff = paths.groupby("cutoff").mean().to_numpy()

    horizon = situation.steps_after
    adapted = pd.Series(by_cutoff[HORIZONS_TO_ADAPT * horizon :])
    periods = adapted.groupby(adapted.index // max(2 * horizon, SHORTEST_PERIOD)).mean()
    return Result(
        first_horizon=by_cutoff[:horizon].mean(),
        later=periods.mean() if situation.is_noisy else periods.min(),
        half_width=bands["m-hi-90"].mean(),
    )


def row(name):
    situation = SITUATIONS[name]
    cells = {"Situation": name}
    for scale_col, title in [(None, "Learnt scale"), ("scale", "With `scale_col`")]:
        result = measure(situation, scale_col)
        cells[title] = f"{result.later:.2f} ({result.half_width:.1f})"
        if scale_col is None:
            first = f"{result.first_horizon:.2f}" if situation.is_sudden else "-"
    return cells | {"At first": first}


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        rows = [row(name) for name in (["A new model"] if quick else SITUATIONS)]
    show("Paths covered in the worst period, and the mean half-width", rows)


if __name__ == "__main__":
    main()
