from unittest import mock

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    ResidualNormalisedScore,
)
from mapie.regression import SplitConformalRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import BayesianRidge, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR

from mapie_maxrank import JointSplitConformalRegressor, joint_thresholds
from mapie_maxrank.corrections import Bonferroni, MaxRank
from tests.regression.helpers import LogScore, Predictor, make_data, precomputed

X_TRAIN, Y_TRAIN = make_data(200, seed=0)
X_CAL, Y_CAL = make_data(333, seed=1)
X_TEST, _ = make_data(20, seed=2)
MODEL = LinearRegression().fit(X_TRAIN, Y_TRAIN)
MODELS = [LinearRegression().fit(X_TRAIN, y) for y in Y_TRAIN.T]
SCALE = LinearRegression().fit(X_TRAIN, abs(Y_TRAIN - MODEL.predict(X_TRAIN))[:, 0])


def ours(estimator=MODEL, y=Y_CAL, **params):
    regressor = JointSplitConformalRegressor(estimator, **params)
    if not regressor.prefit:
        regressor.fit(X_TRAIN, Y_TRAIN)
    return regressor.conformalize(X_CAL, y)


def mapie(k, level, score):
    return SplitConformalRegressor(MODELS[k], level, score).conformalize(
        X_CAL, Y_CAL[:, k]
    )


def assert_same(first, second):
    pairs = zip(
        first.predict_interval(X_TEST), second.predict_interval(X_TEST), strict=True
    )
    for actual, expected in pairs:
        assert_allclose(actual, expected, rtol=1e-12, strict=True)


@pytest.mark.parametrize("level", [0.9, [0.95, 0.5, 0.8]])
@pytest.mark.parametrize(
    "score",
    [
        "absolute",
        LogScore(),
        ResidualNormalisedScore(random_state=0),
        ResidualNormalisedScore(Ridge(), split_size=0.4, random_state=1),
        ResidualNormalisedScore(SCALE, prefit=True),
    ],
)
def test_one_target_equals_mapie(score, level):
    joint = ours(MODELS[0], Y_CAL[:, 0], confidence_level=level, conformity_score=score)
    twin = mapie(0, level, score)
    assert_same(joint, twin)
    assert_allclose(joint.conformity_scores, twin.conformity_scores, strict=True)
    assert_allclose(joint.predict(X_TEST), twin.predict(X_TEST), strict=True)


@pytest.mark.parametrize(
    ("correction", "alphas"),
    [
        ("none", [0.1] * 3),
        ("bonferroni", [0.1 / 3] * 3),
        (Bonferroni([1, 2, 2]), [0.02, 0.04, 0.04]),
    ],
)
@pytest.mark.parametrize(
    "scores",
    [
        ["absolute"] * 3,
        ["gamma"] * 3,
        [AbsoluteConformityScore(sym=False)] * 3,
        [ResidualNormalisedScore(random_state=0, sym=False)] * 3,
        ["gamma", "absolute", LogScore(sym=False)],
    ],
)
def test_fixed_levels_equal_mapie_per_target(correction, alphas, scores):
    joint = ours(conformity_score=scores, correction=correction)
    _, intervals = joint.predict_interval(X_TEST)
    for k, (alpha, score) in enumerate(zip(alphas, scores, strict=True)):
        twin = mapie(k, 1 - alpha, score)
        assert_allclose(intervals[:, k], twin.predict_interval(X_TEST)[1], rtol=1e-12)
        assert_allclose(
            joint.conformity_scores[:, k], twin.conformity_scores, atol=1e-9
        )


def test_attributes_are_those_of_the_correction():
    joint, residuals = (
        ours(confidence_level=[0.8, 0.9]),
        abs(Y_CAL - MODEL.predict(X_CAL)),
    )
    expected = joint_thresholds(residuals, 0.9)
    assert_array_equal(joint.conformity_scores, residuals)
    assert_array_equal(joint.thresholds_[:, 1], expected.thresholds)
    assert_array_equal(joint.adjusted_alphas_[:, 1], expected.adjusted_alphas)
    assert joint.target_names_ == ["y0", "y1", "y2"]


def test_both_sides_of_a_target_take_its_weight():
    score, residuals = AbsoluteConformityScore(sym=False), Y_CAL - MODEL.predict(X_CAL)
    columns = np.stack([-residuals, residuals], axis=2).reshape(-1, 6)
    assert_array_equal(
        ours(conformity_score=score, correction=MaxRank([1, 2, 5])).thresholds_[:, 0],
        joint_thresholds(columns, 0.9, MaxRank([1, 1, 2, 2, 5, 5])).thresholds,
    )


@pytest.mark.parametrize("estimator", [MODELS, tuple(MODELS), Predictor(MODEL.predict)])
def test_every_kind_of_prefit_estimator_agrees(estimator):
    assert_same(ours(estimator), ours())


