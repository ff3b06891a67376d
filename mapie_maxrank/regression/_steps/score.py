"""Step 3, score: the adapter to MAPIE's conformity scores."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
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
from numpy.typing import ArrayLike

from mapie_maxrank._models.predict import Prediction
from mapie_maxrank._read.containers import slices
from mapie_maxrank._read.numbers import as_floats
from mapie_maxrank._signs import LOWER, ROUNDING, SIGNS, UPPER
from mapie_maxrank._validation import Floats, Mask, brief, check_choice, check_finite

ScoreLike: TypeAlias = str | BaseRegressionScore

_BY_NAME = {
    "absolute": AbsoluteConformityScore,
    "gamma": GammaConformityScore,
    "residual_normalized": ResidualNormalisedScore,
    "std_normalized": StdConformityScore,
}
# These scores keep no state and ignore X, so they can be applied to any block of cells.
_ELEMENTWISE = {
    AbsoluteConformityScore,
    AbsoluteQuantileRegressionScore,
    GammaConformityScore,
    QuantileRegressionScore,
    StdConformityScore,
}
_BLOCK_CELLS = 2**15  # Blocks of this size keep the temporary arrays in the cache.
_MAX_ROUNDING = 1e-12
_STD_EPS = StdConformityScore().eps


@dataclass(frozen=True)
class Scorer:
    """A private copy of one of MAPIE's scores, for neighbouring targets that share it.

    A symmetric score gives each target one column of scores. An asymmetric one gives
    two, for the lower and then the upper bound. With one ``side``, there is only that
    side's column. In each, larger means worse.
    """

    score: BaseRegressionScore
    names: list[str]
    first_target: int
    first_column: int
    needs_std: bool = False
    check_inverse: bool = False
    rounding: float = ROUNDING
    side: str = "both"

    @property
    def columns_per_target(self) -> int:
        """The number of columns per target."""
        return 1 if self.score.sym else len(self.signs)

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs of the bounds that are finite."""
        return SIGNS[self.side]

    def columns_for(self, sign: int) -> slice:
        """Return the column that sets one bound, for each of the targets."""
        columns = self.column_slice
        offset = self.columns_per_target - 1 if sign == UPPER else 0
        return slice(columns.start + offset, columns.stop, self.columns_per_target)

    @property
    def target_slice(self) -> slice:
        """The positions of the targets."""
        return slice(self.first_target, self.first_target + len(self.names))

    @property
    def column_slice(self) -> slice:
        """The positions of their columns of scores."""
        n_columns = self.columns_per_target * len(self.names)
        return slice(self.first_column, self.first_column + n_columns)

    @property
    def elementwise(self) -> bool:
        """Whether the score is one of MAPIE's that treat each cell separately."""
        return type(self.score) in _ELEMENTWISE

    def per_target(self) -> Iterator["Scorer"]:
        """Yield a scorer for each single target."""
        for k, name in enumerate(self.names):
            yield replace(
                self,
                names=[name],
                first_target=self.first_target + k,
                first_column=self.first_column + k * self.columns_per_target,
            )

    def apply(
        self, method: str, y: Floats, prediction: Prediction, X: ArrayLike
    ) -> Floats:
        """Call one of MAPIE's scoring methods on the flattened cells."""
        prediction = prediction.map(np.ravel)
        y_pred = prediction.point
        extra = {}
        if prediction.lower is not None and prediction.upper is not None:
            y_pred = np.stack([prediction.lower, prediction.upper])
        if isinstance(self.score, StdConformityScore):
            extra["y_std"] = self._divisor(prediction)
        return self._call(method, prediction, y.ravel(), y_pred, X=X, **extra)

    def invert(
        self, signed: Floats, y_pred: Floats, prediction: Prediction, X: ArrayLike
    ) -> Floats:
        """Return the values of y that have the given signed scores."""
        if isinstance(self.score, StdConformityScore):
            # This score divides by the deviation, but its inverse leaves that out.
            divisor = np.maximum(self.score.eps, self._divisor(prediction))
            signed = signed * divisor**self.score.pow
        method = "get_estimation_distribution"
        return self._call(method, prediction, y_pred, signed, X=X)

    def _divisor(self, prediction: Prediction) -> Any:
        if prediction.std is None or not self.needs_std:
            return prediction.scale
        return np.where(prediction.std > 0, prediction.std, self.score.eps or _STD_EPS)

    def _call(
        self, method: str, prediction: Prediction, *args: Any, **kwargs: Any
    ) -> Floats:
        score = self.score
        if isinstance(score, ResidualNormalisedScore):
            score = copy.copy(score)
            known = _KnownScales(prediction.scale)
            score.residual_estimator = score.residual_estimator_ = known
            score.prefit = True
        try:
            result = getattr(score, method)(*args, **kwargs)
        except ValueError as error:
            # Find the target to name. If targets share a score that fails, it is the
            # gamma score, which refuses values of 0 or less.
            lowest = np.minimum(args[0], prediction.point).reshape(-1, len(self.names))
            refused = (lowest <= 0).any(axis=0)
            name = self.names[refused.argmax()]
            cause = str(error)
            if isinstance(score, GammaConformityScore) and refused.any():
                cause = (
                    "the gamma score needs strictly positive y and predictions, but "
                    f"one is {lowest[:, refused.argmax()].min():g}. Use 'absolute', or "
                    "add a constant to y."
                )
            raise ValueError(
                f"The conformity_score of target {brief(name)} failed: {cause}"
            ) from error
        return as_floats(result, "The conformity_score's result")


