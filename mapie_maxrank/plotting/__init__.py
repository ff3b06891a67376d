"""Pictures of joint intervals. Needs the ``plot`` extra.

``plot_bands`` and ``plot_predictions`` return a new figure with several panels. The
others draw on ``ax``, or on a new figure, and return the axes. An infinite bound runs
to the edge of the axes.
"""

from mapie_maxrank.plotting._bands import plot_bands
from mapie_maxrank.plotting._boxes import plot_boxes
from mapie_maxrank.plotting._comparison import plot_comparison
from mapie_maxrank.plotting._coverage import plot_coverage
from mapie_maxrank.plotting._predictions import plot_predictions
from mapie_maxrank.plotting._rows import plot_horizon, plot_intervals

__all__ = [
    "plot_bands",
    "plot_boxes",
    "plot_comparison",
    "plot_coverage",
    "plot_horizon",
    "plot_intervals",
    "plot_predictions",
]
