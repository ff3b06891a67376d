"""Measure the coverage of a band, path by path."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mapie_maxrank._coverage.groups import groups_of
from mapie_maxrank._coverage.table import measure_lines
from mapie_maxrank._read.containers import column_names, select_columns
from mapie_maxrank._read.features import as_frame
from mapie_maxrank._read.labels import read_labels
from mapie_maxrank._validation import (
    Indices,
    Mask,
    brief,
    check_allowed_misses,
    check_count,
    warn,
    warn_of_coverage,
)
from mapie_maxrank.forecasting._columns import find_bands
from mapie_maxrank.forecasting._paths import arrange_history, sort_keys
from mapie_maxrank.forecasting._pending import (
    end_after_last_outcome,
    may_be_cut_off,
    unfinished_paths,
)
from mapie_maxrank.forecasting._tables import LongTable, warn_of_padded_ids
from mapie_maxrank.forecasting._times import rank_times


def path_coverage(
    bands: LongTable,
    by: str | Sequence[str] | None,
    model: str | None,
    confidence_level: float | None,
    bins: int,
    allowed_misses: int,
    groups: str | None,
) -> pd.DataFrame:
    """Measure the finished paths, on the steps that have both a band and an outcome."""
    bins = check_count(bins, "bins")
    _check_has_outcomes_and_cutoffs(bands)
    warn_of_padded_ids(bands)
    keys = sort_keys(bands.ids.codes, cutoff_codes(bands))
    (band,) = find_bands(bands, model, confidence_level, several_levels=False)
    y = bands.outcomes
    low, high = band.bounds(bands)
    is_judged = ~(np.isnan(y) | np.isnan(low) | np.isnan(high))
    if not is_judged.any():
        raise ValueError(
            "No row of bands has both a band and an outcome. Pass the result of "
            "backtest_bands, or add the outcomes to new forecasts once they are known."
        )
    most_steps = np.bincount(pd.factorize(keys[is_judged])[0]).max()
    check_allowed_misses(allowed_misses, int(most_steps))
    rows = np.flatnonzero(_without_pending_paths(bands, is_judged))
    y = y[rows]
    low = low[rows]
    high = high[rows]
    path_of_row, _ = pd.factorize(keys[rows])
    covered = np.bincount(path_of_row, (y < low) | (y > high)) <= allowed_misses
    widths = np.subtract(high, low, out=np.zeros(len(rows)), where=high > low)
    widths = np.bincount(path_of_row, widths) / np.bincount(path_of_row)
    if by is None:
        index = pd.Index(["all paths"])
        codes: Indices = np.zeros(len(covered), np.intp)
    else:
        index, codes = groups_of(_labels(bands, "by", by, rows, path_of_row), bins)
    related = None
    if groups is not None:
        labels = _labels(bands, "groups", groups, rows, path_of_row)
        related = read_labels(labels, "groups", len(labels)).codes
    return measure_lines(index, codes, covered, widths, related)


def _without_pending_paths(bands: LongTable, is_judged: Mask) -> Mask:
    """Leave out the rows of the paths that are not finished, unless none is."""
    try:
        paths = arrange_history(bands)
    except (NotImplementedError, TypeError, ValueError):
        # Without times that can be read and put in order, no path is known to wait.
        return is_judged
    is_finished = ~unfinished_paths(paths)
    has_outcome = paths.per_path(np.logical_or, is_judged[paths.order])
    # In a young log, the oldest path has the furthest measured step, and so is not
    # pending. But it has not ended either.
    if not (has_outcome & is_finished & ~end_after_last_outcome(paths)).any():
        warn_of_coverage(
            "No path in bands is finished, so each is judged on its steps so far, and "
            "the coverage is too high. Measure again once the last outcomes are known, "
            "or drop the rows of any steps that are never measured."
        )
        return is_judged
    if (has_outcome & may_be_cut_off(paths, is_finished)).any():
        warn(
            "Several paths in bands end at the last time of their series. They are "
            "taken for finished forecasts to a fixed date, and are all judged. If an "
            "inner join has instead cut them off at the last known outcome, the "
            "coverage is too high. Then use a left join, which keeps the later rows."
        )
    return is_judged & paths.in_table_order(paths.per_row(is_finished))


def _check_has_outcomes_and_cutoffs(bands: LongTable) -> None:
    """Name at once all the columns that a result of ``forecast_bands`` lacks."""
    names = bands.columns
    remedies = {
        "target_col": "the outcomes, once they are known",
        "cutoff_col": "the time at which each forecast was made, to tell paths apart",
    }
    absent = {
        argument: getattr(names, argument)
        for argument in remedies
        if not bands.has_column(getattr(names, argument))
    }
    columns = column_names(bands.data)
    # Reading the columns gives a better error if bands is no table in memory.
    if absent and columns and len(bands.ids.codes):
        lacks = " and no column ".join(map(brief, absent.values()))
        arguments = " and ".join(f"{argument}=" for argument in absent)
        additions = "; and ".join(
            f"{brief(name)} with {remedies[key]}" for key, name in absent.items()
        )
        raise ValueError(
            f"bands has no column {lacks}, only {brief(columns)}. Name its own with "
            f"{arguments}. If it is a result of forecast_bands, add {additions}."
        )


def cutoff_codes(bands: LongTable) -> Indices:
    """Return a number per cutoff, which all spellings of one time share."""
    cutoffs = bands.coded("cutoff_col")
    try:
        return rank_times([cutoffs])[0][0]
    except ValueError:  # Their order does not matter here, so any labels will do.
        return cutoffs.codes


def _labels(
    bands: LongTable,
    argument: str,
    value: str | Sequence[str],
    rows: Indices,
    path_of_row: Indices,
) -> pd.DataFrame:
    """Return the columns that an argument names, with a row per path."""
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not names or not all(map(pd.api.types.is_hashable, names)):
        raise ValueError(f"{argument} must name a column of bands, got {brief(value)}.")
    frame = pd.DataFrame(
        as_frame(select_columns(bands.data, bands.name, argument, names))
    )
    if (cutoff_col := bands.columns.cutoff_col) in frame:  # Use one spelling per time.
        cutoffs = cutoff_codes(bands)
        _, first, place = np.unique(cutoffs, return_index=True, return_inverse=True)
        frame[cutoff_col] = frame[cutoff_col].array.take(first[place])
    frame = frame.iloc[rows]
    first = np.unique(path_of_row, return_index=True)[1]
    for name, column in frame.items():
        codes, _ = pd.factorize(column)
        if (changes := codes != codes[first][path_of_row]).any():
            raise ValueError(
                f"{argument} names the column {name!r}, which changes within a path, "
                f"as in {bands.place(rows[changes.argmax()])}. A path is covered as a "
                "whole, so name a column such as that of the series or the cutoff."
            )
    # Treat the ids as categories, so that numeric ids are not cut into quantiles.
    types = {name: "category" for name in names if name == bands.columns.id_col}
    return frame.iloc[first].astype(types)
