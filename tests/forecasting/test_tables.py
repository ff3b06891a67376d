"""The tables that people have give the same bands, or else a clear error."""

import io
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.common import peak_bytes
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from tests.forecasting.helpers import BAND, known_at, make_history, table_of

HISTORY = make_history()
PAST, NEW = known_at(HISTORY, 21)
EXPECTED = forecast_bands(PAST, NEW)[BAND].to_numpy()


def hours(ticks):
    # In Paris, these run through the night in which the clocks go back.
    return pd.Timestamp("2023-10-28 12:00") + pd.to_timedelta(ticks, "h")


def in_paris(ticks):
    return hours(ticks).dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")


def days(ticks):
    return pd.Timestamp("2019-12-25") + pd.to_timedelta(ticks, "D")


TIMES = {
    "negative": lambda ticks: ticks - 10,
    "unsigned": lambda ticks: ticks.astype("uint8"),
    "nullable": lambda ticks: ticks.astype("Int64"),
    "floats": lambda ticks: ticks / 7,
    "hours": hours,
    "zone": in_paris,
    "dates": lambda ticks: days(ticks).dt.date,
    "text": lambda ticks: days(ticks).astype(str),
    "durations": lambda ticks: pd.to_timedelta(ticks, "s"),
}
PANDAS_TIMES = {
    "periods": lambda ticks: ticks.map(lambda k: pd.Period("2019-11", "M") + k),
    "categories": lambda ticks: pd.Categorical(ticks, range(30, -1, -1)),
    "arrow": lambda ticks: hours(ticks).astype("timestamp[ns][pyarrow]"),
}


def with_times(table, convert):
    return table.assign(
        **{c: convert(table[c]) for c in ("ds", "cutoff") if c in table}
    )


def bands_of(table):
    return np.transpose([np.asarray(table[name]) for name in BAND])


@pytest.mark.parametrize(
    ("kind", "library"),
    [(kind, pd.DataFrame) for kind in TIMES | PANDAS_TIMES]
    + [(kind, library) for kind in TIMES for library in (pl.from_pandas, pa.table)],
)
def test_times_of_any_kind_in_any_library(kind, library):
    past, new = (
        library(with_times(t, (TIMES | PANDAS_TIMES)[kind]).reset_index(drop=True))
        for t in (PAST, NEW)
    )
    found = forecast_bands(past, new)
    assert type(found) is type(new)
    assert_allclose(bands_of(found), EXPECTED)


@pytest.mark.parametrize("convert", [hours, in_paris, days, PANDAS_TIMES["periods"]])
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_csv_file_gives_the_same_bands(convert, read):
    past, new = (with_times(table, convert) for table in (PAST, NEW))
    stored = [read(io.BytesIO(table.to_csv().encode())) for table in (past, new)]
    for given in (stored[1], new):
        found = forecast_bands(stored[0], given)
        assert found.shape[1] == given.shape[1] + 2
        assert_allclose(bands_of(found), EXPECTED)


def test_the_table_keeps_its_rows_its_index_and_its_other_columns():
    given = HISTORY.assign(**{"m-lo-90": 0.0, "m-lo-80": np.nan, "note": "text"})
    given = given.sample(frac=1, random_state=0)
    expected = backtest_bands(HISTORY).loc[given.index, BAND]
    given = given.set_axis([7] * len(given))
    before, found = given.copy(), backtest_bands(given)
    pd.testing.assert_frame_equal(given, before)
    pd.testing.assert_frame_equal(
        found.drop(columns=BAND), before.drop(columns=BAND[0])
    )
    assert_allclose(found[BAND], expected)


def test_other_names_and_kinds_of_series():
    names = {"unique_id": "shop", "ds": "day", "cutoff": "origin", "y": "sold"}
    past, new = (table.rename(columns=names) for table in (PAST, NEW))
    past["shop"] = pd.Categorical(past["shop"].str[1:].astype(int), range(9))
    new = new.assign(shop=new["shop"].str[1:].astype(float))[::-1]
    options = dict(
        zip(
            ["id_col", "time_col", "cutoff_col", "target_col"],
            names.values(),
            strict=True,
        )
    )
    assert_allclose(forecast_bands(past, new, **options)[BAND], EXPECTED[::-1])