class _KnownScales:
    """Replaces a score's residual model, and returns scales that we have predicted."""

    fit = fitted_ = True  # MAPIE requires these two attributes.

    def __init__(self, scales: Any) -> None:
        self.scales = scales

    def predict(self, X: ArrayLike) -> Floats:
        return self.scales.reshape(len(self.scales), -1)[:, 0]


def make_scorers(
    conformity_score: ScoreLike | Sequence[ScoreLike],
    side: str | Sequence[str],
    names: list[str],
    scaled: bool,
) -> list[Scorer]:
    """Resolve the arguments of a regressor that predicts points."""
    given = _per_target(conformity_score, "conformity_score", "scores", len(names))
    side_per_target = _per_target(side, "side", "sides", len(names))
    scorers: list[Scorer] = []
    for (each, shared_side), run in groupby(zip(given, side_per_target, strict=True)):
        check_choice(shared_side, "side", list(SIGNS))
        start = scorers[-1].target_slice.stop if scorers else 0
        column = scorers[-1].column_slice.stop if scorers else 0
        run_names = names[start : start + len(list(run))]
        score = _point_score(each)
        needs_std = isinstance(score, StdConformityScore)
        score = _scaled(score) if scaled else score
        shared = Scorer(
            score=score,
            names=run_names,
            first_target=start,
            first_column=column,
            needs_std=needs_std,
            side=shared_side,
        )
        scorers += _private_copies(shared)
    return scorers


def make_quantile_scorers(
    conformity_score: QuantileRegressionScore | type[QuantileRegressionScore],
    names: list[str],
) -> list[Scorer]:
    """Resolve one of MAPIE's quantile scores, given as a class or an instance."""
    given = conformity_score
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, QuantileRegressionScore):
        raise ValueError(
            "conformity_score must be MAPIE's AbsoluteQuantileRegressionScore or "
            f"QuantileRegressionScore, got {brief(given)}."
        )
    return _private_copies(
        Scorer(
            score=kind() if given is kind else given,
            names=names,
            first_target=0,
            first_column=0,
        )
    )


def count_columns(scorers: list[Scorer]) -> list[int]:
    """Return the number of columns of scores of each target."""
    return [scorer.columns_per_target for scorer in scorers for _ in scorer.names]


def std_targets(scorers: list[Scorer]) -> list[int]:
    """Return the targets whose score needs the model's standard deviation."""
    slices = [scorer.target_slice for scorer in scorers if scorer.needs_std]
    return [k for each in slices for k in range(each.start, each.stop)]


def score_rows(
    scorers: list[Scorer],
    y: Floats,
    prediction: Prediction,
    X: ArrayLike,
    gaps: Mask | None,
) -> Floats:
    """Return the scores, with shape (n, n_columns) and NaN at the ``gaps`` of y."""
    y = _filled(y, prediction, gaps)
    scores = np.empty((len(y), scorers[-1].column_slice.stop))
    for scorer, rows in blocks(scorers, len(y)):
        cells = (rows, scorer.target_slice)
        found = scorer.apply("get_conformity_scores", y[cells], prediction[cells], X)
        found = found.reshape(-1, *y[cells].shape)
        if scorer.score.sym:
            scores[rows, scorer.column_slice] = found[0]
            continue
        # A quantile score gives a row per quantile, and any other score a single row.
        for sign in scorer.signs:
            signed = found[0 if sign == LOWER else -1]
            scores[rows, scorer.columns_for(sign)] = sign * signed
    owners = [
        name for s in scorers for name in s.names for _ in range(s.columns_per_target)
    ]
    check_finite(scores, "the conformity scores", owners)
    if gaps is not None:
        scores[np.repeat(gaps, count_columns(scorers), axis=1)] = np.nan
    return scores


