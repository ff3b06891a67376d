"""The time-series regressor on outcomes that are not all measured."""

import math
import pickle
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from mapie_maxrank import JointTimeSeriesRegressor, joint_thresholds
from mapie_maxrank.corrections import Correction, MaxRank, MaxRankSmooth
from mapie_maxrank.metrics import joint_coverage_score, marginal_coverage_score
from tests.regression.helpers import make_data
from tests.regression.test_time_series import SIGNED, P, Y, started


def correlated(n_rows, n_targets, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n_rows, 1))
    return (common + rng.normal(size=(n_rows, n_targets))) / np.sqrt(2)


def with_gaps(y, shares_measured, seed=1):
    is_measured = np.random.default_rng(seed).random(y.shape) < shares_measured
    return np.where(is_measured, y, np.nan)


def literal_window(rows, window, alpha):
    """Fill the gaps of the latest rows, from plain lists of all the rows so far."""
    rows = [row for row in rows if not np.isnan(row).all()]
    filled = np.array(rows[-window:])
    first_inside = len(rows) - len(filled)
    for k, column in enumerate(filled.T):
        measured = [(t, row[k]) for t, row in enumerate(rows) if not np.isnan(row[k])]
        remembered = measured[-min(window, math.ceil(3 / alpha)) :]
        left = [score for t, score in reversed(remembered) if t < first_inside]
        inside = [score for t, score in reversed(measured) if t >= first_inside]
        donors = cycle(left + inside)
        for place in np.flatnonzero(np.isnan(column)):
            column[place] = next(donors)
    return filled


def literal_thresholds(scores, n_first, window, delay, correction):
    """Return the thresholds of each row after the first ones, at the level 0.75."""

    def anchors(n_seen):
        filled = literal_window(scores[:n_seen], window, 0.25)
        return filled.min(axis=0), joint_thresholds(filled, 0.75, correction).thresholds

    too_many = correction.allowed_misses + 1
    theta = 0
    low, base = anchors(n_first)
    after, issued = [base], []
    for t, row in enumerate(scores[n_first:]):
        issued.append(after[max(0, t - delay + 1)])
        missed = np.sum(row > issued[t]) >= too_many
        f = math.comb(np.isfinite(row).sum(), too_many) / math.comb(len(row), too_many)
        theta = max(theta + 0.1 * (missed - 0.25 * f), -2)
        if (t + 1) % delay == 0:
            low, base = anchors(n_first + t + 1)
        so_far = scores[: n_first + t + 1]
        highest = np.nanmax(so_far, axis=0)
        ceiling = np.maximum(base, 2 * highest - np.nanmin(so_far, axis=0))
        after.append(np.minimum(low + np.exp(theta) * (base - low), ceiling))
    return np.array(issued)


@settings(max_examples=20)
@given(
    st.integers(0, 2**16),
    st.sampled_from([8, 20, 60]),
    st.sampled_from([1, 3]),
    st.sampled_from([0, 1]),
)
def test_it_equals_the_literal_rule(seed, window, delay, allowed_misses):
    y = with_gaps(correlated(110, 3, seed), [0.8, 0.5, 0.1], seed + 1)
    y[:5] = correlated(5, 3, seed)
    correction = MaxRankSmooth(allowed_misses=allowed_misses)
    regressor = started(
        y[:30],
        confidence_level=0.75,
        correction=correction,
        window=window,
        delay=delay,
        gamma=0.1,
        nan_policy="omit",
    )
    _, bands = regressor.backtest(np.zeros((80, 3)), y[30:])
    expected = literal_thresholds(abs(y), 30, window, delay, correction)
    assert_allclose(bands[:, :, 1, 0], expected)


def test_the_highest_level_decides_how_many_scores_a_rare_target_remembers():
    y = with_gaps(correlated(900, 2), [1, 0.05])
    levels = [0.5, 0.9]
    regressor = started(y, confidence_level=levels, window=100, nan_policy="omit")
    filled = literal_window(abs(y), 100, alpha=0.1)
    expected = [
        joint_thresholds(filled, level, MaxRankSmooth()).thresholds for level in levels
    ]
    assert_allclose(regressor.thresholds_.T, expected)


def bands_after_complete_rows(y, measured, **params):
    regressor = started(y[:300], update_every=10, **params)
    return regressor.backtest(np.zeros_like(y[300:]), measured[300:])[1]


@pytest.mark.parametrize("share", [0.5, 0.1, 0.02, "offline"])
def test_a_target_that_is_seldom_measured_stays_covered(share):
    y = correlated(5300, 4)
    if share == "offline":
        measured = y.copy()
        measured[1000:4500, 3] = np.nan
    else:
        measured = with_gaps(y, [1, 1, 1, share])
    bands = bands_after_complete_rows(y, measured)
    # Whole rows and the rare target are judged on all values, measured or not.
    assert marginal_coverage_score(y[300:], bands)[3] > 0.93
    assert joint_coverage_score(y[300:], bands) > 0.88
    assert joint_coverage_score(measured[300:], bands) > 0.9
    assert 1 < bands[:, 3, 1].min() < bands[:, 3, 1].max() < 5


def test_rows_that_can_hardly_fail_do_not_shrink_the_bands():
    y = correlated(5300, 8)
    rule = MaxRankSmooth(allowed_misses=2)
    bands = bands_after_complete_rows(y, with_gaps(y, 0.25), correction=rule)
    assert 0.9 < joint_coverage_score(y[300:], bands, allowed_misses=2) < 0.98


