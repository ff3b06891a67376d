"""Outcomes that are reported late, with and without ``outcome_delay``."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank.corrections import MaxRankSmooth
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from tests.forecasting.helpers import (
    BAND,
    known_at,
    literal_half_widths,
    make_history,
    noise,
    table_of,
)
from tests.forecasting.test_rule import histories


@pytest.mark.filterwarnings("ignore:The 80% band")
@settings(max_examples=20)
@given(histories(), st.integers(1, 3), st.sampled_from([None, "size"]))
def test_it_equals_the_literal_rule(history, outcome_delay, scale_col):
    history["size"] = history["m"]
    options = {"window": 12, "scale_col": scale_col, "outcome_delay": outcome_delay}
    found = backtest_bands(history, 0.8, models="m", **options)
    expected = literal_half_widths(history, 0.8, **options)
    assert_allclose(found["m-hi-80"], history["m"] + expected)


@pytest.mark.filterwarnings("ignore:The 90% band")
@pytest.mark.parametrize(("every", "outcome_delay"), [(1, 1), (1, 9), (2, 3), (4, 2)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale_col": "m"},
        {"side": "upper", "correction": MaxRankSmooth(allowed_misses=1)},
    ],
)
def test_a_live_call_equals_that_cutoff_of_the_backtest(every, outcome_delay, options):
    history = make_history(6, 50, 4, every)
    options = options | {"models": "m", "window": 20, "outcome_delay": outcome_delay}
    expected = backtest_bands(history, **options)
    for cutoff in np.unique(history["cutoff"])[32::3]:
        past, new = known_at(history, cutoff, outcome_delay)
        assert expected.loc[new.index, BAND].notna().all(axis=None)
        for joined in (past, past.dropna()):
            live = forecast_bands(joined, new, **options)
            assert_allclose(live[BAND], expected.loc[new.index, BAND], rtol=1e-9)


def test_outcomes_that_were_not_reported_yet_change_no_band():
    history = table_of(noise(10, 60, 3), 1)
    other = history.assign(y=history["y"].mask(history["ds"] > 50, 0.0))
    first, second = (backtest_bands(t, outcome_delay=5)[BAND] for t in (history, other))
    is_unaware = history["cutoff"] <= 55
    assert_array_equal(first[is_unaware], second[is_unaware])
    assert (first[~is_unaware] != second[~is_unaware]).all(axis=None)


@pytest.mark.parametrize(
    "value",
    [-1, 1.5, 2.0, True, "30", None, pd.Timedelta(days=30), np.timedelta64(30, "ns")],
)
def test_anything_but_a_whole_number_is_refused(value):
    history = make_history()
    message = "outcome_delay must be an integer.*how many of a series' cutoffs"
    with pytest.raises(ValueError, match=message):
        backtest_bands(history, outcome_delay=value)
    with pytest.raises(ValueError, match=message):
        forecast_bands(*known_at(history, 21), outcome_delay=value)


def test_an_integer_of_numpy_is_a_whole_number():
    history = make_history()
    expected = backtest_bands(history, outcome_delay=1)
    assert backtest_bands(history, outcome_delay=np.uint8(1)).equals(expected)


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize(
    ("is_live", "scale_col", "n_extra"),
    [(False, None, 10), (False, "one", 5), (True, None, 5)],
)
def test_the_error_counts_the_extra_cutoffs(every, is_live, scale_col, n_extra):
    def bands(n_cutoffs):
        table = table_of(noise(12, n_cutoffs, 3), every).assign(one=1)
        options = {"models": "m", "scale_col": scale_col, "outcome_delay": 5}
        if not is_live:
            return backtest_bands(table, **options)
        new = table.query("cutoff == 0").drop(columns=["cutoff", "y"])
        new["ds"] += table["ds"].max()
        return forecast_bands(table, new, **options)

    extra = f"Of those, {n_extra} are needed because of outcome_delay=5"
    with pytest.raises(ValueError, match=extra) as error:
        bands(4)
    n_cutoffs = int(re.search(r"at least (\d+) cutoffs", str(error.value))[1])
    assert bands(n_cutoffs)[BAND].tail(3).notna().all(axis=None)
    with pytest.raises(ValueError, match=f"at least {n_cutoffs} cutoffs"):
        bands(n_cutoffs - 1)


def test_a_delay_beyond_the_history_is_counted_too():
    with pytest.raises(ValueError, match=f"because of outcome_delay={10**30}"):
        backtest_bands(make_history(), outcome_delay=10**30)
