"""Fit the models of ``ResidualNormalisedScore``, which predict a scale for each row.

MAPIE's class refits on each call, draws different rows for each target, and clips its
scale for scores but not for bounds. So we fit and call its models ourselves.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split

from mapie_maxrank._models.calls import call_on
from mapie_maxrank._models.estimators import fresh_copy, private_generator
from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._read.numbers import as_floats, as_matrix
from mapie_maxrank._validation import Floats, Mask, Seed, brief, warn
from mapie_maxrank.regression._steps.score import Scorer


@dataclass(frozen=True)
class ResidualModel:
    """A fitted model of one target's absolute residuals, or of their logarithms."""

    target: int
    estimator: RegressorMixin
    flatten: bool
    in_logs: bool
    eps: float

    def predict(self, X: ArrayLike) -> Floats:
        """Return a positive scale for each row."""
        with _naming_the_remedy():
            X = _flattened(X) if self.flatten else X
            output = call_on(self.estimator.predict, self.estimator, X)
        name = "the residual_estimator's prediction"
        scales = as_floats(output, name)
        with np.errstate(over="ignore"):
            scales = as_matrix(np.exp(scales) if self.in_logs else scales, name)
        if scales.shape[1] != 1:
            raise ValueError(
                f"residual_estimator predicts {scales.shape[1]} columns. Pass a list "
                "of scores, each with a model of one target's residuals."
            )
        if scales.min() < 0:
            warn(
                f"residual_estimator predicts negative scales; they count as "
                f"{self.eps}. With prefit=True it should predict absolute residuals."
            )
        return np.maximum(scales[:, 0], self.eps)


def predict_scales(
    models: list[ResidualModel], X: ArrayLike, n_rows: int, n_targets: int
) -> Floats:
    """Return a scale per row and target, which is 1 where a target has no model."""
    scales = np.ones((n_rows, n_targets))
    for model in models:
        scales[:, model.target] = model.predict(X)
    return scales


def fits_on_calibration_rows(scorer: Scorer) -> bool:
    """Return whether a score has to fit its own model on calibration rows."""
    return isinstance(scorer.score, ResidualNormalisedScore) and not scorer.score.prefit


def fit_residual_models(
    scorers: list[Scorer], X: ArrayLike, y: Floats, points: Floats
) -> tuple[list[ResidualModel], Mask]:
    """Return the models that the scores need, and the rows spent on fitting them."""
    models = []
    spent = np.zeros(len(y), dtype=bool)
    generator = None
    for scorer in scorers:
        score = scorer.score
        k = scorer.first_target
        if not isinstance(score, ResidualNormalisedScore):
            continue
        default = score.residual_estimator is None
        estimator = LinearRegression() if default else score.residual_estimator
        if not score.prefit:
            # Use copies of one generator, so that all targets set the same rows aside.
            generator = generator or _shared_generator(score.random_state)
            _, rows = train_test_split(
                np.arange(len(y)),
                test_size=score.split_size,
                random_state=private_generator(generator),
            )
            spent[rows] = True
            rows = rows[~np.isnan(y[rows, k])]
            if not len(rows):
                raise ValueError(
                    f"Target {brief(scorer.names[0])} has no value in the rows that "
                    "fit the residual-normalised conformity_score. Use 'absolute'."
                )
            residuals = abs(y[rows, k] - points[rows, k])
            estimator = fresh_copy(estimator)
            X_spent = take_rows(X, rows)
            with _naming_the_remedy():
                estimator.fit(
                    _flattened(X_spent) if default else X_spent,
                    np.log(np.maximum(residuals, score.eps)),
                )
        models.append(
            ResidualModel(
                target=k,
                estimator=estimator,
                flatten=default,
                in_logs=not score.prefit,
                eps=score.eps,
            )
        )
    return models, spent


def _shared_generator(random_state: Seed) -> np.random.RandomState:
    generator = private_generator(random_state)
    if random_state is None:
        # Draw a seed, so that NumPy's global generator advances and each call differs.
        return np.random.RandomState(generator.randint(2**31))
    return generator


def _flattened(X: ArrayLike) -> Any:
    return X if np.ndim(X) == 2 else np.reshape(X, (np.shape(X)[0], -1))


@contextmanager
def _naming_the_remedy() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(
            "The residual model cannot read X. Pass a ResidualNormalisedScore with a "
            "residual_estimator that can, such as a pipeline. It said: "
            f"{brief(str(error))}"
        ) from error
