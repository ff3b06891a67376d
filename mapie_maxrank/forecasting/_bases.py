"""Learn the base, which is a band's shape over the steps, from pools of paths."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._progress import progress_bar
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.forecasting._errors import PathMatrix
from mapie_maxrank.forecasting._paths import Paths, most_steps
from mapie_maxrank.forecasting._pool import Pool
from mapie_maxrank.forecasting._scores import Scores
from mapie_maxrank.forecasting._step_rule import StepRule

# Theta multiplies the base, so it could never widen a step whose base is 0.
_LEAST_SHARE_OF_MEAN_BASE = 0.1


class Bases(NamedTuple):
    """The bases of one level, over time.

    Row k of ``values`` is in force after k refreshes, and has a column for each of
    ``steps``. Entry k of ``mean_youth_factors`` describes the pool that it was learnt
    from. ``last_paths`` lists the paths that the last finite base was learnt from, and
    ``last_size`` is how many their pool had room for.
    """

    refreshed_at: Indices
    steps: Indices
    values: Floats
    mean_youth_factors: Floats
    last_paths: Indices
    last_size: int

    def in_force(self, times: Indices) -> Indices:
        """Return the number of refreshes up to each time."""
        return self.refreshed_at.searchsorted(times, side="right")

    def for_rows(self, paths: Paths, times: Indices) -> Floats:
        """Return the base of each row of ``paths``, given a time for each path."""
        cells = paths.per_row(self.in_force(times) * len(self.steps))
        cells += paths.positions_among(self.steps)
        return self.values.take(cells)


def learn_bases(
    pools: list[Pool], scores: Scores, rule: StepRule, alpha: Fraction, keep_last: bool
) -> Bases:
    """Learn a base from the pool of each refresh.

    With ``keep_last``, a step keeps its last base if a pool gives it no finite one.
    """
    steps = scores.errors.steps
    values = np.full((len(pools) + 1, len(steps)), np.nan)
    mean_youth_factors = np.ones(len(pools) + 1)
    last_paths = np.empty(0, dtype=np.intp)
    last_size = 0
    for index, pool in enumerate(progress_bar(pools), start=1):
        if keep_last:
            values[index] = values[index - 1]
            mean_youth_factors[index] = mean_youth_factors[index - 1]
        pooled = scores.matrix(pool.paths, alpha)
        base = _finite_base(pooled, rule, alpha)
        if base is None:
            continue
        base = base * scores.lag_factor(pool.paths, alpha)
        measured_steps = steps[pooled.columns]
        served = steps <= most_steps(measured_steps[-1])
        values[index, served] = _interpolate(base, measured_steps, steps[served])
        mean_youth_factors[index] = scores.youth_factors[pool.paths].mean()
        last_paths = pool.paths
        last_size = pool.size
    return Bases(
        refreshed_at=np.array([pool.time for pool in pools], dtype=np.intp),
        steps=steps,
        values=values,
        mean_youth_factors=mean_youth_factors,
        last_paths=last_paths,
        last_size=last_size,
    )


def larger_bases(long: Bases, short: Bases) -> Bases:
    """Give each step, at each time, the larger of the bases that it has."""
    refreshed_at = np.union1d(long.refreshed_at, short.refreshed_at)
    of_long = np.r_[0, long.in_force(refreshed_at)]
    of_short = np.r_[0, short.in_force(refreshed_at)]
    is_short_in_force = np.isfinite(short.values[-1]).any()
    short_paths = short.last_paths if is_short_in_force else long.last_paths
    return Bases(
        refreshed_at=refreshed_at,
        steps=long.steps,
        values=np.fmax(long.values[of_long], short.values[of_short]),
        mean_youth_factors=long.mean_youth_factors[of_long],
        last_paths=np.union1d(long.last_paths, short_paths),
        last_size=max(long.last_size, short.last_size),
    )


def _finite_base(pooled: PathMatrix, rule: StepRule, alpha: Fraction) -> Floats | None:
    """Return a base for the steps that a pool measured, if it gives a finite one."""
    if len(pooled.columns) <= rule.correction.allowed_misses:
        return None  # No path could fail yet.
    base = apply_correction(rule.on(pooled.columns), pooled.values, alpha).thresholds
    if not np.isfinite(base).all():
        return None
    base = np.maximum(base, _LEAST_SHARE_OF_MEAN_BASE * base.mean())
    return _holding_measured_scores(base, pooled, alpha)


def _holding_measured_scores(
    base: Floats, pooled: PathMatrix, alpha: Fraction
) -> Floats:
    """Raise the base of each step with gaps to the quantile of its measured scores.

    The scores that fill its gaps come from other steps, whose errors may be smaller.
    """
    if pooled.measured is None:
        return base
    base = base.copy()
    for column, measured in enumerate(pooled.measured.T):
        if not measured.all():
            scores = pooled.values[:, column][measured]
            # This many scores lie above the 1 - alpha quantile, if that is rounded up.
            n_above = (len(scores) - 1) * alpha.numerator // alpha.denominator
            if np.count_nonzero(scores > base[column]) > n_above:
                base[column] = np.sort(scores)[-1 - n_above]
    return base


def _interpolate(base: Floats, known: Indices, steps: Indices) -> Floats:
    """Give each step its own base, or else the larger of its two neighbours'."""
    before = known.searchsorted(steps, side="right") - 1
    after = known.searchsorted(steps)
    return np.maximum(base.take(before, mode="clip"), base.take(after, mode="clip"))
