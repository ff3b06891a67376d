"""Step 4, calibrate: from scores and group labels alone to thresholds."""

from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.labels import Labels, read_labels, rows_by_code
from mapie_maxrank._validation import Floats, Indices, Mask, brief
from mapie_maxrank.corrections import Correction
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections._explain import explain_infinite
from mapie_maxrank.corrections.functions import apply_correction


@dataclass(frozen=True)
class Calibration:
    """The scores of the calibration rows, and what the correction made of them.

    Attributes
    ----------
    scores
        Shape (n, n_columns), with NaN at the gaps of y and in the rows that take no
        part.
    columns_per_target
        The number of columns of each target.
    labels, rows
        The label and the rows of each group. Without a partition, ``labels`` is
        ``None`` and there is one group. With one, a last group without a label or
        rows stands for all the labels that were never seen.
    thresholds, adjusted_alphas, ranks
        Shape (n_groups, n_columns, n_levels).
    """

    scores: Floats
    columns_per_target: list[int]
    correction: Correction
    alphas: list[Fraction]
    labels: list[Hashable] | None
    rows: list[Indices]
    thresholds: Floats
    adjusted_alphas: Floats
    ranks: Indices

    @property
    def has_gaps(self) -> bool:
        """Whether some row has some of its scores, but not all."""
        return Counts.of(self.scores).has_gaps

    def assign(
        self,
        partition: Labels | None,
        allow_infinite: bool,
        names: list[str],
        more_rows: str = "Add rows",
    ) -> Indices | None:
        """Return the group of each new row, or ``None`` without a partition.

        The error about infinite bounds uses the targets' ``names``, and suggests
        ``more_rows`` as its remedy.
        """
        check_given_alike("partition", partition is not None, self.labels is not None)
        if partition is None or self.labels is None:
            if not allow_infinite and np.isinf(self.thresholds).any():
                raise self._infinite_error(0, None, names, more_rows)
            return None
        group_of_row = partition.positions_in(self.labels)
        # Unseen labels go to the last group, whose thresholds are infinite.
        group_of_row[group_of_row < 0] = len(self.labels)
        is_infinite = np.take(np.isinf(self.thresholds).any(axis=(1, 2)), group_of_row)
        if not allow_infinite and is_infinite.any():
            row = is_infinite.argmax()
            label = partition.distinct[partition.codes[row]]
            raise self._infinite_error(group_of_row[row], label, names, more_rows)
        return group_of_row

    def _infinite_error(
        self, group: int, label: Hashable, names: list[str], more_rows: str
    ) -> ValueError:
        if self.labels is not None and group == len(self.labels):
            cause = (
                f"partition holds the group {brief(label)}, which was never seen when "
                f"conformalizing. The known groups are {brief(self.labels)}."
            )
        else:
            scores = self.scores[self.rows[group]]
            subject = (
                "The calibration set" if label is None else f"Group {brief(label)}"
            )
            some_are_unused = sum(map(len, self.rows)) < len(self.scores)
            aside = " besides those spent on training" if some_are_unused else ""
            levels = np.nonzero(np.isinf(self.thresholds[group]))[1]
            alpha = min(self.alphas[level] for level in levels)
            why = explain_infinite(
                self.correction,
                scores,
                self.columns_per_target,
                names,
                alpha,
                more_rows,
            )
            cause = f"{subject} has {len(scores)} rows{aside}, {why}"
        return ValueError(
            f"{cause} To get infinite bounds instead, pass allow_infinite_bounds=True."
        )


def calibrate(
    scores: Floats,
    columns_per_target: list[int],
    correction: Correction,
    alphas: list[Fraction],
    partition: Labels | None = None,
    unused: Mask | None = None,
    omit_nan: bool = False,
) -> Calibration:
    """Apply the correction to each group of rows at each level."""
    if partition is None:
        labels = None
        rows_by_group: list[Indices] = [np.arange(len(scores))]
    else:
        labels = partition.distinct
        rows_by_group = rows_by_code(partition.codes, len(labels) + 1)
    if unused is not None and unused.any():
        scores = np.where(unused[:, np.newaxis], np.nan, scores)
        rows_by_group = [rows[~unused[rows]] for rows in rows_by_group]

    rule = correction.for_sides(columns_per_target)
    shape = len(rows_by_group), sum(columns_per_target), len(alphas)
    thresholds = np.empty(shape)
    adjusted_alphas = np.empty(shape)
    ranks = np.empty(shape, dtype=np.intp)
    for group, rows in enumerate(rows_by_group):
        group_scores = scores if len(rows) == len(scores) else scores[rows]
        for level, alpha in enumerate(alphas):
            result = apply_correction(rule, group_scores, alpha, omit_nan)
            thresholds[group, :, level] = result.thresholds
            adjusted_alphas[group, :, level] = result.adjusted_alphas
            ranks[group, :, level] = result.ranks
    if len(alphas) > 1 and Counts.of(scores, omit_nan).has_gaps:
        _nest_levels(alphas, thresholds, adjusted_alphas, ranks)
    return Calibration(
        scores=scores,
        columns_per_target=columns_per_target,
        correction=correction,
        alphas=alphas,
        labels=labels,
        rows=rows_by_group,
        thresholds=thresholds,
        adjusted_alphas=adjusted_alphas,
        ranks=ranks,
    )


def _nest_levels(
    alphas: list[Fraction], thresholds: Floats, adjusted_alphas: Floats, ranks: Indices
) -> None:
    """Widen each level to contain the lower ones, since with gaps they can cross."""
    rising = sorted(range(len(alphas)), key=alphas.__getitem__, reverse=True)
    for lower, higher in pairwise(rising):
        crossed = thresholds[..., lower] > thresholds[..., higher]
        for array in (thresholds, adjusted_alphas, ranks):
            array[crossed, higher] = array[crossed, lower]


def read_partition(partition: ArrayLike | None, n_rows: int) -> Labels | None:
    """Read the optional argument ``partition``."""
    return None if partition is None else read_labels(partition, "partition", n_rows)


def check_given_alike(name: str, now: bool, when_conformalizing: bool) -> None:
    """Refuse an argument that is given only when conformalizing or only afterwards."""
    if now != when_conformalizing:
        raise ValueError(
            f"{name} was not given {'when conformalizing' if now else 'now'}. Give it "
            "both when conformalizing and when predicting, or at neither."
        )
