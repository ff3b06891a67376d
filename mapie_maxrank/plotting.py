"""Pictures of joint intervals. Needs the ``plot`` extra.

Each function draws on ``ax``, or on a new figure, and returns the axes. An infinite
bound runs to the edge of the axes.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_maxrank._read.columns import order_on_first_sight
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.numbers import as_floats, as_intervals
from mapie_maxrank._validation import Floats, brief, import_extra
from mapie_maxrank.detection import inner_outer_boxes
from mapie_maxrank.detection._reading import read_boxes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_boxes", "plot_comparison", "plot_horizon", "plot_intervals"]

# From Okabe and Ito's palette, which is safe for colour-blind readers.
_BLUE, _ORANGE, _SKY, _VERMILION = "#0072B2", "#E69F00", "#56B4E9", "#D55E00"
_MARKERS = {
    "finite-sample": ("o", _BLUE),
    "assumes independence or positive dependence": ("D", _SKY),
    "approximate": ("s", _ORANGE),
    "per target only": ("X", _VERMILION),
}


def plot_intervals(
    intervals: ArrayLike,
    points: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    row: int = 0,
    level: int = 0,
    target_names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one row's interval for each target.

    Parameters
    ----------
    intervals : array-like of shape (n_samples, n_targets, 2, n_levels)
        As ``predict_interval`` returns them.
    points, y : array-like of shape (n_samples, n_targets), default=None
        Predicted and true values. True values outside their interval stand out.
    row, level : int, default=0
        The positions of the row and the confidence level to draw.
    target_names : sequence of str, default=None
        Shown as plain text. By default the columns of ``y``, or numbers.
    ax : matplotlib Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = plot_intervals([[[[0], [2]], [[1], [5]]]], target_names=["a", "b"])
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['a', 'b']
    """
    bounds, predicted, true = _one_row(intervals, points, y, row, level)
    places = np.arange(len(bounds), dtype=np.float64)
    names = column_names(y) if target_names is None else target_names
    names = [str(name) for name in (range(len(bounds)) if names is None else names)]
    if len(names) != len(bounds):
        raise ValueError(
            f"target_names has {len(names)} entries, but there are {len(bounds)} "
            "targets. Give one name per target."
        )
    ax = _axes(ax, (7, max(2.5, 1.2 + 0.22 * len(bounds))))
    limits = _limits(bounds, predicted, true)
    lower, upper = bounds.clip(*limits).T
    ax.hlines(places, lower, upper, _SKY, linewidth=7, label="interval")
    for side, marker in enumerate("<>"):
        if len(open_ended := places[np.isinf(bounds[:, side])]):
            edge = np.full(len(open_ended), limits[side])
            ax.plot(edge, open_ended, marker, color=_BLUE, clip_on=False)
    if predicted is not None:
        ax.plot(predicted, places, "|", color=_BLUE, ms=10, mew=2, label="prediction")
    for chosen, values, style in _true_values(true, bounds):
        ax.plot(values, places[chosen], **style)
    ax.set_yticks(places, names, parse_math=False, usetex=False)
    ax.set(xlim=limits, ylim=(len(bounds) - 0.5, -0.5), xlabel="Value", ylabel="Target")
    return _with_legend(ax)


