"""Learn the scale of each series, which is the size of its recent errors.

The input is the mean absolute error of each complete path. Paths that overlap say much
the same, so time is counted in *horizons*. A horizon is the time that one path spans,
and each new path adds ``1 / delay`` of it. The rules are stated in
``docs/forecast_method.md``.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.forecasting._states import States

# In a weighted mean, each path or horizon counts this much relative to the next.
_SLOW_DECAY = 0.95
_FAST_DECAY = 0.5
_SHARE_OF_FAST_MEAN = 0.3
# An error is small if the slow mean is more than this many times as large.
_FAR_SMALLER = 10
# After ten horizons of small errors, a series forgets the large one before them. A
# run's length is a sum of fractions, which rounding can leave just below ten.
_HORIZONS_TO_FORGET = 10 - 1e-9
_EXTRA_WIDTH_AT_FIRST = 0.5
# After a very long run of zero errors, dividing by the scale would overflow.
_SMALLEST_SCALE = 1e-150


class Scales(NamedTuple):
    """The scale in each state, or NaN, and the factor that widens it while young."""

    values: Floats
    youth_factors: Floats


def given_scales(states: States) -> Scales:
    """Return the scales of errors that have been divided by ``scale_col`` already."""
    ones = np.ones(states.initial + 1)
    return Scales(values=ones, youth_factors=ones)


def learn_scales(states: States, mean_errors: Floats) -> Scales:
    """Return the scales, given the mean error of each state's path."""
    n_counted = _count_from_first_error(states, mean_errors)
    slow, fast = _slow_and_fast_means(states, mean_errors, n_counted)
    values = (1 - _SHARE_OF_FAST_MEAN) * slow + _SHARE_OF_FAST_MEAN * fast
    values[values <= _SMALLEST_SCALE] = np.nan
    return Scales(values=values, youth_factors=_youth_factors(states, n_counted))


def _count_from_first_error(states: States, mean_errors: Floats) -> Indices:
    """Return how many paths each state's series has had, from its first error on.

    The paths before a series' first error do not count, so that the zeros before a
    launch do not dilute its scale.
    """
    numbers = np.arange(states.initial)
    first_errors = np.full(states.series.max(initial=0) + 1, states.initial)
    has_error = mean_errors > 0
    np.minimum.at(first_errors, states.series[has_error], numbers[has_error])
    return np.maximum(numbers - first_errors[states.series] + 1, 0)


class _WeightedMean:
    """A weighted mean of each series' errors, with a value for each state.

    ``shares`` holds the weight of each state's own path, over that of all paths so far.
    """

    def __init__(self, shares: Floats, mean_errors: Floats) -> None:
        self._kept = 1 - shares
        self._added = shares * mean_errors
        self.values = np.zeros(len(shares) + 1)

    def update(self, after: Indices, before: Indices) -> Floats:
        """Compute and return the values in some states, from those before them."""
        updated = self._kept[after] * self.values[before] + self._added[after]
        self.values[after] = updated
        return updated

    def lower_to(self, states: Indices, limits: Floats) -> None:
        self.values[states] = np.minimum(self.values[states], limits)


def _slow_and_fast_means(
    states: States, mean_errors: Floats, n_counted: Indices
) -> tuple[Floats, Floats]:
    """Return a mean that is steady, and one that follows a rise at once.

    The slow mean is the larger of two. The one by paths follows a rise sooner, and the
    one by horizons keeps a calm stretch from narrowing the band too far.
    """
    fast = _WeightedMean(_shares_by_path(_FAST_DECAY, n_counted), mean_errors)
    slow = [_WeightedMean(_shares_by_path(_SLOW_DECAY, n_counted), mean_errors)]
    if (states.delays > 1).any():  # Otherwise the two slow means are the same.
        slow.append(_WeightedMean(_shares_by_horizon(states, n_counted), mean_errors))
    runs = _RunsOfSmallErrors(states, mean_errors)
    for after, before in states.rounds():
        fast.update(after, before)
        larger = reduce(np.maximum, [mean.update(after, before) for mean in slow])
        runs.forget_absurd_errors(after, before, larger, [fast, *slow])
    return reduce(np.maximum, [mean.values for mean in slow]), fast.values


def _shares_by_path(decay: float, n_counted: Indices) -> Floats:
    """Give each path the weight 1, and let it multiply the earlier ones by a decay."""
    total_weights = np.cumsum(decay ** np.arange(n_counted.max(initial=1)))
    return 1 / total_weights[np.maximum(n_counted - 1, 0)]


def _shares_by_horizon(states: States, n_counted: Indices) -> Floats:
    """Give each path the weight ``1 / delay``, and that power of the slow decay."""
    weights = 1 / states.delays
    # Up to a series' first error, each path starts the mean afresh.
    decays = np.where(n_counted > 1, _SLOW_DECAY**weights, 0)
    total_weights = np.zeros(states.initial + 1)
    for after, before in states.rounds():
        total_weights[after] = decays[after] * total_weights[before] + weights[after]
    return weights / total_weights[:-1]


class _RunsOfSmallErrors:
    """Notices when a series' errors have long been far smaller than its slow mean."""

    def __init__(self, states: States, mean_errors: Floats) -> None:
        self._mean_errors = mean_errors
        self._small_above = _FAR_SMALLER * mean_errors
        # Errors of 0 do not lengthen a run, since they are usual for rare demand.
        self._horizons = (mean_errors > 0) / states.delays
        # These are the length of the run that each state is in, and the largest error
        # of that run. Both are 0 outside a run.
        self._lengths = np.zeros(states.initial + 1)
        self._largest = np.zeros(states.initial + 1)

    def forget_absurd_errors(
        self, after: Indices, before: Indices, slow: Floats, means: list[_WeightedMean]
    ) -> None:
        """Extend the runs by one path each, and lower the means where a run is long.

        ``slow`` holds the slow mean in each of the states ``after``.
        """
        is_small = slow > self._small_above[after]
        if not np.count_nonzero(is_small):
            return
        after = after[is_small]
        before = before[is_small]
        lengths = self._lengths[before] + self._horizons[after]
        self._lengths[after] = lengths
        errors = self._mean_errors[after]
        self._largest[after] = np.maximum(self._largest[before], errors)
        ended = after[lengths >= _HORIZONS_TO_FORGET]
        if len(ended):
            for mean in means:
                mean.lower_to(ended, self._largest[ended])
            self._lengths[ended] = 0
            self._largest[ended] = 0


def _youth_factors(states: States, n_counted: Indices) -> Floats:
    """Return the factor that widens a band while its scale rests on few errors.

    It is 1.5 after a series' first error, and tends to 1 as more horizons are complete.
    """
    horizons = np.cumsum(1 / states.delays)
    first_counted = np.arange(states.initial) - np.maximum(n_counted - 1, 0)
    ages = 1 + horizons - horizons[first_counted]
    return 1 + _EXTRA_WIDTH_AT_FIRST / np.append(ages, 1)
