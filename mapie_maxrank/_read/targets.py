"""The targets' names, shape and units, and everything that is read against them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mapie_maxrank._read.columns import (
    order_by_likeness,
    order_by_name,
    order_on_first_sight,
    unexpected_columns,
)
from mapie_maxrank._read.numbers import Table, as_matrix, check_matrix_shape, read_table
from mapie_maxrank._validation import Floats, brief, warn


@dataclass(frozen=True)
class Targets:
    """What later input with one column per target is matched to.

    Each such input has a role, such as ``"y"``, ``"point"`` or ``"scale"``.

    Attributes
    ----------
    names, named
        The targets' names, and whether they are the user's rather than invented.
    flat
        Whether y was 1-D.
    source
        The argument that defined the targets.
    units
        The time units that values are converted to, laid out as in ``Table``.
    headers
        For each role that came as a table, its column names in the targets' order.
    reordered
        The roles whose table was in another order than the targets.
    """

    names: list[str]
    named: bool
    flat: bool
    source: str = "y"
    units: list[str] | None = None
    headers: dict[str, list[str]] = field(default_factory=dict)
    reordered: list[str] = field(default_factory=list)

    def shaped(self, array: Floats) -> Floats:
        """Drop the axis of the targets if y had none, which gives MAPIE's shapes."""
        return array[:, 0] if self.flat else array

    def noting(self, tables: Mapping[str, Table]) -> "Targets":
        """Return these targets, with a memory of the tables' names and time units."""
        targets = self
        for role, table in tables.items():
            if role in ("scale", "std") and table.width == 1:
                table = targets._repeated(table, role)._replace(columns=None)
            if table.width == len(self.names):  # or else `align` refuses it
                targets = targets._noting(table, role)
        return targets

    def align(self, table: Table, role: str) -> Floats:
        """Return a finite (n, m) matrix in the order and the units of the targets."""
        check_matrix_shape(table.values, table.name)
        if table.width != len(self.names):
            raise ValueError(
                f"{table.name} has {table.width} target(s), but {self.source} has "
                f"{len(self.names)}. Give the same targets, one per column."
            )
        values, order = table.values, self._order(table, role)
        if order is None and self._is_ambiguous(role):
            warn(
                f"{table.name} has no column names, so it is read in the order of "
                f"{self.source}, {brief(self.names)}. When conformalizing, a table "
                "came in another order. Pass a table to have the columns matched by "
                "name."
            )
        if order and order != sorted(order):
            values = values[:, order]
        if table.units and self.units:
            units = [table.units[k] for k in order or range(table.width)]
            pairs = zip(units, self.units, strict=True)
            values = values * [_time_factor(*pair, table.name) for pair in pairs]
        names = self.names if self.named else table.columns or self.names
        return as_matrix(values, table.name, names)

    def align_or_repeat(self, table: Table, role: str) -> Floats:
        """Align a table, or repeat its only column for all targets."""
        return self.align(self._repeated(table, role), role)

    def _repeated(self, table: Table, role: str) -> Table:
        m = len(self.names)
        if table.width > 1 or m == 1:
            return table
        column = as_matrix(table.values, table.name)
        values, units = np.broadcast_to(column, (len(column), m)), table.units
        return Table(
            values, table.name, self.headers.get(role, self.names), units and units * m
        )

    def _noting(self, table: Table, role: str) -> "Targets":
        order, noted = self._order(table, role) or range(table.width), self
        if table.columns:
            header = [table.columns[k] for k in order]
            reordered = self.reordered + [role] * (header != table.columns)
            noted = replace(
                self, headers=self.headers | {role: header}, reordered=reordered
            )
        if table.units:
            known = zip(self.units or [""] * table.width, order, strict=True)
            noted = replace(noted, units=[unit or table.units[k] for unit, k in known])
        return noted

    def _is_ambiguous(self, role: str) -> bool:
        # An array of scales may follow the table of predictions that it came with.
        return role in self.reordered or (role == "scale" and "point" in self.reordered)

    def _order(self, table: Table, role: str) -> list[int] | None:
        """Return where each target is in the table; ``None`` if it has no names."""
        columns, names = table.columns, self.names
        if columns is None or len(names) == 1:
            return None
        if header := self.headers.get(role):
            order = order_by_name(columns, header)
            if order is None and self.named:
                order = order_by_name(columns, names)
            if order is None:
                raise unexpected_columns(columns, header, table.name)
            return order
        # Scales and quantiles may be named after the predictions and not after y.
        points = self.headers.get("point")
        if (
            points
            and columns != names
            and (order := order_by_likeness(columns, points))
        ):
            return order
        if self.named:
            return order_on_first_sight(columns, names, table.name)
        if role != "y" and columns != names and set(columns) == set(names):
            # Programs may rely on this match, although the names are invented.
            warn(
                f"{table.name} has the columns {brief(columns)}. They are sorted into "
                f"{brief(names)}, the default names of an array's targets. Pass "
                f"{self.source} as a table to state its order."
            )
            return order_by_name(columns, names)
        return list(range(len(names)))


