"""Bands that hold whole forecast paths, from the long tables of forecasting libraries.

A path is one series' forecast from one cutoff. The functions keep no state: the history
is the state, and its times say what was known when. The method is this project's own.
"""

from collections.abc import Sequence

import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame

from mapie_maxrank.corrections import Correction
from mapie_maxrank.forecasting._bands import band_columns
from mapie_maxrank.forecasting._coverage import path_coverage
from mapie_maxrank.forecasting._tables import ColumnNames, LongTable

__all__ = ["backtest_bands", "band_coverage", "forecast_bands"]


def forecast_bands(
    history: IntoDataFrame,
    forecast: IntoDataFrame,
    confidence_level: float | Sequence[float] = 0.9,
    *,
    models: str | Sequence[str] | None = None,
    correction: str | Correction = "max_rank_smooth",
    window: int = 500,
    id_col: str | None = "unique_id",
    time_col: str = "ds",
    cutoff_col: str = "cutoff",
    target_col: str = "y",
    side: str = "both",
    scale_col: str | None = None,
    step_col: str | None = None,
    clip: tuple[float | None, float | None] = (None, None),
    outcome_delay: int = 0,
) -> IntoDataFrame:
    """Add bands to new forecasts, such that whole paths stay inside them.

    Each series' band follows the size of its recent errors, and is widened after a
    miss. On a regular schedule, the share of each series' paths that are covered tends
    to the level, given the whole log and any ``outcome_delay``. With few cutoffs, the
    coverage is only an average over the series, and rests on their errors being alike
    apart from their size.

    Parameters
    ----------
    history : DataFrame
        Past forecasts and their outcomes, with a row per series, cutoff and time, as
        ``cross_validation`` returns them in statsforecast and mlforecast. It can be a
        pandas, polars or pyarrow table. An outcome that was not measured is NaN.
    forecast : DataFrame
        One new path per series, with a row per series and time. A past path counts if
        it ends before its series' new one begins, and its last outcomes have come.
    confidence_level : float or sequence of float, default=0.9
        The share of the paths that should lie wholly inside their band.
    models : str or list of str, default=None
        The columns that hold forecasts. By default, all numeric columns that have no
        other role and are not intervals.
    correction : str or Correction, default="max_rank_smooth"
        How the misses are shared among the steps; see ``available_corrections``.
    window : int, default=500
        How many recent paths, of all series together, calibrate. It is raised to ten
        per series if that is more. If paths overlap, those of the latest ten horizons
        calibrate too, and each step gets the wider of the two results.
    id_col : str or None, default="unique_id"
        The column of the series, or ``None`` for a table of one series.
    time_col : str, default="ds"
        The column of the time that is forecast: numbers, dates, periods or ISO text.
    cutoff_col : str, default="cutoff"
        The column of the last time that the model saw.
    target_col : str, default="y"
        The column of the outcome.
    side : {"both", "upper", "lower"}, default="both"
        Which bounds to give. The other is infinite.
    scale_col : str, default=None
        A column of positive numbers, known at the cutoff, that replaces the scale
        learnt from a series' errors. A series then needs no history of its own.
    step_col : str, default=None
        A column of whole numbers that says how far ahead each row is, such as
        ``(ds - cutoff).dt.days``. By default, a row's step is its place in its path,
        which is wrong if rows are absent.
    clip : pair of float or None, default=(None, None)
        The lowest and the highest possible value, such as ``(0, None)`` for counts.
        The bounds stay within these limits, and an outcome beyond them is an error.
    outcome_delay : int, default=0
        How many of a series' cutoffs pass before an outcome is reported, such as 30 for
        daily forecasts whose outcomes come 30 days late, or 5 for weekly ones. It
        counts the cutoffs in ``history``, so round up. The bands then learn from the
        misses of the bands that could have been issued at the time.

    Returns
    -------
    DataFrame
        A copy of ``forecast`` with the columns ``<model>-lo-90`` and ``<model>-hi-90``
        for each model and level, which replace any of the same name. They are NaN,
        with a warning, for a series that cannot have a band yet.

    See Also
    --------
    backtest_bands : The bands that past forecasts would have had.
    mapie_maxrank.JointTimeSeriesRegressor : For one stream of rows.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> history = pd.DataFrame({"unique_id": "a", "ds": range(1, 61), "naive": 10.0})
    >>> history["cutoff"] = (history["ds"] - 1) // 2 * 2
    >>> history["y"] = np.random.default_rng(0).normal(10, 1, size=60)
    >>> forecast = pd.DataFrame({"unique_id": "a", "ds": [61, 62], "naive": 10.0})
    >>> list(forecast_bands(history, forecast))
    ['unique_id', 'ds', 'naive', 'naive-lo-90', 'naive-hi-90']
    """
    names = ColumnNames(
        id_col=id_col,
        time_col=time_col,
        cutoff_col=cutoff_col,
        target_col=target_col,
        scale_col=scale_col,
        step_col=step_col,
    )
    past = LongTable(history, "history", names)
    new = LongTable(forecast, "forecast", names)
    added = band_columns(
        history=past,
        forecast=new,
        confidence_level=confidence_level,
        models=models,
        correction=correction,
        window=window,
        side=side,
        clip=clip,
        outcome_delay=outcome_delay,
    )
    return new.with_columns(added)


