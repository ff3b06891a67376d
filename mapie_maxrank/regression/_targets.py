"""The names and the shape of y, kept from one call to the next."""

from dataclasses import dataclass
from typing import Any

from mapie_maxrank._tables import column_names, match_columns
from mapie_maxrank._validation import Floats, as_floats, as_matrix


@dataclass(frozen=True)
class Targets:
    """``named`` says whether the names came from a table; ``flat``, that y was 1-D."""

    names: list[str]
    named: bool
    flat: bool

    def shaped(self, array: Floats) -> Floats:
        """Drop the axis of the targets if y had none, which gives MAPIE's shapes."""
        return array[:, 0] if self.flat else array


def read_targets(
    y: Any, name: str, fitted: Targets | None = None
) -> tuple[Floats, Targets]:
    """Return y as an (n, m) matrix, in the order of the ``fitted`` targets if any."""
    columns = column_names(y)
    if columns and len(set(columns)) < len(columns):
        raise ValueError(f"{name} repeats a column name: {columns}. Rename it.")
    flat = as_floats(y, name).ndim == 1
    if flat and getattr(y, "name", None) not in (None, ""):
        columns = [str(y.name)]
    if fitted is None:
        matrix = as_matrix(y, name, columns or (["y"] if flat else None))
    else:
        expected = fitted.names if fitted.named else None
        matrix = match_columns(y, name, expected, fitted.names, "y_train")
        columns = expected or columns
    defaults = ["y"] if flat else [f"y{k}" for k in range(matrix.shape[1])]
    return matrix, Targets(columns or defaults, columns is not None, flat)
