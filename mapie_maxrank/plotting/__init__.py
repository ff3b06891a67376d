"""Pictures of joint intervals. Needs the ``plot`` extra.

Each function draws on ``ax``, or on a new figure, and returns the axes. An infinite
bound runs to the edge of the axes.
"""

from mapie_maxrank.plotting._boxes import plot_boxes
from mapie_maxrank.plotting._rows import plot_horizon, plot_intervals
from mapie_maxrank.plotting._tables import plot_comparison, plot_coverage

__all__ = [
    "plot_boxes",
    "plot_comparison",
    "plot_coverage",
    "plot_horizon",
    "plot_intervals",
]
