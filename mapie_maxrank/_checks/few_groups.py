"""Notice related rows that come in too few groups to calibrate on."""

import math
from fractions import Fraction

import numpy as np

from mapie_maxrank._read.labels import Labels, rows_by_code
from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._validation import Floats, Indices, brief, warn_of_coverage


def warn_of_few_groups(
    group_of_row: Indices, y: Floats, partition: Labels | None, alpha: Fraction
) -> None:
    """Warn if the effective number of groups is below ``2 / alpha``.

    That number is ``n ** 2`` over the sum of the groups' squared sizes. Each part of a
    partition calibrates by itself, and so needs that many.
    """
    parts: list[tuple[str, Indices]] = [("", np.arange(len(y)))]
    if partition is not None:
        names = [f" in the partition's {brief(label)}" for label in partition.distinct]
        parts = list(zip(names, rows_by_code(partition.codes, len(names)), strict=True))
    is_measured = has_values(y)
    for where, rows in parts:
        _, sizes = np.unique(group_of_row[rows[is_measured[rows]]], return_counts=True)
        if sizes.max(initial=0) <= 1:  # These rows are not related.
            continue
        effective = Fraction(int(sizes.sum()) ** 2, int(np.sum(sizes**2)))
        if effective < 2 / alpha:
            warn_of_coverage(
                f"groups has {len(sizes)} group(s){where}, which count as "
                f"{float(effective):.3g} of equal size. Confidence level "
                f"{float(1 - alpha):g} needs about {math.ceil(2 / alpha)}, or new "
                "groups may be covered too seldom. Add groups, drop rows from the "
                "largest ones, or conformalize JointSplitConformalRegressor on one "
                "random row per group."
            )
            return
