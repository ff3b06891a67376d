"""Notice related rows that come in too few groups to calibrate on."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mapie_maxrank._read.labels import Labels, rows_by_code
from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._validation import Floats, Indices, brief, warn_of_coverage


class _GroupCount(NamedTuple):
    """The number of groups among some rows, and their effective number.

    For n rows, the latter is ``n ** 2`` over the sum of the groups' squared sizes.
    """

    actual: int
    effective: Fraction

    def describe(self, where: str) -> str:
        return (
            f"{self.actual} group(s){where}, which count as "
            f"{float(self.effective):.3g} of equal size"
        )


def warn_of_few_groups(
    group_of_row: Indices,
    y: Floats,
    names: list[str],
    partition: Labels | None,
    alpha: Fraction,
) -> None:
    """Warn if the effective number of groups is too low.

    All the rows need ``2 / alpha`` groups, and those in which one target is measured
    need ``1 / alpha``. Each part of a partition calibrates by itself, and so needs that
    many.
    """
    parts: list[tuple[str, Indices]] = [("", np.arange(len(y)))]
    if partition is not None:
        places = [f" in the partition's {brief(each)}" for each in partition.distinct]
        members = rows_by_code(partition.codes, len(places))
        parts = list(zip(places, members, strict=True))
    for where, rows in parts:
        shortfalls = _shortfalls(group_of_row[rows], y[rows], names, alpha, where)
        if message := next(shortfalls, None):
            warn_of_coverage(message)
            return


def _shortfalls(
    group_of_row: Indices, y: Floats, names: list[str], alpha: Fraction, where: str
) -> Iterator[str]:
    level = f"Confidence level {float(1 - alpha):g}"
    if count := _too_few(group_of_row[has_values(y)], 2 / alpha):
        yield (
            f"groups has {count.describe(where)}. {level} needs about "
            f"{math.ceil(2 / alpha)}, or new groups may be covered too seldom. Add "
            "groups, drop rows from the largest ones, or conformalize "
            "JointSplitConformalRegressor on one random row per group."
        )
    gaps = np.isnan(y)
    short = [
        (names[k], count)
        for k in np.flatnonzero(gaps.any(axis=0))
        if (count := _too_few(group_of_row[~gaps[:, k]], 1 / alpha))
    ]
    if short:
        name, count = short[0]
        others = [other for other, _ in short[1:]]
        also = f" The targets {brief(others)} have too few as well." if others else ""
        yield (
            f"Target {brief(name)} is measured in {count.describe(where)}. {level} "
            f"needs about {math.ceil(1 / alpha)}, or that target may be covered too "
            "seldom in new groups. Measure it in more groups, drop some of its values "
            f"from the largest ones, or leave it out.{also}"
        )


def _too_few(group_of_row: Indices, needed: Fraction) -> _GroupCount | None:
    """Return the count of the groups, if related rows come in fewer than are needed."""
    _, sizes = np.unique(group_of_row, return_counts=True)
    if sizes.max(initial=0) <= 1:  # These rows are not related.
        return None
    effective = Fraction(int(sizes.sum()) ** 2, int(np.sum(sizes**2)))
    return _GroupCount(len(sizes), effective) if effective < needed else None
