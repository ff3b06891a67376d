"""A picture of forecast bands over time, with a panel per series."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame

from mapie_maxrank._read.containers import column_names
from mapie_maxrank._read.labels import shared_codes
from mapie_maxrank._validation import Indices, brief, check_count, import_extra
from mapie_maxrank.forecasting._columns import Band, find_bands
from mapie_maxrank.forecasting._coverage import cutoff_codes
from mapie_maxrank.forecasting._tables import ColumnNames, LongTable
from mapie_maxrank.forecasting._times import comparable_times
from mapie_maxrank.plotting._canvas import (
    MISSED,
    SKY,
    ink,
    limits_of,
    panels,
    prediction_colour,
    with_one_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_PANELS = 6


def plot_bands(
    bands: IntoDataFrame,
    actuals: IntoDataFrame | None = None,
    *,
    ids: Hashable | Sequence[Hashable] | None = None,
    model: str | None = None,
    confidence_level: float | None = None,
    max_times: int = 120,
    id_col: str | None = "unique_id",
    time_col: str = "ds",
    cutoff_col: str = "cutoff",
    target_col: str = "y",
) -> "Figure":
    """Draw recent values, the forecast, its bands and the misses, for a few series.

    Of a backtest, the latest paths that do not overlap are drawn. A value counts as
    missed if it is outside the widest band that is drawn.

    Parameters
    ----------
    bands : DataFrame
        The result of ``forecast_bands`` or ``backtest_bands``, or another library's
        table with columns such as ``<model>-lo-90`` and ``<model>-hi-90``.
    actuals : DataFrame, default=None
        Observed values, with a row per series and time, such as the training data or
        the history. Outcomes in ``bands`` are drawn in any case.
    ids : label or list of labels, default=None
        The series to draw. By default the first six of those that have the most
        outcomes with a band.
    model : str, default=None
        Whose bands to draw, if the table has several models.
    confidence_level : float, default=None
        Which band to draw. By default all of them.
    max_times : int, default=120
        How many times each panel shows at most. The latest path is always drawn whole.
    id_col : str or None, default="unique_id"
        The column of the series, or ``None`` for a table of one series.
    time_col : str, default="ds"
        The column of the time that is forecast.
    cutoff_col : str, default="cutoff"
        The column that tells the paths of a series apart, if it has several.
    target_col : str, default="y"
        The column of the outcome.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> bands = pd.DataFrame({"unique_id": "a", "ds": [3, 4], "naive": 1.0})
    >>> bands[["naive-lo-90", "naive-hi-90"]] = 0.0, 2.0
    >>> actuals = pd.DataFrame({"unique_id": "a", "ds": [1, 2, 3], "y": [1.5, 1, 3]})
    >>> [ax.get_title() for ax in plot_bands(bands, actuals).axes]
    ['a']
    """
    names = ColumnNames(
        id_col=id_col, time_col=time_col, cutoff_col=cutoff_col, target_col=target_col
    )
    tables = [LongTable(bands, "bands", names)]
    if actuals is not None:
        tables.append(LongTable(actuals, "actuals", names))
    check_count(max_times, "max_times")
    chosen = find_bands(tables[0], model, confidence_level, several_levels=True)
    rows, unit = _rows_of(tables)
    forecasts = _with_forecasts(rows[0], tables[0], chosen)
    if ids is None:
        is_judged = forecasts[["y", chosen[0].lower]].notna().all(axis=1)
        counts = np.bincount(forecasts["series"], is_judged)
        series = np.argsort(-counts, kind="stable")[:_DEFAULT_PANELS]
    else:
        series = _named_series(tables[0], ids)
    observed = pd.concat(
        [frame.loc[frame["series"].isin(series)] for frame in rows[::-1]]
    )

    figure = panels(len(series), 1 if len(series) < 3 else 2, (5, 2.2))
    for ax, code in zip(figure.axes, series, strict=True):
        paths = _latest_paths(forecasts[forecasts["series"] == code], max_times)
        values = observed[observed["series"] == code].groupby("time")["y"].first()
        _draw(ax, paths, _recent(values, paths, max_times), chosen)
        title = "" if id_col is None else str(tables[0].ids.distinct[code])
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.set_xlabel(f"{time_col}{unit}{_with_dates(ax, paths)}", parse_math=False)
        ax.set_ylabel(target_col, parse_math=False)
    if ids is None and len(series) < (n_series := len(tables[0].ids.distinct)):
        figure.suptitle(f"{len(series)} of {n_series:,} series", size="medium")
    return with_one_legend(figure)


def _named_series(bands: LongTable, ids: Any) -> Indices:
    known = bands.ids.distinct
    wanted = list(ids) if pd.api.types.is_list_like(ids) else [ids]
    codes = _codes_among(known, wanted, "ids")
    if not wanted or codes.max() == len(known):
        raise ValueError(
            f"ids must name series of bands, such as {bands.ids.quote(0)}, but holds "
            f"{brief(wanted[codes.argmax()] if wanted else 'none')}."
        )
    return codes


def _codes_among(known: pd.Index, labels: Any, name: str) -> Indices:
    """Return each label's position among the known ones, or ``len(known)``."""
    both = {"the series of bands": known, name: labels}
    return shared_codes(both, len(known), len(labels))[len(known) :]


