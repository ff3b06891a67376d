"""Whatever judges a miss, or reads a correction, follows its allowed misses."""

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor

from mapie_maxrank import (
    JointCrossConformalRegressor,
    JointSplitConformalRegressor,
    JointTimeSeriesRegressor,
    compare_corrections,
    metrics,
)
from mapie_maxrank.corrections import MaxRank, MaxRankSmooth
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands
from mapie_maxrank.plotting import plot_comparison
from tests.forecasting.helpers import known_at, literal_half_widths, make_history

KINDS = [MaxRank, MaxRankSmooth]
SIGNED = AbsoluteConformityScore(sym=False)
Y = np.random.default_rng(0).normal(size=(4000, 12))


def n_outside(y, intervals):
    return ((y < intervals[:, :, 0, 0]) | (y > intervals[:, :, 1, 0])).sum(axis=1)


def around_zero(y, rule, score="absolute", **options):
    regressor = JointSplitConformalRegressor(
        "precomputed", 0.9, score, correction=rule, **options
    )
    return regressor.conformalize(np.zeros(y.shape), y)


def test_the_measuring_functions_count_targets():
    outside = np.tile([0, 1, 2, 3], 50)
    y = 2.0 * (np.arange(3) < outside[:, np.newaxis])
    unit = np.tile([[0], [1]], (200, 3, 1, 1))
    for r in range(3):
        option, expected = {"allowed_misses": r}, outside <= r
        assert_array_equal(metrics.is_covered(y, unit, **option)[:, 0], expected)
        assert metrics.joint_coverage_score(y, unit, **option) == expected.mean()
        table = coverage_table(y, unit, outside, **option)
        assert_array_equal(table["coverage"], expected[:4])
        assert weak_regions(outside, y, unit, **option).index[0] == f"x0 > {r}"
        bands = pd.DataFrame({"cutoff": np.arange(600) // 3, "y": y.ravel()})
        bands[["m-lo-90", "m-hi-90"]] = 0, 1
        table = band_coverage(bands, id_col=None, **option)
        assert table["coverage"].item() == expected.mean()
    for value in (3, -1, 0.5):
        with pytest.raises(ValueError, match="allowed_misses"):
            metrics.is_covered(y, unit, allowed_misses=value)
        with pytest.raises(ValueError, match="allowed_misses"):
            band_coverage(bands, id_col=None, allowed_misses=value)


@pytest.mark.parametrize("kind", KINDS)
def test_a_target_with_two_columns_counts_once_and_is_covered_by_itself(kind):
    regressor = around_zero(Y[:999, :3], kind(allowed_misses=2), SIGNED)
    assert_allclose(regressor.adjusted_alphas_, 0.05)
    ordered = np.sort(Y[:999, :3], axis=0)
    expected = np.transpose([ordered[49], ordered[-50]])
    assert_allclose(regressor.predict_interval([[0, 0, 0]])[1][0, :, :, 0], expected)
    with pytest.raises(ValueError, match="only 3 target"):
        around_zero(Y[:999, :3], kind(allowed_misses=3), SIGNED)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["plus", "minmax"])
def test_resampling_uses_the_ranks_of_the_weaker_promise(kind, method):
    """All folds predict 0, so the bounds must be those of the split regressor."""
    zero, rule = DummyRegressor(strategy="constant", constant=0), kind(allowed_misses=2)
    X, y = np.zeros((300, 1)), Y[:300]
    cross = JointCrossConformalRegressor(zero, method=method, correction=rule)
    expected = around_zero(y, rule).predict_interval(0 * y[:1])[1]
    assert_allclose(cross.fit_conformalize(X, y).predict_interval(X[:1])[1], expected)


def test_the_errors_about_too_few_rows_keep_the_promise():
    rule = MaxRank(allowed_misses=1)
    with pytest.raises(
        ValueError, match=r"59 rows suffice.*=MaxRankSmooth\(allowed_misses=1\), which"
    ):
        around_zero(Y[:10], rule).predict_interval(Y)
    y = Y[:500].copy()
    y[5:, :4] = np.nan
    with pytest.raises(ValueError, match=r"only 5 value.*about 21 of that target"):
        around_zero(y, rule, nan_policy="omit").predict_interval(Y)
    for count, finite in [(20, False), (21, True)]:
        y[:count] = Y[:count]
        found = around_zero(y, rule, nan_policy="omit").thresholds_
        assert np.isfinite(found).all() == finite


@pytest.mark.parametrize("score", ["absolute", SIGNED])
def test_the_time_series_regressor_tracks_the_weaker_promise(score):
    y = Y * np.linspace(1, 4, len(Y))[:, np.newaxis]
    regressor = JointTimeSeriesRegressor(
        "precomputed", 0.9, score, correction=MaxRank(allowed_misses=2), update_every=1
    ).conformalize(0 * y[:200], y[:200])
    y = y[200:1200]
    failed = n_outside(y, regressor.backtest(0 * y, y)[1]) > 2
    theta = regressor.update(0 * y, y).theta_
    assert_allclose(theta, 0.1 * (failed - 0.1).sum(), atol=1e-12)
    assert abs(failed.mean() - 0.1) < 0.01


def test_forecast_bands_follow_the_literal_rule():
    history = make_history(8, 30, horizon=8, every=8)
    history.loc[np.random.default_rng(0).random(len(history)) < 0.2, "y"] = np.nan
    history = history.query("unique_id != 's0' or ds - cutoff < 3")
    rule = MaxRankSmooth(allowed_misses=2)
    bands = backtest_bands(history, correction=rule)
    expected = literal_half_widths(history, 0.9, 500, allowed_misses=2)
    assert_allclose(bands["m-hi-90"] - bands["m"], expected)


def test_forecast_bands_cover_and_do_not_warn_of_allowed_misses():
    history, rule = make_history(40, 40, 24, 24), MaxRankSmooth(allowed_misses=2)
    # At first the paths are too short for any of them to fail.
    history = history.query("cutoff > 48 or ds - cutoff < 3")
    bands = backtest_bands(history, correction=rule)
    assert abs(band_coverage(bands, allowed_misses=2)["coverage"].item() - 0.9) < 0.03
    assert band_coverage(bands)["coverage"].item() < 0.6
    live = forecast_bands(*known_at(history, 24 * 39), correction=rule)
    assert_allclose(live["m-hi-90"], bands.loc[live.index, "m-hi-90"])
    with pytest.raises(ValueError, match="Allow at most 23"):
        backtest_bands(history, correction=MaxRank(allowed_misses=24))


def test_a_comparison_shows_each_promise():
    rules = {"all": "max_rank", "most": MaxRank(allowed_misses=2)}
    table = compare_corrections(Y, 0 * Y, 0.9, rules, n_splits=10, random_state=0)
    assert table["allowed_misses"].tolist() == [0, 2]
    assert_allclose(table["joint_coverage"], 0.9, atol=0.01)
    labels = [label.get_text() for label in plot_comparison(table).get_yticklabels()]
    assert labels == ["all\n(all inside)", "most\n(at most 2 outside)"]


def test_a_heavy_target_with_two_columns_keeps_its_own_coverage():
    """Its two sides share alpha, so each stops at the 200th of 4,000 scores."""
    rule = MaxRank([50, 1, 1], allowed_misses=2)
    regressor = around_zero(Y[:, :3], rule, SIGNED)
    errors = np.sort(Y[:, 0])
    assert_allclose(regressor.thresholds_[:2, 0], [-errors[199], errors[-200]])
    _, intervals = regressor.predict_interval(np.zeros((4000, 3)))
    assert metrics.marginal_coverage_score(Y[:, :3], intervals).min() >= 0.9