def changed(table, column, value, row=30):
    return table.assign(
        **{column: table[column].mask(np.arange(len(table)) == row, value)}
    )


@pytest.mark.parametrize(
    ("past", "new", "message"),
    [
        (
            pd.concat([PAST, PAST[30:31]]),
            NEW,
            "history has a repeated time.*'s1'. Keep one",
        ),
        (
            PAST,
            pd.concat([NEW, NEW[4:5]]),
            "forecast has a repeated time.*'s1'. Keep one",
        ),
        (
            changed(PAST, "ds", 9),
            NEW,
            "not after its cutoff in row 30, for series 's1'",
        ),
        (
            changed(PAST, "m", np.nan),
            NEW,
            "NaN or infinite forecast of 'm'.*'s1'. Fill",
        ),
        (PAST, changed(NEW, "m", np.nan, 4), "forecast has a NaN.*'s1'"),
        (changed(PAST, "y", np.inf), NEW, "infinite outcome.*'s1'. Write it as NaN"),
        (
            changed(PAST, "ds", np.nan),
            NEW,
            "no value of 'ds' in row 30, for series 's1'",
        ),
        (changed(PAST, "unique_id", None), NEW, "no value of 'unique_id' in row 30"),
        (PAST.drop(columns="cutoff"), NEW, "no column 'cutoff'.*cutoff_col="),
        (PAST.drop(columns="y"), NEW, "no column 'y'.*target_col="),
        (PAST, NEW.assign(other=1), "history has no column 'other'.*models="),
        (PAST, NEW.drop(columns="m"), "no column of forecasts in forecast"),
        (
            PAST,
            pd.concat([NEW, NEW[4:5].assign(ds=25)]),
            "4 steps for series 's1'.*than 3",
        ),
        (PAST, NEW[:0], "forecast has no rows"),
        (PAST, HISTORY[["unique_id", "ds", "m"]], "for series 's0'. Drop the fitted"),
        (PAST, HISTORY.query("ds > 19")[list(NEW)], "outcomes are in history"),
        (PAST, HISTORY.query("ds <= 3"), "outcomes are in history"),
        (PAST.set_index("unique_id"), NEW, "'unique_id'.*It is in the index.*reset_"),
        (PAST, NEW.set_index(["unique_id", "ds"]), "forecast has no .*It is in the"),
        (
            with_times(PAST, days).set_index("ds").rename_axis(None),
            NEW,
            "time_col=. If it is in the index, call reset_index",
        ),
        (
            PAST,
            NEW.assign(unique_id=NEW["unique_id"].str.upper()),
            "None of the series in forecast is in history.*'S0' and 's0'.*scale_col",
        ),
        (PAST.assign(y=PAST["m"]), NEW, r"errors so far are 0\. Check the outcomes"),
        (dd.from_pandas(PAST), NEW, r"history is a DataFrame from dask.*compute\(\)"),
        (PAST, pl.from_pandas(NEW).lazy(), r"forecast is a LazyFrame.*collect\(\)"),
        (PAST.to_numpy(), NEW, "history is a ndarray"),
        (
            PAST,
            NEW.assign(unique_id=NEW.index),
            "one holds text and the other does not",
        ),
        (
            PAST,
            with_times(NEW, days),
            r"holds numbers, but forecast\['ds'\] holds times",
        ),
        (
            with_times(PAST, hours),
            with_times(NEW, in_paris),
            "without a time zone, but",
        ),
        (
            changed(with_times(PAST, TIMES["text"]), "ds", "2020-01-05T00:00Z"),
            NEW,
            "with and without a time zone",
        ),
    ],
)
def test_bad_tables(past, new, message):
    with pytest.raises(ValueError, match=message):
        forecast_bands(past, new)


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%Y-%d-%m", "%j", "%b %d"]
)
def test_other_text_is_never_sorted_as_text(form):
    with pytest.raises(ValueError, match="is not an ISO date"):
        backtest_bands(with_times(HISTORY, lambda ticks: days(ticks).dt.strftime(form)))


