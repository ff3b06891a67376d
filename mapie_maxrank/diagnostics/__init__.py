"""Find out whether intervals cover as often as they should, and where they do not.

Use rows that neither trained nor calibrated. Each coverage comes with the exact 95%
confidence interval of Clopper and Pearson, which assumes independent rows. With
``groups``, it is widened to an approximate interval for related rows. NaN in y means
"not measured" and is never a miss. A row with nothing measured is left out.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from mapie_maxrank._coverage.groups import groups_of
from mapie_maxrank._coverage.outcomes import Outcomes, compare
from mapie_maxrank._coverage.table import measure_lines
from mapie_maxrank._models.estimators import private_generator
from mapie_maxrank._read.containers import check_same_rows, column_names
from mapie_maxrank._read.features import as_frame
from mapie_maxrank._read.intervals import read_intervals
from mapie_maxrank._read.labels import read_labels, rows_by_code
from mapie_maxrank._validation import Floats, Indices, Seed, brief, check_count
from mapie_maxrank.diagnostics._regions import find_regions

__all__ = ["coverage_table", "weak_regions"]


def coverage_table(
    y: ArrayLike,
    intervals: ArrayLike,
    by: ArrayLike | None = None,
    *,
    bins: int = 4,
    level: int = 0,
    allowed_misses: int = 0,
    confidence_level: float | None = None,
    per_target: bool = False,
    groups: ArrayLike | None = None,
) -> pd.DataFrame:
    """Measure the joint coverage, overall or by group, and how uncertain it is.

    A group is under-covered beyond the noise of these rows if its ``coverage_high`` is
    below the confidence level. The calibration rows add noise of their own, which
    matters unless they far outnumber these.

    Parameters
    ----------
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values. Columns are matched by name to a table, and by position otherwise.
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.
    by : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Labels, or measurements to cut into quantiles. Whole numbers count as labels if
        there are at most 20 different ones. Missing values form a group of their own,
        and several columns give a group for each combination.
    bins : int, default=4
        The number of quantiles that measurements are cut into. A value that fills one
        gets a group of its own, and values that differ only by rounding count as one.
    level : int, default=0
        The position of the confidence level to measure, if ``intervals`` is an array.
    allowed_misses : int, default=0
        How many targets of a row may be outside while the row still counts as covered.
    confidence_level : float, default=None
        Which level to measure, if ``intervals`` is a table that has several.
    per_target : bool, default=False
        Whether to add each target's own coverage, its mean width, and the number of
        measured values that its coverage rests on. These columns are called
        ``coverage_<target>``, ``width_<target>`` and ``rows_<target>``. For a target
        named ``low`` or ``high``, the first name ends in ``_target``.
    groups : array-like of shape (n_samples,), default=None
        A label per row, as in scikit-learn. Rows that share one are related, as the
        visits of one patient are, and so say less than independent rows. The
        confidence interval is widened accordingly. With a few dominant groups, only
        its upper end is reliable.

    Returns
    -------
    DataFrame
        Indexed by group, with the columns ``rows``, ``coverage``, ``coverage_low``,
        ``coverage_high`` and ``mean_width``.

    See Also
    --------
    weak_regions : Finds such groups.
    mapie_maxrank.plotting.plot_coverage : Draws the table.

    Examples
    --------
    >>> intervals = np.tile([[0], [1]], (40, 1, 1))
    >>> y, shop = np.repeat([0.5, 2], [30, 10]), np.repeat(["east", "west"], 20)
    >>> coverage_table(y, intervals, by=shop).round(2)
          rows  coverage  coverage_low  coverage_high  mean_width
    east    20       1.0          0.83           1.00         1.0
    west    20       0.5          0.27           0.73         1.0
    """
    chosen = read_intervals(intervals).at_level(level, confidence_level)
    outcomes = compare(y, chosen, by=by, groups=groups)
    widths = chosen.widths.mean(axis=(1, 2))
    covered = outcomes.covered(allowed_misses)[:, 0]
    rows = outcomes.counted
    check_count(bins, "bins")
    if by is None:
        index = pd.Index(["all rows"])
        codes: Indices = np.zeros(len(rows), np.intp)
    else:
        index, codes = groups_of(_frame(by, "by", widths).iloc[rows], bins)
        if index.nlevels == 1 and not column_names(by):
            index.name = getattr(by, "name", None) or None
    related = _at(_read_groups(groups, len(widths)), rows)
    table = measure_lines(index, codes, covered[rows], widths[rows], related)
    if not per_target:
        return table
    names = chosen.names_for(y)
    coverages = _by_target(outcomes, names).iloc[rows].groupby(codes).mean()
    mean_widths = _widths_by_target(chosen.widths[rows, :, 0], codes, names)
    measured = pd.DataFrame(outcomes.measured[rows], columns=names).add_prefix("rows_")
    counts = measured.groupby(codes).sum()
    added = [each.set_axis(table.index) for each in (coverages, mean_widths, counts)]
    return pd.concat([table, *added], axis=1)


def weak_regions(
    X: ArrayLike,
    y: ArrayLike,
    intervals: ArrayLike,
    *,
    level: int = 0,
    random_state: Seed = None,
    return_labels: bool = False,
    allowed_misses: int = 0,
    confidence_level: float | None = None,
    groups: ArrayLike | None = None,
) -> Any:
    """Find the kinds of rows that are covered least often.

    A small decision tree divides the rows into regions, using the misses of one half
    of them. The regions are measured on the other half, because the rows that chose
    them would show weak regions even in pure noise. Each region that is in fact covered
    at the confidence level has a chance of at most 2.5% that its ``coverage_high`` is
    below that level.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The columns to describe the regions with: numbers, times, categories or text,
        with or without missing values. They need not be the model's features.
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values. Columns are matched by name to a table, and by position otherwise.
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.
    level : int, default=0
        The position of the confidence level to measure, if ``intervals`` is an array.
    random_state : int or RandomState, default=None
        Seeds the division into halves.
    return_labels : bool, default=False
        Whether to return each row's region as well.
    allowed_misses : int, default=0
        How many targets of a row may be outside while the row still counts as covered.
    confidence_level : float, default=None
        Which level to measure, if ``intervals`` is a table that has several.
    groups : array-like of shape (n_samples,), default=None
        A label per row, as in scikit-learn. Rows that share one are related, as the
        visits of one patient are, and so say less than independent rows. Each group
        then goes wholly into one half, and the confidence intervals are widened.

    Returns
    -------
    table : DataFrame
        The columns of ``coverage_table``, indexed by rule, with the worst region
        first. ``rows`` counts the measuring half only. If the tree finds no
        difference, the only region is ``all rows``.
    labels : Series of shape (n_samples,)
        Only if ``return_labels`` is set: the rule of every row, in both halves. Pass
        it to ``coverage_table`` as ``by``, to measure other intervals on these regions.

    See Also
    --------
    coverage_table : For groups of your own choice.

    Examples
    --------
    >>> X = pd.DataFrame({"age": np.tile(np.arange(20, 80), 10)})
    >>> y, intervals = 2 * (X["age"] > 61), np.tile([[0], [1]], (600, 1, 1))
    >>> weak_regions(X, y, intervals, random_state=0)["coverage"]
    age > 61     0.0
    age <= 61    1.0
    Name: coverage, dtype: float64
    """
    chosen = read_intervals(intervals).at_level(level, confidence_level)
    outcomes = compare(y, chosen, X=X, groups=groups)
    widths = chosen.widths.mean(axis=(1, 2))
    covered = outcomes.covered(allowed_misses)[:, 0]
    rows = outcomes.counted
    if len(rows) < 2:
        raise ValueError("y has one row, but both halves need some. Give more rows.")
    if sparse.issparse(X):
        # Drop the columns that are nearly all 0, since they cannot define a region.
        matrix = sparse.csc_array(X)
        kept = np.flatnonzero(np.diff(matrix.indptr) >= matrix.shape[0] / 50)
        X = pd.DataFrame(matrix[:, kept].toarray(), columns=kept).add_prefix("x")
    frame = _frame(X, "X", widths, nested=False)
    group_of_row = _read_groups(groups, len(widths))
    choose, measure = _halves(rows, _at(group_of_row, rows), random_state)
    rules, codes = find_regions(frame, covered, choose)
    related = _at(group_of_row, measure)
    table = measure_lines(
        pd.Index(rules), codes[measure], covered[measure], widths[measure], related
    )
    table = table.sort_values("coverage", kind="stable")
    if not return_labels:
        return table
    labels = np.array(rules, dtype=object)[codes]
    in_order = table.index.union(pd.unique(labels), sort=False)
    return table, pd.Series(pd.Categorical(labels, in_order), frame.index)


def _read_groups(groups: ArrayLike | None, n_rows: int) -> Indices | None:
    """Read the optional argument ``groups``, and return each row's code."""
    return None if groups is None else read_labels(groups, "groups", n_rows).codes


