import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import (
    BaggingRegressor,
    ExtraTreesRegressor,
    GradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

from mapie_maxrank import EnsembleSpread, JointSplitConformalRegressor
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import by_hand, make, make_data, train

X, Y = make_data(120, m=2)
NEW, NEW_Y = make_data(60, m=2, seed=1)
FOREST = RandomForestRegressor(7, random_state=0)
EXTRA = ExtraTreesRegressor(7, random_state=0)


def deviation(forest, X):
    return np.std([tree.predict(X) for tree in forest.estimators_], axis=0)


def scale_of(estimator, X=X, y=Y, new=NEW, **params):
    return (
        EnsembleSpread(estimator).fit(X, y, **params).predict(new, return_std=True)[1]
    )


@pytest.mark.parametrize("y", [Y, Y[:, 0]])
@pytest.mark.parametrize(
    "ensemble",
    [FOREST, BaggingRegressor(bootstrap=False, max_samples=0.5, random_state=0)],
)
def test_the_scale_is_the_deviation_plus_its_training_mean(ensemble, y):
    fitted, model = clone(ensemble).fit(X, y), EnsembleSpread(ensemble).fit(X, y)
    points, scale = model.predict(NEW, return_std=True)
    assert_allclose(
        scale, deviation(fitted, NEW) + deviation(fitted, X).mean(0), strict=True
    )
    assert_array_equal(points, fitted.predict(NEW))
    assert_array_equal(model.predict(NEW), points)


def test_one_forest_per_target_at_the_end_of_a_pipeline():
    scaler = StandardScaler().fit(X)
    expected = [
        scale_of(FOREST, scaler.transform(X), y, scaler.transform(NEW)) for y in Y.T
    ]
    piped = make_pipeline(StandardScaler(), MultiOutputRegressor(make_pipeline(FOREST)))
    assert_allclose(scale_of(piped), np.transpose(expected))


def test_bagged_members_get_their_own_features():
    bag = BaggingRegressor(max_features=1, random_state=0).fit(X, Y)
    pairs = list(zip(bag.estimators_, bag.estimators_features_, strict=True))
    old, new = (
        np.std([m.predict(x[:, f]) for m, f in pairs], axis=0) for x in (X, NEW)
    )
    assert_allclose(scale_of(bag), new + old.mean(axis=0))


def test_tables_and_missing_values():
    old, new = (np.where(x > 0.9, np.nan, x) for x in (X, NEW))
    tables = [pd.DataFrame(x, columns=["u", "v"]) for x in (old, new)]
    assert_allclose(
        scale_of(FOREST, tables[0], Y, tables[1]), scale_of(FOREST, old, Y, new)
    )
    assert list(EnsembleSpread(FOREST).fit(tables[0], Y).feature_names_in_) == [
        "u",
        "v",
    ]


@pytest.mark.skipif(
    "categorical_features" not in FOREST.get_params(), reason="needs scikit-learn 1.10"
)
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")  # As if bare.
@pytest.mark.parametrize("categorical", ["from_dtype", ["shop"]])
@pytest.mark.parametrize("kind", [RandomForestRegressor, ExtraTreesRegressor])
def test_a_forest_may_encode_its_own_categories(kind, categorical, monkeypatch):
    def table(x):
        shops = pd.cut(x[:, 0], [0, 0.3, 0.6, 0.9], labels=["west", "east", "north"])
        return pd.DataFrame({"size": x[:, 1], "shop": shops})

    def spread(forest, x):
        predictions = []
        for tree in forest.estimators_:
            alone = copy.copy(forest)
            alone.estimators_ = [tree]
            predictions.append(alone.predict(table(x)))
        return np.std(predictions, axis=0)

    monkeypatch.setattr("mapie_maxrank.ensemble._MOST_LEAVES_AT_ONCE", 100)
    forest = kind(7, bootstrap=True, categorical_features=categorical, random_state=0)
    found = scale_of(forest, table(X), Y[:, 0], table(NEW))
    forest.fit(table(X), Y[:, 0])
    assert_allclose(found, spread(forest, NEW) + spread(forest, X).mean())


def test_extra_trees_take_the_mean_from_a_second_fit():
    rows, unseen = train_test_split(np.arange(120), random_state=0)
    weights = 1 + X[:, 0]
    first, second = (
        clone(EXTRA).fit(X[r], Y[r], weights[r]) for r in (slice(None), rows)
    )
    expected = deviation(first, NEW) + deviation(second, X[unseen]).mean(axis=0)
    assert_allclose(scale_of(make_pipeline(EXTRA), sample_weight=weights), expected)


def test_a_frozen_ensemble_is_not_fitted_again():
    frozen = FrozenEstimator(clone(FOREST).fit(X, Y))
    assert_allclose(scale_of(frozen, y=None), scale_of(FOREST))


def test_frozen_extra_trees_ask_for_unseen_rows():
    fitted = clone(EXTRA).fit(X, Y)
    with pytest.raises(ValueError, match="rows that they have not seen"):
        scale_of(FrozenEstimator(fitted))
    expected = deviation(fitted, NEW) + deviation(fitted, NEW).mean(axis=0)
    assert_allclose(scale_of(FrozenEstimator(fitted), NEW, None), expected)


def test_a_constant_target_gets_a_positive_scale():
    assert_array_equal(scale_of(FOREST, y=Y * [1, 0])[:, 1], 1)


@pytest.mark.parametrize(
    "ensemble", [FOREST, BaggingRegressor(SVR(), 3, random_state=0)]
)
def test_the_regressor_divides_by_it_and_spends_no_rows(ensemble):
    joint = make("split", EnsembleSpread(ensemble), conformity_score="std_normalized")
    joint.fit(X, Y).conformalize(NEW, NEW_Y)
    alone = ensemble if ensemble is FOREST else MultiOutputRegressor(ensemble)
    points, scale = EnsembleSpread(alone).fit(X, Y).predict(NEW, return_std=True)
    assert_allclose(joint.predict_interval(NEW)[1], by_hand(points, NEW_Y, scale))


@pytest.mark.parametrize("kind", ["cross", "bootstrap"])
def test_it_works_across_resamples(kind):
    n, (X_test, Y_test) = 600, make_data(600, seed=2)
    joint = make(kind, EnsembleSpread(FOREST), conformity_score="std_normalized")
    _, intervals = train(joint, *make_data(n)).predict_interval(X_test)
    assert joint_coverage_score(Y_test, intervals) > 0.9 - 4 * np.sqrt(0.09 * 2 / n)
    assert np.corrcoef(np.ptp(intervals, axis=2)[:, 0, 0], X_test[:, 0])[0, 1] > 0.5


@pytest.mark.parametrize(
    "estimator", [make_pipeline(GradientBoostingRegressor()), GridSearchCV(FOREST, {})]
)
def test_other_models_are_refused(estimator):
    with pytest.raises(ValueError, match=r"must average its members.*BaggingRegressor"):
        EnsembleSpread(estimator).fit(X, Y)


@parametrize_with_checks([EnsembleSpread(RandomForestRegressor(3, random_state=0))])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


class Doubling:
    """A user's transformer that learns nothing."""

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X


def test_a_stateless_transformer_may_come_last():
    piped = make_pipeline(Doubling(), "passthrough", Doubling(), FOREST)
    assert_allclose(scale_of(piped), scale_of(FOREST, 4 * X, Y, 4 * NEW))


@pytest.mark.parametrize("wrap", [lambda model: model, FrozenEstimator])
def test_the_std_score_reaches_models_behind_a_stateless_transformer(wrap):
    model = make_pipeline(Doubling(), MultiOutputRegressor(BayesianRidge())).fit(X, Y)
    joint = JointSplitConformalRegressor(wrap(model), 0.9, "std_normalized")
    alone = [BayesianRidge().fit(2 * X, y).predict(2 * NEW, True) for y in Y.T]
    points, std = np.transpose(alone, (1, 2, 0))
    found = joint.conformalize(NEW, NEW_Y).predict_interval(NEW)[1]
    assert_allclose(found, by_hand(points, NEW_Y, std))
