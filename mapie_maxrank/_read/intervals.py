"""Read the array of ``predict_interval`` or the table of ``predict_frame``."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mapie_maxrank._levels import check_probability
from mapie_maxrank._read.columns import (
    are_default,
    fold,
    invented_names,
    order_by_likeness,
    unexpected_columns,
)
from mapie_maxrank._read.containers import column_names, repeated_column, select_columns
from mapie_maxrank._read.numbers import as_floats
from mapie_maxrank._validation import Floats, brief, check_position

BOUND_NAMES = ("lower", "upper")
_BOUND = re.compile(
    r"(.*)_(lower|upper)_(0\.\d+|[\d.]+e-\d+)\s*", re.DOTALL | re.IGNORECASE
)


@dataclass(frozen=True)
class Intervals:
    """Bounds of shape (n, m, 2, n_levels). Only a table provides the other fields."""

    bounds: Floats
    names: list[str] | None = None
    levels: list[float] | None = None
    table: Any = None

    @property
    def widths(self) -> Floats:
        """The widths, (n, m, n_levels), which are 0 where the bounds cross."""
        lower, upper = self.bounds[:, :, 0], self.bounds[:, :, 1]
        return np.subtract(upper, lower, out=np.zeros_like(upper), where=upper > lower)

    @property
    def middles(self) -> Floats:
        """The midpoints at the first level, or the only finite bound, or else 0."""
        bounds = self.bounds[..., 0]
        finite = np.isfinite(bounds)
        return bounds.sum(axis=2, where=finite) / finite.sum(axis=2).clip(min=1)

    def read_points(self) -> Floats | None:
        """Return the predictions, if the table has a column for each target."""
        if self.table is None or self.names is None:
            return None
        positions = _positions_of(self.names, self.table, "intervals")
        return None if positions is None else _read_columns(self.table, positions)

    def at_level(self, position: int, confidence_level: float | None) -> "Intervals":
        """Select one level. If a table has several, the user must name it."""
        if confidence_level is not None:
            position = self._position_of(confidence_level)
        elif position == 0 and len(self.levels or []) > 1:
            raise ValueError(
                f"intervals has the confidence levels {self.levels}. Choose one with "
                "confidence_level=."
            )
        check_position(position, "level", self.bounds.shape[3])
        levels = self.levels and [self.levels[position]]
        return replace(self, bounds=self.bounds[..., [position]], levels=levels)

    def _position_of(self, confidence_level: float) -> int:
        wanted = check_probability(confidence_level, "confidence_level")
        if self.levels is None:
            raise ValueError(
                "confidence_level needs the table from predict_frame, because an array "
                "does not record its levels. Give the position of one as level=."
            )
        for position, level in enumerate(self.levels):
            if math.isclose(level, wanted):
                return position
        raise ValueError(
            f"confidence_level is {confidence_level}, but intervals has only "
            f"{self.levels}. Choose one of those."
        )

    def names_for(self, y: Any) -> list[str]:
        """Return the targets' names, from the table if possible, and else from y."""
        if self.names and not _are_invented(self.names):
            return self.names
        m = self.bounds.shape[1]
        name = getattr(y, "name", None)
        names_in_y = column_names(y) or ([] if name in (None, "") else [str(name)])
        return names_in_y if len(names_in_y) == m else self.names or invented_names(m)

    def in_order(self, data: Any, name: str) -> Any:
        """Pick the targets out of a table by name, if the intervals have names."""
        columns = column_names(data)
        names = self.names
        if not (columns and names):
            return data
        if (positions := _positions_of(names, data, name)) is not None:
            return _take_columns(data, name, positions)
        if _are_invented(names) or are_default(columns) or len(columns) == 1:
            return data
        if order := order_by_likeness(columns, names):
            return _take_columns(data, name, order)
        raise unexpected_columns(columns, names, name)

    def values_of(self, data: Any, name: str) -> Floats:
        """Read a value for each row and target, such as the true ones."""
        values = as_floats(self.in_order(data, name), name)
        n, m = self.bounds.shape[:2]
        if values.shape != (n, m) and not (values.shape == (n,) and m == 1):
            raise ValueError(
                f"{name} has shape {values.shape}, but intervals has {n} row(s) and "
                f"{m} target(s). Pass the values of the same rows."
            )
        return values.reshape(n, m)


def bound_column(target: str, bound_name: str, level: float) -> str:
    """Return the name that a bound has in the table of ``predict_frame``."""
    return f"{target}_{bound_name}_{level}"


