"""Where the promise does not apply, a warning says so; good input gets none."""

import numpy as np
import pytest

from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from tests.forecasting.helpers import covered_paths, known_at, table_of


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_a_shortfall_in_the_latest_pool_is_stated():
    history = table_of(noise(100, 25, 4), 4)
    history["y"] *= 1.5 ** (history["cutoff"] / 4 - 15).clip(lower=0)
    with pytest.warns(UserWarning, match="of the latest 1,000 paths") as seen:
        covered = covered_paths(backtest_bands(history))
    latest = covered[covered.index.get_level_values("cutoff") >= 60]
    assert len(seen) == 1 and f"covered only {latest.mean():.0%}" in str(
        seen[0].message
    )
    with pytest.warns(UserWarning, match=r"90% band of 'm' covered only \d+%"):
        forecast_bands(*known_at(history, 96))


def test_a_shortfall_that_is_over_or_slight_gets_no_warning():
    history = table_of(noise(2000, 26, 2), 2)
    turn = history["cutoff"] // 2
    over = history.assign(y=history["y"] * 3.0 ** turn.clip(upper=8))
    assert covered_paths(backtest_bands(over)).loc[:, :16].mean() < 0.8
    slight = history.assign(y=history["y"] * 1.06**turn)
    latest = covered_paths(backtest_bands(slight)).loc[:, 32:]
    assert 0.85 < latest.mean() < 0.9 - 4 * np.sqrt(0.09 / len(latest))


@pytest.mark.parametrize(("n_series", "n_cutoffs"), [(1, 20), (10, 4), (30, 3)])
def test_the_noise_of_a_short_history_gets_no_warning(n_series, n_cutoffs):
    coverages = [
        covered_paths(
            backtest_bands(table_of(noise(n_series, n_cutoffs, 3, seed=k), 3))
        )
        for k in range(40)
    ]
    assert min(covered.mean() for covered in coverages) < 0.85
