"""A series' scale after a launch, a rise or an absurd error, and while it is young."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mapie_maxrank.forecasting import backtest_bands
from tests.forecasting.helpers import (
    BAND,
    covered_paths,
    literal_half_widths,
    noise,
    random_walks,
    table_of,
)


def assert_near_or_above(covered, expected, n_separate):
    error = np.sqrt(expected * (1 - expected) / n_separate)
    assert covered.mean() > expected - 3 * error


@pytest.mark.filterwarnings("ignore:The 80% band")
@settings(max_examples=12)
@given(st.integers(0, 2**16), st.sampled_from([1, 2, 3]))
def test_absurd_errors_and_zeros_equal_the_literal_rule(seed, horizon):
    """The runs of small errors are cut short, pass over zeros, and begin again."""
    rng = np.random.default_rng(seed)
    sizes = np.ones((3, 75, 1))
    sizes[0, rng.integers(5)] = 1e9
    sizes[0, rng.integers(5, 20)] = rng.choice([1, 1e4, 1e8])
    sizes[1, :6] = 1e6
    sizes[1] *= rng.random((75, 1)) < 0.7
    sizes[2, : rng.integers(20)] = 0
    history = table_of(sizes * rng.normal(size=(3, 75, horizon)), 1)
    expected = literal_half_widths(history, 0.8, 30)
    assert_allclose(backtest_bands(history, 0.8, window=30)["m-hi-80"], expected)


def test_the_zeros_before_a_launch_change_nothing():
    errors = noise(300, 46, 7)
    errors[:60, :40] = 0
    history = table_of(errors, 7)
    bands = backtest_bands(history)
    from_launch = history.query("unique_id >= 60 or cutoff >= 280")
    assert_allclose(
        bands.loc[from_launch.index, BAND], backtest_bands(from_launch)[BAND]
    )
    assert_near_or_above(covered_paths(bands).loc[:59], 0.9, n_separate=300)


def test_an_absurd_error_is_forgotten_after_ten_horizons():
    errors = noise(30, 52, 7)
    errors[0, 0] = 1e6
    widths = backtest_bands(table_of(errors, 7))[BAND[1]].to_numpy()
    widths = widths.reshape(errors.shape).mean(axis=2)
    assert widths[0, 10] > 1e4
    assert widths[0, 11] < 2 * np.median(widths[1:, 11])
    assert widths[1:, -1].min() < widths[0, -1] < widths[1:, -1].max()


def test_zeros_do_not_make_a_large_order_absurd():
    errors = noise(30, 30, 1)
    errors[0] = 0
    errors[0, 0] = 100
    tiny = errors.copy()
    tiny[0, 1:] = 1e-9
    with_zeros, with_errors = (
        backtest_bands(table_of(each, 1)).loc[29, BAND[1]] for each in (errors, tiny)
    )
    assert with_zeros > 1 and with_errors < 1e-7


def test_series_that_join_a_panel_of_overlapping_paths_are_covered():
    table = random_walks(800, 90, 14, 1).query("unique_id >= 200 or cutoff >= 60")
    covered = covered_paths(backtest_bands(table, models="m")).loc[:199]
    assert_near_or_above(covered.groupby("unique_id").head(10), 0.88, n_separate=400)


@pytest.mark.filterwarnings("ignore:The 90% band of 'm' covered only")
def test_quadrupled_errors_are_followed_within_a_horizon_or_two():
    table = table_of(noise(200, 100, 7), 1)
    table["y"] *= np.where(table["cutoff"] >= 60, 4, 1)
    covered = covered_paths(backtest_bands(table)).loc[:, 74:88]
    assert_near_or_above(covered, 0.9, n_separate=400)