def backtest_bands(
    history: IntoDataFrame,
    confidence_level: float | Sequence[float] = 0.9,
    *,
    models: str | Sequence[str] | None = None,
    correction: str | Correction = "max_rank_smooth",
    window: int = 500,
    id_col: str | None = "unique_id",
    time_col: str = "ds",
    cutoff_col: str = "cutoff",
    target_col: str = "y",
    side: str = "both",
    scale_col: str | None = None,
    step_col: str | None = None,
    clip: tuple[float | None, float | None] = (None, None),
    outcome_delay: int = 0,
) -> IntoDataFrame:
    """Add the bands that past forecasts would have had from ``forecast_bands``.

    Each band uses only the paths that had ended by its cutoff. Their outcomes are taken
    to have been known at once, unless you pass ``outcome_delay``.

    Parameters
    ----------
    history : DataFrame
        Past forecasts and their outcomes, with a row per series, cutoff and time, as
        ``cross_validation`` returns them in statsforecast and mlforecast. It can be a
        pandas, polars or pyarrow table. An outcome that was not measured is NaN.
    confidence_level : float or sequence of float, default=0.9
        The share of the paths that should lie wholly inside their band.
    models : str or list of str, default=None
        The columns that hold forecasts. By default, all numeric columns that have no
        other role and are not intervals.
    correction : str or Correction, default="max_rank_smooth"
        How the misses are shared among the steps; see ``available_corrections``.
    window : int, default=500
        How many recent paths, of all series together, calibrate. It is raised to ten
        per series if that is more. If paths overlap, those of the latest ten horizons
        calibrate too, and each step gets the wider of the two results.
    id_col : str or None, default="unique_id"
        The column of the series, or ``None`` for a table of one series.
    time_col : str, default="ds"
        The column of the time that is forecast: numbers, dates, periods or ISO text.
    cutoff_col : str, default="cutoff"
        The column of the last time that the model saw.
    target_col : str, default="y"
        The column of the outcome.
    side : {"both", "upper", "lower"}, default="both"
        Which bounds to give. The other is infinite.
    scale_col : str, default=None
        A column of positive numbers, known at the cutoff, that replaces the scale
        learnt from a series' errors. A series then needs no history of its own.
    step_col : str, default=None
        A column of whole numbers that says how far ahead each row is, such as
        ``(ds - cutoff).dt.days``. By default, a row's step is its place in its path,
        which is wrong if rows are absent.
    clip : pair of float or None, default=(None, None)
        The lowest and the highest possible value, such as ``(0, None)`` for counts.
        The bounds stay within these limits, and an outcome beyond them is an error.
    outcome_delay : int, default=0
        How many of a series' cutoffs pass before an outcome is reported, such as 30 for
        daily forecasts whose outcomes come 30 days late, or 5 for weekly ones. It
        counts the cutoffs in ``history``, so round up. The bands then learn from the
        misses of the bands that could have been issued at the time.

    Returns
    -------
    DataFrame
        A copy of ``history`` with the columns ``<model>-lo-90`` and ``<model>-hi-90``
        for each model and level, which replace any of the same name. They are NaN for
        the first paths, which had too little history.

    See Also
    --------
    forecast_bands : Bands for new forecasts, and what they promise.
    band_coverage : Measures the result.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> history = pd.DataFrame({"unique_id": "a", "ds": range(1, 4001), "naive": 10.0})
    >>> history["cutoff"] = (history["ds"] - 1) // 4 * 4
    >>> history["y"] = np.random.default_rng(0).normal(10, 1, size=4000)
    >>> band_coverage(backtest_bands(history))["coverage"].round(2).item()
    0.9
    """
    names = ColumnNames(
        id_col=id_col,
        time_col=time_col,
        cutoff_col=cutoff_col,
        target_col=target_col,
        scale_col=scale_col,
        step_col=step_col,
    )
    past = LongTable(history, "history", names)
    added = band_columns(
        history=past,
        forecast=None,
        confidence_level=confidence_level,
        models=models,
        correction=correction,
        window=window,
        side=side,
        clip=clip,
        outcome_delay=outcome_delay,
    )
    return past.with_columns(added)


