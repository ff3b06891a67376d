"""What the scale of ``EnsembleSpread`` gains with the forests of Table 1."""

import pandas as pd

from benchmarks.common import show
from benchmarks.forests import held_out, parse_arguments
from mapie_maxrank import compare_corrections


def compare(fits, scaled, n_splits):
    options = {"corrections": "max_rank", "n_splits": n_splits, "progress": False}
    tables = [
        compare_corrections(
            y, predicted, random_state=seed, scale=scale if scaled else None, **options
        )
        for seed, (y, predicted, scale) in enumerate(fits)
    ]
    return pd.concat(tables)[["joint_coverage", "mean_width"]].mean()


def main(argv=None):
    args = parse_arguments(__doc__, argv, leave_out=["oes97"])  # too few rows
    rows = []
    for name in args.datasets:
        fits = held_out(name, args.quick)
        n_splits = 1 if args.quick else max(200 // len(fits), 10)
        plain, scaled = (compare(fits, each, n_splits) for each in (False, True))
        change = scaled["mean_width"] / plain["mean_width"] - 1
        rows.append(
            {
                "Data": name,
                "Coverage, absolute score": f"{plain['joint_coverage']:.3f}",
                "Coverage, `EnsembleSpread`": f"{scaled['joint_coverage']:.3f}",
                "Change in mean width": f"{change:+.0%}",
            }
        )
    show("EnsembleSpread against the absolute score", rows)


if __name__ == "__main__":
    main()
