"""One-sided bounds against the thresholds of the signed errors."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mapie.conformity_scores import AbsoluteConformityScore, ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from mapie_maxrank import (
    JointSplitConformalRegressor,
    JointTimeSeriesRegressor,
    joint_thresholds,
)
from mapie_maxrank.metrics import joint_coverage_score, mean_width_score
from tests.regression.helpers import (
    POINTWISE,
    LogScore,
    Predictor,
    make,
    make_data,
    precomputed,
    train,
)
from tests.regression.test_storage import load

X, Y = make_data(300)
P = np.tile(20 + 3 * X[:, [1]], 3)
SCALE = 0.2 + X[:, :1]
SIDES = [("upper", 1, 1), ("lower", 0, -1)]


def limits(scores, level=0.9):
    return joint_thresholds(scores, level).thresholds


@pytest.mark.parametrize(("side", "index", "sign"), SIDES)
def test_with_scales_groups_and_levels(side, index, sign):
    groups = X[:, 1] > 0.5
    joint = precomputed(confidence_level=[0.9, 0.7], side=side)
    joint.conformalize(P, Y, partition=groups, scale=SCALE)
    _, found = joint.predict_interval(P, partition=groups, scale=SCALE)
    assert_array_equal(found[:, :, 1 - index], -sign * np.inf)
    for rows in (groups, ~groups):
        for k, level in enumerate([0.9, 0.7]):
            margins = limits((sign * (Y - P) / SCALE)[rows], level) * SCALE[rows]
            assert_allclose(found[rows, :, index, k], P[rows] + sign * margins)


@pytest.mark.parametrize(("side", "index", "sign"), SIDES)
@pytest.mark.parametrize(
    ("score", "divisor"),
    [
        ("absolute", 1),
        (AbsoluteConformityScore(sym=False), 1),
        ("gamma", P),
        ("std_normalized", SCALE),
        (ResidualNormalisedScore(LinearRegression().fit(X, SCALE[:, 0]), True), SCALE),
    ],
)
def test_with_each_score(score, divisor, side, index, sign):
    model = Predictor(lambda X, return_std=False: (P, SCALE) if return_std else P)
    joint = JointSplitConformalRegressor(model, 0.9, score, side=side)
    found = joint.conformalize(X, Y).predict_interval(X)[1][:, :, index, 0]
    assert_allclose(found, P + sign * limits(sign * (Y - P) / divisor) * divisor)


def test_a_side_per_target():
    joint = precomputed(side=["upper", "both", "lower"]).conformalize(P, Y)
    errors, inf = Y - P, np.full(300, np.inf)
    a, b, c = limits(np.c_[errors[:, 0], abs(errors[:, 1]), -errors[:, 2]])
    _, found = joint.predict_interval(P)
    assert_allclose(found[:, :, 0, 0], P - np.c_[inf, 0 * P[:, 0] + b, 0 * P[:, 0] + c])
    assert_allclose(found[:, :, 1, 0], P + np.array([a, b, np.inf]))
    inside = (errors[:, 0] <= a) & (abs(errors[:, 1]) <= b) & (-errors[:, 2] <= c)
    assert joint_coverage_score(Y, found) == inside.mean()
    assert mean_width_score(found) == np.inf


@settings(max_examples=25)
@given(
    arrays(float, (20, 3), elements=st.integers(-3, 3).map(lambda k: k / 10)),
    st.sampled_from(["upper", "lower", ["lower", "both", "upper"]]),
    st.sampled_from(["max_rank", "max_rank_smooth", "max_rank_narrow", "max_t_scaled"]),
)
def test_holding_out_each_row_misses_no_more_than_the_budget(errors, side, correction):
    joint = precomputed(confidence_level=0.8, side=side, correction=correction)
    points, covered = np.full((20, 3), 1.1), 0
    y = points + errors
    for i in range(20):
        joint.conformalize(points[1:], np.delete(y, i, axis=0))
        _, found = joint.predict_interval(points[:1], allow_infinite_bounds=True)
        covered += joint_coverage_score(y[[i]], found)
    assert covered >= 16


@pytest.mark.parametrize(("side", "index", "sign"), SIDES)
@pytest.mark.parametrize("method", ["plus", "minmax"])
@pytest.mark.parametrize("kind", ["cross", "bootstrap"])
def test_resampling_gives_the_side_of_a_signed_score(kind, method, side, index, sign):
    """Bonferroni gives each side half of alpha, so one side alone has 95%."""
    params = {"correction": "bonferroni", "method": method}
    one = make(kind, confidence_level=0.95, side=side, **params)
    both = make(kind, conformity_score=AbsoluteConformityScore(sym=False), **params)
    found, expected = (train(r, X, Y).predict_interval(X[:9])[1] for r in (one, both))
    assert_allclose(found[:, :, index], expected[:, :, index])
    assert_array_equal(found[:, :, 1 - index], -sign * np.inf)


def test_a_tracked_upper_bound_misses_only_above():
    joint = JointTimeSeriesRegressor("precomputed", side="upper", update_every=1)
    _, found = joint.conformalize(P[:50], Y[:50]).backtest(P[50:], Y[50:])
    missed = (Y[50:] > found[:, :, 1, 0]).any(axis=1).mean()
    assert_allclose(missed, 0.1 + joint.update(P[50:], Y[50:]).theta_ / (0.1 * 250))
    assert_array_equal(found[:, :, 0], -np.inf)


def test_a_score_without_a_sign_is_refused():
    class Unsigned(LogScore):
        def get_signed_conformity_scores(self, y, y_pred, **kwargs):
            return abs(np.log(y / y_pred))

    score = Unsigned()
    score.consistency_check = False
    with pytest.raises(ValueError, match="is not consistent"):
        precomputed(conformity_score=score, side="lower").conformalize(P, Y)
    assert score.sym


@pytest.mark.parametrize("kind", POINTWISE)
@pytest.mark.parametrize(
    ("side", "message"),
    [("top", "Unknown side 'top'"), (["upper"] * 2, "side lists 2 sides, but y has 3")],
)
def test_bad_sides(kind, side, message):
    with pytest.raises(ValueError, match=message):
        train(make(kind, side=side), X, Y)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_regressors_have_both_sides_and_notice_a_change(version):
    regressor, _ = load(f"format_{version}_varied")["flat"]
    assert regressor.get_params()["side"] == "both"
    regressor = pickle.loads(pickle.dumps(regressor.set_params(side="upper")))
    with pytest.raises(NotFittedError, match="side changed"):
        regressor.predict_interval(Y[:, 0])
