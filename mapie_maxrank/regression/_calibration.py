"""Thresholds for each group and confidence level, from the targets' scores."""

from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from mapie_maxrank._validation import Floats, Indices, check_finite
from mapie_maxrank.corrections import Correction, MaxTScaled
from mapie_maxrank.corrections.functions import apply_correction
from mapie_maxrank.regression._models import Prediction
from mapie_maxrank.regression._residuals import fit_scales
from mapie_maxrank.regression._scores import LOWER, UPPER, TargetScore


@dataclass(frozen=True)
class Group:
    """Rows calibrated together, with results of shape (n_columns, n_levels)."""

    rows: Indices
    thresholds: Floats
    adjusted_alphas: Floats


class Calibration:
    """The scores of the calibration rows, and what the correction made of them.

    ``groups`` maps each label of the partition to its ``Group``; with no partition
    the only label is ``None``.
    """

    def __init__(
        self,
        targets: list[TargetScore],
        X: Any,
        y: Floats,
        prediction: Prediction,
        partition: Any,
        correction: Correction,
        alphas: list[Fraction],
    ) -> None:
        self.targets, self.alphas = targets, alphas
        sides = [target.sides for target in targets]
        self.starts = [0, *accumulate(sides)]  # of each target's columns
        self.correction = correction.for_sides(sides)
        self.spent = fit_scales(targets, X, y - prediction.point)
        self.scores = np.hstack(
            [t.columns(y[:, k], prediction[:, k], X) for k, t in enumerate(targets)]
        )
        owners = [t.name for t in targets for _ in range(t.sides)]
        check_finite(self.scores, "the conformity scores", owners)
        self.scores[self.spent] = np.nan
        self.groups = {
            label: self._calibrate(rows[~self.spent[rows]])
            for label, rows in _rows_by_label(partition, len(y)).items()
        }

    def _calibrate(self, rows: Indices) -> Group:
        scores = self.scores[rows]
        results = [apply_correction(self.correction, scores, a) for a in self.alphas]
        return Group(rows, *np.stack(results, axis=-1))

    def column(self, k: int, side: int) -> int:
        """Return the column of scores that sets one side of target k."""
        return self.starts[k] if side == LOWER else self.starts[k + 1] - 1

    def side_scores(self, side: int) -> Floats:
        """Return the scores of one side, with a column a target."""
        return self.scores[:, [self.column(k, side) for k in range(len(self.targets))]]

    def assign(
        self, partition: Any, n_rows: int, allow_infinite_bounds: bool
    ) -> list[tuple[Group, Indices]]:
        """Pair each group with its share of ``n_rows`` new rows."""
        if (partition is None) != (None in self.groups):
            missing = "now" if partition is None else "when conformalizing"
            raise ValueError(
                f"partition was not given {missing}. Give it both when conformalizing "
                "and when predicting, or at neither."
            )
        pairs = []
        for label, rows in _rows_by_label(partition, n_rows).items():
            group = self.groups.get(label) or self._calibrate(rows[:0])
            if np.isinf(group.thresholds).any() and not allow_infinite_bounds:
                raise ValueError(
                    f"{self._why_infinite(label)} To get infinite bounds instead, pass "
                    "allow_infinite_bounds=True."
                )
            pairs.append((group, rows))
        return pairs

    def _why_infinite(self, label: Hashable) -> str:
        if label not in self.groups:
            return (
                f"partition holds the group {label!r}, which was never seen when "
                f"conformalizing. The known groups are {list(self.groups)}."
            )
        group = self.groups[label]
        n, m, alpha = len(group.rows), len(group.thresholds), min(self.alphas)
        enough = self.correction.min_samples(m, alpha)
        subject = "The calibration set" if label is None else f"Group {label!r}"
        aside = " besides those spent on the residual model" if self.spent.any() else ""
        problem = (
            f"{subject} has {n} rows{aside}, too few for finite bounds on "
            f"{len(self.targets)} target(s) at confidence level {float(1 - alpha):g}"
        )
        if n >= enough:
            return (
                f"{problem} with these scores, as when a target has only one positive "
                "score. Add rows, or use correction='max_t'."
            )
        fewest = MaxTScaled().min_samples(m, alpha)
        return (
            f"{problem}; {enough} rows suffice. Add rows, lower the level, or use "
            f"correction='max_t_scaled', which needs {fewest}."
        )

    def intervals(self, thresholds: Floats, prediction: Prediction, X: Any) -> Floats:
        """Return (n, m, 2, n_levels) bounds from (n or 1, n_columns, n_levels) ones."""
        bounds = np.empty((*prediction.point.shape, 2, len(self.alphas)))
        for k, target in enumerate(self.targets):
            own = prediction[:, k, np.newaxis]
            for index, side in enumerate((LOWER, UPPER)):
                limits = thresholds[:, self.column(k, side)]
                bounds[:, k, index] = target.bound(side, limits, own, X)
        return bounds


def _rows_by_label(partition: Any, n_rows: int) -> dict[Hashable, Indices]:
    if partition is None:
        return {None: np.arange(n_rows)}
    labels = np.asarray(partition, dtype=object)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"partition has shape {labels.shape}, but there are {n_rows} rows. Give "
            "one label a row."
        )
    missing = np.flatnonzero(pd.isna(labels))
    if len(missing):
        raise ValueError(
            f"partition has {len(missing)} missing label(s), the first at row "
            f"{missing[0]}. Give those rows a group of their own."
        )
    codes, uniques = pd.factorize(labels)
    rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(zip(uniques, rows, strict=True))
