"""Notice pandas inputs whose rows have the same labels in another order."""

from typing import Any

import pandas as pd

from mapie_maxrank._validation import warn_of_coverage


def warn_if_rows_are_reordered(inputs: dict[str, Any]) -> None:
    """Warn if two inputs, given by their names, have one index in different orders.

    Rows are matched by position, so one of the two was probably sorted or shuffled.
    """
    earlier: dict[str, pd.Index] = {}
    for name, data in inputs.items():
        if not isinstance(data, pd.DataFrame | pd.Series):
            continue
        for other, index in earlier.items():
            if _is_reordering(data.index, index):
                warn_of_coverage(
                    f"{other} and {name} have the same index labels in another order, "
                    "but their rows are matched by position. Put them in one order, "
                    "with .loc or sort_index. If the positions are right, drop the "
                    "labels with reset_index(drop=True)."
                )
                return
        earlier[name] = data.index


def _is_reordering(first: pd.Index, second: pd.Index) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    if first.equals(second) or not (first.is_unique and second.is_unique):
        return False
    # Equal labels of different types do not pass `equals`, so look at the positions.
    positions = pd.Index(second.get_indexer_for(first))
    return positions.min() >= 0 and not positions.is_monotonic_increasing
