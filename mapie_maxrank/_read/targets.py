"""Read y, and match predictions and scales to its columns."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_maxrank._read.columns import (
    are_default,
    hint_at_another_order,
    invented_names,
    match_columns,
    order_by_likeness,
    order_by_name,
    unexpected_columns,
    warn_of_uncertain_match,
)
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.numbers import (
    Table,
    as_matrix,
    check_matrix_shape,
    read_table,
    warn_of_own_unit,
)
from mapie_maxrank._validation import Floats, brief, warn, warn_of_coverage


@dataclass(frozen=True)
class Targets:
    """The names, order and units that any input with a column per target must match.

    Each such input has a role, such as ``"y"``, ``"point"`` or ``"scale"``. The first
    input in each role is read with ``learn``, and later ones with ``align``.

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
        For each role whose table was in another order, where each target was in it.
        ``None`` means that this order is not known.
    """

    names: list[str]
    named: bool
    flat: bool
    source: str = "y"
    units: list[str] | None = None
    headers: dict[str, list[str]] = field(default_factory=dict)
    reordered: dict[str, list[int] | None] = field(default_factory=dict)

    def shaped(self, array: Floats) -> Floats:
        """Drop the axis of the targets if y had none, which gives MAPIE's shapes."""
        return array[:, 0] if self.flat else array

    def align(self, table: Table, role: str, nan_policy: str | None = None) -> Floats:
        """Return a checked (n, m) matrix in the order and the units of the targets."""
        matrix, _, units = self._read(table, role, nan_policy, checked=False)
        pairs = zip(units, self.units or [""] * len(units), strict=True)
        if table.units and (unknown := [u for u, known in pairs if u and not known]):
            warn_of_own_unit(table.name, unknown[0])
        return matrix

    def learn(
        self, table: Table, role: str, nan_policy: str | None = None
    ) -> tuple[Floats, "Targets"]:
        """Align a table, and return targets that expect its names and units again."""
        # The order of the first predictions is checked later, by `warn_if_permuted`.
        matrix, order, units = self._read(table, role, nan_policy, role == "point")
        headers = dict(self.headers)
        reordered = dict(self.reordered)
        if table.columns and not _is_shared(table, role):
            headers[role] = [table.columns[k] for k in order]
            if order != sorted(order):
                reordered[role] = order
        pairs = zip(self.units or units, units, strict=True)
        units = [known or unit for known, unit in pairs]
        times = units if any(units) else None
        return matrix, replace(self, units=times, headers=headers, reordered=reordered)

    def _read(
        self, table: Table, role: str, nan_policy: str | None, checked: bool
    ) -> tuple[Floats, list[int], list[str]]:
        """Return the matrix, with each target's position and time unit in the table."""
        check_matrix_shape(table.values, table.name)
        m = len(self.names)
        if _is_shared(table, role):
            values = np.broadcast_to(table.matrix(), (len(table.values), m))
            table = Table(
                values, table.name, columns=None, units=table.units and table.units * m
            )
            order = list(range(m))
        else:
            order = self._order(table, role, checked)
        values = table.values if order == sorted(order) else table.values[:, order]
        units = [table.units[k] for k in order] if table.units else [""] * m
        if table.units:
            pairs = zip(units, self.units or [""] * m, strict=True)
            values = values * [_time_factor(*pair, table.name) for pair in pairs]
        names = self.names if self.named else table.columns or self.names
        return as_matrix(values, table.name, names, nan_policy), order, units

    def positions_in(self, columns: list[str], argument: str) -> list[int]:
        """Return where each target is among the columns of a table that is not read."""
        return self._first_order(columns, argument, role="unread", checked=False)

    def as_first_seen(self, X: ArrayLike, points: Floats) -> ArrayLike:
        """Give precomputed predictions the column names and order of the first ones."""
        header = self.headers.get("point")
        if header is None:
            return points if column_names(X) else X
        order = self.reordered.get("point", range(len(header)))
        if order is None or len(header) == 1:
            return X
        targets = np.argsort(order)
        columns = [header[k] for k in targets]
        if column_names(X) == columns:
            return X
        return pd.DataFrame(points[:, targets], columns=columns)

    def _order(self, table: Table, role: str, checked: bool) -> list[int]:
        """Return where each target is in the table."""
        m = len(self.names)
        if table.width != m:
            raise self._wrong_width(table)
        if table.columns and m > 1:
            if role in self.headers:
                return self._order_again(table.columns, table.name, role)
            return self._first_order(table.columns, table.name, role, checked)
        if self._is_ambiguous(role):
            warn_of_coverage(
                f"{table.name} has no column names, so it is read in the order of "
                f"{self.source}, {brief(self.names)}. When conformalizing, a table "
                "came in another order. Pass a table to have the columns matched by "
                "name."
            )
        return list(range(m))

    def _wrong_width(self, table: Table) -> ValueError:
        m = len(self.names)
        if table.values.shape == (m,):
            return ValueError(
                f"{table.name} has shape ({m},), which is {m} rows of one target, but "
                f"there are {m} targets. Give a single row the shape (1, {m})."
            )
        source = "the first y" if self.source == table.name else self.source
        return ValueError(
            f"{table.name} has {table.width} target(s), but {source} has {m}. Give "
            "the same targets, one per column."
        )

    def _is_ambiguous(self, role: str) -> bool:
        # The user may have ordered an array of scales like the table of predictions.
        return role in self.reordered or (role == "scale" and "point" in self.reordered)

    def _order_again(self, columns: list[str], argument: str, role: str) -> list[int]:
        header = self.headers[role]
        order = order_by_name(columns, header)
        if order is None and self.named:
            order = order_by_name(columns, self.names)
        if order is None:
            raise unexpected_columns(columns, header, argument)
        is_newly_reordered = order != sorted(order) and role not in self.reordered
        if is_newly_reordered and are_default(columns):
            warn_of_uncertain_match(columns, header, argument, "name")
        return order

    def _first_order(
        self, columns: list[str], argument: str, role: str, checked: bool
    ) -> list[int]:
        names = self.names
        points = self.headers.get("point")
        # Scales and quantiles may be named after the predictions and not after y.
        if points and columns != names and order_by_likeness(columns, points):
            return match_columns(columns, points, argument)
        if self.named:
            return match_columns(columns, names, argument, checked)
        if points and hint_at_another_order(columns, points):
            warn_of_uncertain_match(columns, points, argument, "position")
        elif role != "y" and columns != names and set(columns) == set(names):
            # The names are only our defaults, but existing programs rely on this match.
            warn(
                f"{argument} has the columns {brief(columns)}. They are sorted into "
                f"{brief(names)}, the default names of an array's targets. Pass "
                f"{self.source} as a table to state its order."
            )
            return [columns.index(name) for name in names]
        return list(range(len(names)))


