"""The time-series regressor against its definition, and its long-run promise."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import JointTimeSeriesRegressor, _progress, joint_thresholds
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import Predictor

RNG = np.random.default_rng(0)
P = RNG.normal(size=(200, 3))
Y = P + RNG.normal(size=(200, 3)) * np.linspace(1, 4, 200)[:, None]
SCALE = RNG.uniform(1, 2, size=(200, 3))
SIGNED = AbsoluteConformityScore(sym=False)


def started(errors=None, **params):
    predicted, y = P[:40], Y[:40]
    if errors is not None:
        predicted, y = np.zeros_like(errors), errors
    params = {"update_every": 1} | params  # most tests replay many rows at once
    return JointTimeSeriesRegressor("precomputed", **params).conformalize(predicted, y)


def literal_thresholds(past, scores, window, delay, gamma, level, every=1):
    def anchors(seen):
        recent = np.vstack([past, scores[:seen]])[-window:]
        return recent.min(axis=0), joint_thresholds(
            recent, level, "max_rank_smooth"
        ).thresholds

    theta, (low, base) = 0, anchors(0)
    after, issued = [base], []
    for t, row in enumerate(scores):
        issued.append(after[max(0, t - delay + 1)])
        theta = max(theta + gamma * (any(row > issued[t]) - (1 - level)), -2)
        if (t + 1) % delay == 0:
            low, base = anchors(t + 1)
        so_far = np.vstack([past, scores[: t + 1]])
        ceiling = np.maximum(base, so_far.max(axis=0) + np.ptp(so_far, axis=0))
        stretched = np.minimum(low + np.exp(theta) * (base - low), ceiling)
        after.append(after[-1] if (t + 1) % every else stretched)
    return np.array(issued), after[-1], theta


@pytest.mark.parametrize(
    ("params", "literal"),
    [
        ({}, (40, 1, 0.1, 0.9)),
        ({"delay": 7}, (40, 7, 0.1 / 7, 0.9)),
        (
            {"window": 25, "delay": 3, "gamma": 0.3, "confidence_level": 0.7},
            (25, 3, 0.3, 0.7),
        ),
        ({"window": 90, "delay": 200}, (90, 200, 0.1 / 200, 0.9)),
        ({"update_every": 9}, (40, 1, 0.1 / 3, 0.9, 9)),
        ({"delay": 4, "update_every": 6}, (40, 4, 0.1 / 6, 0.9, 6)),
        ({"delay": 8, "update_every": 3, "gamma": 0.4}, (40, 8, 0.4, 0.9, 3)),
    ],
)
def test_it_equals_the_literal_rule(params, literal):
    scores = abs(Y - P) / SCALE
    issued, last, theta = literal_thresholds(scores[:40], scores[40:], *literal)
    joint = JointTimeSeriesRegressor("precomputed", **{"update_every": 1} | params)
    joint.conformalize(P[:40], Y[:40], scale=SCALE[:40])
    points, intervals = joint.backtest(P[40:], Y[40:], scale=SCALE[40:])
    assert_array_equal(points, P[40:])
    assert_allclose(intervals[:, :, 1, 0], P[40:] + issued * SCALE[40:])
    assert_allclose(intervals[:, :, 0, 0], P[40:] - issued * SCALE[40:])
    joint.update(P[40:], Y[40:], scale=SCALE[40:])
    assert_allclose(joint.theta_, theta, atol=1e-12)
    assert_allclose(joint.thresholds_[:, 0], last)
    assert_allclose(joint.conformity_scores, scores[-literal[0] :])


@st.composite
def rough_sequences(draw):
    """Errors with jumps, long flat stretches and outliers."""
    rng, parts = np.random.default_rng(draw(st.integers(0, 2**32))), []
    kinds = st.sampled_from(["noise", "jump", "zero", "flat", "outliers"])
    for kind in draw(st.lists(kinds, min_size=2, max_size=4)):
        noise = rng.normal(size=(draw(st.integers(20, 90)), 2))
        parts.append(
            {
                "noise": noise,
                "jump": noise * 10 ** rng.uniform(-3, 3) + rng.normal(0, 9),
                "zero": 0 * noise,
                "flat": np.full_like(noise, 0.5),
                "outliers": noise * np.where(rng.random(noise.shape) < 0.05, 1e6, 1),
            }[kind]
        )
    return np.vstack(parts)


@pytest.mark.filterwarnings("ignore:theta reached")
@settings(max_examples=50)
@given(
    rough_sequences(),
    st.sampled_from([1, 4, 24]),
    st.sampled_from(["absolute", SIGNED]),
)
def test_the_share_missed_obeys_the_inequality(errors, delay, score):
    levels, later = np.array([0.9, 0.5, 0.8]), errors[20:]
    joint = started(
        errors[:20],
        confidence_level=levels,
        conformity_score=score,
        delay=delay,
        gamma=0.2,
    )
    _, intervals = joint.backtest(0 * later, later, allow_infinite_bounds=True)
    assert (
        np.diff(intervals[..., [1, 2, 0]].clip(-1e300, 1e300)) * [[-1], [1]] >= 0
    ).all()
    for end in (len(later) // 2, len(later)):
        joint.conformalize(0 * errors[:20], errors[:20]).update(
            0 * later[:end], later[:end]
        )
        missed = 1 - joint_coverage_score(later[:end], intervals[:end])
        assert (missed <= 1 - levels + joint.theta_ / (0.2 * end) + 1e-12).all()


@pytest.mark.parametrize("score", ["absolute", SIGNED])
def test_above_the_floor_it_is_an_equality(score):
    joint = started(confidence_level=[0.8, 0.9], conformity_score=score, delay=5)
    missed = 1 - joint_coverage_score(Y[40:], joint.backtest(P[40:], Y[40:])[1])
    theta = joint.update(P[40:], Y[40:]).theta_
    assert_allclose(missed, [0.2, 0.1] + theta / (0.02 * 160))


@pytest.mark.parametrize("delay", [1, 6])
def test_backtest_equals_a_loop_and_changes_nothing(delay):
    joint = started(delay=delay, confidence_level=[0.8, 0.9], conformity_score=SIGNED)
    _, expected = joint.backtest(P[40:], Y[40:])
    for t in range(40, 200):
        if t - delay >= 40:
            joint.update(P[[t - delay]], Y[[t - delay]])
        assert_array_equal(joint.predict_interval(P[[t]])[1][0], expected[t - 40])


@pytest.mark.parametrize("size", [1, 7, 50])
def test_batches_and_pickling_change_nothing(size):
    joint = started(delay=4, window=60)
    _, expected = joint.backtest(P[40:], Y[40:])
    for rows in np.split(np.arange(40, 150), range(0, 110, size)):
        joint = pickle.loads(pickle.dumps(joint.update(P[rows], Y[rows])))
    assert_array_equal(joint.backtest(P[150:], Y[150:])[1], expected[110:])


@pytest.mark.parametrize("delay", [1, 6])
def test_an_outcome_acts_only_after_the_delay(delay):
    joint, other = started(delay=delay), Y[40:].copy()
    other[50:] += 1000
    first, second = (joint.backtest(P[40:], y)[1] for y in (Y[40:], other))
    assert_array_equal(first[: 50 + delay], second[: 50 + delay])
    assert (first[50 + delay] != second[50 + delay]).all()


def test_the_state_does_not_grow():
    joint = started(delay=5).update(P, Y).update(P, Y)
    size = len(pickle.dumps(joint))
    assert (
        len(pickle.dumps(joint.update(np.tile(P, (5, 1)), np.tile(Y, (5, 1))))) == size
    )


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (P, np.where(Y[-1, -1] == Y, np.inf, Y), "infinite.*row 199"),
        (P[:5], Y, "X has 5 rows, but y has 200"),
        (P, Y[:, :2], "y has 2 target"),
    ],
)
def test_a_failed_update_changes_nothing(x, y, message):
    joint = started()
    before = pickle.dumps(joint)
    with pytest.raises(ValueError, match=message):
        joint.update(x, y)
    assert pickle.dumps(joint) == before


def test_a_flat_column_widens_once_it_has_errors():
    # Nine in ten errors are 0, so the correction's threshold is the smallest score.
    calm = np.where(np.arange(100) == 50, 1.0, 0)
    joint = started(calm, delay=50, gamma=0.1)
    assert joint.thresholds_ == 0
    assert joint.update(np.zeros(5), np.ones(5)).thresholds_ == pytest.approx(
        np.expm1(0.45)
    )


def test_a_long_calm_is_not_followed_by_a_long_run_of_misses():
    joint = started(delay=1, window=40).update(P[[0] * 600], P[[0] * 600])
    assert joint.theta_ == -2
    _, intervals = joint.backtest(P[:100], Y[:100])
    assert joint_coverage_score(Y[40:100], intervals[40:]) > 0.7


def test_thresholds_never_turn_infinite():
    lone = np.vstack([np.zeros((12, 3)), np.eye(3), np.zeros((12, 3))])
    assert np.isinf(
        joint_thresholds(lone[3:15], 0.9, "max_rank_smooth").thresholds
    ).any()
    assert np.isfinite(started(window=12).backtest(0 * lone, lone)[1]).all()


def test_too_few_rows_are_refused_or_infinite_until_the_window_has_filled():
    joint = started(Y[:5] - P[:5], window=30)
    with pytest.raises(ValueError, match=r"5 rows.*9 rows suffice"):
        joint.backtest(P, Y)
    _, intervals = joint.backtest(P, Y, allow_infinite_bounds=True)
    assert_array_equal(np.isinf(intervals).any(axis=(1, 2, 3)), np.arange(200) < 4)


def test_a_backtest_refuses_infinite_bands_that_were_issued_before_an_update():
    joint = started(Y[:5] - P[:5], window=30, delay=6).update(P[:6], Y[:6])
    assert np.isfinite(joint.thresholds_).all()
    with pytest.raises(ValueError, match="allow_infinite_bounds"):
        joint.backtest(P, Y)


def test_two_sides_that_would_cross_meet_instead():
    joint = started(conformity_score=SIGNED, delay=500, gamma=1).update(P[:99], P[:99])
    assert joint.theta_ == -2
    assert_allclose(np.ptp(joint.predict_interval(P[:1])[1], axis=2), 0, atol=1e-12)


def test_a_backtest_predicts_once_and_shows_a_bar_if_it_is_long(monkeypatch, capsys):
    calls = []
    model = Predictor(lambda X: calls.append(len(X)) or X)
    joint = JointTimeSeriesRegressor(model, delay=24).conformalize(P[:40], Y[:40])
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    joint.backtest(P, Y)
    assert calls == [40, 200] and "200/200" in capsys.readouterr().err
    assert joint.backtest(P[:0], Y[:0], progress=False)[1].shape == (0, 3, 2, 1)
    joint.backtest(P, Y, progress=False)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "params",
    [
        {"delay": 0},
        {"delay": 1.5},
        {"window": 0},
        {"gamma": 0},
        {"gamma": np.nan},
        {"update_every": 0},
    ],
)
def test_bad_settings(params):
    with pytest.raises(ValueError, match=f"{next(iter(params))} must be"):
        started(**params)


def test_an_infinite_refresh_keeps_the_latest_finite_thresholds():
    large = 100 * abs(Y[:12] - P[:12])
    lone = np.vstack([np.zeros((9, 3)), np.eye(3)])
    assert np.isinf(joint_thresholds(lone, 0.9, "max_rank_smooth").thresholds).all()
    errors = np.vstack([large, lone])
    joint = started(window=12, delay=12, gamma=1e-12).update(0 * errors, errors)
    expected = joint_thresholds(large, 0.9, "max_rank_smooth").thresholds
    assert_allclose(joint.thresholds_[:, 0], expected)


@pytest.mark.parametrize(
    ("window", "n_rows", "remedy"),
    [(5, 100, "Raise window"), (50, 5, "Add rows"), (None, 5, "Add rows")],
)
def test_the_error_names_what_limits_the_rows(window, n_rows, remedy):
    y = np.random.default_rng(0).normal(size=(n_rows, 2))
    regressor = JointTimeSeriesRegressor("precomputed", window=window)
    regressor.conformalize(0 * y, y)
    with pytest.raises(ValueError, match=f"9 rows suffice. {remedy}"):
        regressor.predict_interval(y)
    with pytest.raises(ValueError, match=f"9 rows suffice. {remedy}"):
        regressor.backtest(y, y)
