"""Table 1 of Timans et al. (2025): multi-target regression, with every correction."""

import numpy as np
import pandas as pd

from benchmarks.common import show
from benchmarks.forests import held_out, parse_arguments
from mapie_maxrank import compare_corrections


def summarise(fits):
    def mean_and_std(name, digits):
        # The variance between fits plus the variance within them.
        variance = np.var(fits[name]) + np.mean(fits[f"{name}_std"] ** 2)
        return f"{fits[name].mean():.{digits}f} ± {np.sqrt(variance):.{digits}f}"

    return {
        "Coverage": mean_and_std("joint_coverage", 3),
        "Width": mean_and_std("mean_width", 2),
        "Log volume": f"{fits['log_volume'].mean():.2f}",
        "Worst target": f"{fits['worst_target_coverage'].mean():.3f}",
    }


def main(argv=None):
    others = ["enb", "jura", "atp1d", "oes97", "wq"]
    args = parse_arguments(__doc__, argv, leave_out=others)
    for name in args.datasets:
        fits = held_out(name, args.quick)
        n_splits = 1 if args.quick else max(200 // len(fits), 10)
        results = pd.concat(
            compare_corrections(
                y, predicted, n_splits=n_splits, random_state=seed, progress=False
            )
            for seed, (y, predicted) in enumerate(fits)
        )
        rows = [
            {"Correction": f"`{correction}`", **summarise(own)}
            for correction, own in results.groupby("correction", sort=False)
        ]
        show(f"{name}: {len(fits)} fits, {n_splits} splits each", rows)


if __name__ == "__main__":
    main()
