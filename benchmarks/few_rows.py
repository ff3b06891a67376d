"""Coverage and width with 30 to 1,000 calibration rows, on Mulan's data sets."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.common import show
from benchmarks.forests import held_out, parse_arguments
from benchmarks.pictures import STYLES, save
from mapie_maxrank import joint_thresholds

CORRECTIONS = ["max_rank", "max_rank_smooth", "max_t_scaled", "bonferroni"]
SIZES = [30, 100, 200, 1000]
FEWEST_TEST_ROWS = 30
N_SPLITS = 1000


def measure(name, quick):
    """Yield the coverage and the width of each correction on each split."""
    fits = held_out(name, quick)
    for seed, (y, predicted) in enumerate(fits):
        scores, rng = abs(y.to_numpy() - predicted), np.random.default_rng(seed)
        # The published algorithm on all held-out rows is the yardstick for width.
        unit = joint_thresholds(scores, 0.9, "max_rank_original").thresholds
        for _ in range(2 if quick else N_SPLITS // len(fits)):
            shuffled = rng.permutation(scores)
            for n in [n for n in SIZES if n + FEWEST_TEST_ROWS <= len(scores)]:
                for correction in CORRECTIONS:
                    limits = joint_thresholds(shuffled[:n], 0.9, correction).thresholds
                    yield {
                        "data": f"{name}, {len(unit)} targets",
                        "n": n,
                        "correction": correction,
                        "coverage": (shuffled[n:] <= limits).all(axis=1).mean(),
                        "widths": limits / unit,
                    }


def summarise(runs):
    cells = runs.groupby(["data", "n", "correction"], sort=False)
    return cells.agg(
        coverage=("coverage", "mean"),
        # Splits are averaged first, because one threshold of 0 has no logarithm.
        width=("widths", lambda rows: gmean(np.stack(rows).mean(axis=0))),
        infinite=("widths", lambda rows: np.isinf(np.stack(rows)).any(axis=1).mean()),
    )


def draw(table):
    names = table.index.unique("data")
    n_rows = -(-len(names) // 4)
    figure, axes = plt.subplots(
        2 * n_rows,
        4,
        figsize=(9, 0.5 + 3.6 * n_rows),
        height_ratios=[2, 1] * n_rows,
        sharex=True,
        sharey="row",
        layout="constrained",
    )
    for index, name in enumerate(names):
        row, column = divmod(index, 4)
        top, bottom = axes[2 * row : 2 * row + 2, column]
        for offset, correction in zip(
            [0.82, 0.94, 1.07, 1.22], CORRECTIONS, strict=True
        ):
            size = 7.5 if correction == "max_rank" else 4  # it is often behind another
            own = table.xs((name, correction), level=["data", "correction"])
            finite, style = own[own["infinite"] == 0], STYLES[correction] | {"ms": size}
            top.plot(finite["width"], label=correction, **style)
            bottom.plot(finite["coverage"], **style)
            at = own.index[own["infinite"] > 0] * offset
            top.plot(
                at, np.full(len(at), 3.15), ls="", fillstyle="none", **style | {"ms": 5}
            )
        top.axhspan(2.95, 3.35, color="0.93")
        top.set(title=name, xscale="log", ylim=(0.85, 3.35))
        top.set_yticks([1, 1.5, 2, 2.5, 3.15], [1, 1.5, 2, 2.5, "infinite"])
        bottom.axhline(0.9, color="black", ls=":", lw=1)
        bottom.set_xticks(SIZES, SIZES)
        bottom.set(ylim=(0.88, 1))
        bottom.minorticks_off()
        bottom.tick_params(labelbottom=True)
    plt.setp(axes[0::2, 0], ylabel="Relative width")
    plt.setp(axes[1::2, 0], ylabel="Coverage")
    figure.supxlabel("Calibration rows", fontsize="medium")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
    return figure


def main(argv=None):
    args = parse_arguments(__doc__, argv)
    runs = pd.DataFrame(
        row for name in args.datasets for row in measure(name, args.quick)
    )
    table = summarise(runs)
    rows = [
        {"Data": name, "Rows": n}
        | {
            f"`{correction}`": f"{cell.coverage:.3f}, "
            + (
                f"{cell.infinite:.1%} infinite"
                if cell.infinite
                else f"{cell.width:.3f}"
            )
            for (*_, correction), cell in cells.iterrows()
        }
        for (name, n), cells in table.groupby(["data", "n"], sort=False)
    ]
    show("Coverage and relative width", rows)
    widths = np.log(table["width"]).unstack()
    averages = []
    for other in CORRECTIONS[:1] + CORRECTIONS[2:]:
        ratios = (widths["max_rank_smooth"] - widths[other])[np.isfinite(widths[other])]
        averages.append(
            {
                "Against": f"`{other}`",
                "Cases where it is always finite": f"{len(ratios)} of {len(widths)}",
                "Width of `max_rank_smooth`": f"{np.exp(ratios.mean()):.3f}",
                "Smooth is wider in": int((ratios > 0).sum()),
                "At worst": f"{np.exp(ratios.max()):.3f}",
            }
        )
    show("Geometric means over the cases", averages)
    save(draw(table), "few_rows", args.quick)


if __name__ == "__main__":
    main()