def _at(group_of_row: Indices | None, rows: Indices) -> Indices | None:
    return None if group_of_row is None else group_of_row[rows]


def _halves(
    rows: Indices, group_of_row: Indices | None, random_state: Seed
) -> list[Indices]:
    """Shuffle the rows, and divide them such that each group stays in one half."""
    generator = private_generator(random_state)
    if group_of_row is None:
        return np.array_split(generator.permutation(rows), 2)
    codes, distinct = pd.factorize(group_of_row)
    if len(distinct) < 2:
        raise ValueError(
            "groups has one group, but both halves need some. Give rows of more groups."
        )
    members = rows_by_code(codes, len(distinct))
    halves = np.array_split(generator.permutation(len(distinct)), 2)
    return [rows[np.concatenate([members[k] for k in half])] for half in halves]


def _by_target(outcomes: Outcomes, names: list[str]) -> pd.DataFrame:
    """Return 1 for each covered value, 0 for a miss and NaN for a gap."""
    columns = [
        f"coverage_{name}_target" if name in ("low", "high") else f"coverage_{name}"
        for name in names
    ]
    hits = np.where(outcomes.measured, ~outcomes.missed[:, :, 0], np.nan)
    return pd.DataFrame(hits, columns=columns)


def _widths_by_target(widths: Floats, codes: Indices, names: list[str]) -> pd.DataFrame:
    """Return each target's mean width in each line, whether it was measured or not."""
    _, line_of_row, n_rows = np.unique(codes, return_inverse=True, return_counts=True)
    means = [np.bincount(line_of_row, column) / n_rows for column in widths.T]
    return pd.DataFrame(np.transpose(means), columns=[f"width_{n}" for n in names])


def _frame(
    data: ArrayLike, name: str, widths: Floats, nested: bool = True
) -> pd.DataFrame:
    frame = as_frame(data, nested)
    if frame is None:
        raise ValueError(
            f"{name} must be a column or a table, got {brief(data)}. Pass the values "
            "that describe each row, and not a column's name or raw images."
        )
    check_same_rows(len(frame), widths, name, "y")
    return frame
