"""Keep paths of very different lengths from filling the memory once they are padded."""

from collections.abc import Sequence

from mapie_maxrank._validation import Indices
from mapie_maxrank.forecasting._errors import MeasuredErrors
from mapie_maxrank.forecasting._paths import Paths

# A correction needs up to 50 bytes per cell, so this many cells fit well into 4 GB.
_MOST_PADDING = 50_000_000


def needs_too_much_padding(errors: MeasuredErrors, paths: Indices) -> bool:
    """Tell whether the matrix of some paths would need too much padding."""
    most_cells = errors.counts[paths].sum() + _MOST_PADDING
    return _exceeds(errors, paths, most_cells)


def padding_problem(
    past: Paths, errors: MeasuredErrors, pools: Sequence[Indices]
) -> str | None:
    """Say if some pools, or their bases, would be far larger than the history."""
    most_cells = len(past.steps) + _MOST_PADDING
    if (len(pools) + 1) * len(errors.steps) > most_cells:
        return _describe(past, len(errors.steps))
    for paths in reversed(pools):
        if _exceeds(errors, paths, most_cells):
            return _describe(past, errors.count_steps(paths))
    return None


def _exceeds(errors: MeasuredErrors, paths: Indices, most_cells: int) -> bool:
    """Tell whether the matrix of some paths would have more than so many cells."""
    if len(paths) * len(errors.steps) <= most_cells:  # This spares a slow count.
        return False
    return len(paths) * errors.count_steps(paths) > most_cells


def _describe(past: Paths, n_steps: int) -> str:
    longest = past.length.max()
    cost = (
        f"Padding them to {n_steps} steps would take more than {_MOST_PADDING:,} cells."
    )
    if n_steps > 2 * longest:
        return (
            f"history has {len(past.distinct_steps):,} different values of "
            f"{past.table.columns.step_col!r}, but no path has more than {longest} "
            f"rows, so the paths share few of their steps. {cost} Round step_col "
            "to a coarser unit, such as whole hours."
        )
    return (
        f"history has paths of {past.length.mean():.0f} steps on average, but of "
        f"{longest} for {past.describe(past.length == longest)}. {cost} Treat each "
        "horizon separately, in a call of its own."
    )