def test_series_without_a_band_get_nan_and_one_warning_with_the_reasons():
    past = PAST.assign(y=PAST["y"].mask(PAST["unique_id"] == "s2", PAST["m"]))
    past = past.query("unique_id != 's0'").assign(
        y=lambda t: t["y"].mask(t["unique_id"] == "s1")
    )
    new = pd.concat([NEW, NEW[:3].assign(unique_id="fresh")])
    message = (
        "3 series, such as 's1', because no earlier.*1 series, such as 's2'.*are 0"
    )
    with pytest.warns(UserWarning, match=message) as seen:
        found = forecast_bands(past, new)
    assert len(seen) == 1 and seen[0].filename == __file__
    lacking = new["unique_id"].isin(["s0", "s1", "s2", "fresh"])
    assert_array_equal(found[BAND].isna().T, [lacking, lacking])


def test_a_step_that_was_never_measured_and_a_level_out_of_reach_get_nan():
    past = PAST.assign(y=PAST["y"].mask(PAST["ds"] % 3 == 0))
    with pytest.warns(UserWarning, match="6 series.*some steps have no measured"):
        assert_array_equal(forecast_bands(past, NEW)[BAND[0]].isna(), NEW["ds"] == 24)
    with pytest.warns(UserWarning, match="99% band.*too few paths are complete"):
        assert_allclose(forecast_bands(PAST, NEW, [0.9, 0.99])[BAND], EXPECTED)


