"""Ordinary irregular tables get bands that cover, and that have a sensible width."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsforecast import StatsForecast
from statsforecast.models import TSB

from benchmarks.common import data_path
from benchmarks.forecast_panels import coverage_after_changes
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from tests.forecasting.helpers import BAND, covered_paths, known_at, table_of


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_at_the_level(covered):
    """Allow four standard errors, for the paths judged and as many that calibrate."""
    assert abs(covered.mean() - 0.9) < 4 * np.sqrt(2 * 0.09 / len(covered))


def test_the_few_series_with_a_longer_horizon_are_covered(rng):
    is_long = np.arange(100)[:, np.newaxis, np.newaxis] < 5
    history = table_of(rng.normal(size=(100, 20, 14)), 7, is_long | (np.arange(14) < 7))
    bands = backtest_bands(history)
    assert_at_the_level(covered_paths(bands).loc[:4])
    assert bands[BAND[1]].min() > 1


def test_the_longest_months_of_business_days_are_covered(rng):
    days = pd.bdate_range("2015", "2020-12-31")
    history = pd.DataFrame({"ds": days, "cutoff": days - pd.offsets.MonthEnd()})
    history = history.merge(pd.Series(range(200), name="unique_id"), how="cross")
    bands = backtest_bands(history.assign(m=0.0, y=rng.normal(size=len(history))))
    length = bands.groupby("cutoff")["ds"].transform("nunique")
    assert_at_the_level(covered_paths(bands[length == 23]))


@pytest.mark.parametrize("first_day", ["2022-09-01", "2023-01-01"])
def test_the_25th_hour_of_a_day_gets_the_band_of_the_24th(rng, first_day):
    """With the later start, no past day has 25 hours."""
    hours = pd.date_range(first_day, "2023-10-29 23:00", freq="h", tz="Europe/Berlin")
    history = pd.DataFrame({"unique_id": 0, "ds": hours, "m": 0.0})
    history["cutoff"] = hours.normalize() - pd.Timedelta("1h")
    history["y"] = rng.normal(size=len(hours))
    past, new = known_at(history, history["cutoff"].max())
    half_widths = forecast_bands(past, new)[BAND[1]].to_numpy()
    assert len(half_widths) == 25
    assert half_widths[24] == pytest.approx(half_widths[23], rel=0.02)
    assert np.median(half_widths) == pytest.approx(norm.isf(0.1 / 48), rel=0.25)
    assert_allclose(backtest_bands(history)[BAND[1]][-25:], half_widths)


def test_a_path_may_be_a_tenth_longer_and_no_more(rng):
    history = table_of(rng.normal(size=(30, 4, 23)), 20)
    past, new = known_at(history, 60)
    past = past[past["ds"] - past["cutoff"] <= 20]
    found = forecast_bands(past, new[new["ds"] <= 82])[BAND[1]].to_numpy()
    assert_allclose(np.ptp(found.reshape(30, 22)[:, 19:], axis=1), 0)
    with pytest.raises(ValueError, match=r"23 steps for series 0.*more than 20"):
        forecast_bands(past, new)
    backtest = backtest_bands(pd.concat([past, new.assign(cutoff=60)]))
    assert (
        backtest.query("cutoff == 60 and `m-hi-90`.isna()")["ds"].tolist() == [83] * 30
    )


def test_a_step_that_is_seldom_measured_keeps_its_width(rng):
    errors = rng.normal(size=(100, 20, 5))
    history = table_of(errors, 5)
    seldom = (history["ds"] % 5 == 1) | (history["ds"] % 5 == 4)
    gappy = history["y"].mask(seldom & (rng.random(len(history)) < 0.99))
    bands = backtest_bands(history.assign(y=gappy)).assign(y=history["y"])
    assert covered_paths(bands[seldom]).mean() > 0.9


def test_the_base_does_not_learn_the_weekdays_of_one_cutoff(rng):
    history = table_of(rng.normal(size=(600, 24, 3)), 3)
    history["y"] *= np.where(history["ds"] % 7 >= 5, 3, 1)
    # A cutoff's series share its weekdays, so the noise is not that of single paths.
    assert covered_paths(backtest_bands(history)).mean() > 0.87


def test_prices_that_seldom_move_get_bands_of_their_own_size(rng):
    prices = (rng.normal(size=(184, 300)) * (rng.random((184, 300)) < 0.05)).cumsum(0)
    smoothed = pd.DataFrame(prices).ewm(alpha=0.5, adjust=False).mean().to_numpy()
    errors = prices[100:].reshape(12, 7, 300) - smoothed[99:-1:7, np.newaxis]
    bands = backtest_bands(table_of(errors.transpose(2, 0, 1), 7))
    assert_at_the_level(covered_paths(bands))
    assert bands[BAND[1]].max() < 20 * abs(errors).max()


def test_series_that_were_out_of_stock_leave_the_others_alone(rng):
    sales = rng.poisson(20, (100, 140)).astype(float)
    sales[:15, 40:137] = 0
    series, day = np.indices(sales.shape).reshape(2, -1)
    df = pd.DataFrame({"unique_id": series, "ds": day, "y": sales.ravel()})
    sf = StatsForecast([TSB(0.2, 0.2)], 1)
    history = sf.cross_validation(df=df, h=4, step_size=4, n_windows=3)
    bands = forecast_bands(history, sf.forecast(df=df, h=4))
    assert bands.query("unique_id >= 15")["TSB-hi-90"].between(20, 10 * 20).all()


@pytest.mark.parametrize(
    ("n_series", "n_stuck", "correction"),
    [(10, 1, "max_rank_smooth"), (500, 10, "max_rank")],
)
def test_paths_with_a_tiny_scale_do_not_set_the_base(
    rng, n_series, n_stuck, correction
):
    """Some sensors are stuck, up to rounding, but for one hour."""
    errors = rng.standard_t(2, size=(n_series, 8, 24))
    errors[:n_stuck] = 1e-17
    errors[:n_stuck, 2, 5] = 1
    bands = backtest_bands(table_of(errors, 24), correction=correction)
    healthy = bands.query("unique_id >= @n_stuck")
    assert healthy[BAND[1]].max() < 1e4  # the stuck ones' scores are 1e17
    assert_at_the_level(covered_paths(healthy))


def test_solar_sites_get_bands_of_their_own_size_at_dawn(rng):
    """There is no error at night, and the days lengthen for half of each year."""
    day, hour = np.indices((731, 24))
    daylight = 12 - 4 * np.cos(2 * np.pi * day / 365)
    sun = np.cos(np.pi * np.clip((hour - 12) / daylight, -0.5, 0.5)).round(9)
    clouds = rng.beta(4, 2, (5, 731, 1)) * rng.uniform(0.8, 1, (5, 731, 24))
    bands = backtest_bands(table_of(np.diff(5 * sun * clouds, axis=1), 24))
    assert_at_the_level(covered_paths(bands))
    assert bands[BAND[1]].max() < 10 * 5  # The sites give at most 5 kW.


def panel(name):
    return pd.read_parquet(data_path(f"panels/{name}.parquet"))


@pytest.mark.data("panels/sunlight.parquet")
def test_real_sunlight_gets_bands_of_its_own_size():
    bands = backtest_bands(panel("sunlight"))
    assert_at_the_level(covered_paths(bands, "model"))
    half_widths = bands["model-hi-90"] - bands["model"]
    errors = abs(bands["y"] - bands["model"])
    assert half_widths.mean() < 5 * errors.mean()
    assert half_widths.max() < 3 * errors.max()


@pytest.mark.data("panels/m5.parquet")
def test_real_sales_are_mostly_covered_just_after_their_errors_rose():
    """A scale that is the slow mean alone covers 0.70 of these paths."""
    bands = backtest_bands(panel("m5").rename(columns={"model": "m"}))
    after_a_rise, _ = coverage_after_changes(bands)
    assert after_a_rise > 0.79
    assert_at_the_level(covered_paths(bands))


@pytest.mark.data("panels/gdp_ragged.parquet")
def test_large_economies_do_not_pass_their_scale_to_tuvalu():
    history = panel("gdp_ragged")
    year = history["cutoff"].dt.year
    new = history[(year == 2005) & (history["unique_id"] == "TUV")].drop(columns="y")
    with pytest.warns(CoverageWarning, match="covered only"):  # Most economies boomed.
        bands = forecast_bands(history[year.isin([1996, 1999, 2002])], new)
    assert (bands["model-hi-90"] - bands["model"]).max() < 2 * bands["model"].max()


def test_a_huge_band_is_traced_to_its_cause():
    history = table_of(np.random.default_rng(0).normal(size=(6, 4, 24)), 24)
    spike = (history["unique_id"] == 4) & (history["ds"] == 60)
    history.loc[spike, "y"] = 3000
    with pytest.warns(UserWarning, match="series 4 after the cutoff 48.*as NaN"):
        forecast_bands(*known_at(history, 72))
    history.loc[spike, "y"] = np.nan
    assert forecast_bands(*known_at(history, 72))["m-hi-90"].median() < 10


@pytest.mark.data("air_quality_valencia.csv")
def test_a_spike_in_one_pollutant_is_named():
    wide = pd.read_csv(data_path("air_quality_valencia.csv"), index_col=0)
    wide = wide[["so2", "no", "no2", "pm10", "o3", "pm2.5"]]
    wide.index = pd.to_datetime(wide.index).rename("ds")
    both = {"y": wide, "m": wide.ffill().shift(24)}
    table = pd.concat(both, axis=1, names=[None, "unique_id"])
    table = table.loc["2022-01-08":"2022-01-11"].stack(future_stack=True).reset_index()
    table["cutoff"] = table["ds"].dt.floor("D") - pd.Timedelta("1h")
    with pytest.warns(UserWarning, match="'so2' after the cutoff 2022-01-09 23:00"):
        forecast_bands(*known_at(table, table["cutoff"].max()))