@pytest.mark.parametrize("score", ["absolute", SIGNED, "gamma"])
def test_theta_adds_up_the_misses_and_the_shares_measured(score):
    points = P + 50
    y = with_gaps(Y + 50, 0.6)
    regressor = JointTimeSeriesRegressor(
        "precomputed", 0.9, score, delay=3, update_every=1, nan_policy="omit"
    )
    regressor.conformalize(points[:40], y[:40])
    _, bands = regressor.backtest(points[40:], y[40:])
    missed = ((y[40:] < bands[:, :, 0, 0]) | (y[40:] > bands[:, :, 1, 0])).any(axis=1)
    shares = np.isfinite(y[40:]).mean(axis=1)
    regressor.update(points[40:], y[40:])
    assert_allclose(regressor.theta_, 0.1 / 3 * (missed - 0.1 * shares).sum())
    latest = y[np.isfinite(y).any(axis=1)][-40:]
    assert_array_equal(np.isnan(regressor.conformity_scores), np.isnan(latest))


class CompleteRowsOnly(Correction):
    guarantee = "finite-sample"

    def compute(self, scores, alpha):
        assert np.isfinite(scores).all()
        return self.at_levels(scores, [alpha / scores.shape[1]] * scores.shape[1])


@pytest.mark.parametrize(
    "params",
    [
        {"confidence_level": [0.9, 0.6], "conformity_score": SIGNED, "delay": 4},
        {"side": ["upper", "both", "lower"], "correction": MaxRank([1, 2, 1])},
        {"correction": MaxRankSmooth(allowed_misses=1), "window": 12},
        {"correction": CompleteRowsOnly()},
    ],
)
def test_updates_across_pickles_equal_the_backtest(params):
    y = with_gaps(correlated(300, 3), [0.9, 0.5, 0.15])
    regressor = started(y[:150], nan_policy="omit", **params)
    points = np.zeros((150, 3))
    _, expected = regressor.backtest(points, y[150:])
    assert np.isfinite(expected).any(axis=2).all()
    for t in range(150):
        if t >= regressor.delay:
            regressor.update(points[:1], y[[150 + t - regressor.delay]])
        regressor = pickle.loads(pickle.dumps(regressor))
        assert_array_equal(regressor.predict_interval(points[:1])[1][0], expected[t])


def test_a_row_without_any_outcome_only_lets_time_pass():
    regressor = started()
    plain = regressor.backtest(P[40:], Y[40:])[1]
    rows = np.repeat(np.arange(40, 200), 2)
    y = np.where((np.arange(320) % 2 == 0)[:, None], np.nan, Y[rows])
    assert_array_equal(regressor.backtest(P[rows], y)[1][1::2], plain)


def test_the_memory_of_an_offline_target_does_not_grow():
    y = correlated(1000, 3)
    y[40:, 2] = np.nan
    regressor = started(y[:40], update_every=100).update(np.zeros((500, 3)), y[:500])
    size = len(pickle.dumps(regressor))
    assert len(pickle.dumps(regressor.update(np.zeros((500, 3)), y[500:]))) == size


def test_a_target_is_infinite_until_it_has_had_enough_values():
    y = correlated(400, 2)
    y[np.arange(400) % 25 > 0, 1] = np.nan
    regressor = started(
        y[:100], confidence_level=[0.8, 0.9], window=20, nan_policy="omit"
    )
    points = np.zeros((300, 2))
    with pytest.raises(ValueError, match=r"'y1' has had only 4 value.*0.9; 9 suffice"):
        regressor.predict_interval(points)
    _, bands = regressor.backtest(points, y[100:], allow_infinite_bounds=True)
    assert np.isfinite(bands[:, 0]).all() and np.isfinite(bands[..., 0]).all()
    # The ninth value is that of row 200, although the window never holds two.
    assert_array_equal(np.isinf(bands[:, 1, 1, 1]), np.arange(100, 400) <= 200)


def test_a_short_window_with_gaps_is_told_to_grow():
    y = with_gaps(correlated(100, 2), 0.5)
    regressor = started(y, window=5, nan_policy="omit")
    with pytest.raises(ValueError, match=r"9 rows suffice. Raise window"):
        regressor.predict_interval(np.zeros((1, 2)))


def test_gaps_at_the_start_need_the_option_and_a_value_of_each_target():
    y = with_gaps(correlated(100, 2), [0.5, 0])
    with pytest.raises(ValueError, match='pass nan_policy="omit"'):
        started(y)
    with pytest.raises(ValueError, match="'y1' has no value in the calibration rows"):
        started(y, nan_policy="omit")


@pytest.mark.parametrize("correction", ["max_rank_smooth", "max_t_scaled"])
@pytest.mark.parametrize("score", ["absolute", "residual_normalized"])
def test_a_model_is_fitted_and_tracked_on_rows_with_gaps(score, correction):
    X, y = make_data(3000)
    measured = with_gaps(y, [1, 0.7, 0.4])
    regressor = JointTimeSeriesRegressor(
        LinearRegression(), 0.9, score, False, update_every=10, nan_policy="omit"
    ).set_params(correction=correction)
    regressor.fit(X[:400], measured[:400]).conformalize(X[400:1000], measured[400:1000])
    _, bands = regressor.backtest(X[1000:], measured[1000:])
    assert len(regressor.estimators_) == 3
    assert abs(joint_coverage_score(y[1000:], bands) - 0.9) < 4 * np.sqrt(0.18 / 2000)