@pytest.mark.filterwarnings("ignore:.* paths that overlap, and so amount to")
@pytest.mark.parametrize(
    "options", [{}, {"correction": "bonferroni"}, {"scale_col": "m", "models": "m"}]
)
@pytest.mark.parametrize(
    ("n_series", "every"), [(1, 3), (4, 3), (40, 3), (1, 1), (40, 1)]
)
def test_the_error_names_the_number_of_cutoffs_that_just_suffices(
    n_series, every, options
):
    def live(n):
        history = make_history(n_series, n, every=every)
        new = known_at(history, 0)[1]
        new["ds"] += history["ds"].max()
        return forecast_bands(history, new, **options)

    def backtest(n):
        return backtest_bands(make_history(n_series, n, every=every), **options)

    # With a scale, one cutoff of many series is enough for a new forecast.
    for call in (
        [backtest] if "scale_col" in options and n_series > 9 else [live, backtest]
    ):
        with pytest.raises(ValueError, match="No band can be given yet") as caught:
            call(3 // every)
        needed = int(re.search(r"at least (\d+) cutoffs", str(caught.value))[1])
        assert call(needed)[BAND[0]].notna().any()
        with pytest.raises(ValueError, match=f"at least {needed} cutoffs"):
            call(needed - 1)


def test_a_history_without_outcomes_is_an_error():
    with pytest.raises(ValueError, match="no earlier forecast is complete and has an"):
        forecast_bands(PAST.assign(y=np.nan), NEW)


def test_a_history_of_mostly_shorter_paths_gets_a_warning():
    past = PAST[(PAST["ds"] - PAST["cutoff"] == 1) | (PAST["unique_id"] == "s0")]
    with pytest.warns(CoverageWarning, match="much shorter than those in forecast"):
        forecast_bands(past, NEW)


def test_bands_that_cannot_catch_up_get_a_warning():
    history = make_history(30, 60)
    exploding = history["unique_id"] == "s7"
    history.loc[exploding, "y"] += 100.0 ** history["cutoff"].floordiv(3)
    with pytest.warns(UserWarning, match="twentyfold for 1 series, such as 's7'"):
        backtest_bands(history)


def test_one_long_path_does_not_pad_the_others():
    history = make_history(100, 200, 2, 2)
    long = make_history(1, 1, 2000).assign(unique_id="long")
    table = pd.concat([history, long])
    assert peak_bytes(backtest_bands, table) < 20_000 * 2000 * 8 / 2


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_a_scale_must_be_positive_in_both_tables(value):
    past, new = PAST.assign(size=1.0), NEW.assign(size=1.0)
    message = "has a value of 'size' that is not positive.*'s1'"
    with pytest.raises(ValueError, match=f"history {message}"):
        forecast_bands(changed(past, "size", value), new, scale_col="size")
    with pytest.raises(ValueError, match=f"forecast {message}"):
        forecast_bands(past, changed(new, "size", value, 4), scale_col="size")
    with pytest.raises(ValueError, match=r"forecast has no column 'size'.*scale_col="):
        forecast_bands(past, NEW, scale_col="size")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
def test_one_series_needs_no_id_and_prophets_bounds_are_no_models(library):
    history = with_times(make_history(1, 30), days)
    expected = backtest_bands(history)[BAND]
    table = history.drop(columns="unique_id").rename(columns={"m": "yhat"})
    table = table.assign(yhat_lower=0.0, yhat_upper=1.0)
    for _ in range(3):  # each time adds an index: "Unnamed: 0.1" and so on
        table = pd.read_csv(io.StringIO(table.to_csv()))
    found = backtest_bands(library(table), id_col=None)
    assert found.shape[1] == table.shape[1] + 2
    assert_allclose(np.asarray(found["yhat-hi-90"]), expected[BAND[1]])
    past, new = library(table[:-3]), library(table[-3:].drop(columns=["y", "cutoff"]))
    live = forecast_bands(past, new, id_col=None)
    assert_allclose(np.asarray(live["yhat-hi-90"]), expected[BAND[1]][-3:])


def test_without_an_id_the_messages_name_no_series():
    with pytest.raises(ValueError, match=r"repeated time in row \d+, for the series"):
        backtest_bands(HISTORY, id_col=None)
    with pytest.raises(ValueError, match="for the series, because too few"):
        backtest_bands(make_history(1), id_col=None)
    with pytest.raises(ValueError, match="For a single series, pass id_col=None"):
        backtest_bands(make_history(1).drop(columns="unique_id"))


def test_a_window_that_is_too_short_is_named():
    with pytest.raises(ValueError, match="Raise window to at least 99"):
        backtest_bands(make_history(2, 100), 0.99, window=50)


@pytest.mark.parametrize(
    ("short", "long"),
    [((10_000, 10, 1), (1, 2, 3650)), ((1, 200_000, 1), (1, 1, 120_000))],
)
def test_a_table_that_would_be_mostly_padding_is_refused(short, long):
    """The first would pad the pool, and the second the bases of all the refreshes."""
    rng = np.random.default_rng(0)
    one = table_of(rng.normal(size=long), long[2]).assign(unique_id=-7)
    one[["ds", "cutoff"]] += 8 - one["ds"].max()  # It ends among the short paths.
    history = pd.concat([table_of(rng.normal(size=short), 1), one])
    with pytest.raises(
        ValueError, match=f"{long[2]} for 1 series, such as -7.*separately"
    ):
        backtest_bands(history)


def test_the_cutoffs_needed_are_right_while_all_paths_still_overlap():
    def live(n_cutoffs):
        history = make_history(40, n_cutoffs, horizon=12, every=1)
        new = known_at(history, 0)[1]
        new["ds"] += history["ds"].max()
        return forecast_bands(history, new)

    for n_cutoffs in (2, 5, 12):
        with pytest.raises(ValueError, match=r"at least 13 cutoffs.*do not overlap"):
            live(n_cutoffs)
    assert live(13)[BAND[0]].notna().all()


def test_a_series_that_is_not_forecast_again_counts_up_to_the_latest_forecast():
    history = make_history(3, 30).query("unique_id != 's0' or cutoff < 9")
    new = pd.DataFrame({"unique_id": ["s0", "s1"], "ds": [10, 91], "m": 0.0})
    alone = forecast_bands(history, new[1:])
    assert_array_equal(forecast_bands(history, new)[BAND][1:], alone[BAND])
