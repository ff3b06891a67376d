"""Apply a correction with a weight per step to the steps that a pool has measured."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapie_maxrank._validation import Mask
from mapie_maxrank.corrections import Correction
from mapie_maxrank.forecasting._errors import MeasuredErrors
from mapie_maxrank.forecasting._paths import Paths


class StepRule(NamedTuple):
    """A correction whose targets are the steps that ``is_target`` marks."""

    correction: Correction
    is_target: Mask

    def on(self, columns: NDArray[np.integer]) -> Correction:
        """Return the correction for scores of some steps, which keep their weights."""
        columns_per_step = np.zeros(len(self.is_target), dtype=np.intp)
        columns_per_step[columns] = 1
        return self.correction.for_sides(columns_per_step[self.is_target].tolist())

    def paths_needed(self, columns: NDArray[np.integer], alpha: Fraction) -> int:
        """Return how many paths give a finite base for some steps."""
        columns = columns[self.is_target[columns]]
        return self.on(columns).min_samples(len(columns), alpha)


def step_rule(correction: Correction, past: Paths, errors: MeasuredErrors) -> StepRule:
    """Decide which steps are the correction's targets.

    They are those of the history. If only the measured steps, or only all the steps
    with the forecast's further ones, are as many as the weights, those are meant.
    """
    in_history = np.isin(errors.steps, past.distinct_steps)
    weights = getattr(correction, "weights", None)
    if weights is not None:
        is_measured = errors.is_ever_measured()
        for is_target in (in_history, is_measured, np.ones_like(in_history)):
            if is_target.sum() == np.size(weights):
                return StepRule(correction, is_target)
    return StepRule(correction, in_history)
