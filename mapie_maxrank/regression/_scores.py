"""The adapter to MAPIE's conformity scores; no other module calls their methods."""

import copy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    AbsoluteQuantileRegressionScore,
    BaseRegressionScore,
    GammaConformityScore,
    QuantileRegressionScore,
    ResidualNormalisedScore,
    StdConformityScore,
)

from mapie_maxrank._validation import Floats, as_floats
from mapie_maxrank.regression._models import Prediction

_BY_NAME = {
    "absolute": AbsoluteConformityScore,
    "gamma": GammaConformityScore,
    "residual_normalized": ResidualNormalisedScore,
    "std_normalized": StdConformityScore,
}
_ROUNDING = 4 * float(np.finfo(np.float64).eps)
_MAX_ROUNDING = 1e-12

LOWER, UPPER = -1, 1
ScoreLike: TypeAlias = str | BaseRegressionScore


@dataclass
class TargetScore:
    """A private copy of one of MAPIE's scores, applied to one target.

    A symmetric score gives the correction one column. An asymmetric one gives
    two, for the lower and then the upper bound. In each, larger means worse.
    """

    score: BaseRegressionScore
    name: str
    check_inverse: bool
    rounding: float = _ROUNDING

    @property
    def sides(self) -> int:
        """The number of columns that this target gives the correction."""
        return 1 if self.score.sym else 2

    @property
    def needs_std(self) -> bool:
        """Whether the model must predict a standard deviation."""
        return isinstance(self.score, StdConformityScore)

    def columns(self, y: Floats, prediction: Prediction, X: Any) -> Floats:
        """Score the rows; the result has shape (n, sides)."""
        y_pred, extra = prediction.point, {}
        if prediction.lower is not None and prediction.upper is not None:
            y_pred = np.stack([prediction.lower, prediction.upper])
        if self.needs_std:
            extra["y_std"] = prediction.std
        if self.check_inverse:
            signed = self._call("get_signed_conformity_scores", y, y_pred, X=X, **extra)
            self._check_round_trip(y, signed, prediction, X)
        scores = self._call("get_conformity_scores", y, y_pred, X=X, **extra)
        if self.score.sym:
            return scores.reshape(len(y), 1)
        # Quantile scores are signed against each quantile, others against the point.
        below, above = np.broadcast_to(scores, (2, len(y)))
        return np.column_stack([-below, above])

    def bound(
        self, side: int, thresholds: Floats, prediction: Prediction, X: Any
    ) -> Floats:
        """Turn thresholds into one side's bounds, rounded outwards.

        The thresholds and the prediction are 2-D and broadcast against each other.
        """
        quantile = prediction.lower if side == LOWER else prediction.upper
        y_pred = prediction.point if quantile is None else quantile
        infinite = np.isinf(thresholds)
        signed = side * np.where(infinite, 0, thresholds)
        bounds = self._invert(signed, y_pred, prediction.std, X)
        slack = self.rounding * np.maximum(abs(bounds), abs(y_pred))
        falls = False  # MAPIE's own inverses are known to rise
        if not type(self.score).__module__.startswith("mapie."):
            higher = self._invert(
                signed + abs(signed) / 1000, y_pred, prediction.std, X
            )
            falls = bool(np.any(higher < bounds - slack))
        if falls or np.isnan(bounds).any():
            raise ValueError(
                f"The conformity_score of target {self.name!r} gives bounds that are "
                "NaN or fall as the score rises. Make its get_estimation_distribution "
                "non-decreasing over all scores, by clipping if need be."
            )
        return np.where(infinite, side * np.inf, bounds + side * slack)

    def _invert(
        self, signed: Floats, y_pred: Floats, std: Floats | None, X: Any
    ) -> Floats:
        if std is not None and isinstance(self.score, StdConformityScore):
            # This score divides by the deviation, but its inverse leaves that out.
            signed = signed * np.maximum(self.score.eps, std) ** self.score.pow
        return self._call("get_estimation_distribution", y_pred, signed, X=X)

    def _check_round_trip(
        self, y: Floats, signed: Floats, prediction: Prediction, X: Any
    ) -> None:
        """Do MAPIE's consistency check, with a tolerance that follows the scale."""
        column = prediction[:, np.newaxis]
        back = self._invert(signed.reshape(-1, 1), column.point, column.std, X)
        errors = abs(back[:, 0] - y)
        sizes = np.maximum(abs(y), abs(prediction.point))
        if np.any(errors > self.score.eps + _MAX_ROUNDING * sizes):
            raise ValueError(
                f"The conformity_score of target {self.name!r} is not consistent: y "
                f"comes back from its own score off by up to {np.nanmax(errors):.3g}. "
                "Make get_estimation_distribution undo get_signed_conformity_scores, "
                "or raise the score's eps."
            )
        # A score with logarithms, say, rounds more than a subtraction does.
        seen = np.max(errors / np.where(sizes > 0, sizes, np.inf))
        self.rounding = _ROUNDING + min(float(seen), _MAX_ROUNDING)

    def _call(self, method: str, *args: Any, **kwargs: Any) -> Floats:
        try:
            result = getattr(self.score, method)(*args, **kwargs)
        except ValueError as error:
            raise ValueError(
                f"The conformity_score of target {self.name!r} failed: {error}"
            ) from error
        return as_floats(result, "The conformity_score's result")


def point_scores(conformity_score: Any, names: list[str]) -> list[TargetScore]:
    """Resolve the ``conformity_score`` argument into a score for each target."""
    given = conformity_score
    if not isinstance(given, list | tuple):
        given = [given] * len(names)
    if len(given) != len(names):
        raise ValueError(
            f"conformity_score lists {len(given)} scores, but y has {len(names)} "
            "target(s). Give one score, or one a target."
        )
    return [_adopt(each, name) for each, name in zip(given, names, strict=True)]


def quantile_scores(names: list[str], symmetric: bool) -> list[TargetScore]:
    """Return one of MAPIE's two quantile scores for each target."""
    kind = AbsoluteQuantileRegressionScore if symmetric else QuantileRegressionScore
    return [TargetScore(kind(), name, check_inverse=False) for name in names]


def _adopt(given: Any, name: str) -> TargetScore:
    if isinstance(given, str) and given in _BY_NAME:
        given = _BY_NAME[given]()
    if not isinstance(given, BaseRegressionScore):
        raise ValueError(
            f"Unknown conformity_score {given!r}. Pass an instance of MAPIE's "
            f"BaseRegressionScore or one of {list(_BY_NAME)}."
        )
    if isinstance(given, QuantileRegressionScore):
        raise ValueError(
            f"conformity_score {type(given).__name__} needs quantile models. Use "
            "JointConformalizedQuantileRegressor."
        )
    score = copy.deepcopy(given)
    score.consistency_check = False  # its fixed tolerance rejects large values
    return TargetScore(score, name, check_inverse=given.consistency_check)
