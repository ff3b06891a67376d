"""What every correction offers, and the steps that several of them share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import lru_cache
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._levels import budget, exact, samples_for
from mapie_maxrank._validation import Floats, Indices, brief, check_allowed_misses, warn
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections._top_cells import top_cells

Guarantee = Literal[
    "finite-sample",
    "assumes independence or positive dependence",
    "approximate",
    "per target only",
]


class Ranked(NamedTuple):
    """Each column's threshold, the level that it is tested at, and its rank.

    A rank counts from the largest score of the column, and is 0 above them all.
    """

    thresholds: Floats
    adjusted_alphas: Floats
    ranks: Indices


class Correction(ABC):
    """A rule that turns calibration scores into one threshold per column.

    A subclass sets ``guarantee`` and implements ``compute``. The other methods
    are optional.

    Attributes
    ----------
    guarantee : str
        ``"finite-sample"``, ``"assumes independence or positive dependence"``,
        ``"approximate"`` or ``"per target only"``.
    allowed_misses : int
        How many targets of a row may be outside while the row still counts as covered.
        It is 0 unless the correction offers this setting.
    accepts_gaps : bool
        Whether the scores may hold NaN. This is for reading only, and is False for any
        class with a ``compute`` of its own, which is therefore never given NaN.

    See Also
    --------
    mapie_maxrank.register_correction : Make a correction available by name.

    Examples
    --------
    >>> from mapie_maxrank import joint_thresholds
    >>> class Halving(Correction):
    ...     guarantee = "finite-sample"
    ...
    ...     def compute(self, scores, alpha):
    ...         alphas = [alpha / 2 ** (k + 1) for k in range(scores.shape[1])]
    ...         return self.at_levels(scores, alphas)
    >>> scores = np.arange(198.0).reshape(99, 2)
    >>> joint_thresholds(scores, 0.8, Halving()).adjusted_alphas
    array([0.1 , 0.05])
    """

    guarantee: ClassVar[Guarantee]
    allowed_misses: int = 0
    accepts_gaps: ClassVar[bool] = False
    # This says that a subclass overrides compute. That method must then be called, and
    # its result checked, even if the base class has a faster way to the thresholds.
    _has_own_compute: ClassVar[bool] = True
    # This completes the sentence "... as happens when" in the error about thresholds
    # that are infinite although there are enough rows.
    _infinite_when: ClassVar[str] = ""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        source = next(base for base in cls.__mro__ if "compute" in vars(base))
        if source.__module__ != __name__:
            cls._has_own_compute = True
            cls.accepts_gaps = False

    @abstractmethod
    def compute(self, scores: Floats, alpha: Fraction) -> tuple[Floats, Floats]:
        """Compute each column's threshold and the level that it is tested at.

        Parameters
        ----------
        scores : ndarray of shape (n_samples, n_columns)
            Finite float64 scores, not to be changed. There are enough rows for
            one column alone: ``alpha * (n_samples + 1) >= 1``.
        alpha : Fraction
            One minus the confidence level, exact.

        Returns
        -------
        thresholds : ndarray of shape (n_columns,)
            ``inf`` where there are too few rows.
        adjusted_alphas : ndarray of shape (n_columns,)
        """

    def min_samples(self, n_columns: int, alpha: Fraction) -> int:
        """Return how many rows suffice for finite thresholds.

        The default is Bonferroni's count. Override it if the correction gives some
        column less than ``alpha / n_columns``, or needs fewer rows.
        """
        return samples_for(n_columns, alpha)

    def _min_values(self, counts: Counts, alpha: Fraction) -> int:
        """Return how many scores per column suffice, if the scores have gaps."""
        return self.min_samples(len(counts.per_column), alpha)

    def p_values(self, scores: Floats, new_scores: Floats) -> Floats:
        """Return an adjusted p-value for each of ``new_scores``."""
        raise ValueError(
            f"correction={brief(self)} has no adjusted p-values. Use 'max_rank' "
            "without weights, 'max_rank_smooth', 'min_p', 'max_t' or 'bonferroni'."
        )

    def for_sides(self, sides: Sequence[int]) -> "Correction":
        """Return this correction for scores where target k has ``sides[k]`` columns.

        An asymmetric score has two. A step of a forecast has none while it has not
        been measured. Only a correction with a setting per target needs to override
        this.
        """
        return self

    @staticmethod
    def at_levels(
        scores: Floats, alphas: Sequence[float | Fraction]
    ) -> tuple[Floats, Floats]:
        """Calibrate column k alone at ``alphas[k]``, as a result for ``compute``."""
        result = calibrate_columns(scores, alphas, Counts.of(scores, omit_nan=False))
        return result.thresholds, result.adjusted_alphas


class RankedCorrection(Correction):
    """A built-in correction, which knows its thresholds' ranks and needs no checks.

    One that sets ``accepts_gaps`` also gets scores with NaN.
    """

    _has_own_compute = False

    def compute(self, scores: Floats, alpha: Fraction) -> tuple[Floats, Floats]:
        """Compute each column's threshold and the level that it is tested at."""
        result = self._ranked(scores, alpha, Counts.of(scores, omit_nan=False))
        return result.thresholds, result.adjusted_alphas

    @abstractmethod
    def _ranked(self, scores: Floats, alpha: Fraction, counts: Counts) -> Ranked:
        """Compute the thresholds with their ranks."""


