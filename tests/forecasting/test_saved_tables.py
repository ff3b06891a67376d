"""Tables that were saved, joined or converted give the same bands, or a clear error."""

from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.forecasting import backtest_bands, band_coverage
from tests.forecasting.helpers import BAND, covered_paths, make_history

HISTORY = make_history(12, 6)
BANDS = backtest_bands(HISTORY)
NUMBERS = HISTORY["unique_id"].str[1:].astype(int)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    ("early", "late"),
    [(int, str), (int, "{:03}".format), (float, str), (str, lambda k: b"%d" % k)],
)
def test_two_spellings_of_an_id_are_refused(early, late, dtype):
    pairs = zip(NUMBERS, HISTORY["cutoff"], strict=True)
    ids = pd.Series([(early if at < 9 else late)(k) for k, at in pairs], dtype=dtype)
    for function in (backtest_bands, band_coverage):
        with pytest.raises(ValueError, match=r"'0+' both as text and as another"):
            function(BANDS.assign(unique_id=ids))


def test_ids_of_mixed_types_that_differ_are_kept():
    ids = NUMBERS.astype(object).replace({0: "total", 1: "99"})
    assert_allclose(backtest_bands(HISTORY.assign(unique_id=ids))[BAND], BANDS[BAND])


@pytest.mark.parametrize("name", ["unique_id", "ds", "cutoff", "y", "m"])
def test_a_repeated_column_is_refused(name):
    names, arrow = [*HISTORY, name], pa.table(HISTORY)
    for table in (HISTORY[names], pa.table([arrow[n] for n in names], names=names)):
        with pytest.raises(ValueError, match=f"several columns named '{name}'"):
            backtest_bands(table)


@pytest.mark.parametrize("convert", [Decimal, float])
def test_numbers_held_as_objects_are_a_model(convert):
    table = HISTORY.assign(m=HISTORY["m"].map(convert).astype(object), note="7")
    bands = backtest_bands(table)
    assert list(bands) == [*table, *BAND]
    assert_allclose(bands[BAND], BANDS[BAND])


def test_a_saved_index_is_no_model():
    twice = HISTORY.reset_index().reset_index()
    assert list(backtest_bands(twice)) == [*twice, *BAND]
    arrow = pa.table(HISTORY.sample(frac=1, random_state=0))
    assert backtest_bands(arrow).column_names[-3:] == ["__index_level_0__", *BAND]


def test_a_cutoff_is_one_however_it_is_spelt():
    days = pd.to_datetime(BANDS["cutoff"], unit="D").dt.strftime("%Y-%m-%d")
    bands = BANDS.assign(cutoff=days.where(BANDS.index % 2 == 0, days + " 00:00:00"))
    covered = covered_paths(BANDS)
    assert band_coverage(bands)["rows"].item() == len(covered)
    by_cutoff = band_coverage(bands, "cutoff")["coverage"]
    assert_allclose(by_cutoff, covered.groupby("cutoff").mean())
    named = BANDS.assign(cutoff="fold " + BANDS["cutoff"].astype(str))
    assert band_coverage(named)["rows"].item() == len(covered)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Binary])
def test_arrow_tables_from_polars(dtype):
    ids = pl.col("unique_id").cast(dtype)
    table = pa.table(pl.from_pandas(HISTORY).with_columns(ids))
    bands = backtest_bands(table)
    assert_allclose(bands[BAND[1]], BANDS[BAND[1]])
    expected = covered_paths(BANDS).groupby("unique_id").mean()
    assert_allclose(band_coverage(bands, "unique_id")["coverage"], expected)

    y, intervals = NUMBERS == 3, [[[0.0], [0.5]]] * len(NUMBERS)
    for by in (table.select(["unique_id"]), table["unique_id"]):
        assert coverage_table(y, intervals, by=by)["coverage"].sum() == 11
    many = pa.concat_tables([table.select(["unique_id"])] * 10)
    assert weak_regions(many, list(y) * 10, intervals * 10)["coverage"].min() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id_col": ["item", "store"]}, "id_col must name one column.*join them"),
        ({"time_col": ["ds"]}, "time_col must name one column"),
        ({"models": 0.5}, "no column 0.5.*models="),
        ({"models": [["m"]]}, "models must name one column"),
    ],
)
def test_arguments_that_name_no_column(options, message):
    with pytest.raises(ValueError, match=message):
        backtest_bands(HISTORY, **options)


def test_a_model_may_be_named_by_a_number():
    bands = backtest_bands(HISTORY.rename(columns={"m": 0.5}), models=0.5)
    assert_allclose(bands["0.5-hi-90"], BANDS[BAND[1]])
