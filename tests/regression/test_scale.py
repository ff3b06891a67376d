"""A known scale for each row."""

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore, ResidualNormalisedScore
from mapie.regression import SplitConformalRegressor
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

from mapie_maxrank import JointSplitConformalRegressor, compare_corrections
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import (
    POINTWISE,
    LogScore,
    Predictor,
    by_hand,
    make,
    make_data,
    precomputed,
    train,
)

X, Y = make_data(200)
P = LinearRegression().fit(X, Y).predict(X)
PER_ROW = 0.2 + X[:, 0]
PER_CELL = np.column_stack([PER_ROW, 1 + X[:, 1], 3 * PER_ROW**2])


@pytest.mark.parametrize(
    "scale", [PER_ROW, PER_ROW[:, None], PER_CELL, 1e-30 * PER_CELL]
)
def test_it_equals_dividing_by_hand(scale):
    joint = precomputed().conformalize(P, Y, scale=scale)
    expected = by_hand(P, Y, scale.reshape(200, -1))
    assert_allclose(joint.predict_interval(P, scale=scale)[1], expected)
    frame = joint.predict_frame(P, scale=scale)
    assert_allclose(frame["y2_upper_0.9"], expected[:, 2, 1, 0])


def test_signed_residuals_and_groups_equal_dividing_by_hand():
    joint, labels = (
        precomputed(conformity_score=AbsoluteConformityScore(False)),
        X[:, 1] > 0.5,
    )
    joint.conformalize(P, Y, partition=labels, scale=PER_CELL)
    found = joint.predict_interval(P, partition=labels, scale=PER_CELL)[1]
    joint.conformalize(P / PER_CELL, Y / PER_CELL, partition=labels)
    divided = joint.predict_interval(P / PER_CELL, partition=labels)[1]
    assert_allclose(found, divided * PER_CELL[:, :, None, None])


def test_one_target_equals_mapies_prefit_residual_score():
    model, scale = (
        LinearRegression().fit(X, Y[:, 0]),
        LinearRegression().fit(X, PER_ROW),
    )
    twin = SplitConformalRegressor(
        model, 0.9, ResidualNormalisedScore(scale, prefit=True)
    )
    joint = JointSplitConformalRegressor(model).conformalize(X, Y[:, 0], scale=PER_ROW)
    twin.conformalize(X, Y[:, 0])
    assert_allclose(joint.conformity_scores, twin.conformity_scores)
    assert_allclose(
        joint.predict_interval(X, scale=PER_ROW)[1], twin.predict_interval(X)[1]
    )


@pytest.mark.parametrize(
    ("kind", "params"),
    [
        *((kind, {}) for kind in POINTWISE),
        ("cross", {"method": "base"}),
        ("cross", {"method": "minmax"}),
    ],
)
def test_it_equals_a_residual_model_that_predicts_it(kind, params, monkeypatch):
    monkeypatch.setattr("mapie_maxrank.regression._resampling.ensembles._MOST_ROWS", 70)
    score = ResidualNormalisedScore(Predictor(lambda X: 0.2 + X[:, 0]), prefit=True)
    modelled = train(make(kind, conformity_score=score, **params), X, Y)
    given = train(make(kind, **params), X, Y, scale=PER_ROW)
    assert_allclose(
        given.predict_interval(X, scale=PER_ROW)[1], modelled.predict_interval(X)[1]
    )


@pytest.mark.parametrize("kind", ["cross", "bootstrap"])
@pytest.mark.parametrize("method", ["plus", "minmax"])
def test_each_target_has_its_own_scale_when_resampling(kind, method):
    zero = DummyRegressor(strategy="constant", constant=[0, 0, 0])
    joint = train(make(kind, zero, method=method), X, Y - P, scale=PER_CELL)
    rows = ~np.isnan(joint.conformity_scores[:, 0])  # those that some model left out
    found = joint.predict_interval(X[rows], scale=PER_CELL[rows])[1]
    assert_allclose(found, by_hand(0 * P[rows], (Y - P)[rows], PER_CELL[rows]))


def test_a_value_on_the_threshold_stays_covered():
    rng = np.random.default_rng(0)
    for predicted, true, scale in 10 ** rng.uniform(-5, 5, (200, 3, 1)) * np.ones(9):
        joint = precomputed().conformalize(predicted, true, scale=scale)
        assert (
            joint_coverage_score(
                true, joint.predict_interval(predicted, scale=scale)[1]
            )
            == 1
        )


def test_the_comparison_uses_it():
    options = {"corrections": "max_rank", "n_splits": 1, "random_state": 0}
    table = compare_corrections(Y, P, scale=PER_CELL, **options)
    rows, test = np.split(np.random.default_rng(0).permutation(200), 2)
    widths = np.ptp(by_hand(P[rows], Y[rows], PER_CELL[rows]), axis=2)[0, :, 0]
    expected = widths / PER_CELL[rows[0]] * PER_CELL[test]
    assert table["mean_width"].item() == pytest.approx(expected.mean())


@pytest.mark.parametrize("kind", POINTWISE)
@pytest.mark.parametrize(
    ("scale", "message"),
    [
        (PER_CELL * [1, 0, 1], "must be positive, but is 0 at row 0, target 'y1'"),
        (-PER_ROW, "scale must be positive"),
        (PER_ROW * np.nan, "NaN or infinite value.* in scale"),
        (PER_CELL * np.inf, "NaN or infinite value.* in scale"),
        (PER_CELL[:, :2], r"scale has shape \(200, 2\).*\(200, 3\)"),
        (PER_CELL[0], r"scale has shape \(3,\)"),
        (2.0, r"scale has shape \(\)"),
    ],
)
def test_bad_scales(kind, scale, message):
    with pytest.raises(ValueError, match=message):
        train(make(kind), X, Y, scale=scale)
    with pytest.raises(ValueError, match=message):
        train(make(kind), X, Y, scale=PER_ROW).predict_interval(X, scale=scale)


@pytest.mark.parametrize("kind", POINTWISE)
def test_it_is_given_in_both_phases_or_in_neither(kind):
    scaled = train(make(kind), X, Y, scale=PER_ROW)
    assert_allclose(scaled.predict(X), train(make(kind), X, Y).predict(X))
    with pytest.raises(ValueError, match="scale was not given now"):
        scaled.predict_interval(X)
    with pytest.raises(ValueError, match="scale was not given when conformalizing"):
        train(make(kind), X, Y).predict_interval(X, scale=PER_ROW)


@pytest.mark.parametrize(
    "score", ["gamma", "std_normalized", "residual_normalized", LogScore()]
)
def test_other_scores_cannot_take_one(score):
    with pytest.raises(
        ValueError, match="cannot be combined with the conformity_score"
    ):
        precomputed(conformity_score=score).conformalize(P, Y, scale=PER_ROW)