def _rows_of(tables: list[LongTable]) -> tuple[list[pd.DataFrame], str]:
    """Return each table's series, times and outcomes, and a note on the time unit."""
    columns = [table.coded("time_col") for table in tables]
    times, zoned = comparable_times(columns)
    unit = " (UTC)" if zoned else ""
    if times[0].dtype.kind == "m":
        times = [distinct / np.timedelta64(1, "h") for distinct in times]
        unit = " (hours)"
    frames = []
    for table, column, distinct in zip(tables, columns, times, strict=True):
        codes = _codes_among(tables[0].ids.distinct, table.ids.distinct, table.name)
        has_y = table.name == "actuals" or _has(table, table.columns.target_col)
        y = table.outcomes if has_y else np.nan
        rows = {
            "series": codes[table.ids.codes],
            "time": distinct[column.codes],
            "y": y,
        }
        frames.append(pd.DataFrame(rows))
    return frames, unit


def _has(table: LongTable, column: str) -> bool:
    return column in (column_names(table.data) or [])


def _with_forecasts(
    rows: pd.DataFrame, table: LongTable, bands: list[Band]
) -> pd.DataFrame:
    model = bands[0].model
    columns = {}
    for band in bands:
        columns[band.lower], columns[band.upper] = band.bounds(table)
    is_backtest = _has(table, table.columns.cutoff_col)
    return rows.assign(
        path=cutoff_codes(table) if is_backtest else 0,
        point=table.numbers(model, "model") if _has(table, model) else np.nan,
        **columns,
    )


def _latest_paths(rows: pd.DataFrame, max_times: int) -> list[pd.DataFrame]:
    """Select the latest paths that do not overlap, up to ``max_times`` rows."""
    by_path = rows.sort_values("time").groupby("path")
    spans = by_path["time"].agg(["max", "size"]).sort_values("max", ascending=False)
    paths: list[pd.DataFrame] = []
    for path, end, size in spans.itertuples():
        if paths and sum(map(len, paths)) + size > max_times:
            break
        if not paths or end < paths[0]["time"].iloc[0]:
            paths.insert(0, by_path.get_group(path))
    return paths


def _recent(values: pd.Series, paths: list[pd.DataFrame], max_times: int) -> pd.Series:
    """Keep the values during the paths, and some earlier ones for context."""
    start, end = paths[0]["time"].iloc[0], paths[-1]["time"].iloc[-1]
    n_forecast = sum(map(len, paths))
    n_earlier = max(min(max(4 * n_forecast, 24), max_times - n_forecast), 0)
    values = values[values.index <= end]
    return values.iloc[max(values.index.searchsorted(start) - n_earlier, 0) :]


def _draw(
    ax: "Axes", paths: list[pd.DataFrame], values: pd.Series, bands: list[Band]
) -> None:
    rows = pd.concat(paths)
    widest = bands[-1]
    drawn = rows[["point", widest.lower, widest.upper]].to_numpy()
    limits = limits_of(drawn, values.to_numpy())
    for path in paths:
        times = path["time"].to_numpy()
        for k, band in reversed(list(enumerate(bands))):
            low, high = (path[name].clip(*limits) for name in (band.lower, band.upper))
            label = f"{100 * band.level:.10g}% band" if band.level else "band"
            opacity = 0.6 - 0.4 * k / len(bands)  # Wider bands are paler.
            style: Any = {"color": SKY, "alpha": opacity, "label": label}
            # A path of one step has no area, so it is drawn as a thick edge.
            ax.fill_between(times, low, high, lw=0 if len(path) > 1 else 3, **style)
        marker = "" if len(path) > 1 else "_"
        ax.plot(
            times,
            path["point"],
            color=prediction_colour(),
            marker=marker,
            label=widest.model,
        )
    if values.notna().any():
        style = {"color": ink(), "lw": 0.8, "marker": ".", "ms": 3}
        ax.plot(values.index, values.to_numpy(), label="observed", **style)
    y = values.reindex(rows["time"]).to_numpy()
    if (missed := (y < drawn[:, 1]) | (y > drawn[:, 2])).any():
        ax.plot(rows["time"][missed], y[missed], **MISSED)
    if np.isnan(drawn[:, 1:]).all():
        ax.text(0.98, 0.95, "no band", transform=ax.transAxes, ha="right", va="top")
    ax.set_ylim(limits)


def _with_dates(ax: "Axes", paths: list[pd.DataFrame]) -> str:
    """Format the ticks of dates, and return the last date for the axis label."""
    last = paths[-1]["time"].iloc[-1]
    if not isinstance(last, pd.Timestamp):
        return ""
    dates = import_extra("matplotlib.dates", "plot")
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    return f", up to {last:%Y-%m-%d}"