def read_intervals(data: Any) -> Intervals:
    """Read either form. MAPIE's array for one target gains an axis."""
    columns = column_names(data)
    intervals = _from_table(data, columns) if columns else Intervals(_from_array(data))
    if np.isnan(intervals.bounds.min(initial=0)):
        raise ValueError(
            f"intervals holds {np.isnan(intervals.bounds).sum()} NaN value(s). Write "
            "an absent bound as -inf or inf."
        )
    return intervals


def _from_array(data: Any) -> Floats:
    parts = data if isinstance(data, tuple) else ()
    if [getattr(part, "ndim", None) for part in parts] in ([1, 3], [2, 4]):
        raise ValueError(
            "intervals is the whole result of predict_interval. Pass its second part: "
            "points, intervals = regressor.predict_interval(X)."
        )
    array = as_floats(data, "intervals")
    if array.ndim not in (3, 4) or array.shape[-2] != 2:
        raise ValueError(
            f"intervals has shape {array.shape}. Pass what predict_interval returns: "
            "(n_samples, n_targets, 2, n_levels), or (n_samples, 2, n_levels) for "
            "one target."
        )
    return array if array.ndim == 4 else array[:, np.newaxis]


def _from_table(table: Any, columns: list[str]) -> Intervals:
    """Find the bounds by their names. Other columns, such as an index, are ignored."""
    # Two targets may differ only in case, so try the names as they are first.
    for spelling in (str, fold):
        names, levels, positions = _find_bounds(columns, spelling)
        wanted = list(product(names, BOUND_NAMES, levels))
        absent = [key for key in wanted if key not in positions]
        if wanted and not absent:
            break
    else:
        example = bound_column(*absent[0]) if absent else "y_lower_0.9"
        raise ValueError(
            f"intervals needs one column for each bound, such as {brief(example)}, but "
            f"has the columns {brief(columns)}. Pass the whole table that "
            "predict_frame returns."
        )
    for key in wanted:
        if len(positions[key]) > 1:
            raise repeated_column("intervals", columns[positions[key][0]])
    bounds = _read_columns(table, [positions[key][0] for key in wanted])
    bounds = bounds.reshape(-1, len(names), 2, len(levels))
    return Intervals(
        bounds=bounds, names=list(names.values()), levels=levels, table=table
    )


def _find_bounds(
    columns: list[str], spelling: Callable[[str], str]
) -> tuple[dict[str, str], list[float], dict[tuple[str, str, float], list[int]]]:
    """Return the targets' names by spelling, the levels, and each bound's columns."""
    matches = {
        k: found for k, c in enumerate(columns) if (found := _BOUND.fullmatch(c))
    }
    targets = {spelling(found[1]) for found in matches.values()}
    names: dict[str, str] = {}
    positions: dict[tuple[str, str, float], list[int]] = {}
    for position, found in matches.items():
        # A column that has bounds of its own is a target, whatever its name looks like.
        if spelling(found[0]) not in targets:
            target = spelling(found[1])
            names.setdefault(target, found[1])
            key = target, found[2].lower(), float(found[3])
            positions.setdefault(key, []).append(position)
    levels = list(dict.fromkeys(level for _, _, level in positions))
    return names, levels, positions


def _positions_of(names: list[str], table: Any, argument: str) -> list[int] | None:
    """Find columns by name, ignoring case and outer spaces if need be."""
    for spelling in (str, fold):
        columns = list(map(spelling, column_names(table) or []))
        wanted = list(map(spelling, names))
        counts = Counter(columns)
        if len(set(wanted)) < len(wanted) or not all(map(counts.get, wanted)):
            continue
        for name, key in zip(names, wanted, strict=True):
            if counts[key] > 1:
                raise repeated_column(argument, name)
        position = {column: k for k, column in enumerate(columns)}
        return [position[key] for key in wanted]
    return None


def _read_columns(table: Any, positions: list[int]) -> Floats:
    return as_floats(_take_columns(table, "intervals", positions), "intervals")


def _take_columns(table: Any, name: str, positions: list[int]) -> Any:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, positions]
    columns = column_names(table) or []
    return select_columns(table, name, name, [columns[k] for k in positions])


def _are_invented(names: list[str]) -> bool:
    """Tell whether a regressor made these names up, because its y had none."""
    return list(map(fold, names)) in (["y"], invented_names(len(names)))
