"""Divide the errors of past paths by their scales, so that all series can be pooled."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._errors import MeasuredErrors, PathMatrix


@dataclass(frozen=True)
class Scores:
    """The scores of the past paths.

    The arrays have an entry per path. ``scales`` and ``margins`` are those that it was
    issued with, and ``mean_errors`` is 0 where no score should be capped.
    """

    errors: MeasuredErrors
    scales: Floats
    margins: Floats
    mean_errors: Floats

    def matrix(self, paths: Indices, alpha: Fraction) -> PathMatrix:
        """Return a row of scores per path."""
        errors = self.errors.matrix(paths)
        # Raising a path's scale to this caps its mean score at 1 / alpha.
        least_scales = self.mean_errors[paths] * float(alpha)
        scales = np.maximum(self.scales[paths], least_scales)
        scores = np.divide(errors.values, scales[:, np.newaxis], out=errors.values)
        return errors._replace(values=scores)

    def most_extreme(self, paths: Indices, alpha: Fraction) -> int:
        """Return the one among some paths that has the largest score."""
        return paths[self.matrix(paths, alpha).values.max(axis=1).argmax()]

    def is_capped(self, paths: Indices, alpha: Fraction) -> Mask:
        """Tell for some paths whether their mean score is above ``1 / alpha``."""
        return self.mean_errors[paths] * float(alpha) > self.scales[paths]
