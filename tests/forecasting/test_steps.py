"""Absent rows shift the steps, which gives a warning, unless ``step_col`` is used."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from mapie_maxrank.corrections import MaxRankSmooth
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from tests.forecasting.helpers import BAND, covered_paths, make_history, table_of


def in_days(table):
    """Add the column ``step``, and turn the times into dates."""
    ds, cutoff = (
        pd.Timestamp("2021-01-03") + pd.to_timedelta(table[name], "D")
        for name in ("ds", "cutoff")
    )
    return table.assign(ds=ds, cutoff=cutoff, step=(ds - cutoff).dt.days)


@pytest.fixture(scope="module")
def walks():
    """Return 20 windows of 14 days of 2,000 random walks, and the next window."""
    errors = np.random.default_rng(0).normal(size=(2000, 21, 14)).cumsum(axis=2)
    table = in_days(table_of(errors, 14))
    is_new = table["cutoff"] == table["cutoff"].max()
    return table[~is_new], table[is_new]


def test_a_forecast_of_some_days_gets_the_widths_of_those_days(walks):
    past, new = walks
    some = new[new["step"].isin([1, 7, 14])].drop(columns="cutoff")
    with pytest.warns(CoverageWarning, match="further apart.*2000 series.*step_col"):
        forecast_bands(past, some, models="m")
    bands = forecast_bands(past, some, step_col="step")
    assert list(bands) == [*some, *BAND]
    assert covered_paths(bands.assign(cutoff=0)).mean() > 0.9
    # A random walk's band lies between those of one step and of Bonferroni.
    last = bands.query("step == 14")[BAND[1]].mean() / np.sqrt(14)
    assert norm.isf(0.1 / 2) < last < norm.isf(0.1 / 28)


@pytest.mark.parametrize("days", [[1, 7, 14], [7, 14], [14], [2, 3]])
@pytest.mark.parametrize("every", [2, 14])
def test_rows_can_be_selected_before_or_after_the_call(days, every):
    table = in_days(make_history(20, 30, 14, every))
    now = table["cutoff"].max()
    past, new = table[table["cutoff"] < now], table[table["cutoff"] == now]
    past = past.assign(y=past["y"].where(past["ds"] <= now))
    chosen = new["step"].isin(days)
    before = forecast_bands(past, new[chosen], step_col="step")
    assert_allclose(before[BAND], forecast_bands(past, new, models="m")[BAND][chosen])


def test_absent_rows_in_the_history_act_like_outcomes_that_were_not_measured():
    rng = np.random.default_rng(0)
    table = in_days(table_of(rng.normal(size=(100, 30, 7)), 7))
    table["y"] *= np.where(table["ds"].dt.day_of_week == 3, 4, 1)
    kept = rng.random(len(table)) > 0.2
    with pytest.warns(
        CoverageWarning, match=r"absent from \d+% of the paths.*step_col"
    ):
        shifted = backtest_bands(table[kept], models="m")
    stated = backtest_bands(table[kept], step_col="step")
    with_nan = backtest_bands(table.assign(y=table["y"].where(kept)), models="m")[kept]
    width = with_nan[BAND[1]].mean()
    assert stated[BAND[1]].mean() == pytest.approx(width, rel=0.02)
    assert 2 * width == pytest.approx(8.1, rel=0.02)
    assert shifted[BAND[1]].mean() > 1.1 * width

    # A path that keeps its last row is also complete at the same time.
    kept |= table["step"] == 7
    with_nan = backtest_bands(table.assign(y=table["y"].where(kept)), models="m")[kept]
    stated = backtest_bands(pl.from_pandas(table[kept]), step_col="step")
    assert_allclose(stated[BAND], with_nan[BAND])


def test_weekly_rows_against_a_daily_history(walks):
    past, new = walks
    weekly = new.assign(step=7 * new["step"] - 6)
    weekly["ds"] = weekly["cutoff"] + pd.to_timedelta(weekly["step"], "D")
    with pytest.warns(CoverageWarning, match="further apart than any in history"):
        forecast_bands(past, weekly, models="m")
    with pytest.raises(ValueError, match=r"reaches 92 steps.*more than 14"):
        forecast_bands(past, weekly, step_col="step")


def test_steps_need_not_be_consecutive_or_start_at_one():
    table = in_days(make_history(20, 12))
    expected = backtest_bands(table, models="m")[BAND]
    for steps in (table["step"] - 1, 3600.0 * table["step"] ** 2):
        found = backtest_bands(table.assign(step=steps), step_col="step")
        assert_allclose(found[BAND], expected)


def test_a_stated_step_does_not_hide_a_forecast_that_is_off_the_schedule(walks):
    past, new = walks
    late = new.query("step > 4").assign(ds=lambda t: t["ds"] + pd.Timedelta("3D"))
    with pytest.warns(CoverageWarning, match="off the schedule"):
        forecast_bands(past, late, step_col="step")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda t: t["step"] / 2, "not whole.*row 0"),
        (lambda t: t["step"] - 2, "negative or not whole"),
        (lambda t: t["step"].where(t["step"] < 3), "not whole.*row 2"),
        (lambda t: t["ds"] - t["cutoff"], r"not whole.*\.dt\.days"),
        (lambda t: t["step"] // 2, "does not rise with the time in row 2"),
    ],
)
def test_bad_steps(steps, message):
    with pytest.raises(ValueError, match=message):
        backtest_bands(in_days(make_history()).assign(step=steps), step_col="step")


def test_steps_in_irregular_seconds_are_refused_before_any_calibration():
    class NeverCalled(MaxRankSmooth):
        def compute(self, scores, alpha):
            raise AssertionError("The table was not refused at once.")

    rng = np.random.default_rng(0)
    table = table_of(rng.normal(size=(600, 6, 12)), 12)
    days = table["ds"] - table["cutoff"]
    table["step"] = 86_400 * days + rng.integers(40_000, size=len(table))
    message = r"different values of 'step'.*more than 12 rows.*Round step_col"
    with pytest.raises(ValueError, match=message):
        backtest_bands(table, step_col="step", correction=NeverCalled())
    rounded = backtest_bands(
        table.assign(step=table["step"] // 86_400), step_col="step"
    )
    assert_allclose(rounded[BAND], backtest_bands(table, models="m")[BAND])


def test_a_forecast_from_its_usual_first_step_uses_all_paths_that_ended_before_it():
    """The steps begin at 3, and the last two of them are never measured."""
    table = in_days(make_history(20, 12, 4, 4))
    now = table["cutoff"].max()
    is_lost = table["step"] > 2
    table = table.assign(step=table["step"] + 2, y=table["y"].mask(is_lost))
    past, new = table[table["cutoff"] < now], table[(table["cutoff"] == now) & ~is_lost]
    expected = backtest_bands(table, step_col="step").loc[new.index, BAND]
    assert_allclose(forecast_bands(past, new, step_col="step")[BAND], expected)


def test_a_step_that_was_never_measured_takes_the_wider_of_its_neighbours():
    errors = np.random.default_rng(0).normal(size=(30, 10, 5)) * [1, 1, 9, 1, 3]
    errors[:, :, [1, 3]] = np.nan
    widths = backtest_bands(table_of(errors, 5))[BAND[1]].dropna().to_numpy()
    widths = widths.reshape(-1, 5)
    assert_allclose(widths[:, [1, 3]], widths[:, [2, 2]])
    assert (widths[:, 2] > widths[:, [0, 4]].max(axis=1)).all()