def _filled(y: Floats, prediction: Prediction, gaps: Mask | None) -> Floats:
    """Put the predictions into the gaps of y, because MAPIE's scores refuse NaN."""
    return y if gaps is None else np.where(gaps, prediction.point, y)


def blocks(scorers: list[Scorer], n_rows: int) -> Iterator[tuple[Scorer, slice]]:
    """Yield each scorer with blocks of rows, or with all rows if it may read X."""
    for scorer in scorers:
        step = _BLOCK_CELLS // len(scorer.names)
        for rows in slices(n_rows, step if scorer.elementwise else n_rows):
            yield scorer, rows


def check_round_trip(
    scorer: Scorer, y: Floats, prediction: Prediction, X: ArrayLike
) -> Scorer:
    """Check that a custom score's inverse gives back y, as MAPIE does.

    Unlike MAPIE's, the tolerance grows with y. The returned scorer records the rounding
    error that was seen.
    """
    if not scorer.check_inverse:
        return scorer
    y = y[:, scorer.target_slice]
    block = prediction[:, scorer.target_slice]
    y = _filled(y, block, np.isnan(y))
    signed = scorer.apply("get_signed_conformity_scores", y, block, X)
    errors = abs(scorer.invert(signed.reshape(-1, 1), block.point, block, X) - y)
    sizes = np.maximum(abs(y), abs(block.point))
    if np.any(errors > scorer.score.eps + _MAX_ROUNDING * sizes):
        raise ValueError(
            f"The conformity_score of target {brief(scorer.names[0])} is not "
            f"consistent: y comes back from its own score off by up to "
            f"{np.nanmax(errors):.3g}. Make get_estimation_distribution undo "
            "get_signed_conformity_scores, or raise the score's eps."
        )
    # Some scores, such as those with logarithms, round more than a subtraction does.
    seen = np.max(errors / np.where(sizes > 0, sizes, np.inf))
    return replace(scorer, rounding=ROUNDING + min(float(seen), _MAX_ROUNDING))


def _per_target(value: Any, name: str, noun: str, n_targets: int) -> list[Any]:
    """Repeat one value for all targets, or check the length of a list."""
    is_list = isinstance(value, list | tuple | np.ndarray)
    values = list(value) if is_list else [value] * n_targets
    if len(values) != n_targets:
        raise ValueError(
            f"{name} lists {len(values)} {noun}, but y has {n_targets} target(s). Give "
            "one for all targets, or one per target."
        )
    return values


def _point_score(given: ScoreLike) -> BaseRegressionScore:
    if isinstance(given, str) and given in _BY_NAME:
        return _BY_NAME[given]()
    if not isinstance(given, BaseRegressionScore):
        raise ValueError(
            f"Unknown conformity_score {brief(given)}. Pass an instance of MAPIE's "
            f"BaseRegressionScore or one of {list(_BY_NAME)}."
        )
    if isinstance(given, QuantileRegressionScore):
        raise ValueError(
            f"conformity_score {type(given).__name__} needs quantile models. Use "
            "JointConformalizedQuantileRegressor."
        )
    return given


def _scaled(score: BaseRegressionScore) -> BaseRegressionScore:
    """Return MAPIE's score that divides residuals by a number per row."""
    if type(score) is not AbsoluteConformityScore:
        raise ValueError(
            f"scale divides plain residuals, so it cannot be combined with the "
            f"conformity_score {type(score).__name__}. Use 'absolute' or "
            "AbsoluteConformityScore(sym=False), or leave scale out."
        )
    return StdConformityScore(sym=score.sym, eps=0.0)


def _private_copies(shared: Scorer) -> list[Scorer]:
    """Copy the score, once per target if it may keep state."""
    one_sided = shared.side != "both"
    # A one-sided bound relies on the sign of the score, which a custom symmetric score
    # may have wrong. So check it even if its own consistency check is off.
    check = (shared.score.consistency_check or one_sided) and not (
        shared.elementwise or isinstance(shared.score, QuantileRegressionScore)
    )
    copies = []
    for scorer in [shared] if shared.elementwise else shared.per_target():
        score = copy.deepcopy(shared.score)
        # MAPIE's check has a fixed tolerance, which fails on large values.
        score.consistency_check = False
        score.sym = score.sym and not one_sided
        if type(score) is StdConformityScore and score.eps == _STD_EPS:
            # MAPIE raises every deviation to eps, which would make those in small units
            # all equal. We use eps only in place of a deviation of 0.
            score.eps = 0.0
        copies.append(replace(scorer, score=score, check_inverse=check))
    return copies
