"""The coverage of each group, with the exact interval of Clopper and Pearson."""

import numpy as np
import pandas as pd
from scipy.stats import beta

from mapie_maxrank._validation import Floats, Indices, Mask


def measure_groups(
    index: pd.Index, codes: Indices, covered: Mask, widths: Floats
) -> pd.DataFrame:
    """Return the coverage, its confidence interval and the width of each group."""
    present, codes = np.unique(codes, return_inverse=True)
    rows, hits = np.bincount(codes), np.bincount(codes, covered)
    # These quantiles are undefined where no row, or every row, is covered.
    low = np.nan_to_num(beta.ppf(0.025, hits, rows - hits + 1), nan=0)
    high = np.nan_to_num(beta.ppf(0.975, hits + 1, rows - hits), nan=1)
    columns = {
        "rows": rows,
        "coverage": hits / rows,
        "coverage_low": low,
        "coverage_high": high,
        "mean_width": np.bincount(codes, widths) / rows,
    }
    return pd.DataFrame(columns, index[present])
