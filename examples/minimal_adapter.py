"""Joint intervals from MAPIE's scores and one correction, with nothing else.

This is the whole method. ``JointSplitConformalRegressor`` adds input checks, tables,
fitting, groups and storage. It also rounds its bounds outwards, which keeps a value
covered whose score is tied with the threshold.
"""

from fractions import Fraction

import numpy as np
from mapie.conformity_scores import AbsoluteConformityScore

from mapie_maxrank.corrections import MaxRank


class MinimalJointRegressor:
    """Wraps a fitted model that predicts an array with one column per target."""

    def __init__(self, estimator, confidence_level=0.9, conformity_score=None):
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score or AbsoluteConformityScore()

    def conformalize(self, X, y):
        """Find each target's lowest and highest signed score that is covered."""
        score, points = self.conformity_score, self.estimator.predict(X)
        pairs = zip(np.asarray(y, dtype=float).T, points.T, strict=True)
        scores = np.column_stack([score.get_conformity_scores(*pair) for pair in pairs])
        # An asymmetric score is signed, so each target gets a column per side.
        columns = scores if score.sym else np.dstack([-scores, scores])
        # A fraction, because 1 - 0.9 is a little less than 0.1 in floating point.
        alpha = 1 - Fraction(str(self.confidence_level))
        columns, correction = columns.reshape(len(y), -1), MaxRank()
        if len(y) < (needed := correction.min_samples(columns.shape[1], alpha)):
            raise ValueError(f"y has {len(y)} rows, too few. Give at least {needed}.")
        thresholds, _ = correction.compute(columns, alpha)
        self.limits_ = thresholds.reshape(scores.shape[1], -1) * [-1, 1]
        return self

    def predict_interval(self, X):
        """Return the points, and intervals of shape (n_samples, n_targets, 2, 1)."""
        score, points = self.conformity_score, self.estimator.predict(X)
        bounds = [
            score.get_estimation_distribution(points[:, [k]], limits[np.newaxis])
            for k, limits in enumerate(self.limits_)
        ]
        return points, np.stack(bounds, axis=1)[..., np.newaxis]


if __name__ == "__main__":

    class Identity:
        def predict(self, X):
            return X

    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 3))
    Y = X + rng.normal(size=(20_000, 1)) + rng.normal(size=(20_000, 3))
    regressor = MinimalJointRegressor(Identity()).conformalize(X[:2000], Y[:2000])
    lower, upper = regressor.predict_interval(X[2000:])[1][..., 0].transpose(2, 0, 1)
    covered = ((lower <= Y[2000:]) & (Y[2000:] <= upper)).all(axis=1)
    print(f"All three targets are covered in {covered.mean():.1%} of the new rows.")
