"""The colours, axes and legends that all the pictures share."""

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mapie_maxrank._read.intervals import Intervals
from mapie_maxrank._validation import Floats, Mask, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These are from Okabe and Ito's palette, which is safe for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
SKY = "#56B4E9"
VERMILION = "#D55E00"
YELLOW = "#F0E442"
_COVERED: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4, "label": "true value"}
MISSED: dict[str, Any] = {
    "ls": "",
    "marker": "X",
    "ms": 8,
    "color": VERMILION,
    "label": "missed",
}


def ink() -> Any:
    """Return the colour of the text, which stands out from any style's background."""
    return import_extra("matplotlib", "plot").rcParams["text.color"]


def prediction_colour() -> str:
    """Return a colour that stands out from a band on any style's background."""
    colours = import_extra("matplotlib.colors", "plot")
    has_light_text = np.mean(colours.to_rgb(ink())) > 0.5
    return YELLOW if has_light_text else BLUE


def faint_grid(ax: "Axes", axis: Literal["x", "y"]) -> None:
    """Draw lines that lead the eye from each label to its marker."""
    ax.grid(axis=axis, color=ink(), alpha=0.1)


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """Return the user's axes, or those of a new figure of that size in inches."""
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def panels(n_panels: int, most_columns: int, size: tuple[float, float]) -> "Figure":
    """Return a new figure with a grid of panels, each of that size in inches."""
    n_rows = math.ceil(n_panels / most_columns)
    n_columns = math.ceil(n_panels / n_rows)
    figsize = (max(n_columns * size[0], 6), n_rows * size[1] + 0.6)
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=figsize, layout="constrained")
    for k in range(n_panels):
        figure.add_subplot(n_rows, n_columns, k + 1)
    return figure


def with_one_legend(figure: "Figure") -> "Figure":
    """Put one legend below all the panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    style: Any = {"loc": "outside lower center", "ncols": 4, "frameon": False}
    for text in figure.legend(entries.values(), entries, **style).get_texts():
        text.set_parse_math(False)
    return figure


def with_level(noun: str, intervals: Intervals) -> str:
    """Put the confidence level before a noun, if it is known."""
    return f"{100 * intervals.levels[0]:.10g}% {noun}" if intervals.levels else noun


def true_values(
    true: Floats | None, bounds: Floats
) -> list[tuple[Mask, Floats, dict[str, Any]]]:
    """Return the mask, values and style of the covered and the missed true values."""
    if true is None:
        return []
    missed = (true < bounds[:, 0]) | (true > bounds[:, 1])
    covered = ~missed & ~np.isnan(true)
    kinds = [(covered, _COVERED | {"color": ink()}), (missed, MISSED)]
    return [(at, true[at], style) for at, style in kinds if at.any()]


def name_rows(ax: "Axes", names: list[str]) -> None:
    """Label the rows from the top, as plain text, since a name may hold a "$"."""
    ax.set_yticks(range(len(names)), names, parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.5, -0.5)


def with_legend(ax: "Axes") -> "Axes":
    """Put a legend beside the axes, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def limits_of(*arrays: Floats | None) -> tuple[float, float]:
    """Return axis limits that hold every finite value, with some padding."""
    values = np.concatenate([array.ravel() for array in arrays if array is not None])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    if np.isclose(low, high, rtol=1e-12, atol=0):
        # All the values are equal, up to rounding.
        padding = abs(low) or 1
    else:
        padding = 0.08 * (high - low)
    return low - padding, high + padding


def check_columns(table: Any, needed: list[str], source: str) -> None:
    """Refuse a table that is not what the function ``source`` returns."""
    if not set(needed) <= set(getattr(table, "columns", [])):
        raise ValueError(
            f"table needs the columns {needed}. Pass what {source} returns."
        )