def _is_shared(table: Table, role: str) -> bool:
    """Tell whether a table is a single column of scales, which all targets share."""
    return role in ("scale", "std") and table.width == 1


def read_targets(
    y: Any, name: str, earlier: Targets | None = None, nan_policy: str | None = None
) -> tuple[Floats, Targets]:
    """Return y as an (n, m) matrix, in the order of the ``earlier`` targets if any."""
    table = read_table(y, name)
    counts = Counter(table.columns or [])
    if repeated := [column for column, count in counts.items() if count > 1]:
        raise ValueError(f"{name} repeats a column name: {brief(repeated)}. Rename it.")
    if earlier is None:
        targets = targets_of(table)
        names = targets.names if targets.named or targets.flat else None
        return as_matrix(table.values, name, names, nan_policy), targets
    matrix, targets = earlier.learn(table, "y", nan_policy)
    if not earlier.named:
        targets = replace(targets, names=_names_of(table), named=bool(table.columns))
    return matrix, replace(targets, flat=table.values.ndim == 1)


def targets_of(table: Table) -> Targets:
    """Return the targets that a table defines."""
    names = _names_of(table)
    flat = table.values.ndim == 1
    headers = {"y": names} if table.columns else {}
    return Targets(
        names=names,
        named=bool(table.columns),
        flat=flat,
        source=table.name,
        units=table.units,
        headers=headers,
    )


def _names_of(table: Table) -> list[str]:
    invented = invented_names(table.width) if table.values.ndim > 1 else ["y"]
    return table.columns or invented


def read_scale(data: ArrayLike | None, targets: Targets, n_rows: int) -> Floats | None:
    """Return the optional argument ``scale`` as positive numbers of shape (n, m)."""
    if data is None:
        return None
    scale = targets.align(_scale_table(data, targets, n_rows), "scale")
    return _positive(scale, targets)


def learn_scale(
    data: ArrayLike | None, targets: Targets, n_rows: int
) -> tuple[Floats | None, Targets]:
    """Read the scales of the calibration rows, whose names later ones must have."""
    if data is None:
        return None, targets
    scale, targets = targets.learn(_scale_table(data, targets, n_rows), "scale")
    return _positive(scale, targets), targets


def _scale_table(data: ArrayLike, targets: Targets, n_rows: int) -> Table:
    table = read_table(data, "scale")
    m = len(targets.names)
    if table.values.shape not in [(n_rows,), (n_rows, 1), (n_rows, m)]:
        raise ValueError(
            f"scale has shape {table.values.shape}. Give one number per row, "
            f"({n_rows},), or one per row and target, ({n_rows}, {m})."
        )
    return table


def _positive(scale: Floats, targets: Targets) -> Floats:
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
