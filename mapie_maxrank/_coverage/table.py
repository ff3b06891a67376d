"""The coverage of each line of a table, with the interval of Clopper and Pearson.

For related rows, the interval is taken at an effective number of rows, after Korn and
Graubard (Survey Methodology, 1998). The use of the effective number of groups, as the
degrees of freedom and as the lower limit, is this project's own.
"""

import numpy as np
import pandas as pd
from scipy import stats

from mapie_maxrank._validation import Floats, Indices, Mask

_FEWEST_DEGREES_OF_FREEDOM = 0.01


def measure_lines(
    index: pd.Index,
    line_of_row: Indices,
    covered: Mask,
    widths: Floats,
    group_of_row: Indices | None = None,
) -> pd.DataFrame:
    """Return the coverage, its confidence interval and the width of each line.

    Rows that share a value of ``group_of_row`` are related.
    """
    present, line_of_row = np.unique(line_of_row, return_inverse=True)
    rows = np.bincount(line_of_row)
    hits = np.bincount(line_of_row, covered)
    # This is how much of an independent row each of a line's rows is worth.
    information: Floats = np.ones(len(rows))
    if group_of_row is not None:
        information = _effective_rows(line_of_row, group_of_row, covered) / rows
    n_covered = information * hits
    n_missed = information * (rows - hits)
    # These quantiles are undefined where no row, or every row, is covered.
    low = np.nan_to_num(stats.beta.ppf(0.025, n_covered, n_missed + 1), nan=0)
    high = np.nan_to_num(stats.beta.ppf(0.975, n_covered + 1, n_missed), nan=1)
    columns = {
        "rows": rows,
        "coverage": hits / rows,
        "coverage_low": low,
        "coverage_high": high,
        "mean_width": np.bincount(line_of_row, widths) / rows,
    }
    return pd.DataFrame(columns, index[present])


def _effective_rows(
    line_of_row: Indices, group_of_row: Indices, covered: Mask
) -> Floats:
    """Return how many independent rows would say as much as each line's rows."""
    # A cell holds the rows of one group within one line.
    n_codes = int(group_of_row.max()) + 1
    cell_of_row, cells = pd.factorize(line_of_row * n_codes + group_of_row)
    line_of_cell = cells // n_codes
    cell_rows = np.bincount(cell_of_row)
    cell_hits = np.bincount(cell_of_row, covered)

    rows = np.bincount(line_of_cell, cell_rows)
    coverage = np.bincount(line_of_cell, cell_hits) / rows
    n_groups = np.bincount(line_of_cell)
    effective_groups = rows**2 / np.bincount(line_of_cell, cell_rows**2)
    deviations = cell_hits - coverage[line_of_cell] * cell_rows
    freedom = np.maximum(effective_groups - 1, _FEWEST_DEGREES_OF_FREEDOM)
    t_ratio = stats.t.ppf(0.975, rows - 1) / stats.t.ppf(0.975, freedom)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.bincount(line_of_cell, deviations**2)
        variance = n_groups / (n_groups - 1) * squares / rows**2
        effective = coverage * (1 - coverage) / variance * t_ratio**2
    effective = effective.clip(effective_groups, rows)
    effective = np.where(np.isclose(squares, 0), rows, effective)
    effective = np.where(np.isin(coverage, (0, 1)), effective_groups, effective)
    # One group of several rows says nothing about how much the groups differ.
    return np.where((n_groups == 1) & (rows > 1), 0, effective)
