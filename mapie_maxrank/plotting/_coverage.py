"""A picture of a table of coverage."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mapie_maxrank._coverage.groups import format_value
from mapie_maxrank._levels import check_probability
from mapie_maxrank._validation import Floats, Indices
from mapie_maxrank.plotting._canvas import (
    BLUE,
    VERMILION,
    axes_or_new,
    check_columns,
    faint_grid,
    ink,
    name_rows,
    with_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LINE = 36
_MOST_PERIOD_LABELS = 5
_STARTS_WITH_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{4}-(0[1-9]|1[0-2])$")
_COVERAGE_LABEL = "Joint coverage, with its 95% interval"


def plot_coverage(
    table: pd.DataFrame, confidence_level: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the coverage of each group, with its 95% confidence interval.

    Cutoffs and dates run from left to right, and other groups from top to bottom.

    Parameters
    ----------
    table : DataFrame
        As ``coverage_table``, ``weak_regions`` or ``band_coverage`` returns it.
    confidence_level : float, default=None
        The level asked for, drawn as a line. Groups wholly below it stand out.
    ax : matplotlib Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from mapie_maxrank.diagnostics import coverage_table
    >>> table = coverage_table([0.5, 2], np.tile([[0], [1]], (2, 1, 1)), by=["a", "b"])
    >>> [label.get_text() for label in plot_coverage(table, 0.9).get_yticklabels()]
    ['a (n = 1)', 'b (n = 1)']
    """
    needed = ["rows", "coverage", "coverage_low", "coverage_high"]
    check_columns(table, needed, "band_coverage, coverage_table or weak_regions")
    level = None
    if confidence_level is not None:
        level = float(check_probability(confidence_level, "confidence_level"))
    groups = [
        ", ".join(map(format_value, each))
        for each in table.index.to_frame().to_numpy(object)
    ]
    names = ", ".join(str(name) for name in table.index.names if name is not None)
    draw = _draw_across if _runs_over_time(table.index) else _draw_down
    return with_legend(draw(ax, table, level, groups, names or "Rows"))


def _runs_over_time(index: pd.Index) -> bool:
    """Tell whether a table's lines are cutoffs, dates or ranges of dates."""
    if index.nlevels > 1 or len(index) < 2:
        return False
    # The last line may be that of the missing values.
    is_dated = all(_STARTS_WITH_DATE.match(str(label)) for label in index[:-1])
    return is_dated or index.name == "cutoff"


def _draw_down(
    ax: "Axes | None",
    table: pd.DataFrame,
    level: float | None,
    groups: list[str],
    name: str,
) -> "Axes":
    """Draw a row per group, which leaves room for long labels."""
    labels = [
        f"{_wrapped(group)} (n = {n_rows:,})"
        for group, n_rows in zip(groups, table["rows"], strict=True)
    ]
    lines = [label.split("\n") for label in labels] or [[""]]
    # The figure grows with the labels, so that they do not squeeze the plot.
    width = max(6.2 + 0.09 * max(map(len, chain(*lines))), 8)
    height = 1.3 + (0.14 + 0.19 * max(map(len, lines))) * len(table)
    ax = axes_or_new(ax, (width, height))
    if level is not None:
        ax.axvline(level, color=ink(), ls=":", label="level asked for")
    for places, coverage, bars, style in _markers(table, level):
        ax.errorbar(coverage, places, xerr=bars, **style)
    name_rows(ax, labels)
    ax.set_ylabel(name, parse_math=False)
    ax.set_xlabel(_COVERAGE_LABEL)
    faint_grid(ax, "y")
    return ax


def _draw_across(
    ax: "Axes | None",
    table: pd.DataFrame,
    level: float | None,
    groups: list[str],
    name: str,
) -> "Axes":
    """Draw the periods from left to right."""
    ax = axes_or_new(ax, (9, 3.8))
    if level is not None:
        ax.axhline(level, color=ink(), ls=":", label="level asked for")
    for places, coverage, bars, style in _markers(table, level):
        ax.errorbar(places, coverage, yerr=bars, **style)
    ticks = range(0, len(table), math.ceil(len(table) / _MOST_PERIOD_LABELS))
    periods = [group.replace(" to ", " to\n") for group in groups]
    labels = [f"{periods[k]}\n(n = {table['rows'].iloc[k]:,})" for k in ticks]
    ax.set_xticks(ticks, labels, parse_math=False, usetex=False, fontsize="small")
    ax.set_xlim(-0.5, len(table) - 0.5)
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel(_COVERAGE_LABEL)
    faint_grid(ax, "x")
    return ax


def _markers(
    table: pd.DataFrame, level: float | None
) -> Iterator[tuple[Indices, Floats, Floats, dict[str, Any]]]:
    """Yield the places, coverages, bars and style of the sound and the weak groups."""
    coverage = table["coverage"].to_numpy()
    bars = abs(table[["coverage_low", "coverage_high"]].to_numpy().T - coverage)
    is_weak = table["coverage_high"].to_numpy() < (level or 0)
    for shown, marker, colour, label in [
        (~is_weak, "o", BLUE, "coverage"),
        (is_weak, "X", VERMILION, "under-covered"),
    ]:
        if shown.any():
            style = {"fmt": marker, "color": colour, "label": label}
            yield np.flatnonzero(shown), coverage[shown], bars[:, shown], style


def _wrapped(label: str) -> str:
    """Put each condition of a rule on its own line, and break any long line."""
    lines = []
    for line in label.replace(" and ", "\nand ").split("\n"):
        is_long = len(line) > _LONGEST_LINE
        for part in line.replace(" to ", "\nto ").split("\n") if is_long else [line]:
            lines += wrap(part, _LONGEST_LINE, break_on_hyphens=False, max_lines=4)
    return "\n".join(lines)