def test_precomputed_agrees():
    joint = precomputed().conformalize(MODEL.predict(X_CAL), Y_CAL)
    given = MODEL.predict(X_TEST)
    points, intervals = joint.predict_interval(given)
    assert_array_equal(intervals, ours().predict_interval(X_TEST)[1])
    assert not np.shares_memory(points, given)


class Mean(BaseEstimator):
    """Accepts any y, but predicts a single column."""

    def fit(self, X, y):
        self.mean_ = np.mean(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


@pytest.mark.parametrize(
    "estimator",
    [
        SVR(),
        Mean(),
        make_pipeline(SelectKBest(f_regression, k=1), Ridge()),
        GridSearchCV(SVR(), {"C": [1, 2]}, cv=2),
    ],
)
def test_single_output_estimators_are_fitted_per_target(estimator):
    by_hand = [clone(estimator).fit(X_TRAIN, y) for y in Y_TRAIN.T]
    assert_same(ours(estimator, prefit=False), ours(by_hand))


@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestRegressor(3, random_state=0),
        GridSearchCV(MultiOutputRegressor(SVR()), {"estimator__C": [1, 2]}, cv=2),
    ],
)
def test_multi_output_estimators_are_fitted_once(estimator):
    by_hand = clone(estimator).fit(X_TRAIN, Y_TRAIN)
    assert_same(ours(estimator, prefit=False), ours(by_hand))


def test_default_estimator_is_linear():
    assert_same(ours(None, prefit=False), ours())


def test_the_model_predicts_once_a_call():
    spy = mock.Mock(side_effect=MODEL.predict)
    joint = ours(Predictor(spy), confidence_level=[0.8, 0.9], conformity_score="gamma")
    joint.predict_interval(X_TEST)
    first, second = (call.args[0] for call in spy.call_args_list)
    assert np.array_equal(first, X_CAL) and np.array_equal(second, X_TEST)


def test_a_clone_keeps_a_prefit_model():
    assert_same(clone(ours()).conformalize(X_CAL, Y_CAL), ours())


def test_calls_out_of_order():
    with pytest.raises(NotFittedError, match="before fit"):
        JointSplitConformalRegressor(prefit=False).conformalize(X_CAL, Y_CAL)
    with pytest.raises(ValueError, match="fit was called with prefit=True"):
        JointSplitConformalRegressor(MODEL).fit(X_CAL, Y_CAL)
    with pytest.raises(NotFittedError, match="estimator is None"):
        ours(None)
    with pytest.raises(NotFittedError, match="Call conformalize first"):
        ours(prefit=False).fit(X_CAL, Y_CAL).predict_interval(X_TEST)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (MODELS[:2], "lists 2 models, but y has 3"),
        (MODELS[0], "prediction has 1 target.*y has 3"),
        ([], "with a predict method"),
        ("precomputd", "with a predict method"),
        (Predictor(lambda X: np.ones((5, 3))), "333 rows, but the model returned 5"),
        (Predictor(lambda X: MODEL.predict(X) * [1, np.inf, 1]), "row 0, target 'y1'"),
    ],
)
def test_bad_prefit_estimators(estimator, message):
    with pytest.raises(ValueError, match=message):
        ours(estimator)


@pytest.mark.parametrize("estimator", [[BayesianRidge()] * 3, BayesianRidge])
def test_a_list_or_a_class_cannot_be_fitted(estimator):
    with pytest.raises(ValueError, match=r"must be an instance.*go with prefit=True"):
        ours(estimator, prefit=False)


@pytest.mark.parametrize("names", [["a", "b", "c"], ["pred_a", "pred_b", "pred_c"]])
def test_predicted_columns_are_matched_by_name(names):
    y = pd.DataFrame(Y_CAL, columns=["a", "b", "c"])
    predicted = pd.DataFrame(MODEL.predict(X_CAL), columns=names)
    joint = precomputed().conformalize(predicted, y)
    expected = ours().predict_interval(X_CAL)[1]
    assert_array_equal(joint.predict_interval(predicted[names[::-1]])[1], expected)
    with pytest.raises(ValueError, match="were expected"):
        joint.predict_interval(predicted.add_suffix("!"))


def test_prefit_columns_are_never_mixed_up():
    y = pd.DataFrame(Y_CAL, columns=["a", "b", "c"])
    predicted = pd.DataFrame(MODEL.predict(X_CAL), columns=y.columns)
    joint = precomputed().conformalize(predicted[["c", "a", "b"]], y)
    assert_array_equal(joint.thresholds_, ours().thresholds_)
    with pytest.raises(ValueError, match="last time they were"):
        ours(y=y).conformalize(X_CAL, y[["c", "a", "b"]])


def test_nine_rows_suffice_for_one_target():
    joint = precomputed().conformalize(np.zeros(9), np.arange(1, 10))
    assert_allclose(joint.predict_interval([0])[1].ravel(), [-9, 9])
