"""Bands for paths that overlap, which have a long and a short pool."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from benchmarks.forecast_overlap import after_calm_and_rough, loads, naive_forecasts
from benchmarks.forecast_panels import by_path
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import _padding, backtest_bands, forecast_bands
from tests.forecasting.helpers import (
    BAND,
    covered_paths,
    known_at,
    literal_half_widths,
    noise,
    random_walks,
    table_of,
)


@pytest.mark.filterwarnings("ignore:The 90% band of 'm' covered only")
def test_series_that_move_together_are_covered():
    """A pool of less than one horizon covered 0.78 of these paths."""
    coverages = []
    for seed in range(12):
        table = random_walks(20, 500, 28, 1, seed)
        common = random_walks(1, 500, 28, 1, seed + 100)["y"]
        table["y"] = table["y"] / 3 + np.tile(common, 20)
        bands = backtest_bands(table, models="m").query("cutoff >= 200")
        coverages.append(covered_paths(bands).mean())
    error = np.std(coverages, ddof=1) / np.sqrt(len(coverages))
    assert np.mean(coverages) > 0.9 - 3 * error > 0.82


def changed_errors(share, factor, n_changed, rng):
    """Multiply the steps of a share of 300 walks by a factor, for some horizons.

    Return those series' paths in each of the four horizons from that change on.
    """
    start, horizon = 210, 14
    steps = rng.normal(size=(300, start + 5 * horizon + 1))
    n_series = round(300 * share)
    steps[:n_series, start + 1 : start + 1 + n_changed * horizon] *= factor
    walks = pd.DataFrame(steps.cumsum(axis=1).T)
    paths = by_path(backtest_bands(naive_forecasts(walks, horizon, 1)))
    paths = paths.loc[: n_series - 1].query(
        f"{start} <= cutoff < {start + 4 * horizon}"
    )
    return paths.set_index((paths.index.get_level_values("cutoff") - start) // horizon)


@pytest.mark.filterwarnings("ignore:The 90% band of 'm' covered only")
def test_quadrupled_errors_are_caught_up_with_by_the_fourth_horizon():
    """With the slow mean by horizons alone, these paths are covered about 0.6."""
    paths = pd.concat(
        changed_errors(0.1, 4, 5, np.random.default_rng(seed)) for seed in range(5)
    )
    assert paths.loc[3, "covered"].mean() > 0.9 - 3 * np.sqrt(0.09 / 150)


@pytest.mark.filterwarnings("ignore:The 90% band of 'm' covered only")
def test_the_bands_do_not_collapse_after_a_shock():
    """They were too narrow in the fourth horizon, and covered 0.74 there."""
    paths = changed_errors(1, 5, 1, np.random.default_rng(0))
    assert paths.loc[3, "covered"].mean() > 0.9


def test_an_outage_of_the_outcomes_leaves_the_new_paths_covered():
    table = random_walks(200, 200, 28, 1).drop(columns="step")
    past, new = known_at(table, 199)
    past.loc[(199 - past["ds"]).between(5, 30), "y"] = np.nan
    bands = forecast_bands(past, new).join(table[["cutoff", "y"]])
    assert covered_paths(bands).mean() > 0.9 - 3 * np.sqrt(0.09 / 200)


def test_a_cross_validation_gives_the_bands_of_a_log():
    """It lacks the last 13 cutoffs, whose paths have not ended and so say nothing."""
    table = random_walks(300, 200, 14, 1).drop(columns="step")
    log, new = known_at(table, 199)
    bands = forecast_bands(log.query("cutoff <= 185"), new)
    assert_allclose(bands[BAND], forecast_bands(log, new)[BAND], rtol=1e-9)
    covered = covered_paths(bands.join(table[["cutoff", "y"]]))
    assert covered.mean() > 0.9 - 3 * np.sqrt(0.09 / 300)


@pytest.mark.data("ETTh1.csv")
def test_real_loads_are_covered_after_a_calm_stretch():
    """With a memory of less than a horizon, that tenth of the paths was at 0.68."""
    bands = backtest_bands(naive_forecasts(loads(), 24, 24))
    n_horizons = 7 * 3000 / 24
    assert abs(covered_paths(bands).mean() - 0.9) < 3 * np.sqrt(0.09 / n_horizons)
    after_calm, _ = after_calm_and_rough(bands, 24)
    assert after_calm > 0.9 - 2 * np.sqrt(0.09 / (n_horizons / 10))


@pytest.mark.parametrize("n_series", [1, 10, 200])
def test_steady_independent_walks_get_no_warning(n_series):
    for seed in range(1000 // (n_series + 100)):
        table = random_walks(n_series, 400, 14, 1, seed).drop(columns="step")
        assert backtest_bands(table)[BAND].tail(14).notna().all(axis=None)
        assert forecast_bands(*known_at(table, 399))[BAND].notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:forecast is off the schedule")
@pytest.mark.parametrize("window", [10, 60])
@pytest.mark.parametrize("daily", ["cutoff >= 70", "cutoff < 70"])
def test_a_change_of_schedule_equals_the_literal_rule_and_the_live_calls(daily, window):
    table = random_walks(4, 130, 7, 1).drop(columns="step")
    table = table.query(f"cutoff % 7 == 0 or {daily}")
    expected = backtest_bands(table, window=window)
    assert_allclose(expected[BAND[1]], literal_half_widths(table, 0.9, window))
    for cutoff in table.query("cutoff >= 56")["cutoff"].unique():
        past, new = known_at(table, cutoff)
        live = forecast_bands(past, new, window=window)
        assert_allclose(live[BAND], expected.loc[new.index, BAND], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The latest paths in history are much shorter")
@pytest.mark.parametrize("changed_at", [90, 93, 96])
def test_a_longer_horizon_has_bands_once_its_first_paths_are_complete(changed_at):
    table = random_walks(6, 125, 14, 1)
    table = table.query(f"step <= 7 or cutoff >= {changed_at}").drop(columns="step")
    bands = backtest_bands(table, window=60)
    assert bands.query(f"cutoff >= {changed_at + 14}")[BAND].notna().all(axis=None)
    assert_allclose(bands[BAND[1]], literal_half_widths(table, 0.9, 60))
    past, new = known_at(table, changed_at + 14)
    live = forecast_bands(past, new, window=60)
    assert_allclose(live[BAND], bands.loc[new.index, BAND])


@pytest.mark.filterwarnings("ignore::mapie_maxrank.exceptions.PastMissesWarning")
def test_the_warning_after_a_longer_horizon_lasts_while_the_bands_fall_short():
    """Seven steps become 28 at the cutoff 80, so the first long paths end at 108."""
    n_series = 1000
    table = random_walks(n_series, 120, 28, 1).query("step <= 7 or cutoff >= 80")
    table = table.assign(one=1)

    def coverage(cutoff):
        bands = forecast_bands(*known_at(table, cutoff), models="m", scale_col="one")
        return covered_paths(bands.join(table[["cutoff", "y"]])).mean()

    # The pool is about as noisy as the new paths, since its own paths overlap.
    lowest = 0.9 - 3 * np.sqrt(2 * 0.09 / n_series)
    for cutoff in (108, 110):
        with pytest.warns(CoverageWarning, match="much shorter than those in forecast"):
            assert coverage(cutoff) < lowest
    with pytest.warns(CoverageWarning, match="much shorter than those in forecast"):
        coverage(112)
    for cutoff in (116, 119):
        assert coverage(cutoff) > lowest


def test_a_pool_that_would_need_too_much_padding_remembers_less(monkeypatch):
    short = random_walks(40, 90, 7, 1)
    long = random_walks(1, 3, 30, 30, seed=1).assign(unique_id=40)
    table = pd.concat([short, long], ignore_index=True).drop(columns="step")
    unlimited = backtest_bands(table)[BAND]
    # This is enough for a window of 500 paths, but not for ten horizons of each series.
    monkeypatch.setattr(_padding, "_MOST_PADDING", 20_000)
    bands = backtest_bands(table)
    assert bands[BAND].notna().equals(unlimited.notna())
    assert not bands[BAND].equals(unlimited)
    assert covered_paths(bands).mean() > 0.9 - 3 * np.sqrt(0.09 / (40 * 70 / 7))
    past, new = known_at(table, 89)
    assert_allclose(forecast_bands(past, new)[BAND], bands.loc[new.index, BAND])


def test_a_short_pool_whose_bases_do_not_fit_leaves_the_long_one_to_serve(monkeypatch):
    """Each refresh keeps a base for all the 300 steps of one early path."""
    short = random_walks(1, 400, 7, 1)
    long = random_walks(1, 1, 300, 1, seed=1).assign(unique_id=1, y=np.nan)
    table = pd.concat([short, long], ignore_index=True).drop(columns="step")
    table = table.assign(one=1)
    options = {"models": "m", "scale_col": "one", "window": 10}
    unlimited = backtest_bands(table, **options)[BAND[1]].dropna()
    monkeypatch.setattr(_padding, "_MOST_PADDING", 40_000)
    limited = backtest_bands(table, **options)[BAND[1]].dropna()
    assert limited.index.equals(unlimited.index)
    assert not limited.equals(unlimited)


def test_a_short_pool_that_became_too_small_leaves_no_old_base_behind():
    """Bonferroni needs 69 paths for seven steps, and the short pool holds 60."""
    table = table_of(noise(6, 400, 7), 1).query("ds <= cutoff + 3 or cutoff >= 100")
    table = table.assign(y=table["y"] * np.where(table["cutoff"] < 100, 10, 1), one=1)
    options = {"correction": "bonferroni", "window": 60, "scale_col": "one"}
    bands = forecast_bands(*known_at(table, 399), models="m", **options)
    exact = norm.isf(0.1 / 7 / 2)
    assert_allclose(bands.groupby("ds")[BAND[1]].mean(), exact, rtol=0.3)


@pytest.mark.parametrize("changed_at", range(100, 107))
def test_new_steps_get_a_band_even_if_the_short_pool_is_too_small(changed_at):
    table = table_of(noise(6, 130, 14), 1)
    table = table.query(f"ds <= cutoff + 7 or cutoff >= {changed_at}")
    bands = backtest_bands(table, correction="bonferroni", window=60)
    assert bands.query(f"cutoff >= {changed_at + 14}")[BAND].notna().all(axis=None)
