"""A picture of many rows' intervals, with a panel per target."""

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_maxrank._coverage.outcomes import compare
from mapie_maxrank._read.intervals import read_intervals
from mapie_maxrank._validation import Floats, check_choice, check_count
from mapie_maxrank.plotting._canvas import (
    SKY,
    limits_of,
    panels,
    prediction_colour,
    true_values,
    with_level,
    with_one_legend,
)
from mapie_maxrank.plotting._rows import read_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_PANELS = 12


def plot_predictions(
    intervals: ArrayLike,
    y: ArrayLike,
    *,
    points: ArrayLike | None = None,
    targets: str | Sequence[str] | None = None,
    level: int = 0,
    confidence_level: float | None = None,
    max_rows: int = 300,
) -> "Figure":
    """Draw predicted against true values, with the intervals and the misses.

    Each target has a panel on its own scale. Its title gives the target's own coverage,
    which is normally well above the joint level.

    Parameters
    ----------
    intervals : DataFrame, or array-like of shape (n_samples, n_targets, 2, n_levels)
        The table from ``predict_frame``, or the array from ``predict_interval``.
    y : array-like of shape (n_samples, n_targets) or (n_samples,)
        True values. Columns are matched by name to a table, and NaN is not drawn.
    points : array-like of shape (n_samples, n_targets), default=None
        The predictions. By default those of the table, or else the intervals' middles.
    targets : str or list of str, default=None
        The names of the targets to draw. By default the first twelve.
    level : int, default=0
        The position of the confidence level to draw, if ``intervals`` is an array.
    confidence_level : float, default=None
        Which level to draw, if ``intervals`` is a table that has several.
    max_rows : int, default=300
        If a target has more values than this, a random sample of them is drawn, which
        is the same at each call. The titles count all rows.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"flow": [1, 2], "flow_lower_0.9": 0, "flow_upper_0.9": 3})
    >>> plot_predictions(table, [1.5, 4]).axes[0].get_title()
    'flow: 50.0% covered'
    """
    chosen = read_intervals(intervals).at_level(level, confidence_level)
    outcomes = compare(y, chosen, points=points)
    true = outcomes.true
    measured = outcomes.measured
    missed = outcomes.missed
    names = chosen.names_for(y)
    given = read_points(chosen, points, y)
    predicted = chosen.middles if given is None else given
    shown = _positions(targets, names)
    max_rows = check_count(max_rows, "max_rows")

    figure = panels(len(shown), 4, (3, 2.8))
    for ax, k in zip(figure.axes, shown, strict=True):
        rows = np.flatnonzero(measured[:, k])
        share = (
            f"{1 - missed[rows, k].mean():.1%} covered" if len(rows) else "no values"
        )
        ax.set_title(fill(f"{names[k]}: {share}", 32), size="medium", parse_math=False)
        rows = np.random.default_rng(0).permutation(rows)[:max_rows]
        label = with_level("joint interval", chosen)
        bounds = chosen.bounds[rows, k, :, 0]
        _draw(ax, predicted[rows, k], true[rows, k], bounds, label)
        xlabel = "Middle of the interval" if given is None else "Predicted"
        ax.set(xlabel=xlabel, ylabel="True")
    notes = []
    if targets is None and len(shown) < len(names):
        notes.append(f"The first {len(shown)} of {len(names):,} targets.")
    if measured[:, shown].sum(axis=0).max() > max_rows:
        notes.append(f"A sample of {max_rows:,} of the {len(true):,} rows.")
    if notes:
        figure.suptitle(" ".join(notes), size="medium")
    return with_one_legend(figure)


def _positions(targets: Any, names: list[str]) -> list[int]:
    if targets is None:
        return list(range(min(len(names), _DEFAULT_PANELS)))
    wanted = [str(name) for name in np.atleast_1d(targets)]
    for name in wanted or [""]:
        check_choice(name, "name in targets", names)
    return [names.index(name) for name in wanted]


def _draw(
    ax: "Axes", predicted: Floats, true: Floats, bounds: Floats, label: str
) -> None:
    limits = limits_of(bounds, true, predicted)
    lower, upper = bounds.clip(*limits).T
    ax.vlines(predicted, lower, upper, SKY, alpha=0.45, lw=1.5, label=label)
    ax.plot(limits, limits, color=prediction_colour(), lw=0.8, label="true = predicted")
    for at, values, style in true_values(true, bounds):
        ax.plot(predicted[at], values, **style | {"ms": 0.6 * style["ms"]})
    ax.set(xlim=limits_of(predicted), ylim=limits)
    ax.locator_params(nbins=4)
