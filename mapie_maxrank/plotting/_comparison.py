"""A picture of the table that compares corrections."""

from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mapie_maxrank._validation import Floats, import_extra
from mapie_maxrank.plotting._canvas import (
    BLUE,
    ORANGE,
    SKY,
    VERMILION,
    axes_or_new,
    check_columns,
    faint_grid,
    ink,
    name_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAR_ABOVE_MEDIAN = 4
_LONGEST_LEGEND_LINE = 24
_MARKERS = {
    "finite-sample": ("o", BLUE),
    "assumes independence or positive dependence": ("D", SKY),
    "approximate": ("s", ORANGE),
    "per target only": ("X", VERMILION),
}


class _Measure(NamedTuple):
    """A value per correction, and how far its bar extends to the left and the right."""

    label: str
    values: Floats
    bars: Floats | None
    axis_limit: float = np.inf  # Values from here on are written, and not drawn.


def plot_comparison(
    table: pd.DataFrame,
    confidence_level: float | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one row per correction, with coverage and width side by side.

    The mean width is dominated by the target with the largest unit. A third panel
    therefore shows the geometric mean of the widths, from ``log_volume``, relative to
    the narrowest correction. It does not depend on the units. For a table that was read
    from a file, and so no longer knows the number of targets, it shows the volume.

    The bars extend one standard deviation over the splits to either side.

    Parameters
    ----------
    table : DataFrame
        As ``compare_corrections`` returns it.
    confidence_level : float, default=None
        The level asked for, drawn as a line.
    ax : matplotlib Axes, default=None
        Where to draw. Its space is divided among the panels.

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
    check_columns(
        table, ["guarantee", "joint_coverage", "mean_width"], "compare_corrections"
    )
    row_height = 0.45 if "allowed_misses" in table else 0.28
    measures = [
        _measure(table, "joint_coverage", "Joint coverage"),
        _measure(table, "mean_width", "Mean width"),
    ]
    if "log_volume" in table:
        measures.append(_relative_size(table))
    size = (3.6 + 2.2 * len(measures), 1.9 + row_height * len(table))
    ax = axes_or_new(ax, size)
    for panel, measure in zip(_divided(ax, len(measures)), measures, strict=True):
        _draw_measure(panel, measure, table["guarantee"], with_labels=panel is ax)
    if confidence_level is not None:
        ax.axvline(confidence_level, color=ink(), ls=":", label="level asked for")
    labels = list(map(str, table.index))
    for k, allowed in enumerate(table.get("allowed_misses", [])):
        labels[k] += f"\n(at most {allowed} outside)" if allowed else "\n(all inside)"
    name_rows(ax, labels)
    ax.set(ylabel="Correction")
    # An offset in points keeps the legend below the axis label at any figure height.
    transforms = import_extra("matplotlib.transforms", "plot")
    below = transforms.offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
    where = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
    legend = ax.legend(**where, frameon=False, fontsize="small", borderaxespad=0)
    for text in legend.get_texts():  # A wider legend would push the panels apart.
        text.set_text(fill(text.get_text(), _LONGEST_LEGEND_LINE))
    return ax


def _measure(table: pd.DataFrame, column: str, label: str) -> _Measure:
    spread = table.get(f"{column}_std")
    bars = None if spread is None else np.tile(spread, (2, 1))
    return _Measure(label=label, values=table[column].to_numpy(float), bars=bars)


def _relative_size(table: pd.DataFrame) -> _Measure:
    """Return each correction's typical width, or its volume, over the smallest."""
    n_targets = table.attrs.get("n_targets")
    root = n_targets or 1
    logs = _measure(table, "log_volume", "")
    is_finite = np.isfinite(logs.values)
    smallest = logs.values[is_finite].min(initial=np.inf)
    with np.errstate(invalid="ignore", over="ignore"):
        above = np.where(is_finite, logs.values - smallest, logs.values)
        ratios = np.exp(above / root)
        bars = None
        if logs.bars is not None:
            directions = np.array([[-1], [1]])
            bars = ratios * abs(np.expm1(directions * logs.bars / root))
    name = "Typical width" if n_targets else "Volume"
    # max_t can be a million times too wide, which would squeeze all others into a line.
    limit = _FAR_ABOVE_MEDIAN * pd.Series(ratios[is_finite]).median()
    return _Measure(
        label=f"{name},\nrelative to the smallest",
        values=ratios,
        bars=bars,
        axis_limit=limit if is_finite.any() else np.inf,
    )


def _draw_measure(
    panel: "Axes", measure: _Measure, guarantees: pd.Series, with_labels: bool
) -> None:
    """Draw a marker per correction, whose shape shows its guarantee."""
    places = np.arange(len(guarantees))
    is_drawn = measure.values < measure.axis_limit
    for guarantee in guarantees.unique():
        marker, colour = _MARKERS[guarantee]
        shown = (guarantees == guarantee).to_numpy() & is_drawn
        bars = None if measure.bars is None else measure.bars[:, shown]
        label = guarantee if with_labels else None
        style: Any = {"fmt": marker, "color": colour, "label": label}
        panel.errorbar(measure.values[shown], places[shown], xerr=bars, **style)
    for place in places[~is_drawn]:
        value = measure.values[place]
        text = f"{value:.2g} \N{RIGHTWARDS ARROW}" if value < np.inf else "infinite"
        edge = panel.get_yaxis_transform()
        panel.text(0.98, place, text, transform=edge, ha="right", va="center")
    panel.set(xlabel=measure.label)
    if not with_labels:
        panel.tick_params(left=False, labelleft=False)
    faint_grid(panel, "y")
    # The default number of ticks would make long labels overlap.
    panel.locator_params(axis="x", nbins=4)


def _divided(ax: "Axes", n_panels: int) -> list["Axes"]:
    """Shrink the axes to the first of several panels, and return all of those."""
    others = range(1, n_panels)
    if (spec := ax.get_subplotspec()) is not None:
        parts = spec.subgridspec(1, n_panels, wspace=0.06)
        ax.set_subplotspec(parts[0])
        return [ax, *(ax.figure.add_subplot(parts[k], sharey=ax) for k in others)]
    x, y, width, height = ax.get_position().bounds
    step = 1.04 * width / n_panels
    places = [(x + k * step, y, step - 0.04 * width, height) for k in range(n_panels)]
    ax.set_position(places[0])
    return [ax, *(ax.figure.add_axes(places[k], sharey=ax) for k in others)]
