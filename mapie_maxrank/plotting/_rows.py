"""Pictures of the intervals of one row."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._checks.row_order import warn_if_rows_are_reordered
from mapie_maxrank._read.columns import match_columns
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.intervals import Intervals, read_intervals
from mapie_maxrank._validation import Floats, check_position
from mapie_maxrank.plotting._canvas import (
    SKY,
    axes_or_new,
    limits_of,
    name_rows,
    prediction_colour,
    true_values,
    with_legend,
    with_level,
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
    confidence_level: float | None = None,
) -> "Axes":
    """Draw one row's interval for each target.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, which also gives the points, or the array
        from ``predict_interval``.
    points, y : array-like of shape (n_samples, n_targets), default=None
        Predicted and true values. True values outside their interval stand out.
    row, level : int, default=0
        The positions of the row to draw, and of the confidence level in an array.
    target_names : sequence of str, default=None
        Shown as plain text. By default the names in ``intervals`` or ``y``.
    ax : matplotlib Axes, default=None
        Where to draw.
    sharex : bool, default=None
        Whether all targets share one scale. If not, each gets its own, with its bounds
        written beside it. By default they share one unless that would hide a target.
    confidence_level : float, default=None
        Which level to draw, if ``intervals`` is a table that has several.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = plot_intervals([[[[0], [2]], [[1], [5]]]], target_names=["a", "b"])
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['a', 'b']
    """
    chosen = read_intervals(intervals).at_level(level, confidence_level)
    bounds, predicted, true = _one_row(chosen, points, y, row)
    places = np.arange(len(bounds), dtype=np.float64)
    known = chosen.names_for(y) if chosen.names else column_names(y)
    names = known if target_names is None else target_names
    names = [str(name) for name in (range(len(bounds)) if names is None else names)]
    if len(names) != len(bounds):
        raise ValueError(
            f"target_names has {len(names)} entries, but there are {len(bounds)} "
            "targets. Give one name per target."
        )
    ax = axes_or_new(ax, (7, max(2.5, 1.2 + 0.22 * len(bounds))))
    # The four columns are the lower and upper bound, the point and the true value.
    absent = np.full(len(bounds), np.nan)
    markers = [absent if each is None else each for each in (predicted, true)]
    values = np.column_stack([bounds, *markers])
    limits = limits_of(values)
    label = "Value"
    shared = _fit_one_scale(values) if sharex is None else sharex
    if not shared:
        values = _on_own_scales(values)
        limits = (0, 1)
        # Write the bounds outside the axes, where they cannot be mistaken for the value
        # of a nearby marker.
        right = ax.secondary_yaxis("right")
        right.set_yticks(places, list(map(_in_words, bounds)), fontsize="small")
        ax.set_xticks([])
        label = "Value, on a scale of its own for each target"
    bounds = values[:, :2]
    lower, upper = bounds.clip(*limits).T
    entry = with_level("interval", chosen)
    ax.hlines(places, lower, upper, SKY, linewidth=7, label=entry)
    for end, marker in enumerate("<>"):
        if len(open_ended := places[np.isinf(bounds[:, end])]):
            edge = np.full(len(open_ended), limits[end])
            ax.plot(edge, open_ended, marker, color=prediction_colour(), clip_on=False)
    if predicted is not None:
        ax.plot(
            values[:, 2],
            places,
            "|",
            color=prediction_colour(),
            ms=10,
            mew=2,
            label="prediction",
        )
    for shown, at, style in true_values(None if true is None else values[:, 3], bounds):
        ax.plot(at, places[shown], **style)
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
    confidence_level: float | None = None,
) -> "Axes":
    """Draw one row's intervals as a band, with the targets as forecast steps.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_samples, n_steps, 2, n_levels)
        The table from ``predict_frame``, which also gives the points, or the array
        from ``predict_interval``.
    points, y : array-like of shape (n_samples, n_steps), default=None
        Predicted and true values. True values outside the band stand out.
    row, level : int, default=0
        The positions of the row to draw, and of the confidence level in an array.
    ax : matplotlib Axes, default=None
        Where to draw.
    confidence_level : float, default=None
        Which level to draw, if ``intervals`` is a table that has several.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> plot_horizon([[[[0], [2]], [[1], [5]]]], points=[[1, 3]]).get_xlabel()
    'Steps ahead'
    """
    chosen = read_intervals(intervals).at_level(level, confidence_level)
    bounds, predicted, true = _one_row(chosen, points, y, row)
    steps = np.arange(1, len(bounds) + 1)
    ax = axes_or_new(ax, (7, 3.5))
    limits = limits_of(bounds, predicted, true)
    label = with_level("band", chosen)
    label += " (infinite at the edge)" if np.isinf(bounds).any() else ""
    lower, upper = bounds.clip(*limits).T
    ax.fill_between(steps, lower, upper, color=SKY, alpha=0.45, lw=0, label=label)
    if predicted is not None:
        ax.plot(steps, predicted, color=prediction_colour(), label="prediction")
    for shown, values, style in true_values(true, bounds):
        ax.plot(steps[shown], values, **style)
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
    intervals: Intervals, points: Any, y: Any, row: int
) -> tuple[Floats, Floats | None, Floats | None]:
    check_position(row, "row", len(intervals.bounds))
    warn_if_rows_are_reordered({"intervals": intervals.table, "points": points, "y": y})
    predicted = read_points(intervals, points, y)
    true = None if y is None else intervals.values_of(y, "y")[row]
    predicted = None if predicted is None else predicted[row]
    return intervals.bounds[row, :, :, 0], predicted, true


def read_points(intervals: Intervals, points: Any, y: Any) -> Floats | None:
    """Return the given points in the order of the targets, or else the table's."""
    if points is None:
        return intervals.read_points()
    values = intervals.values_of(points, "points")
    columns = column_names(points)
    names = column_names(y)
    if columns and names and not intervals.names and len(columns) == len(names):
        return values[:, match_columns(columns, names, "points")]
    return values
