"""Read the long tables of forecasting libraries, and add columns to them."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame
from pandas.api.types import infer_dtype, is_list_like

from mapie_maxrank._read.containers import (
    as_narwhals,
    column_names,
    count_rows,
    readable,
    select_columns,
)
from mapie_maxrank._read.features import NUMERIC_KINDS, as_frame
from mapie_maxrank._read.numbers import as_floats, is_number, read_table
from mapie_maxrank._validation import Floats, Indices, Mask, brief, warn

# These are intervals, including Prophet's, or an index that pandas has saved or reset.
_NOT_A_MODEL = re.compile(
    r".*-(lo|hi)-[\d.]+|yhat_(lower|upper)"
    r"|Unnamed: [\d.]+|index|level_\d+|__index_level_\d+__|"
)


class ColumnNames(NamedTuple):
    """The user's names for the columns that are not forecasts."""

    id_col: str | None
    time_col: str
    cutoff_col: str
    target_col: str
    scale_col: str | None = None
    step_col: str | None = None


class Coded(NamedTuple):
    """A column as its distinct values, and each row's position among them."""

    name: str
    distinct: pd.Index
    codes: Indices

    def quote(self, row: int) -> str:
        """Return a row's value for an error message."""
        value = self.distinct[self.codes[row]]
        return brief(str(value)) if isinstance(value, str) else str(value)


@dataclass(frozen=True)
class LongTable:
    """A table with a row per series and time. ``name`` is the argument that it was."""

    data: IntoDataFrame
    name: str
    columns: ColumnNames

    @cached_property
    def ids(self) -> Coded:
        """The series of each row."""
        if self.columns.id_col is None:
            n_rows = count_rows(self.data) or 0
            return Coded(
                name=self.name, distinct=pd.Index([0]), codes=np.zeros(n_rows, np.int32)
            )
        ids = self.coded("id_col", " For a single series, pass id_col=None.")
        _refuse_two_spellings(ids)
        return ids

    def coded(self, argument: str, hint: str = "") -> Coded:
        """Read the column of series or times that a keyword names."""
        column = getattr(self.columns, argument)
        selected = self._select(column, argument, hint)
        if not count_rows(selected):
            raise ValueError(f"{self.name} has no rows. Pass some forecasts.")
        codes, distinct = _factorize(selected)
        if codes.min() < 0:
            row = codes.argmin()
            where = f"row {row}" if argument == "id_col" else self.place(row)
            raise ValueError(
                f"{self.name} has no value of {column!r} in {where}. Fill it in, or "
                "drop the forecast that it belongs to."
            )
        return Coded(
            name=f"{self.name}[{column!r}]",
            distinct=distinct,
            codes=codes.astype(np.int32),
        )

    @cached_property
    def outcomes(self) -> Floats:
        """The true values, with NaN where they were not measured."""
        values = self.numbers(self.columns.target_col, "target_col")
        self.refuse(np.isinf(values), "an infinite outcome", "Write it as NaN.")
        return values

    def outcome_dtype(self) -> Any:
        """Return the type that the outcomes have in the table."""
        column = self._select(self.columns.target_col, "target_col")
        return pd.DataFrame(as_frame(column)).dtypes.iloc[0]

    def has_column(self, column: Hashable) -> bool:
        """Tell whether the table has a column, or has it in its index."""
        in_index = getattr(getattr(self.data, "index", None), "names", [])
        return str(column) in (column_names(self.data) or []) or column in in_index

    def forecasts(self, model: Hashable) -> Floats:
        """Read one model's forecasts."""
        values = self.numbers(model, "models")
        self.refuse(
            ~np.isfinite(values),
            f"a NaN or infinite forecast of {model!r}",
            "Fill it in, drop that whole path, or leave the model out with models=.",
        )
        return values

    @cached_property
    def scales(self) -> Floats | float:
        """The user's scale of each row, or 1 if there is none."""
        if self.columns.scale_col is None:
            return 1.0
        values = self.numbers(self.columns.scale_col, "scale_col")
        self.refuse(
            ~((values > 0) & (values < np.inf)),
            f"a value of {self.columns.scale_col!r} that is not positive and finite",
            "Errors are divided by scale_col, so fill its gaps and add a constant.",
        )
        return values

    def steps(self) -> Indices | None:
        """Read how far ahead each row is, if the user has a column for that."""
        if self.columns.step_col is None:
            return None
        selected = self._select(self.columns.step_col, "step_col")
        table = read_table(selected, self.name)
        values = table.values[:, 0]
        is_step = (values >= 0) & (values < 2**53) & (values == np.floor(values))
        self.refuse(
            ~is_step | bool(table.units),
            f"a value of {self.columns.step_col!r} that is negative or not whole",
            "step_col says how far ahead each row is, as (ds - cutoff).dt.days does.",
        )
        return values.astype(np.intp)

    def models(self, given: str | Sequence[str] | None) -> list[Hashable]:
        """Resolve ``models``, which by default are all the other numeric columns."""
        if given is not None:
            found: list[Any] = list(given) if is_list_like(given) else [given]
        elif isinstance(self.data, pd.DataFrame):
            others = [pair for pair in self.data.items() if self._has_no_role(pair[0])]
            found = [name for name, column in others if _is_numeric(column)]
        else:
            types = as_narwhals(self.data).schema
            found = [c for c in types if self._has_no_role(c) and types[c].is_numeric()]
        if not found:
            raise ValueError(
                f"Found no column of forecasts in {self.name}. Name them with models=."
            )
        return found

    def with_columns(self, added: dict[str, Floats]) -> IntoDataFrame:
        """Return a copy with more columns, which replace any of the same name."""
        if isinstance(self.data, pd.DataFrame):
            return self.data.assign(**added)
        frame = as_narwhals(self.data)
        series = (
            nw.new_series(*item, backend=frame.implementation) for item in added.items()
        )
        return frame.with_columns(*series).to_native()

    def refuse(self, wrong: Mask, problem: str, remedy: str) -> None:
        """Raise an error that locates the first wrong row, if there is one."""
        if wrong.any():
            raise ValueError(
                f"{self.name} has {problem} in {self.place(wrong.argmax())}. {remedy}"
            )

    def place(self, row: int | np.intp) -> str:
        """Say where a row is."""
        return f"row {row}, for {self.series_at(row)}"

    def series_at(self, row: int | np.intp) -> str:
        """Name the series of a row."""
        single = self.columns.id_col is None
        return "the series" if single else f"series {self.ids.quote(int(row))}"

    def numbers(self, column: Hashable, argument: str) -> Floats:
        """Read a column of numbers that a keyword names."""
        return as_floats(self._select(column, argument), self.name)[:, 0]

    def _has_no_role(self, column: Hashable) -> bool:
        return column not in self.columns and not _NOT_A_MODEL.fullmatch(str(column))

    def _select(self, column: Hashable, argument: str, hint: str = "") -> Any:
        return select_columns(self.data, self.name, argument, [column], hint)


