"""A picture of the inner and outer boxes of one image."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.intervals import read_intervals
from mapie_maxrank._validation import Floats, import_extra
from mapie_maxrank.detection import inner_outer_boxes
from mapie_maxrank.detection._reading import read_boxes
from mapie_maxrank.plotting._canvas import (
    BLUE,
    ORANGE,
    SKY,
    axes_or_new,
    ink,
    limits_of,
    with_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_boxes(
    intervals: ArrayLike,
    y: ArrayLike | None = None,
    *,
    image: ArrayLike | None = None,
    level: int = 0,
    ax: "Axes | None" = None,
    confidence_level: float | None = None,
) -> "Axes":
    """Draw the inner and outer box of each detection in one image.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_boxes, 4, 2, n_levels)
        Intervals for ``(x1, y1, x2, y2)``.
    y : array-like of shape (n_objects, 4), default=None
        The true boxes. They need not be paired with the detections, so an image's
        whole ground truth will do.
    image : array-like, default=None
        The picture to draw over, as ``imshow`` takes it.
    level : int, default=0
        The position of the confidence level to draw, if ``intervals`` is an array.
    ax : matplotlib Axes, default=None
        Where to draw.
    confidence_level : float, default=None
        Which level to draw, if ``intervals`` is a table that has several.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> intervals = np.reshape([[8, 12], [8, 12], [48, 52], [28, 32]], (1, 4, 2, 1))
    >>> len(plot_boxes(intervals, y=[[10, 10, 50, 30]]).patches)
    3
    """
    chosen = read_intervals(intervals).at_level(level, confidence_level)
    inner, outer = (boxes[..., 0] for boxes in inner_outer_boxes(chosen.bounds))
    true = read_boxes([] if y is None else chosen.in_order(y, "y"), "y")
    ax = axes_or_new(ax, (7, 4.5))
    if image is None:
        corners = np.vstack([outer, true]).reshape(-1, 2)
        ax.set(xlim=limits_of(corners[:, 0]), ylim=limits_of(corners[:, 1])[::-1])
    else:
        ax.imshow(image)
    ax.set(aspect="equal", xlabel="x (pixels)", ylabel="y (pixels)", autoscale_on=False)
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    rectangle = import_extra("matplotlib.patches", "plot").Rectangle
    has_area = (inner[:, 2:] > inner[:, :2]).all(axis=1)
    layers: list[tuple[str, Floats, dict[str, Any]]] = [
        ("outer box", outer, {"edgecolor": ORANGE, "facecolor": (ORANGE, 0.15)}),
        ("inner box", inner[has_area], {"edgecolor": BLUE, "facecolor": (SKY, 0.3)}),
        ("true box", true, {"edgecolor": ink(), "fill": False, "linestyle": "--"}),
    ]
    for label, boxes, style in layers:
        for index, (start, end) in enumerate(boxes.reshape(-1, 2, 2).clip(low, high)):
            name = None if index else label
            ax.add_patch(rectangle(start, *(end - start), label=name, **style))
    return with_legend(ax)
