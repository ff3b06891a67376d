"""Read the array of ``predict_interval`` or the table of ``predict_frame``."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mapie_maxrank._levels import check_probability
from mapie_maxrank._read.columns import (
    are_default,
    invented_names,
    order_by_likeness,
    unexpected_columns,
)
from mapie_maxrank._read.containers import column_names, select_columns
from mapie_maxrank._read.numbers import as_floats
from mapie_maxrank._validation import Floats, brief, check_position

SIDES = ("lower", "upper")
_BOUND = re.compile(r"(.*)_(?:lower|upper)_(0\.\d+|[\d.]+e-\d+)", re.DOTALL)


@dataclass(frozen=True)
class Intervals:
    """Bounds of shape (n, m, 2, n_levels). Only a table provides the other fields."""

    bounds: Floats
    names: list[str] | None = None
    levels: list[float] | None = None
    points: Floats | None = None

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
        own = column_names(y) or ([] if name in (None, "") else [str(name)])
        return own if len(own) == m else self.names or invented_names(m)

    def in_order(self, data: Any, name: str) -> Any:
        """Pick the targets out of a table by name, if the intervals have names."""
        columns, names = column_names(data), self.names
        if not (columns and names):
            return data
        if all(columns.count(each) == 1 for each in names):
            return _take_columns(data, name, [columns.index(each) for each in names])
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


def bound_column(target: str, side: str, level: float) -> str:
    """Return the name that a bound has in the table of ``predict_frame``."""
    return f"{target}_{side}_{level}"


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
    matches = [found for name in columns if (found := _BOUND.fullmatch(name))]
    targets = {found[1] for found in matches}
    # A column that has bounds of its own is a target, whatever its name looks like.
    matches = [found for found in matches if found[0] not in targets]
    names = list(dict.fromkeys(found[1] for found in matches))
    levels = list(dict.fromkeys(float(found[2]) for found in matches))
    wanted = [
        bound_column(n, side, at) for n in names for side in SIDES for at in levels
    ]
    position = {column: k for k, column in enumerate(columns)}
    absent = [column for column in wanted if column not in position]
    if absent or len(wanted) != len(matches) or not wanted:
        raise ValueError(
            f"intervals needs one column for each bound, such as "
            f"{brief((absent or wanted or ['y_lower_0.9'])[0])}, but has the columns "
            f"{brief(columns)}. Pass the whole table that predict_frame returns."
        )

    def read(own: list[str]) -> Floats:
        selected = _take_columns(table, "intervals", [position[each] for each in own])
        return as_floats(selected, "intervals")

    bounds = read(wanted).reshape(-1, len(names), 2, len(levels))
    points = read(names) if position.keys() >= set(names) else None
    return Intervals(bounds, names, levels, points)


def _take_columns(table: Any, name: str, positions: list[int]) -> Any:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, positions]
    columns = column_names(table) or []
    return select_columns(table, name, name, [columns[k] for k in positions])


def _are_invented(names: list[str]) -> bool:
    """Tell whether a regressor made these names up, because its y had none."""
    return names in (["y"], invented_names(len(names)))
