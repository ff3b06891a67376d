"""Pictures of the intervals of one row."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.columns import order_on_first_sight
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.numbers import as_floats, as_intervals
from mapie_maxrank._validation import Floats, check_position
from mapie_maxrank.plotting._canvas import (
    BLUE,
    SKY,
    VERMILION,
    axes_or_new,
    limits_of,
    with_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    ax = axes_or_new(ax, (7, max(2.5, 1.2 + 0.22 * len(bounds))))
    limits = limits_of(bounds, predicted, true)
    lower, upper = bounds.clip(*limits).T
    ax.hlines(places, lower, upper, SKY, linewidth=7, label="interval")
    for side, marker in enumerate("<>"):
        if len(open_ended := places[np.isinf(bounds[:, side])]):
            edge = np.full(len(open_ended), limits[side])
            ax.plot(edge, open_ended, marker, color=BLUE, clip_on=False)
    if predicted is not None:
        ax.plot(predicted, places, "|", color=BLUE, ms=10, mew=2, label="prediction")
    for chosen, values, style in _true_values(true, bounds):
        ax.plot(values, places[chosen], **style)
    ax.set_yticks(places, names, parse_math=False, usetex=False)
    ax.set(xlim=limits, ylim=(len(bounds) - 0.5, -0.5), xlabel="Value", ylabel="Target")
    return with_legend(ax)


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
    ax, limits = axes_or_new(ax, (7, 3.5)), limits_of(bounds, predicted, true)
    label = "band (infinite at the edge)" if np.isinf(bounds).any() else "band"
    lower, upper = bounds.clip(*limits).T
    ax.fill_between(steps, lower, upper, color=SKY, alpha=0.45, lw=0, label=label)
    if predicted is not None:
        ax.plot(steps, predicted, color=BLUE, label="prediction")
    for chosen, values, style in _true_values(true, bounds):
        ax.plot(steps[chosen], values, **style)
    ax.locator_params(axis="x", integer=True)
    ax.set(ylim=limits, xlabel="Steps ahead", ylabel="Value")
    return with_legend(ax)


def _one_row(
    intervals: ArrayLike, points: Any, y: Any, row: int, level: int
) -> tuple[Floats, Floats | None, Floats | None]:
    array = as_intervals(intervals)
    check_position(row, "row", len(array))
    check_position(level, "level", array.shape[3])
    predicted = None if points is None else _like(points, "points", array)[row]
    true = None if y is None else _like(y, "y", array)[row]
    columns, names = column_names(points), column_names(y)
    if predicted is not None and columns and names:
        predicted = predicted[order_on_first_sight(columns, names, "points")]
    return array[row, :, :, level], predicted, true


def _like(values: ArrayLike, name: str, intervals: Floats) -> Floats:
    array, (n, m) = as_floats(values, name), intervals.shape[:2]
    if array.shape != (n, m) and not (array.shape == (n,) and m == 1):
        raise ValueError(
            f"{name} has shape {array.shape}, but intervals has {n} row(s) and {m} "
            "target(s). Pass the values of the same rows."
        )
    return array.reshape(n, m)


def _true_values(
    true: Floats | None, bounds: Floats
) -> list[tuple[Any, Floats, dict[str, Any]]]:
    """Return the mask, values and style of the covered and the missed true values."""
    if true is None:
        return []
    missed = (true < bounds[:, 0]) | (true > bounds[:, 1])
    kinds = [
        (~missed, {"marker": "o", "ms": 4, "color": "black", "label": "true value"}),
        (missed, {"marker": "X", "ms": 8, "color": VERMILION, "label": "missed"}),
    ]
    return [(at, true[at], {"ls": "", **style}) for at, style in kinds if at.any()]
