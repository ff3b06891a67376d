"""Say why some paths have no band, and where the replay shows that bands fall short."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from mapie_maxrank._theta import HIGH_THETA
from mapie_maxrank._validation import Indices, Mask
from mapie_maxrank.forecasting._paths import Paths
from mapie_maxrank.forecasting._pool import pool_size
from mapie_maxrank.forecasting._replay import Replay, Tracked

_TOO_MANY_MISSES = 1.5  # times those allowed
_CHANCE_OF_FALSE_ALARM = 1e-4


@dataclass(frozen=True)
class Doubts:
    """One model's replay, the paths that get a band, and what was known of each."""

    replay: Replay
    paths: Paths
    known: Indices

    def why_lacking(self, tracked: Tracked, unexplained: Mask) -> str:
        """Say how many series have paths without a whole band, and why."""
        replay, known = self.replay, self.known
        no_scale = np.isnan(replay.scales[known])
        no_base = np.isnan(tracked.bases.values).all()
        causes: dict[str, Mask] = {
            "no earlier forecast is complete and has an outcome": no_scale
            & (known == replay.blank),
            "all errors so far are 0": no_scale,
            "too few paths are complete for this level": unexplained & no_base,
            "some steps have no measured outcome so far": unexplained,
        }
        parts = []
        for cause, applies in causes.items():
            if (paths := unexplained & applies).any():
                parts.append(f"{self.paths.describe(paths)}, because {cause}")
                unexplained = unexplained & ~paths
        return f"is NaN for {'; and for '.join(parts)}."

    def shortfalls(self, tracked: Tracked, alpha: float) -> Iterator[str]:
        """Yield the signs that a band covers too little, overall or in a series."""
        n_paths, n_missed = len(tracked.latest_misses), tracked.latest_misses.sum()
        by_chance = binom.sf(n_missed - 1, n_paths, alpha) > _CHANCE_OF_FALSE_ALARM
        if n_missed > _TOO_MANY_MISSES * alpha * n_paths and not by_chance:
            yield (
                f"covered only {1 - n_missed / n_paths:.0%} of the latest {n_paths:,} "
                "paths in history, so it may go on covering too little. The errors "
                "may be growing, or have shocks in common. Look at band_coverage by "
                "cutoff, and pass what you know of their size as scale_col."
            )
        # A few series among many hardly move that share.
        if (runaway := tracked.thetas[self.known] >= HIGH_THETA).any():
            yield (
                "was missed so often that it is stretched at least twentyfold for "
                f"{self.paths.describe(runaway)}. It may still cover too little, so "
                "check those forecasts."
            )


def remedy(n_paths: int, replay: Replay, past: Paths, window: int, live: bool) -> str:
    """Say how to get as many paths to calibrate as the correction needs."""
    n_series, delay = len(np.unique(past.series)), replay.delays.max(initial=1)
    # The first paths only give a scale, and in a backtest the last only get a band.
    n_cutoffs = math.ceil(n_paths / n_series) + delay * (
        replay.learns_scales + (not live)
    )
    if replay.blank < n_cutoffs * n_series:
        return (
            f"With {n_series} series, history needs at least {n_cutoffs} cutoffs whose "
            "outcomes are known."
        )
    if pool_size(window, n_series) < n_paths:
        return f"Raise window to at least {n_paths}."
    return "Check the outcomes, or pass scale_col if many series have had no errors."