@dataclass(frozen=True, repr=False)
class AllowsMisses(Correction):
    """A correction with the setting ``allowed_misses``."""

    allowed_misses: int = field(default=0, kw_only=True)
    # If misses are allowed, each column is held to alpha by itself. The two columns of
    # one target must then share that alpha, so for_sides records which has two.
    _columns_per_target: tuple[int, ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        misses = check_allowed_misses(self.allowed_misses)
        object.__setattr__(self, "allowed_misses", misses)

    def __repr__(self) -> str:
        # compare_corrections labels its rows with this text, so omit the default of 0.
        names = [each.name for each in fields(self) if each.repr]
        names = [name for name in names if name != "allowed_misses"]
        names += ["allowed_misses"] if self.allowed_misses else []
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__qualname__}({settings})"

    def for_sides(self, sides: Sequence[int]) -> Correction:
        """Return this correction for scores where target k has ``sides[k]`` columns."""
        if not self.allowed_misses:
            return self
        check_allowed_misses(self.allowed_misses, len(sides))
        copied = copy.copy(self)
        columns_per_target = tuple(map(int, sides)) if max(sides) > 1 else ()
        object.__setattr__(copied, "_columns_per_target", columns_per_target)
        return copied

    def _alpha_divisors(self) -> Indices | int:
        """Return, for each column, how many columns share its target's alpha."""
        counts = self._columns_per_target
        return np.repeat(counts, counts) if counts else 1

    def _fewest_per_column(self, alpha: Fraction) -> int:
        """Return how many scores a column needs to be finite by itself."""
        return samples_for(max(self._columns_per_target, default=1), alpha)

    def _check_has_p_values(self) -> None:
        if self.allowed_misses:
            raise ValueError(
                f"correction={brief(self)} has no adjusted p-values, because they test "
                "whether any target is outside. Use allowed_misses=0."
            )


def calibrate_columns(
    scores: Floats, alphas: Sequence[float | Fraction], counts: Counts
) -> Ranked:
    """Calibrate each column by itself, on the scores that it has."""
    ranks = np.array(list(map(budget, alphas, counts.per_column.tolist())))
    thresholds = top_cells(scores, max(ranks.max(), 1), counts.has_nan).values_at(ranks)
    return Ranked(
        thresholds=thresholds,
        adjusted_alphas=np.array([float(alpha) for alpha in alphas]),
        ranks=ranks,
    )


def rank_thresholds(
    scores: Floats, thresholds: Floats, n_scores: Indices | int, j: Indices | int
) -> Ranked:
    """Rank each threshold by the number of scores that reach it, up to j."""
    ranks = np.minimum(np.count_nonzero(scores >= thresholds, axis=0), j)
    return Ranked(
        thresholds=thresholds, adjusted_alphas=ranks / (n_scores + 1), ranks=ranks
    )


def count_at_least(calibration: ArrayLike, new: ArrayLike) -> Indices:
    """Count, for each new value, the calibration values that are at least as large."""
    ordered = np.sort(np.asarray(calibration))
    return len(ordered) - np.searchsorted(ordered, new, side="left")


def depths_among(scores: Floats, values: Floats) -> Indices:
    """Count, for each value, the scores of its column that are at least as large."""
    pairs = zip(scores.T, values.T, strict=True)
    return np.column_stack([count_at_least(column, new) for column, new in pairs])


def check_weights(weights: ArrayLike | None) -> tuple[float, ...] | None:
    """Return positive weights as a tuple, which cannot change later."""
    if weights is None:
        return None
    with suppress(TypeError, ValueError):
        # Convert through a list, since a tensor with gradients cannot become an array.
        plain = weights.tolist() if hasattr(weights, "tolist") else weights
        array = np.asarray(plain, dtype=np.float64)
        if array.ndim == 1 and array.size and np.all((array > 0) & (array < np.inf)):
            labels = list(getattr(weights, "keys", tuple)())
            if labels != list(range(len(labels))):
                warn(
                    f"weights has the labels {brief(labels)}, which are not used: the "
                    "first weight goes to the first target. Pass a list in the order "
                    "of the targets, such as weights[y.columns].tolist()."
                )
            return tuple(array.tolist())
    raise ValueError(
        f"weights must be one positive, finite number per target, got {brief(weights)}."
    )


@lru_cache(maxsize=16)
def exact_weights(
    weights: tuple[float, ...] | None, n_targets: int
) -> tuple[Fraction, ...]:
    """Return each target's weight relative to the largest; ``None`` means equal."""
    if weights is None:
        return (Fraction(1),) * n_targets
    if len(weights) != n_targets:
        raise ValueError(
            f"weights has {len(weights)} entries, but there are {n_targets} targets. "
            "Give one weight per target."
        )
    largest = max(weights)
    return tuple(exact(weight / largest) for weight in weights)
