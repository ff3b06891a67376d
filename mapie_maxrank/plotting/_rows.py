"""Pictures of the intervals of one row."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._read.columns import order_on_first_sight
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.intervals import as_intervals
from mapie_maxrank._read.numbers import as_floats
from mapie_maxrank._validation import Floats, check_position
from mapie_maxrank.plotting._canvas import (
    BLUE,
    SKY,
    VERMILION,
    axes_or_new,
    limits_of,
    name_rows,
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
    sharex: bool | None = None,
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
    sharex : bool, default=None
        Whether all targets share one scale. If not, each gets its own, with its bounds
        written beside it. By default they share one unless that would hide a target.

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
    # One column each for the lower and the upper bound, the point and the true value.
    absent = np.full(len(bounds), np.nan)
    values = np.column_stack(
        [bounds, *(absent if a is None else a for a in (predicted, true))]
    )
    limits, label = limits_of(values), "Value"
    shared = _fit_one_scale(values) if sharex is None else sharex
    if not shared:
        values, limits = _on_own_scales(values), (0, 1)
        # Outside the axes, so that no number is taken for that of a marker beside it.
        right = ax.secondary_yaxis("right")
        right.set_yticks(places, list(map(_in_words, bounds)), fontsize="small")
        ax.set_xticks([])
        label = "Value, on a scale of its own for each target"
    bounds = values[:, :2]
    lower, upper = bounds.clip(*limits).T
    ax.hlines(places, lower, upper, SKY, linewidth=7, label="interval")
    for side, marker in enumerate("<>"):
        if len(open_ended := places[np.isinf(bounds[:, side])]):
            edge = np.full(len(open_ended), limits[side])
            ax.plot(edge, open_ended, marker, color=BLUE, clip_on=False)
    if predicted is not None:
        ax.plot(values[:, 2], places, "|", color=BLUE, ms=10, mew=2, label="prediction")
    for chosen, at, style in _true_values(
        None if true is None else values[:, 3], bounds
    ):
        ax.plot(at, places[chosen], **style)
    name_rows(ax, names)
    ax.set(xlim=limits, xlabel=label, ylabel="Target")
    if shared:
        return with_legend(ax)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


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


def _fit_one_scale(values: Floats) -> bool:
    """Return whether each target's values would take up a visible part of one axis."""
    spans = np.ma.masked_invalid(values).ptp(axis=1).filled(0)
    return bool((spans[spans > 0] > np.ptp(limits_of(values)) / 40).all())


def _on_own_scales(values: Floats) -> Floats:
    """Map the finite values of each target to the range from 0 to 1."""
    low, high = np.transpose([limits_of(row) for row in values])[:, :, np.newaxis]
    return (values - low) / (high - low)


def _in_words(bounds: Floats) -> str:
    """Write an interval with the digits that its width needs."""
    finite = bounds[np.isfinite(bounds)]
    width = np.ptp(finite) if len(finite) else 0
    digits = 3 + (max(int(np.log10(abs(finite).max() / width)), 0) if width else 1)
    return " to ".join(f"{float(f'{value:.{digits}g}'):,.12g}" for value in bounds)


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
        (
            ~missed & ~np.isnan(true),
            {"marker": "o", "ms": 4, "color": "black", "label": "true value"},
        ),
        (missed, {"marker": "X", "ms": 8, "color": VERMILION, "label": "missed"}),
    ]
    return [(at, true[at], {"ls": "", **style}) for at, style in kinds if at.any()]
