"""Find bands among the columns of a long table."""

import math
import re
from typing import NamedTuple

from mapie_maxrank._levels import check_probability
from mapie_maxrank._read.containers import column_names
from mapie_maxrank._validation import Floats, brief
from mapie_maxrank.forecasting._tables import LongTable

_LOWER_BOUND = re.compile(r"(.*)-lo-(\d+\.?\d*)")


class Band(NamedTuple):
    """A band's model, its level if that is known, and the names of its columns."""

    model: str
    level: float | None
    lower: str
    upper: str

    def bounds(self, table: LongTable) -> list[Floats]:
        """Read the lower and the upper bounds."""
        return [table.numbers(name, "model") for name in (self.lower, self.upper)]


_PROPHET_BAND = Band(model="yhat", level=None, lower="yhat_lower", upper="yhat_upper")


def find_bands(
    table: LongTable,
    model: str | None,
    confidence_level: float | None,
    several_levels: bool,
) -> list[Band]:
    """Return the chosen bands of one model, from the lowest level up."""
    columns = column_names(table.data) or []
    matches = [found for name in columns if (found := _LOWER_BOUND.fullmatch(name))]
    bands = {(m[1], float(m[2]) / 100): (m[0], f"{m[1]}-hi-{m[2]}") for m in matches}
    if not bands and {_PROPHET_BAND.lower, _PROPHET_BAND.upper} <= set(columns):
        return [_PROPHET_BAND]
    if not bands:
        raise ValueError(
            "bands has no columns such as 'model-lo-90' and 'model-hi-90', only "
            f"{brief(columns)}. Use backtest_bands, or rename your own bounds."
        )
    if confidence_level is not None:
        check_probability(confidence_level, "confidence_level")
    chosen = [
        Band(model=band_model, level=level, lower=lower, upper=upper)
        for (band_model, level), (lower, upper) in sorted(bands.items())
        if model in (None, band_model)
        and math.isclose(confidence_level or level, level)
    ]
    n_choices = len({band.model for band in chosen} if several_levels else chosen)
    if n_choices != 1:
        offered = ", ".join(
            f"{band_model!r} at {level:.12g}" for band_model, level in bands
        )
        raise ValueError(
            f"bands has the bands of {offered}. Choose one of them with model= and "
            "confidence_level=."
        )
    return chosen
