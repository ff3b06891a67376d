"""Outcomes that are reported late, with and without ``outcome_delay``."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank.corrections import MaxRankSmooth
from mapie_maxrank.exceptions import CoverageWarning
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
from tests.forecasting.test_warnings import EVEN, UNEVEN

OLD = "latest outcomes in history are much older"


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


def log_on(times, horizon, every, n_cutoffs):
    table = table_of(noise(12, n_cutoffs, horizon), every)
    return table.assign(ds=times[table["ds"]], cutoff=times[table["cutoff"]])


def warning_and_its_delay(past, new, **options):
    remedies = f"{OLD}.*add the forecasts that you have made since.*outcome_delay="
    with pytest.warns(CoverageWarning, match=remedies) as seen:
        forecast_bands(past, new, **options)
    return int(re.search(r"outcome_delay=(\d+)", str(seen[0].message))[1])


@pytest.mark.parametrize("kind", ["integers", "days", "zoned", "hours", "MS", "B"])
@pytest.mark.parametrize(("horizon", "every", "late"), [(7, 1, 30), (3, 3, 6)])
@pytest.mark.parametrize("join", ["left", "inner"])
def test_late_outcomes_get_a_warning_with_a_value_that_ends_it(
    kind, horizon, every, late, join
):
    log = log_on((EVEN | UNEVEN)[kind], horizon, every, 120)
    past, new = known_at(log, log["cutoff"].max(), late)
    past = past.dropna() if join == "inner" else past
    suggested = warning_and_its_delay(past, new)
    # A weekend before the new forecast looks like two more days.
    assert late <= suggested <= late + (2 if kind == "B" else 0)
    assert forecast_bands(past, new, outcome_delay=suggested)[BAND[0]].notna().all()


def test_a_delay_that_is_too_small_is_corrected():
    past, new = known_at(log_on(EVEN["days"], 7, 1, 121), EVEN["days"][120], 30)
    assert warning_and_its_delay(past, new, outcome_delay=5) == 30


@pytest.mark.parametrize(
    ("horizon", "every", "first_to_warn"), [(7, 1, 14), (1, 1, 4), (7, 7, 4)]
)
def test_it_takes_two_horizons_and_four_pauses(horizon, every, first_to_warn):
    log = log_on(EVEN["days"], horizon, every, 60)
    now = log["cutoff"].max()
    slightly_late = known_at(log, now, first_to_warn - 1)
    assert forecast_bands(*slightly_late)[BAND[0]].notna().all()
    assert warning_and_its_delay(*known_at(log, now, first_to_warn)) == first_to_warn


def test_a_backtest_that_is_reused_for_months_gets_that_warning():
    log = log_on(EVEN["days"], 7, 7, 40)
    cutoffs = log["cutoff"].unique()
    backtest = log[log["cutoff"] < cutoffs[20]]
    assert (
        forecast_bands(backtest, known_at(log, cutoffs[21])[1])[BAND[0]].notna().all()
    )
    with pytest.warns(CoverageWarning, match=f"{OLD}.*If history is out of date"):
        forecast_bands(backtest, known_at(log, cutoffs[30])[1])


def opening_hours(freq, holidays=()):
    times = pd.date_range("2024-01-01", "2024-03-01", freq=freq)
    times = times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 17)]
    return times[~times.normalize().isin(pd.to_datetime(list(holidays)))]


@pytest.mark.filterwarnings("ignore::mapie_maxrank.exceptions.PastMissesWarning")
@pytest.mark.filterwarnings("ignore:forecast (is off the schedule|starts later)")
@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("freq", ["15min", "h"])
@pytest.mark.parametrize("reopening", ["2024-01-29", "2024-02-20"])
def test_prompt_outcomes_are_not_old_after_a_closure(freq, horizon, reopening):
    times = opening_hours(freq, holidays=["2024-02-19"])
    n_cutoffs = times.searchsorted(pd.Timestamp(reopening))
    log = log_on(times, horizon, 1, n_cutoffs)
    past, new = known_at(log, log["cutoff"].max())
    assert new["ds"].min() == pd.Timestamp(f"{reopening} 09:00")
    assert forecast_bands(past, new)[BAND[0]].notna().all()


@pytest.mark.filterwarnings("ignore::mapie_maxrank.exceptions.PastMissesWarning")
@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("join", [lambda log: log, pd.DataFrame.dropna])
def test_prompt_outcomes_are_not_old_after_a_season_without_forecasts(horizon, join):
    log = table_of(noise(12, 1100, horizon), 1).query("cutoff % 365 < 250")
    for cutoff in range(1095, 1100):
        past, new = known_at(log, cutoff)
        assert forecast_bands(join(past), new)[BAND[0]].notna().all()


def test_late_outcomes_get_the_warning_even_if_the_forecasts_once_paused():
    log = table_of(noise(12, 600, 3), 1).query("not 100 < cutoff < 200")
    assert warning_and_its_delay(*known_at(log, 599, 30)) == 30


@pytest.mark.filterwarnings("ignore:forecast starts later")
def test_the_cutoff_of_a_forecast_explains_the_first_long_closure():
    days = EVEN["days"].delete(slice(60, 74))
    log = log_on(days, 2, 1, 60)
    past, new = known_at(log, days[59])
    past = past.dropna()
    with pytest.warns(CoverageWarning, match=OLD):
        forecast_bands(past, new)
    assert forecast_bands(past, new.assign(cutoff=days[59]))[BAND[0]].notna().all()


@pytest.mark.filterwarnings("ignore:The 90% band of 'm' is NaN")
def test_prompt_outcomes_are_not_old_while_the_first_longer_paths_run():
    log = table_of(noise(12, 90, 28), 1).query("ds <= cutoff + 7 or cutoff >= 60")
    for cutoff in range(75, 88, 4):
        with pytest.warns(CoverageWarning, match="much shorter") as seen:
            forecast_bands(*known_at(log, cutoff))
        assert not any(OLD in str(each.message) for each in seen)


def test_the_value_to_pass_may_exceed_the_history():
    log = log_on(EVEN["days"], 7, 7, 61)
    backtest = log[log["cutoff"] < EVEN["days"][70]]
    new = known_at(log, EVEN["days"][420])[1]
    assert warning_and_its_delay(backtest, new) == 50
