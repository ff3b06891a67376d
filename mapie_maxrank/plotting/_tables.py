"""Pictures of tables of results."""

from itertools import chain
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mapie_maxrank._levels import check_probability
from mapie_maxrank._validation import import_extra
from mapie_maxrank.plotting._canvas import (
    BLUE,
    ORANGE,
    SKY,
    VERMILION,
    axes_or_new,
    name_rows,
    with_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LINE = 36
_MARKERS = {
    "finite-sample": ("o", BLUE),
    "assumes independence or positive dependence": ("D", SKY),
    "approximate": ("s", ORANGE),
    "per target only": ("X", VERMILION),
}


def plot_comparison(
    table: pd.DataFrame,
    confidence_level: float | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one row per correction, with coverage and width side by side.

    The bars extend one standard deviation over the splits to either side.

    Parameters
    ----------
    table : DataFrame
        As ``compare_corrections`` returns it.
    confidence_level : float, default=None
        The level asked for, drawn as a line.
    ax : matplotlib Axes, default=None
        Where to draw. Its space is divided between the two panels.

    Returns
    -------
    matplotlib Axes
        The left panel, which shows the coverage.

    Examples
    --------
    >>> from mapie_maxrank import compare_corrections
    >>> errors = np.random.default_rng(0).normal(size=(200, 3))
    >>> table = compare_corrections(errors, 0 * errors, 0.9, ["none", "max_rank"])
    >>> plot_comparison(table, 0.9).get_xlabel()
    'Joint coverage'
    """
    _check_columns(
        table, ["guarantee", "joint_coverage", "mean_width"], "compare_corrections"
    )
    row_height = 0.45 if "allowed_misses" in table else 0.28
    ax = axes_or_new(ax, (8, 1.9 + row_height * len(table)))
    right, places = _split_off_right_half(ax), np.arange(len(table))
    finite = np.isfinite(table["mean_width"].to_numpy())
    for guarantee in table["guarantee"].unique():
        marker, colour = _MARKERS[guarantee]
        own = (table["guarantee"] == guarantee).to_numpy()
        for panel, measure, shown in [
            (ax, "joint_coverage", own),
            (right, "mean_width", own & finite),
        ]:
            rows, label = table[shown], guarantee if panel is ax else None
            spread = rows.get(f"{measure}_std")
            style: Any = {"fmt": marker, "color": colour, "label": label}
            panel.errorbar(rows[measure], places[shown], xerr=spread, **style)
    for place in places[~finite]:
        edge = right.get_yaxis_transform()
        right.text(0.98, place, "infinite", transform=edge, ha="right", va="center")
    if confidence_level is not None:
        ax.axvline(confidence_level, color="black", ls=":", label="level asked for")
    labels = list(map(str, table.index))
    for k, allowed in enumerate(table.get("allowed_misses", [])):
        labels[k] += f"\n(at most {allowed} outside)" if allowed else "\n(all inside)"
    name_rows(ax, labels)
    ax.set(xlabel="Joint coverage", ylabel="Correction")
    right.set(xlabel="Mean width")
    right.tick_params(left=False, labelleft=False)
    for panel in (ax, right):
        panel.grid(axis="y", color="0.92")
        # The default number of ticks would make long labels overlap.
        panel.locator_params(axis="x", nbins=4)
    # An offset in points keeps the legend below the axis label at any figure height.
    transforms = import_extra("matplotlib.transforms", "plot")
    below = transforms.offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
    where = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
    ax.legend(**where, frameon=False, fontsize="small", borderaxespad=0)
    return ax


def plot_coverage(
    table: pd.DataFrame, confidence_level: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the coverage of each group, with its 95% confidence interval.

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
    _check_columns(table, needed, "band_coverage, coverage_table or weak_regions")
    rows, coverage, low, high = (table[name].to_numpy() for name in needed)
    groups = [
        ", ".join(map(str, each)) for each in table.index.to_frame().to_numpy(object)
    ]
    labels = [f"{_wrapped(g)} (n = {n:,})" for g, n in zip(groups, rows, strict=True)]
    lines = [label.split("\n") for label in labels] or [[""]]
    # The figure grows with the labels, so that they do not squeeze the plot.
    width = max(6.2 + 0.09 * max(map(len, chain(*lines))), 8)
    height = 1.3 + (0.14 + 0.19 * max(map(len, lines))) * len(table)
    ax = axes_or_new(ax, (width, height))
    places, weak = np.arange(len(table)), np.zeros(len(table), bool)
    if confidence_level is not None:
        weak = high < float(check_probability(confidence_level, "confidence_level"))
        ax.axvline(confidence_level, color="black", ls=":", label="level asked for")
    for shown, marker, colour, label in [
        (~weak, "o", BLUE, "coverage"),
        (weak, "X", VERMILION, "under-covered"),
    ]:
        if shown.any():
            bars = np.array([coverage - low, high - coverage])[:, shown]
            style: Any = {"fmt": marker, "color": colour, "label": label}
            ax.errorbar(coverage[shown], places[shown], xerr=bars, **style)
    name_rows(ax, labels)
    names = ", ".join(str(name) for name in table.index.names if name is not None)
    ax.set_ylabel(names or "Rows", parse_math=False)
    ax.set_xlabel("Joint coverage, with its 95% interval")
    ax.grid(axis="y", color="0.92")
    return with_legend(ax)


def _wrapped(label: str) -> str:
    """Put each condition of a rule on its own line, and break any long line."""
    lines = []
    for line in label.replace(" and ", "\nand ").split("\n"):
        is_long = len(line) > _LONGEST_LINE
        for part in line.replace(" to ", "\nto ").split("\n") if is_long else [line]:
            lines += wrap(part, _LONGEST_LINE, break_on_hyphens=False, max_lines=4)
    return "\n".join(lines)


def _check_columns(table: pd.DataFrame, needed: list[str], source: str) -> None:
    if not set(needed) <= set(getattr(table, "columns", [])):
        raise ValueError(
            f"table needs the columns {needed}. Pass what {source} returns."
        )


def _split_off_right_half(ax: "Axes") -> "Axes":
    """Shrink the axes to their left half, and return new ones beside them."""
    if (spec := ax.get_subplotspec()) is not None:
        halves = spec.subgridspec(1, 2, wspace=0.06)
        ax.set_subplotspec(halves[0])
        return ax.figure.add_subplot(halves[1], sharey=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y, 0.48 * width, height))
    return ax.figure.add_axes((x + 0.52 * width, y, 0.48 * width, height), sharey=ax)
