"""Divide the errors of past paths by their scales, so that all series can be pooled."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mapie_maxrank._validation import Floats, Indices, Mask
from mapie_maxrank.forecasting._errors import MeasuredErrors, PathMatrix

# The errors of discontinued series are far below their scales. With a higher limit,
# they would widen the bands of the healthy series too much.
_LARGEST_LAG_FACTOR = 1.25


@dataclass(frozen=True)
class Scores:
    """The scores of the past paths.

    The arrays have an entry per path. ``scales`` and ``youth_factors`` are those that
    it was issued with. ``mean_errors`` count the errors in both directions, even if the
    band has only one bound. They are 0 if the user gave the scales.
    """

    errors: MeasuredErrors
    scales: Floats
    youth_factors: Floats
    mean_errors: Floats

    def matrix(self, paths: Indices, alpha: Fraction) -> PathMatrix:
        """Return a row of scores per path."""
        errors = self.errors.matrix(paths)
        scales = self._capping_scales(paths, alpha)
        scores = np.divide(errors.values, scales[:, np.newaxis], out=errors.values)
        return errors._replace(values=scores)

    def lag_factor(self, paths: Indices, alpha: Fraction) -> float:
        """Return the factor that makes up for scales that were too large in a pool.

        Scales lag behind a fall of the errors, so the pool learns a small base. Once
        the scales have fallen too, that base would narrow the band a second time.
        """
        paths = paths[self.mean_errors[paths] > 0]
        if not len(paths):
            return 1.0
        mean_errors = self.mean_errors[paths]
        mean_score = np.mean(mean_errors / self._capping_scales(paths, alpha))
        return float(1 / np.clip(mean_score, 1 / _LARGEST_LAG_FACTOR, 1))

    def most_extreme(self, paths: Indices, alpha: Fraction) -> int:
        """Return the one among some paths that has the largest score."""
        return paths[self.matrix(paths, alpha).values.max(axis=1).argmax()]

    def is_capped(self, paths: Indices, alpha: Fraction) -> Mask:
        """Tell for some paths whether their mean score is above ``1 / alpha``."""
        return self.mean_errors[paths] * float(alpha) > self.scales[paths]

    def _capping_scales(self, paths: Indices, alpha: Fraction) -> Floats:
        """Return the scales, raised so that no mean score is above ``1 / alpha``."""
        return np.maximum(self.scales[paths], self.mean_errors[paths] * float(alpha))
