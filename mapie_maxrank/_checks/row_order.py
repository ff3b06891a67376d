"""Notice pandas inputs whose rows have the same labels in another order."""

from contextlib import suppress
from typing import Any

import pandas as pd

from mapie_maxrank._validation import warn_of_coverage


def warn_if_rows_are_reordered(inputs: dict[str, Any]) -> None:
    """Warn if two inputs, given by their names, have one index in different orders.

    Rows are matched by position, so one of the two was probably sorted or shuffled.
    """
    earlier: dict[str, pd.Index] = {}
    for name, data in inputs.items():
        if not _is_pandas(data):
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


def warn_if_labelled_rows_are_reordered(inputs: dict[str, Any]) -> None:
    """Warn of reordered rows among a regressor's inputs, ignoring a default index.

    Features are often rebuilt from an array, while y keeps its shuffled index.
    """
    tables = {name: data for name, data in inputs.items() if _is_pandas(data)}
    if len(tables) > 1:
        labelled = {name: data for name, data in tables.items() if _has_labels(data)}
        warn_if_rows_are_reordered(labelled)


def _is_pandas(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series)


def _has_labels(data: pd.DataFrame | pd.Series) -> bool:
    is_numbered = data.index.inferred_type == "integer"
    return not (is_numbered and data.index.equals(pd.RangeIndex(len(data))))


def _is_reordering(first: pd.Index, second: pd.Index) -> bool:
    # pandas cannot compare some kinds of labels, which are then not the same labels.
    with suppress(Exception):
        return _has_other_order(first, second)
    return False


def _has_other_order(first: pd.Index, second: pd.Index) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    if first.equals(second) or not (first.is_unique and second.is_unique):
        return False
    # Equal labels of different types do not pass `equals`, so look at the positions.
    positions = pd.Index(second.get_indexer_for(first))
    return positions.min() >= 0 and not positions.is_monotonic_increasing
