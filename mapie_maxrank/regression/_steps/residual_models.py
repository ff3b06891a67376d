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

from mapie_maxrank._models.estimators import (
    fresh_copy,
    private_generator,
    warn_unless_resettable,
)
from mapie_maxrank._models.predict import call_on
from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._read.numbers import as_floats, as_matrix
from mapie_maxrank._validation import Floats, Mask, Seed, brief, warn
from mapie_maxrank.corrections import MaxRank
from mapie_maxrank.corrections.functions import accepts_gaps, apply_correction
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.score import Scorer

_MANY_ZEROS = 0.02
_FAR_WIDER = 3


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


def spends_rows(scorer: Scorer) -> bool:
    """Return whether a score has to fit its own model on calibration rows."""
    return isinstance(scorer.score, ResidualNormalisedScore) and not scorer.score.prefit


def fit_residual_models(
    scorers: list[Scorer], X: ArrayLike, y: Floats, points: Floats
) -> tuple[list[ResidualModel], Mask]:
    """Return the models that the scores need, and the rows spent on fitting them."""
    models, spent, generator = [], np.zeros(len(y), dtype=bool), None
    for scorer in scorers:
        score, k = scorer.score, scorer.first_target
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
            _warn_of_zeros(residuals <= score.eps, scorer.names[0])
            warn_unless_resettable(estimator, "residual_estimator")
            estimator, X_spent = fresh_copy(estimator), take_rows(X, rows)
            with _naming_the_remedy():
                estimator.fit(
                    _flattened(X_spent) if default else X_spent,
                    np.log(np.maximum(residuals, score.eps)),
                )
        models.append(ResidualModel(k, estimator, default, not score.prefit, score.eps))
    return models, spent


def warn_if_far_wider(
    calibration: Calibration, scales: Floats, names: list[str]
) -> None:
    """Warn if residual models make some target's intervals several times wider."""
    per_column = np.repeat(scales, calibration.sides, axis=1)
    starts = np.cumsum(calibration.sides) - calibration.sides
    correction = calibration.correction
    if calibration.has_gaps and not accepts_gaps(correction):
        # A stream takes any correction with gaps. Another one shows the ratio as well.
        correction = MaxRank()
    rule = correction.for_sides(calibration.sides)
    alpha = calibration.alphas[0]
    with_scales = np.zeros(len(names))
    without = np.zeros(len(names))
    for rows in calibration.rows:
        scores = calibration.scores[rows]
        residuals = scores * per_column[rows]
        scaled, _ = apply_correction(rule, scores, alpha, omit_nan=True)
        plain, _ = apply_correction(rule, residuals, alpha, omit_nan=True)
        if np.isfinite([plain, scaled]).all():
            margins = scaled * per_column[rows].sum(axis=0)
            with_scales += np.add.reduceat(margins, starts)
            without += np.add.reduceat(plain * len(rows), starts)
    ratios = with_scales / np.where(without > 0, without, np.inf)
    if ratios.max() > _FAR_WIDER:
        warn(
            f"The residual-normalised conformity_score makes the intervals of target "
            f"{brief(names[ratios.argmax()])} {ratios.max():.3g} times as wide as the "
            "absolute score would. Put the model in ResidualSpread and use "
            "conformity_score='std_normalized', or use 'absolute'."
        )


def _shared_generator(random_state: Seed) -> np.random.RandomState:
    generator = private_generator(random_state)
    if random_state is None:
        # Draw a seed, so that NumPy's global generator advances and each call differs.
        return np.random.RandomState(generator.randint(2**31))
    return generator


def _warn_of_zeros(is_zero: Mask, name: str) -> None:
    if _MANY_ZEROS < is_zero.mean() < 1:
        warn(
            f"{is_zero.mean():.0%} of the residuals of target {brief(name)} are 0. The "
            "residual-normalised conformity_score fits their logarithms, which can "
            "make the intervals far too wide. Use conformity_score='absolute', or "
            "ResidualSpread if the widths should adapt."
        )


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
