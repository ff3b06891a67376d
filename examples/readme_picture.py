"""Draw the picture of the README. Run it from the root of the repository."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Rectangle

from mapie_maxrank import joint_thresholds

TITLES = {
    "none": "90% per target",
    "bonferroni": "Bonferroni",
    "max_rank": "Max-rank",
}
rng = np.random.default_rng(0)
calibration, new = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (2, 200_000))
shown = new[:700]

figure, axes = plt.subplots(1, 3, figsize=(8.4, 3.5), sharey=True, layout="constrained")
for ax, (correction, title) in zip(axes, TITLES.items(), strict=True):
    limits = joint_thresholds(abs(calibration), 0.9, correction).thresholds
    coverage = (abs(new) <= limits).all(axis=1).mean()
    inside = (abs(shown) <= limits).all(axis=1)
    box = {"facecolor": ("#56B4E9", 0.2), "edgecolor": "#0072B2", "linewidth": 1.5}
    ax.add_patch(Rectangle(-limits, *(2 * limits), **box))
    ax.plot(*shown[inside].T, ".", color="0.45", ms=2.5, label="both covered")
    ax.plot(*shown[~inside].T, "x", color="#D55E00", ms=3.5, label="missed")
    ax.set_title(f"{title}\ncovers {coverage:.0%}, width {2 * limits.mean():.2f}")
    ax.set(
        xlim=(-3.3, 3.3), ylim=(-3.3, 3.3), aspect="equal", xlabel="Error of target 1"
    )
    ax.set(xticks=[-2, 0, 2], yticks=[-2, 0, 2])
axes[0].set_ylabel("Error of target 2")
axes[0].legend(
    loc="upper left", frameon=False, markerscale=2, borderpad=0, handletextpad=0
)
figure.savefig("docs/images/joint_coverage.png", dpi=130)
