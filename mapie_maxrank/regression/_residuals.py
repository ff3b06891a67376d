"""Fit the models of ``ResidualNormalisedScore`` so that all targets agree on rows.

Left to itself, that score refits on each call, draws its own rows for each target,
and clips its scale for scores but not for bounds.
"""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split
from sklearn.utils import check_random_state

from mapie_maxrank._tables import take_rows
from mapie_maxrank._validation import Floats, as_matrix
from mapie_maxrank.regression._scores import TargetScore


class _Scale:
    """A residual model in the form that a prefit score takes: positive scales."""

    fitted_ = True  # MAPIE looks for this

    def __init__(self, score: ResidualNormalisedScore) -> None:
        self.flatten = score.residual_estimator is None
        self.model = LinearRegression() if self.flatten else score.residual_estimator
        self.in_logs = not score.prefit
        self.eps = score.eps

    def fit(self, X: Any, residuals: Floats) -> "_Scale":
        self.model = clone(self.model, safe=False)
        with _naming_the_remedy():
            self.model.fit(self._features(X), np.log(np.maximum(residuals, self.eps)))
        return self

    def predict(self, X: Any) -> Floats:
        with _naming_the_remedy():
            scales = self.model.predict(self._features(X))
        with np.errstate(over="ignore"):
            scales = np.exp(scales, dtype=np.float64) if self.in_logs else scales
        scales = as_matrix(scales, "the residual_estimator's prediction")
        if scales.shape[1] != 1:
            raise ValueError(
                f"residual_estimator predicts {scales.shape[1]} columns. Pass a list "
                "of scores, each with a model of one target's residuals."
            )
        if scales.min() < 0:
            warnings.warn(
                f"residual_estimator predicts negative scales; they count as "
                f"{self.eps}. With prefit=True it should predict absolute residuals.",
                stacklevel=2,
            )
        return np.maximum(scales[:, 0], self.eps)

    def _features(self, X: Any) -> Any:
        if self.flatten and np.ndim(X) != 2:
            return np.reshape(X, (len(X), -1))
        return X


@contextmanager
def _naming_the_remedy() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(
            "The residual model cannot read X. Pass a ResidualNormalisedScore with a "
            f"residual_estimator that can, such as a pipeline. It said: {error}"
        ) from error


def spends_rows(target: TargetScore) -> bool:
    """Return whether a score has yet to fit its own model on calibration rows."""
    return isinstance(target.score, ResidualNormalisedScore) and not target.score.prefit


def fit_scales(
    targets: list[TargetScore], X: Any, residuals: Floats
) -> NDArray[np.bool_]:
    """Make every residual-normalised score prefit; return the rows spent on that."""
    spent = np.zeros(len(residuals), dtype=bool)
    generator = None
    for target, column in zip(targets, residuals.T, strict=True):
        score = target.score
        if not isinstance(score, ResidualNormalisedScore):
            continue
        scale = _Scale(score)
        if not score.prefit:
            # Copies of the first score's generator shuffle every target alike.
            generator = generator or check_random_state(score.random_state)
            _, rows = train_test_split(
                np.arange(len(column)),
                test_size=score.split_size,
                random_state=copy.deepcopy(generator),
            )
            scale.fit(take_rows(X, rows), abs(column[rows]))
            spent[rows] = True
        score.residual_estimator, score.prefit = scale, True
    return spent
