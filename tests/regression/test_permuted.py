"""Columns in the wrong order are read rightly, or else get a warning."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from mapie_maxrank import JointSplitConformalRegressor, JointTimeSeriesRegressor
from mapie_maxrank.exceptions import CoverageWarning
from tests.regression.helpers import Predictor, by_hand, make, precomputed

RNG = np.random.default_rng(0)
P = RNG.normal([0, 100, 1000], size=(300, 3))
Y = P + RNG.normal(size=P.shape)
EXPECTED = by_hand(P, Y)
VALUES = "columns seem to be in another order"


def table(values, names):
    return pd.DataFrame(values, columns=names.split())


@pytest.mark.parametrize(
    ("targets", "columns", "order"),
    [
        ("t+1 t+2 t+3", "t-3 t-2 t-1", [0, 1, 2]),
        ("t-3 t-2 t-1", "t+1 t+2 t+3", [0, 1, 2]),
        ("t+1 t+2 t+3", "lag-3 lag-2 lag-1", [0, 1, 2]),
        ("t-1 t0 t+1", "p_t+1 p_t0 p_t-1", [2, 1, 0]),
        ("t+1 t+2 t+3", "p_t+3 p_t+2 p_t+1", [2, 1, 0]),
        ("1 2 3", "pred_1 pred_2 pred_3", [0, 1, 2]),
        ("7 8 9", "9 8 7", [2, 1, 0]),
        ("t_1 t_2 t_3", "out_0 out_1 out_2", [0, 1, 2]),
    ],
)
@pytest.mark.parametrize("table_first", [False, True])
def test_clear_names_are_read_in_silence(targets, columns, order, table_first):
    given = table(P[:, order], columns)
    joint = precomputed().conformalize(given if table_first else P, table(Y, targets))
    assert_allclose(joint.predict_interval(given)[1], EXPECTED)


@pytest.mark.parametrize(
    ("targets", "columns", "how", "order"),
    [
        ("1 2 3", "lag_3 lag_2 lag_1", "name", [2, 1, 0]),
        ("2 0 1", "0 1 2", "name", [1, 2, 0]),
        ("0 1 2", "2 0 1", "name", [2, 0, 1]),
        ("t_1 t_2 t_3", "t-3 t-2 t-1", "name", [2, 1, 0]),
        ("true_a true_b true_c", "pred_c pred_b pred_a", "position", [0, 1, 2]),
        ("flow_a flow_b flow_c", "c b a", "position", [0, 1, 2]),
        ("obs1 obs2 obs3", "sim3 sim2 sim1", "position", [0, 1, 2]),
    ],
)
def test_doubtful_names_keep_their_reading_and_warn(targets, columns, how, order):
    y = table(Y, targets)
    with pytest.warns(CoverageWarning, match=f"by {how} although"):
        found = precomputed().conformalize(P, y).predict(table(P[:, order], columns))
    assert_allclose(found, P)
    with pytest.warns(UserWarning) as seen:
        precomputed().conformalize(table(P[:, order[::-1]], columns), y)
    assert any(VALUES in str(each.message) for each in seen)


def test_default_names_are_doubtful_for_outcomes_and_scales_too():
    joint = JointTimeSeriesRegressor("precomputed").conformalize(P, table(Y, "2 0 1"))
    with pytest.warns(CoverageWarning, match="by name although"):
        joint.update(P[:1], pd.DataFrame(Y[:1]))
    scale = table(np.ones_like(P), "std_c std_b std_a")
    with pytest.warns(UserWarning, match="scale has the columns.*by position"):
        precomputed().conformalize(table(P, "p_a p_b p_c"), Y, scale=scale)


@pytest.mark.parametrize("order", [[1, 0, 2], [1, 2, 0]])
def test_the_values_give_away_arrays_and_prefit_models(order):
    with pytest.warns(UserWarning, match=VALUES):
        precomputed().conformalize(P[:, order], Y)
    model = Predictor(lambda X: X[:, order])
    with pytest.warns(UserWarning, match=VALUES):
        JointSplitConformalRegressor(model).conformalize(P, Y)
    regressor = make("quantile").fit(P[:150], Y[:150])
    with pytest.warns(UserWarning, match=VALUES):
        regressor.conformalize(P[150:], Y[150:, order])


def test_one_swap_among_many_targets_of_equal_mean_is_named():
    points = RNG.normal(size=(1000, 400))
    y = points + 0.1 * RNG.normal(size=points.shape)
    points[:, [7, 311]] = points[:, [311, 7]]
    with pytest.warns(UserWarning, match="'y(7|311)' fit target 'y(7|311)'"):
        precomputed().conformalize(points, y)


def test_a_poor_model_or_a_rare_target_is_not_taken_for_a_swap():
    alike = RNG.normal(size=(300, 1)) + 0.1 * RNG.normal(size=(300, 2))
    poor = alike + 0.1 * RNG.normal(size=(300, 2)) + [0, 50]
    rare, means = np.zeros((300, 2)), np.tile([5, 0.01], (300, 1))
    for points, y in [(poor, alike), (means, rare)]:
        found = precomputed().conformalize(points, y).predict_interval(points)[1]
        assert_allclose(found, by_hand(points, y), atol=1e-12)


@pytest.mark.parametrize("build", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("first", [None, "a b c", "b c a"])
def test_the_residual_model_always_gets_the_order_that_it_learnt(first, build):
    predicted, y = table(P, "a b c"), table(Y, "a b c")
    given = P if first is None else build(predicted[first.split()])
    score = ResidualNormalisedScore(random_state=0)
    for kind in (JointSplitConformalRegressor, JointTimeSeriesRegressor):
        joint = kind("precomputed", 0.9, score).conformalize(given, y)
        later = build(predicted[["c", "b", "a"]])
        assert_allclose(
            joint.predict_interval(later)[1], joint.predict_interval(given)[1]
        )
    assert_allclose(joint.backtest(later, y)[1], joint.backtest(given, y)[1])


def test_a_prefit_residual_model_gets_its_own_order():
    predicted, y = table(P, "a b c"), table(Y, "a b c")
    own = predicted[["b", "c", "a"]]
    score = ResidualNormalisedScore(LinearRegression().fit(own, 9 + P[:, 0]), True)
    joint = precomputed(conformity_score=score).conformalize(own, y)
    assert_allclose(joint.predict_interval(predicted)[1], by_hand(P, Y, 9 + P[:, :1]))


@pytest.mark.parametrize("n_rows", [30, 200, 2000])
@pytest.mark.parametrize("amounts", ["ones", "heavy-tailed"])
def test_rare_events_are_not_taken_for_a_swap(n_rows, amounts):
    rng, rates = np.random.default_rng(0), np.geomspace(0.002, 0.05, 20)
    for _ in range(30):
        y = (rng.random((1000 + n_rows, 20)) < rates).astype(float)
        if amounts == "heavy-tailed":
            y *= rng.lognormal(0, 3, y.shape)
        means = np.tile(y[:1000].mean(axis=0), (n_rows, 1))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            precomputed().conformalize(means, y[1000:])


def test_a_swap_is_found_among_targets_that_never_vary():
    points, y = np.c_[np.full((300, 50), 0.01), P], np.c_[np.zeros((300, 50)), Y]
    points[:, 50:] = P[:, ::-1]
    with pytest.warns(UserWarning, match="'y5[02]' fit target 'y5[02]'"):
        precomputed().conformalize(points, y)