def plot_horizon(
    intervals: ArrayLike,
    points: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    row: int = 0,
    level: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one row's intervals as a band, with the targets as forecast steps.

    Parameters
    ----------
    intervals : array-like of shape (n_samples, n_steps, 2, n_levels)
        As ``predict_interval`` returns them.
    points, y : array-like of shape (n_samples, n_steps), default=None
        Predicted and true values. True values outside the band stand out.
    row, level : int, default=0
        The positions of the row and the confidence level to draw.
    ax : matplotlib Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> plot_horizon([[[[0], [2]], [[1], [5]]]], points=[[1, 3]]).get_xlabel()
    'Steps ahead'
    """
    bounds, predicted, true = _one_row(intervals, points, y, row, level)
    steps = np.arange(1, len(bounds) + 1)
    ax, limits = _axes(ax, (7, 3.5)), _limits(bounds, predicted, true)
    label = "band (infinite at the edge)" if np.isinf(bounds).any() else "band"
    lower, upper = bounds.clip(*limits).T
    ax.fill_between(steps, lower, upper, color=_SKY, alpha=0.45, lw=0, label=label)
    if predicted is not None:
        ax.plot(steps, predicted, color=_BLUE, label="prediction")
    for chosen, values, style in _true_values(true, bounds):
        ax.plot(steps[chosen], values, **style)
    ax.locator_params(axis="x", integer=True)
    ax.set(ylim=limits, xlabel="Steps ahead", ylabel="Value")
    return _with_legend(ax)


def plot_boxes(
    intervals: ArrayLike,
    y: ArrayLike | None = None,
    *,
    image: ArrayLike | None = None,
    level: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the inner and outer box of each detection in one image.

    Parameters
    ----------
    intervals : array-like of shape (n_boxes, 4, 2, n_levels)
        Intervals for ``(x1, y1, x2, y2)``.
    y : array-like of shape (n_objects, 4), default=None
        The true boxes. They need not be paired with the detections, so an image's
        whole ground truth will do.
    image : array-like, default=None
        The picture to draw over, as ``imshow`` takes it.
    level : int, default=0
        The position of the confidence level to draw.
    ax : matplotlib Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> intervals = np.reshape([[8, 12], [8, 12], [48, 52], [28, 32]], (1, 4, 2, 1))
    >>> len(plot_boxes(intervals, y=[[10, 10, 50, 30]]).patches)
    3
    """
    array = as_intervals(intervals)
    _check_position(level, "level", array.shape[3])
    inner, outer = (boxes[..., level] for boxes in inner_outer_boxes(array))
    true = read_boxes([] if y is None else y, "y")
    ax = _axes(ax, (7, 4.5))
    if image is None:
        corners = np.vstack([outer, true]).reshape(-1, 2)
        ax.set(xlim=_limits(corners[:, 0]), ylim=_limits(corners[:, 1])[::-1])
    else:
        ax.imshow(image)
    ax.set(aspect="equal", xlabel="x (pixels)", ylabel="y (pixels)", autoscale_on=False)
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    rectangle = import_extra("matplotlib.patches", "plot").Rectangle
    has_area = (inner[:, 2:] > inner[:, :2]).all(axis=1)
    layers: list[tuple[str, Floats, dict[str, Any]]] = [
        ("outer box", outer, {"edgecolor": _ORANGE, "facecolor": (_ORANGE, 0.15)}),
        ("inner box", inner[has_area], {"edgecolor": _BLUE, "facecolor": (_SKY, 0.3)}),
        ("true box", true, {"edgecolor": "black", "fill": False, "linestyle": "--"}),
    ]
    for label, boxes, style in layers:
        for index, (start, end) in enumerate(boxes.reshape(-1, 2, 2).clip(low, high)):
            name = None if index else label
            ax.add_patch(rectangle(start, *(end - start), label=name, **style))
    return _with_legend(ax)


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
    needed = ["guarantee", "joint_coverage", "mean_width"]
    if not set(needed) <= set(getattr(table, "columns", [])):
        raise ValueError(
            f"table needs the columns {needed}. Pass what compare_corrections returns."
        )
    ax = _axes(ax, (8, 1.9 + 0.28 * len(table)))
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
    ax.set_yticks(places, list(map(str, table.index)), parse_math=False, usetex=False)
    ax.set(xlabel="Joint coverage", ylabel="Correction", ylim=(len(table) - 0.5, -0.5))
    right.set(xlabel="Mean width")
    right.tick_params(left=False, labelleft=False)
    for panel in (ax, right):
        panel.grid(axis="y", color="0.92")
    # An offset in points clears the axis label at any height of the figure.
    transforms = import_extra("matplotlib.transforms", "plot")
    below = transforms.offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
    where = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
    ax.legend(**where, frameon=False, fontsize="small", borderaxespad=0)
    return ax


def _split_off_right_half(ax: "Axes") -> "Axes":
    """Shrink the axes to their left half, and return new ones beside them."""
    if (spec := ax.get_subplotspec()) is not None:
        halves = spec.subgridspec(1, 2, wspace=0.06)
        ax.set_subplotspec(halves[0])
        return ax.figure.add_subplot(halves[1], sharey=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y, 0.48 * width, height))
    return ax.figure.add_axes((x + 0.52 * width, y, 0.48 * width, height), sharey=ax)


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _with_legend(ax: "Axes") -> "Axes":
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _one_row(
    intervals: ArrayLike, points: Any, y: Any, row: int, level: int
) -> tuple[Floats, Floats | None, Floats | None]:
    array = as_intervals(intervals)
    _check_position(row, "row", len(array))
    _check_position(level, "level", array.shape[3])
    predicted = None if points is None else _like(points, "points", array)[row]
    true = None if y is None else _like(y, "y", array)[row]
    columns, names = column_names(points), column_names(y)
    if predicted is not None and columns and names:
        predicted = predicted[order_on_first_sight(columns, names, "points")]
    return array[row, :, :, level], predicted, true


def _check_position(position: int, name: str, size: int) -> None:
    if not isinstance(position, int | np.integer) or not -size <= position < size:
        raise ValueError(
            f"{name} must be a position among the {size} {name}(s) of intervals, from "
            f"0, got {brief(position)}."
        )


def _like(values: ArrayLike, name: str, intervals: Floats) -> Floats:
    array, (n, m) = as_floats(values, name), intervals.shape[:2]
    if array.shape != (n, m) and not (array.shape == (n,) and m == 1):
        raise ValueError(
            f"{name} has shape {array.shape}, but intervals has {n} row(s) and {m} "
            "target(s). Pass the values of the same rows."
        )
    return array.reshape(n, m)


def _limits(*arrays: Floats | None) -> tuple[float, float]:
    """Return axis limits that hold every finite value, with a margin."""
    values = np.concatenate([array.ravel() for array in arrays if array is not None])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    if np.isclose(low, high, rtol=1e-12, atol=0):  # one value, up to rounding
        margin = abs(low) or 1
    else:
        margin = 0.08 * (high - low)
    return low - margin, high + margin


def _true_values(
    true: Floats | None, bounds: Floats
) -> list[tuple[Any, Floats, dict[str, Any]]]:
    """Return the mask, values and style of the covered and the missed true values."""
    if true is None:
        return []
    missed = (true < bounds[:, 0]) | (true > bounds[:, 1])
    kinds = [
        (~missed, {"marker": "o", "ms": 4, "color": "black", "label": "true value"}),
        (missed, {"marker": "X", "ms": 8, "color": _VERMILION, "label": "missed"}),
    ]
    return [(at, true[at], {"ls": "", **style}) for at, style in kinds if at.any()]
