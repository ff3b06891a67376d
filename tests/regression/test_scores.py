"""The adapter to MAPIE's scores: coverage, and each of their traps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    QuantileRegressionScore,
    ResidualNormalisedScore,
    StdConformityScore,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline

from mapie_maxrank import JointSplitConformalRegressor, joint_thresholds
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import (
    LogScore,
    Predictor,
    by_hand,
    make,
    make_data,
    precomputed,
)

X, Y = make_data(200)
MODEL = LinearRegression().fit(X, Y)


def conformalized(score, estimator=MODEL, X=X, y=Y):
    return JointSplitConformalRegressor(estimator, 0.9, score).conformalize(X, y)


def with_scale(function):
    return ResidualNormalisedScore(Predictor(function), prefit=True)


@pytest.mark.parametrize(
    "score",
    [
        "absolute",
        AbsoluteConformityScore(sym=False),
        "gamma",
        ResidualNormalisedScore(random_state=0),
        with_scale(lambda X: 0.2 + X[:, 0]),
        "std_normalized",
        LogScore(),
        ["gamma", ResidualNormalisedScore(random_state=0), "std_normalized"],
    ],
)
def test_joint_coverage(score):
    n, n_test, levels = 20_000, 20_000, np.array([0.8, 0.95])
    joint = make(
        "split", BayesianRidge(), conformity_score=score, confidence_level=levels
    )
    joint.fit(X, Y).conformalize(*make_data(n, seed=1))
    X_test, Y_test = make_data(n_test, seed=2)
    coverage = joint_coverage_score(Y_test, joint.predict_interval(X_test)[1])
    scored = np.isfinite(joint.conformity_scores[:, 0]).sum()
    error = np.sqrt(levels * (1 - levels) * (1 / scored + 1 / n_test))
    assert (abs(coverage - levels) < 4 * error).all()


@pytest.mark.parametrize(
    "score", ["absolute", "gamma", LogScore(), with_scale(lambda X: 0.3 * X)]
)
@given(st.floats(1e-3, 1e12), st.floats(1e-3, 1e12))
def test_a_value_whose_score_is_the_threshold_is_covered(score, true, predicted):
    y, y_pred = np.full(19, true), np.full(19, predicted)
    joint = precomputed(conformity_score=score).conformalize(y_pred, y)
    assert joint_coverage_score(y, joint.predict_interval(y_pred)[1]) == 1


def test_std_bounds_follow_the_deviation():
    def predict(X, return_std=False):
        return MODEL.predict(X), X[:, 0] + 0.2

    variance = (X[:, [0]] + 0.2) ** 2
    expected = joint_thresholds(abs(Y - MODEL.predict(X)) / variance).thresholds
    joint = conformalized(StdConformityScore(power=2), Predictor(predict))
    points, intervals = joint.predict_interval(X)
    assert_allclose(intervals[:, :, 1, 0] - points, expected * variance)


@pytest.mark.parametrize("eps", [1e-8, 0.5, 0])
def test_only_a_chosen_eps_clips_deviations_that_are_positive(eps):
    std = np.where(X < 0.1, 0, np.where(X < 0.5, 1e-12, X))[:, [0, 1, 0]]
    model = Predictor(lambda X, return_std: (MODEL.predict(X), std))
    divisor = np.maximum(std, 0.5) if eps == 0.5 else np.where(std > 0, std, 1e-8)
    found = conformalized(StdConformityScore(eps=eps), model).predict_interval(X)[1]
    assert_allclose(found, by_hand(MODEL.predict(X), Y, divisor))


def test_std_reaches_the_models_inside_a_multi_output_regressor():
    model = MultiOutputRegressor(BayesianRidge()).fit(X, Y)
    assert_array_equal(
        conformalized("std_normalized", model).predict_interval(X)[1],
        conformalized("std_normalized", model.estimators_).predict_interval(X)[1],
    )
    piped = make_pipeline("passthrough", MultiOutputRegressor(BayesianRidge())).fit(
        X, Y
    )
    assert_array_equal(
        conformalized("std_normalized", piped).predict_interval(X)[1],
        conformalized("std_normalized", model).predict_interval(X)[1],
    )


def test_a_models_own_type_error_is_not_blamed_on_return_std():
    with pytest.raises(TypeError, match="has no len"):
        conformalized("std_normalized", Predictor(lambda X, return_std: len(1)))


def test_only_the_targets_that_need_a_deviation_are_asked_for_one():
    models = [BayesianRidge().fit(X, Y[:, 0]), LinearRegression().fit(X, Y[:, 1])]
    joint = conformalized(["std_normalized", "absolute"], models, y=Y[:, :2])
    mean, std = models[0].predict(X, return_std=True)
    assert_allclose(joint.conformity_scores[:, 0], abs(Y[:, 0] - mean) / std)


@pytest.mark.parametrize(
    "estimator", [MODEL, "precomputed", Predictor(lambda X, **_: MODEL.predict(X))]
)
def test_std_needs_a_model_that_gives_one(estimator):
    with pytest.raises(ValueError, match="return_std=True"):
        conformalized("std_normalized", estimator)


@pytest.mark.parametrize(
    "score",
    [
        "residual_normalized",
        [ResidualNormalisedScore(random_state=s) for s in range(3)],
    ],
)
def test_all_targets_spend_the_same_rows_on_their_scales(score):
    scores = conformalized(score).conformity_scores
    assert np.isfinite(scores).all(axis=1).sum() == 150


def test_an_unseeded_score_spends_other_rows_each_time():
    first, second = (conformalized("residual_normalized") for _ in range(2))
    assert (
        np.isnan(first.conformity_scores) != np.isnan(second.conformity_scores)
    ).any()


@pytest.mark.filterwarnings("ignore:.* times as wide as the absolute")
def test_many_zero_residuals_get_a_warning_with_a_way_out():
    exact = np.where(X[:, [0]] < 0.4, MODEL.predict(X), Y)
    with pytest.warns(UserWarning, match=r"residuals of target 'y.' are 0.*'absolute'"):
        conformalized("residual_normalized", y=exact)
    # If all are 0 the scale is constant, which does no harm.
    joint = conformalized("residual_normalized", y=MODEL.predict(X))
    assert_array_equal(joint.thresholds_, 0)


def test_a_subclass_of_the_residual_score_keeps_its_methods():
    class Doubled(ResidualNormalisedScore):
        def get_signed_conformity_scores(self, y, y_pred, **kwargs):
            return 2 * super().get_signed_conformity_scores(y, y_pred, **kwargs)

        def get_estimation_distribution(self, y_pred, scores, **kwargs):
            return super().get_estimation_distribution(y_pred, scores / 2, **kwargs)

    doubled = conformalized(Doubled(random_state=0, consistency_check=True))
    plain = conformalized(ResidualNormalisedScore(random_state=0))
    assert_allclose(doubled.thresholds_, 2 * plain.thresholds_)
    assert_allclose(doubled.predict_interval(X)[1], plain.predict_interval(X)[1])


@pytest.mark.parametrize("score", ["gamma", ["absolute", "gamma", "gamma"]])
def test_the_size_of_the_blocks_changes_nothing(score, monkeypatch):
    labels = X[:, 0] > 0.5

    def intervals():
        joint = JointSplitConformalRegressor(MODEL, [0.5, 0.8], score)
        joint.conformalize(X, Y, partition=labels)
        return joint.predict_interval(X, partition=labels)[1]

    whole = intervals()
    monkeypatch.setattr("mapie_maxrank.regression._steps.score._BLOCK_CELLS", 20)
    assert_array_equal(intervals(), whole)


@pytest.mark.parametrize("wrong", ["y", "prediction"])
@pytest.mark.parametrize("k", range(3))
def test_the_gamma_score_names_the_target_of_a_single_zero(k, wrong):
    arrays = {"prediction": MODEL.predict(X), "y": Y.copy()}
    arrays[wrong][17, k] = 0
    with pytest.raises(ValueError, match=f"target 'y{k}' failed"):
        precomputed(conformity_score="gamma").conformalize(*arrays.values())


def test_a_gamma_prediction_below_zero_names_its_target():
    joint = precomputed(conformity_score="gamma").conformalize(MODEL.predict(X), Y)
    with pytest.raises(ValueError, match="target 'y1' failed"):
        joint.predict_interval([[1, -1, 1]])


def test_too_few_rows_counts_those_left():
    joint = conformalized("residual_normalized", X=X[:32], y=Y[:32])
    with pytest.raises(ValueError, match="24 rows besides those spent"):
        joint.predict_interval(X)


@pytest.mark.filterwarnings("ignore:.* times as wide as the absolute")
def test_negative_scales_are_clipped_in_the_bounds_too():
    with pytest.warns(UserWarning, match="negative scales"):
        joint = conformalized(with_scale(lambda X: X[:, 0] - 0.5))
        points, intervals = joint.predict_interval(X)
    scales = np.maximum(X[:, [0]] - 0.5, 1e-8)
    assert_allclose(intervals[:, :, 1, 0] - points, scales * joint.thresholds_.T)


def test_a_zero_scale_and_too_few_rows_give_infinite_bounds():
    joint = conformalized(with_scale(lambda X: 0 * X[:, 0]), X=X[:5], y=Y[:5])
    _, intervals = joint.predict_interval(X[:1], allow_infinite_bounds=True)
    assert_array_equal(intervals[0, :, :, 0], [[-np.inf, np.inf]] * 3)


def test_residual_score_on_sequences_equals_that_on_flat_rows():
    sequences = np.random.default_rng(0).normal(size=(400, 5, 2))
    y, score = make_data(400, 10)[1], ResidualNormalisedScore(random_state=0)
    model = Predictor(lambda X: 20 + X.reshape(len(X), -1) / 10)
    deep, flat = (
        conformalized(score, model, each, y).predict_interval(each)[1]
        for each in (sequences, sequences.reshape(400, 10))
    )
    assert_array_equal(deep, flat)


@pytest.mark.parametrize("extra", ["text", np.nan])
def test_residual_score_on_a_table_that_the_default_cannot_read(extra):
    table = pd.DataFrame(X, columns=["a", "b"]).assign(c=extra)
    reader = make_pipeline(
        make_column_transformer(("passthrough", ["a", "b"])), LinearRegression()
    ).fit(table, Y)
    with pytest.raises(ValueError, match="residual_estimator that can"):
        conformalized("residual_normalized", reader, table)
    joint = conformalized(
        ResidualNormalisedScore(reader, random_state=0), reader, table
    )
    plain = conformalized(ResidualNormalisedScore(random_state=0))
    assert_allclose(joint.predict_interval(table)[1], plain.predict_interval(X)[1])


class Inconsistent(LogScore):
    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return y_pred * np.exp(conformity_scores) * (1 + 1e-6)


class Root(LogScore):
    def get_signed_conformity_scores(self, y, y_pred, **kwargs):
        return np.sqrt(y) - np.sqrt(y_pred)

    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return (np.sqrt(y_pred) + conformity_scores) ** 2


@pytest.mark.parametrize(
    ("score", "y", "message"),
    [
        ("absolut", Y, "Unknown conformity_score.*absolute.*gamma"),
        (["absolute"] * 2, Y, "lists 2 scores, but y has 3"),
        (QuantileRegressionScore(), Y, "JointConformalizedQuantileRegressor"),
        ("gamma", Y * [1, 1, -1], "target 'y2' failed.*strictly positive"),
        (LogScore(), Y * [1, -1, 1], "NaN.*conformity scores.*target 'y1'"),
        (Inconsistent(), Y, "target 'y0' is not consistent"),
        (Inconsistent(), Y * 1e9, "target 'y0' is not consistent"),
        (with_scale(MODEL.predict), Y, "residual_estimator predicts 3 columns"),
    ],
)
def test_bad_scores(score, y, message):
    with np.errstate(invalid="ignore"), pytest.raises(ValueError, match=message):
        conformalized(score, y=y)


def test_an_inverse_that_folds_back_is_refused():
    joint = precomputed(conformity_score=Root()).conformalize([4] * 9, [9] * 9)
    assert_allclose(joint.predict_interval([4])[1].ravel(), [1, 9])
    # At 0.01 the lower bound would be 0.81, though y = 0.01 has a score of 0.
    with pytest.raises(ValueError, match="fall as the score rises"):
        joint.predict_interval([0.01])


def test_deviations_and_residual_models_each_serve_their_own_target():
    model = Predictor(lambda X, return_std: (MODEL.predict(X), 1 + X[:, 1]))
    scores = ["std_normalized", with_scale(lambda X: 0.2 + X[:, 0]), "absolute"]
    divisors = np.column_stack([1 + X[:, 1], 0.2 + X[:, 0], np.ones(len(X))])
    found = conformalized(scores, model).conformity_scores
    assert_allclose(found, abs(Y - MODEL.predict(X)) / divisors)


def test_a_score_with_state_is_copied_for_each_target():
    class Centred(AbsoluteConformityScore):
        def get_signed_conformity_scores(self, y, y_pred, **kwargs):
            self.unit = np.round(y[0])
            return (y - y_pred) / self.unit

        def get_estimation_distribution(self, y_pred, scores, **kwargs):
            return y_pred + scores * self.unit

    score, units = Centred(), np.array([1, 10, 100])
    predicted, y = MODEL.predict(X) * units, Y * units
    joint = precomputed(conformity_score=score).conformalize(predicted, y)
    assert_allclose(joint.predict_interval(predicted)[1], by_hand(predicted, y))
    assert vars(score) == vars(Centred())


@pytest.mark.parametrize("sym", [True, False])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_residual_model_that_widens_the_intervals_gets_a_warning(sym, grouped):
    rng = np.random.default_rng(0)
    X, y = rng.uniform(size=(600, 1)), rng.normal(size=(600, 2))
    options = {"partition": np.arange(600) % 2 if grouped else None}

    def widths(power):
        score = "absolute" if sym else AbsoluteConformityScore(sym=False)
        if power:
            model = LinearRegression().fit(X, power * X[:, 0])
            model.predict = lambda X: np.exp(power * X[:, 0])
            score = [score, ResidualNormalisedScore(model, True, sym=sym)]
        zero = Predictor(lambda X: 0 * y)
        joint = JointSplitConformalRegressor(zero, 0.9, score).conformalize(
            X, y, **options
        )
        return np.ptp(joint.predict_interval(X, **options)[1][:, 1], axis=1).mean()

    assert 1 < widths(2) / widths(0) < 3
    with pytest.warns(
        UserWarning, match=r"'y1' .* times as wide.*ResidualSpread"
    ) as seen:
        ratio = widths(6) / widths(0)
    assert f" {ratio:.3g} times" in str(seen[0].message)


def test_one_row_of_deviations_serves_all_rows():
    X, y = make_data(100, m=2)
    model = Predictor(lambda X, return_std: (20 + X, [[1.0, 3.0]]))
    joint = JointSplitConformalRegressor(model, 0.9, "std_normalized").conformalize(
        X, y
    )
    assert_allclose(joint.predict_interval(X)[1], by_hand(20 + X, y))


@pytest.mark.parametrize("value", [0, -2])
def test_the_gamma_score_names_the_value_that_it_refuses(value):
    y = np.ones((20, 2))
    y[3, 1] = value
    regressor = JointSplitConformalRegressor("precomputed", conformity_score="gamma")
    for arguments in [(y, abs(y) + 1), (abs(y) + 1, y)]:
        with pytest.raises(ValueError, match=f"'y1'.*but one is {value}. Use"):
            regressor.conformalize(*arguments)


def test_a_streams_scales_are_checked_on_all_its_rows():
    """The scales are steady at first, for as many rows as the window holds."""
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(600, 1))
    X[:100] = 0.5
    y = rng.normal(size=(600, 1))
    model = LinearRegression().fit(X, y)
    model.predict = lambda X: np.exp(8 * X[:, 0])
    stream = make(
        "time_series",
        Predictor(np.zeros_like),
        conformity_score=ResidualNormalisedScore(model, prefit=True),
        prefit=True,
        window=100,
    )
    with pytest.warns(UserWarning, match="times as wide as the absolute"):
        stream.conformalize(X, y)
