"""The look of the pictures that the benchmarks draw for the docs."""

from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).parents[1] / "docs" / "images"
STYLES = {
    "max_rank": {"color": "#0072B2", "marker": "o"},
    "max_rank_smooth": {"color": "#D55E00", "marker": "D"},
    "max_rank_original": {"color": "#E69F00", "marker": "s"},
    "max_t_scaled": {"color": "#CC79A7", "marker": "v"},
    "bonferroni": {"color": "#009E73", "marker": "^"},
}


def save(figure, name, quick):
    """Write the picture, unless the run was too short for it to mean anything."""
    if not quick:
        figure.savefig(FOLDER / f"{name}.png", dpi=130)
    plt.close(figure)
