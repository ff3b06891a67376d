"""The colours, axes and legends that all the pictures share."""

from typing import TYPE_CHECKING

import numpy as np

from mapie_maxrank._validation import Floats, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which is safe for colour-blind readers.
BLUE, ORANGE, SKY, VERMILION = "#0072B2", "#E69F00", "#56B4E9", "#D55E00"


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """Return the user's axes, or those of a new figure of that size in inches."""
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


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
    """Return axis limits that hold every finite value, with a margin."""
    values = np.concatenate([array.ravel() for array in arrays if array is not None])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    if np.isclose(low, high, rtol=1e-12, atol=0):  # one value, up to rounding
        margin = abs(low) or 1
    else:
        margin = 0.08 * (high - low)
    return low - margin, high + margin