def read_targets(
    y: Any, name: str, earlier: Targets | None = None
) -> tuple[Floats, Targets]:
    """Return y as an (n, m) matrix, in the order of the ``earlier`` targets if any."""
    table = read_table(y, name)
    if repeated := [
        c for c, times in Counter(table.columns or []).items() if times > 1
    ]:
        raise ValueError(f"{name} repeats a column name: {brief(repeated)}. Rename it.")
    targets = targets_of(table)
    if earlier is None:
        names = targets.names if targets.named or targets.flat else None
        return as_matrix(table.values, name, names), targets
    matrix = earlier.align(table, "y")
    units = earlier.noting({"y": table}).units
    kept = earlier if earlier.named else targets
    return matrix, replace(kept, flat=targets.flat, units=units)


def targets_of(table: Table) -> Targets:
    """Return the targets that a table defines."""
    flat = table.values.ndim == 1
    names = table.columns or (["y"] if flat else [f"y{k}" for k in range(table.width)])
    headers = {"y": names} if table.columns else {}
    return Targets(names, bool(table.columns), flat, table.name, table.units, headers)


def read_scale(table: Table, targets: Targets, n_rows: int) -> Floats:
    """Return the argument ``scale`` as positive numbers of shape (n, m)."""
    m = len(targets.names)
    if table.values.shape not in [(n_rows,), (n_rows, 1), (n_rows, m)]:
        raise ValueError(
            f"scale has shape {table.values.shape}. Give one number per row, "
            f"({n_rows},), or one per row and target, ({n_rows}, {m})."
        )
    scale = targets.align_or_repeat(table, "scale")
    if scale.min() <= 0:
        row, k = np.argwhere(scale <= 0)[0]
        raise ValueError(
            f"scale must be positive, but is {scale[row, k]:g} at row {row}, target "
            f"{brief(targets.names[k])}. Add a constant to it, such as its mean over "
            "the training rows."
        )
    return scale


def _time_factor(unit: str, wanted: str, name: str) -> float:
    """Return the number of ``wanted`` units in one ``unit``."""
    if unit == wanted or not (unit and wanted):
        return 1.0
    steps = [np.datetime_data(np.dtype(each)) for each in (unit, wanted)]
    uneven = {step for step, _ in steps} & {"Y", "M", "generic"}
    if uneven or np.dtype(unit).kind != np.dtype(wanted).kind:
        raise ValueError(
            f"{name} holds {unit}, which cannot be converted to the {wanted} that was "
            "given before. Use one kind of time throughout, or plain numbers."
        )
    ours, theirs = (np.array(count, f"timedelta64[{step}]") for step, count in steps)
    return float(ours / theirs)
