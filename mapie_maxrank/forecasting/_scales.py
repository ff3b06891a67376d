"""Learn the scale of each series, which is the size of its recent errors.

The input is the mean absolute error of each complete path. Paths that overlap say much
the same, so time is counted in *horizons*, of which each path is ``1 / delay``.
"""

from typing import NamedTuple

import numpy as np

from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.forecasting._states import States

# In a mean, each path counts this much relative to the next.
_SLOW_DECAY = 0.95
_FAST_DECAY = 0.5
_SHARE_OF_FAST_MEAN = 0.3
_FAR_SMALLER = 10
# This is ten, less what rounding may take from a sum of fractions.
_HORIZONS_TO_FORGET = 10 - 1e-9
_FIRST_MARGIN = 0.5
# After a very long run of zero errors, dividing by the scale would overflow.
_SMALLEST_SCALE = 1e-150


class Scales(NamedTuple):
    """The scale in each state, or NaN, and the margin that allows for its noise."""

    values: Floats
    margins: Floats


def given_scales(states: States) -> Scales:
    """Return the scales of errors that have been divided by ``scale_col`` already."""
    ones = np.ones(states.initial + 1)
    return Scales(values=ones, margins=ones)


def learn_scales(states: States, mean_errors: Floats) -> Scales:
    """Return the scales, given the mean error of each state's path."""
    n_counted = _count_from_first_error(states, mean_errors)
    slow, fast = _slow_and_fast_means(states, mean_errors, n_counted)
    values = (1 - _SHARE_OF_FAST_MEAN) * slow + _SHARE_OF_FAST_MEAN * fast
    values[values <= _SMALLEST_SCALE] = np.nan
    return Scales(values=values, margins=_margins_for_youth(states, n_counted))


def _count_from_first_error(states: States, mean_errors: Floats) -> Indices:
    """Count each series' paths from its first error on. It has not begun before."""
    numbers = np.arange(states.initial)
    first_errors = np.full(states.series.max(initial=0) + 1, states.initial)
    has_error = mean_errors > 0
    np.minimum.at(first_errors, states.series[has_error], numbers[has_error])
    return np.maximum(numbers - first_errors[states.series] + 1, 0)


def _slow_and_fast_means(
    states: States, mean_errors: Floats, n_counted: Indices
) -> tuple[Floats, Floats]:
    """Return a mean that is steady, and one that follows a rise at once."""
    slow_kept, slow_added = _terms_of_mean(_SLOW_DECAY, mean_errors, n_counted)
    fast_kept, fast_added = _terms_of_mean(_FAST_DECAY, mean_errors, n_counted)
    slow = np.zeros(states.initial + 1)
    fast = np.zeros(states.initial + 1)
    runs = _RunsOfSmallErrors(states, mean_errors)
    for after, before in states.rounds():
        slow[after] = slow_kept[after] * slow[before] + slow_added[after]
        fast[after] = fast_kept[after] * fast[before] + fast_added[after]
        runs.forget_absurd_errors(after, before, slow, fast)
    return slow, fast


def _terms_of_mean(
    decay: float, mean_errors: Floats, n_counted: Indices
) -> tuple[Floats, Floats]:
    """Return the share of a weighted mean that each path keeps, and what it adds."""
    total_weights = np.cumsum(decay ** np.arange(n_counted.max(initial=1)))
    shares = 1 / total_weights[np.maximum(n_counted - 1, 0)]
    return 1 - shares, shares * mean_errors


class _RunsOfSmallErrors:
    """Notices when a series' errors have long been far smaller than its slow mean."""

    def __init__(self, states: States, mean_errors: Floats) -> None:
        self._mean_errors = mean_errors
        self._small_above = _FAR_SMALLER * mean_errors
        # Errors of 0 do not lengthen a run, since they are usual for rare demand.
        self._horizons = (mean_errors > 0) / states.delays
        # Both of these stay 0 in a state that is in no run.
        self._lengths = np.zeros(states.initial + 1)
        self._largest = np.zeros(states.initial + 1)

    def forget_absurd_errors(
        self, after: Indices, before: Indices, slow: Floats, fast: Floats
    ) -> None:
        """Extend the runs by one path each, and lower the means where one is long."""
        is_small = slow[after] > self._small_above[after]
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
            slow[ended] = np.minimum(slow[ended], self._largest[ended])
            fast[ended] = np.minimum(fast[ended], self._largest[ended])
            self._lengths[ended] = 0
            self._largest[ended] = 0


def _margins_for_youth(states: States, n_counted: Indices) -> Floats:
    """Return a factor that is 1.5 after a series' first error, and then tends to 1."""
    horizons = np.cumsum(1 / states.delays)
    first_counted = np.arange(states.initial) - np.maximum(n_counted - 1, 0)
    ages = 1 + horizons - horizons[first_counted]
    return 1 + _FIRST_MARGIN / np.append(ages, 1)
