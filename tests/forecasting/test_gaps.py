"""Forecast tables whose outcomes are missing, or are still in the future."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mapie_maxrank import joint_thresholds
from mapie_maxrank.corrections import Bonferroni, MaxRank, MaxRankSmooth
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from tests.forecasting.helpers import (
    BAND,
    covered_paths,
    known_at,
    noise,
    random_walks,
    table_of,
)

LITTLE_WAS_MEASURED = "much shorter than those in forecast, or mostly lack outcomes"


@pytest.mark.filterwarnings("ignore:The 90% band of 'm' is NaN")
@pytest.mark.parametrize("step_col", [None, "step"])
@pytest.mark.parametrize(
    ("horizon", "every"), [(12, 1), (12, 4), (12, 5), (10, 7), (7, 7)]
)
def test_pending_rows_may_be_absent_or_nan(horizon, every, step_col):
    table = random_walks(30, 30, horizon, every)
    now = 29 * every
    # The first three series are so new that they have one, two and three past paths.
    series = table["unique_id"]
    table = table[(series >= 3) | (table["cutoff"] >= now - every * (series + 1))]
    with_nan, new = known_at(table, now)
    options = {"models": "m", "step_col": step_col}
    expected = forecast_bands(with_nan, new, **options)[BAND]
    assert expected.notna().mean(axis=None) >= 0.9
    assert_allclose(forecast_bands(with_nan.dropna(), new, **options)[BAND], expected)


def test_a_log_that_is_joined_to_the_outcomes_covers_new_paths():
    table = random_walks(400, 100, 28, 1)
    past, new = known_at(table, 99)
    bands = forecast_bands(past.dropna(), new, models="m")
    covered = covered_paths(bands.assign(y=table["y"], cutoff=99))
    assert covered.mean() > 0.9 - 4 * np.sqrt(2 * 0.09 / 400)


@pytest.mark.parametrize(("every", "lateness"), [(1, 9), (14, 11)])
def test_late_outcomes_give_the_bands_of_the_paths_that_are_whole(every, lateness):
    table = random_walks(400, 60, 14, every)
    now = 59 * every
    past, new = known_at(table, now)
    late = past.assign(y=past["y"].where(past["ds"] <= now - lateness))
    bands = forecast_bands(late, new, models="m")
    is_whole = past["cutoff"] + 14 <= now - lateness
    whole = past.assign(y=past["y"].where(is_whole))
    assert_allclose(bands[BAND], forecast_bands(whole, new, models="m")[BAND])
    covered = covered_paths(bands.assign(y=table["y"], cutoff=now))
    assert covered.mean() > 0.9 - 4 * np.sqrt(0.09 / 400 + 0.09 / 4000)


def test_the_late_paths_of_a_new_series_are_compared_with_other_series():
    table = random_walks(30, 60, 14, 1).query("unique_id > 0 or cutoff >= 42")
    past, new = known_at(table, 59)
    late = past.assign(y=past["y"].where(past["ds"] <= 50))
    with pytest.warns(UserWarning, match="such as 0, because no earlier forecast is"):
        bands = forecast_bands(late, new, models="m")
    assert (bands[BAND[0]].isna() == (bands["unique_id"] == 0)).all()


def test_a_last_step_that_is_never_measured_is_not_waited_for():
    table = table_of(noise(30, 3, 4), 4)
    past, new = known_at(table, 8)
    never = past.assign(y=past["y"].mask(past["ds"] % 4 == 0))
    new = new[new["ds"] % 4 != 0]
    expected = forecast_bands(never.dropna(), new)[BAND]
    assert_allclose(forecast_bands(never, new)[BAND], expected)


@pytest.mark.filterwarnings("ignore:The latest paths in history are much shorter")
def test_paths_that_share_their_end_before_the_last_time_are_complete():
    """Each series is forecast every day up to the end of a week of five days."""
    days = np.arange(31)
    keep = np.arange(5) < 5 - days[:, np.newaxis] % 5
    table = table_of(noise(10, 31, 5), 1, keep).assign(one=1)
    past, new = known_at(table, 30)

    def bands_with_outcomes_of(kept):
        history = past.assign(y=past["y"].where(kept))
        return forecast_bands(history, new, window=10_000, scale_col="one")[BAND]

    bands = bands_with_outcomes_of(past["cutoff"] >= 0)
    # Only the last week's paths after its first are taken for pending.
    assert_allclose(bands, bands_with_outcomes_of(past["cutoff"] <= 25))
    assert not np.allclose(bands, bands_with_outcomes_of(past["cutoff"] % 5 == 0))


def test_a_hard_step_that_is_seldom_measured_holds_its_own_errors():
    errors = noise(200, 40, 4) * [1, 1, 1, 5]
    table = table_of(errors, 4)
    is_last = table["ds"] % 4 == 0
    is_lost = is_last & (np.random.default_rng(1).random(len(table)) > 0.1)
    bands = backtest_bands(table.assign(y=table["y"].mask(is_lost)))
    assert covered_paths(bands.assign(y=table["y"])[is_last]).mean() > 0.84
    assert abs(covered_paths(bands).mean() - 0.9) < 0.03


def test_paths_that_cannot_fail_keep_their_width():
    is_long = np.arange(100)[:, np.newaxis, np.newaxis] < 80
    table = table_of(noise(100, 200, 12), 12, is_long | (np.arange(12) < 2))
    bands = backtest_bands(table, correction=MaxRankSmooth(allowed_misses=2))
    short = bands.query("unique_id >= 80").dropna()
    assert short["y"].between(short[BAND[0]], short[BAND[1]]).mean() > 0.75


def test_an_outage_before_the_forecast_gets_a_warning():
    past, new = known_at(random_walks(60, 100, 28, 1), 99)
    past["y"] = past["y"].mask(past["ds"].between(69, 94))
    with pytest.warns(CoverageWarning, match=LITTLE_WAS_MEASURED):
        forecast_bands(past, new, models="m")


def test_half_of_the_outcomes_missing_gets_a_warning_and_a_fifth_does_not():
    past, new = known_at(table_of(noise(100, 20, 12), 12), 19 * 12)
    draws = np.random.default_rng(1).random(len(past))
    with pytest.warns(
        CoverageWarning, match=r"lack outcomes.* have [56]\.?\d* measured"
    ):
        forecast_bands(past.assign(y=past["y"].mask(draws < 0.5)), new)
    bands = forecast_bands(past.assign(y=past["y"].mask(draws < 0.2)), new)
    assert bands[BAND].notna().all(axis=None)


def test_months_that_are_counted_in_days_get_no_warning():
    """Each path has only 6 of the many steps that occur, but all 6 are measured."""
    table = table_of(noise(40, 30, 6), 1)
    months = pd.date_range("2020", periods=40, freq="MS")
    table = table.assign(ds=months[table["ds"]], cutoff=months[table["cutoff"]])
    table["step"] = (table["ds"] - table["cutoff"]).dt.days
    bands = forecast_bands(*known_at(table, months[29]), step_col="step")
    assert bands[BAND].notna().all(axis=None)


@pytest.mark.parametrize("kind", [MaxRank, Bonferroni])
@pytest.mark.parametrize("lost", [0, 2, 5])
def test_weights_belong_to_their_steps_whichever_are_measured(kind, lost):
    weights = [1, 2, 3, 4, 5, 6]
    errors = noise(500, 2, 6)
    errors[:, :, lost] = np.nan
    past, new = known_at(table_of(errors, 6).assign(one=1), 6)
    new = new[new["ds"] != 7 + lost].assign(step=lambda table: table["ds"] - 6)
    others = np.delete(weights, lost)
    scores = abs(np.delete(errors[:, 0], lost, axis=1))
    expected = joint_thresholds(scores, 0.9, kind(others)).thresholds
    # Weights for the measured steps alone mean the same.
    for given in (weights, others):
        bands = forecast_bands(
            past.assign(step=past["ds"]),
            new,
            correction=kind(given),
            scale_col="one",
            step_col="step",
        )
        assert_allclose(bands[BAND[1]], np.tile(expected, 500))


@pytest.mark.parametrize("kind", [MaxRank, Bonferroni])
def test_weights_survive_a_gap_in_the_first_pool(kind):
    table = table_of(noise(1, 300, 6), 6)
    table.loc[8, "y"] = np.nan
    bands = backtest_bands(table, correction=kind([1, 1, 1, 2, 2, 2]))
    assert bands[BAND].tail(600).notna().all(axis=None)
    with pytest.raises(ValueError, match="weights has 4 entries, but there are 6"):
        backtest_bands(table, correction=kind([1, 1, 2, 2]))
    with pytest.raises(ValueError, match="No band can be given yet"):
        backtest_bands(table[:30], correction=kind([1, 1, 1, 2, 2, 2]))


def test_weights_may_include_the_further_step_of_a_longer_forecast():
    past, new = known_at(table_of(noise(200, 3, 11), 10), 20)
    past = past[past["ds"] - past["cutoff"] <= 10]
    first, second = (
        forecast_bands(past, new, correction=MaxRank([2] + [1] * n))[BAND]
        for n in (9, 10)
    )
    assert_allclose(first, second)