def warn_of_padded_ids(*tables: LongTable) -> None:
    """Warn of ids such as "a" and "a ", which make two series of one."""
    spellings: dict[str, str] = {}
    for table in tables:
        for label in table.ids.distinct.tolist():
            if not isinstance(label, str):
                continue
            if (other := spellings.setdefault(label.strip(), label)) != label:
                warn(
                    f"{table.ids.name} holds {label!r}, which differs from the id "
                    f"{other!r} only by outer spaces. They count as two series. If "
                    "they are one, strip the spaces from the column."
                )
                return


def _is_numeric(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, which may be objects such as decimals."""
    return column.dtype.kind in "iuf" or infer_dtype(column) in NUMERIC_KINDS


def _refuse_two_spellings(ids: Coded) -> None:
    """Refuse ids such as 1 and "1", which come from joining differently read files."""
    labels = np.asarray(ids.distinct)
    if not infer_dtype(labels).startswith("mixed"):
        return
    others = {label for label in labels if not isinstance(label, str)}
    written = {x.decode("latin-1") if isinstance(x, bytes) else str(x) for x in others}
    for text in (label for label in labels if isinstance(label, str)):
        if text in written or (is_number(text) and float(text) in others):
            raise ValueError(
                f"{ids.name} holds {brief(text)} both as text and as another type, "
                "which would make two series of one. Convert the column to one type."
            )


def _factorize(column: Any) -> tuple[Indices, pd.Index]:
    """Return the codes and the distinct values of a table with one column."""
    frame = as_narwhals(readable(column))
    runs = None
    # Converting text is slow, so convert each run of equal values only once. polars
    # cannot compare the Python objects that it holds, so it cannot find their runs.
    if frame is not None and frame[:, 0].dtype != nw.Object:
        values = frame[:, 0]
        changes = (values != values.shift(1)).fill_null(True)
        column = frame.filter(changes).to_native()
        runs = changes.to_numpy().cumsum() - 1
    codes, distinct = pd.factorize(pd.DataFrame(as_frame(column)).iloc[:, 0])
    return codes if runs is None else codes[runs], distinct