def band_coverage(
    bands: IntoDataFrame,
    by: str | Sequence[str] | None = None,
    *,
    model: str | None = None,
    confidence_level: float | None = None,
    id_col: str | None = "unique_id",
    cutoff_col: str = "cutoff",
    target_col: str = "y",
    time_col: str = "ds",
    bins: int = 4,
    allowed_misses: int = 0,
    groups: str | None = None,
) -> pd.DataFrame:
    """Measure the share of the paths that lie wholly inside their band.

    A path is judged on its steps that have both a band and an outcome, and is left out
    if there are none. So is a path whose last outcomes are still to come, even if it
    has been missed already. If no path is finished, all are judged, with a warning.
    Forecasts that run to a fixed date, such as the end of a year, are all judged.

    The confidence interval assumes independent paths, so it is too narrow if they
    overlap, or if the series have shocks in common. Use ``groups`` then.

    Parameters
    ----------
    bands : DataFrame
        The result of ``backtest_bands``, or another library's table with columns such
        as ``<model>-lo-90`` and ``<model>-hi-90``. In a table that has none, Prophet's
        ``yhat_lower`` and ``yhat_upper`` are measured.
    by : str or list of str, default=None
        Columns to group by, which are constant within each path. They are grouped as in
        ``coverage_table``, except that ``id_col`` always gives a group per series.
    model : str, default=None
        Whose band to measure, if the table has several models.
    confidence_level : float, default=None
        Which band to measure, if the table has several levels.
    id_col : str or None, default="unique_id"
        The column of the series, or ``None`` for a table of one series.
    cutoff_col : str, default="cutoff"
        The column of the last time that the model saw.
    target_col : str, default="y"
        The column of the outcome.
    time_col : str, default="ds"
        The column of the time that is forecast, which shows the unfinished paths. If
        it is absent, or its times have no order, all paths count as finished.
    bins : int, default=4
        Into how many quantile groups a numeric or time column of ``by`` is cut.
    allowed_misses : int, default=0
        How many steps of a path may be outside while the path still counts as covered.
    groups : str, default=None
        A column that is constant within each path, such as that of the cutoff or of
        the series. Paths that share its value count as related, which widens the
        confidence interval as in ``coverage_table``.

    Returns
    -------
    DataFrame
        The table of ``coverage_table``, in which ``rows`` counts paths.

    See Also
    --------
    mapie_maxrank.plotting.plot_coverage : Draws the table.

    Examples
    --------
    >>> bands = pd.DataFrame({"cutoff": [0, 0, 2, 2], "y": [0.5, 0.5, 0.5, 3.0]})
    >>> bands[["naive-lo-90", "naive-hi-90"]] = 0.0, 1.0
    >>> band_coverage(bands, id_col=None)[["rows", "coverage"]]
               rows  coverage
    all paths     2       0.5
    """
    names = ColumnNames(
        id_col=id_col, time_col=time_col, cutoff_col=cutoff_col, target_col=target_col
    )
    table = LongTable(bands, "bands", names)
    return path_coverage(
        table, by, model, confidence_level, bins, allowed_misses, groups
    )
