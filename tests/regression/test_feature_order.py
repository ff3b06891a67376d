"""A table of features may come with its columns in another order."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.validation import validate_data

from mapie_maxrank import EnsembleSpread, JointSplitConformalRegressor, ResidualSpread
from mapie_maxrank.exceptions import CoverageWarning
from tests.regression.helpers import (
    CATBOOST,
    HOLDOUT,
    KINDS,
    LIGHTGBM,
    LinearQuantile,
    by_hand,
    make,
    make_data,
    train,
)

X, Y = make_data(200, m=2)
X = np.column_stack([X, 50 * X[::-1, 0]])
TABLE = pd.DataFrame(X, columns=["floor area", "age", "rent"])
ROTATED = TABLE[["age", "rent", "floor area"]]
LIBRARIES = [pd.DataFrame, pl.from_pandas, pa.table]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_matches_the_columns_by_name(kind, library):
    """The model reads X by position, so the regressor on arrays gives the truth."""
    on_arrays = train(make(kind), X, Y)
    regressor = make(kind)
    rotated = library(ROTATED)
    if kind in HOLDOUT:
        regressor.fit(library(TABLE), Y)
        regressor = pickle.loads(pickle.dumps(regressor)).conformalize(rotated, Y)
    else:
        regressor.fit(library(TABLE), Y)
    regressor = pickle.loads(pickle.dumps(regressor))
    assert_allclose(regressor.predict(rotated), on_arrays.predict(X))
    frame = regressor.predict_frame(rotated)
    assert type(frame) is type(rotated)
    assert_allclose(np.asarray(frame), on_arrays.predict_frame(X))
    if kind == "time_series":
        assert_allclose(regressor.backtest(rotated, Y)[1], on_arrays.backtest(X, Y)[1])
        regressor.update(library(ROTATED[:1]), Y[:1])
        assert_allclose(
            regressor.thresholds_, on_arrays.update(X[:1], Y[:1]).thresholds_
        )


@pytest.mark.parametrize("library", LIBRARIES)
def test_prefit_boosters_each_get_the_order_that_they_were_fitted_on(library):
    tables = [TABLE, TABLE[["rent", "age", "floor area"]]]
    models = [
        LGBMRegressor(**LIGHTGBM).fit(table, y)
        for table, y in zip(tables, Y.T, strict=True)
    ]
    points = [model.predict(table) for model, table in zip(models, tables, strict=True)]
    regressor = JointSplitConformalRegressor(models).conformalize(library(ROTATED), Y)
    found = regressor.predict_interval(library(TABLE))[1]
    assert_allclose(found, by_hand(np.transpose(points), Y))


def test_a_model_without_names_gets_the_order_of_the_latest_conformalize():
    models = [LinearQuantile().fit(X, y) for y in Y.T]
    expected = by_hand(np.transpose([model.predict(X) for model in models]), Y)
    prefit = JointSplitConformalRegressor(models).conformalize(TABLE, Y)
    fitted_on_an_array = make("split").fit(X, Y).conformalize(TABLE, Y)
    for regressor in (prefit, fitted_on_an_array):
        assert_allclose(regressor.predict_interval(ROTATED)[1], expected)
        for table in (ROTATED, TABLE):
            with pytest.warns(UserWarning, match="last time they were.*the new order"):
                regressor.conformalize(table, Y)
        assert_allclose(regressor.predict_interval(ROTATED)[1], expected)


def test_a_new_order_gets_no_warning_where_it_cannot_be_a_mistake():
    named = Ridge().fit(TABLE, Y)
    regressor = JointSplitConformalRegressor(named).conformalize(TABLE, Y)
    regressor.conformalize(ROTATED, Y)
    assert_allclose(regressor.predict(ROTATED), named.predict(TABLE))
    others = [LinearQuantile().fit(ROTATED, y) for y in Y.T]
    regressor.set_params(estimator=others).conformalize(ROTATED, Y)
    assert_allclose(regressor.predict(TABLE)[:, 0], others[0].predict(ROTATED))


def test_the_model_of_a_score_gets_the_same_order():
    score = ResidualNormalisedScore(random_state=0)
    regressor = train(make("split", conformity_score=score), TABLE, Y)
    expected = train(make("split", conformity_score=score), X, Y).predict_interval(X)
    assert_allclose(regressor.predict_interval(ROTATED)[1], expected[1])


def test_deviations_per_target_get_the_order_of_their_pipeline():
    model = make_pipeline(StandardScaler(), MultiOutputRegressor(BayesianRidge()))
    model.fit(TABLE, Y)
    first, second = (
        JointSplitConformalRegressor(model, 0.9, "std_normalized")
        .conformalize(table, Y)
        .predict_interval(table)
        for table in (TABLE, ROTATED)
    )
    assert_equal(first, second)


def test_a_table_with_other_columns_is_passed_on_as_it_is():
    selects = make_column_transformer(("passthrough", ["age", "floor area"]))
    regressor = train(make("split", make_pipeline(selects, Ridge())), TABLE, Y)
    expected = Ridge().fit(X[:, :2], Y).predict(X[:, :2])
    for table in (ROTATED.assign(more=1), ROTATED.drop(columns="rent")):
        assert_allclose(regressor.predict(table), expected)


def test_repeated_names_are_matched_by_position():
    repeated = TABLE.set_axis(["a", "a", "b"], axis=1)
    regressor = train(make("split"), repeated, Y)
    swapped = repeated.set_axis(["b", "a", "a"], axis=1)
    assert_allclose(regressor.predict(swapped), train(make("split"), X, Y).predict(X))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("wrapper", [ResidualSpread, EnsembleSpread])
def test_the_wrappers_match_the_columns_by_name(wrapper, library):
    forest = RandomForestRegressor(5, random_state=0)
    by_position = make_pipeline("passthrough", FunctionTransformer(np.asarray), forest)
    model = pickle.loads(pickle.dumps(wrapper(by_position).fit(library(TABLE), Y)))
    points, scale = model.predict(library(ROTATED), return_std=True)
    assert_allclose(points, forest.fit(X, Y).predict(X))
    assert_allclose(scale, model.predict(library(TABLE), return_std=True)[1])


@pytest.mark.parametrize("wrapper", [ResidualSpread, EnsembleSpread])
def test_a_frozen_model_keeps_its_own_order(wrapper):
    forest = RandomForestRegressor(5, random_state=0).fit(TABLE, Y)
    model = wrapper(FrozenEstimator(forest)).fit(ROTATED, Y)
    assert_allclose(model.predict(ROTATED, return_std=True)[0], forest.predict(TABLE))


DEFAULT = pd.DataFrame(X)
RENUMBERED = pd.DataFrame(X, columns=[2, 0, 1])


@pytest.mark.parametrize("tables", [(RENUMBERED, DEFAULT), (DEFAULT, RENUMBERED)])
@pytest.mark.parametrize("kind", KINDS)
def test_default_labels_are_no_names(kind, tables):
    first, later = tables
    regressor = train(make(kind), first, Y)
    with pytest.warns(CoverageWarning, match="matched by position.*real names"):
        found = regressor.predict_interval(later)[1]
    assert_allclose(found, train(make(kind), X, Y).predict_interval(X)[1])


@pytest.mark.parametrize("tables", [(RENUMBERED, DEFAULT), (DEFAULT, RENUMBERED)])
def test_default_labels_are_no_names_to_a_booster_or_to_the_scale(tables):
    first, later = tables
    model = ResidualSpread(LGBMRegressor(**LIGHTGBM), random_state=0).fit(first, Y)
    with pytest.warns(CoverageWarning, match="matched by position"):
        found = model.predict(later, return_std=True)
    assert_equal(found, model.predict(first, return_std=True))


def test_other_numbers_and_digits_as_text_are_names():
    expected = train(make("split"), X, Y).predict(X)
    years = pd.DataFrame(X, columns=[2024, 2025, 2026])
    for table in (years, RENUMBERED):
        regressor = train(make("split"), table, Y)
        assert_allclose(regressor.predict(table.iloc[:, ::-1]), expected)
    text = DEFAULT.rename(columns=str)
    with pytest.warns(CoverageWarning, match="matched by name"):
        found = train(make("split"), text, Y).predict(text.iloc[:, ::-1])
    assert_allclose(found, expected)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_native_booster_gets_the_order_of_its_names(library):
    boosters = [LGBMRegressor(**LIGHTGBM).fit(TABLE, y).booster_ for y in Y.T]
    points = np.transpose([booster.predict(TABLE) for booster in boosters])
    regressor = JointSplitConformalRegressor(boosters).conformalize(library(ROTATED), Y)
    assert_allclose(regressor.predict_interval(library(ROTATED))[1], by_hand(points, Y))


@pytest.mark.filterwarnings("ignore:.*eval_set")
@pytest.mark.parametrize("kind", ["split", "cross", "quantile"])
@pytest.mark.parametrize(
    "params_for",
    [
        lambda table: {"eval_set": [(table, Y)]},
        lambda table: {"eval_set": (table, Y)},
        lambda table: {"eval_X": table, "eval_y": Y},
        lambda table: {"eval_X": (table, table), "eval_y": (Y, Y)},
    ],
)
def test_validation_tables_get_the_training_order(kind, params_for):
    booster = LGBMRegressor(objective="quantile", **LIGHTGBM)
    found, expected = (
        train(make(kind, booster), TABLE, Y, params_for(table)).estimators_
        for table in (ROTATED, TABLE)
    )
    assert [m.evals_result_ for m in found] == [m.evals_result_ for m in expected]


def test_a_validation_table_behind_a_transformer_keeps_its_order():
    rotate = FunctionTransformer(lambda table: table[ROTATED.columns])
    model = make_pipeline(rotate, LGBMRegressor(**LIGHTGBM))
    params = {"lgbmregressor__eval_X": ROTATED, "lgbmregressor__eval_y": Y[:, 0]}
    (found,) = make("split", model).fit(TABLE, Y[:, 0], params).estimators_
    expected = model.fit(TABLE, Y[:, 0], **params)
    assert found[-1].evals_result_ == expected[-1].evals_result_


@pytest.mark.parametrize(
    "feature_name",
    [lambda self, i: "abc"[i], lambda self: None, lambda self: [["a"]], list("abc")],
)
def test_a_models_own_feature_name_is_not_taken_for_a_boosters(feature_name):
    own = type("Own", (LinearQuantile,), {"feature_name": feature_name})
    models = [own().fit(X, y) for y in Y.T]
    regressor = JointSplitConformalRegressor(models).conformalize(TABLE, Y)
    points = np.transpose([model.predict(X) for model in models])
    assert_allclose(regressor.predict_interval(ROTATED)[1], by_hand(points, Y))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("kind", KINDS)
def test_feature_names_in_is_as_in_scikit_learn(kind, library):
    regressor = make(kind)
    assert not hasattr(regressor, "feature_names_in_")
    expected = Ridge().fit(TABLE, Y).feature_names_in_
    assert_equal(regressor.fit(library(TABLE), Y).feature_names_in_, expected)
    stored = pickle.dumps(train(regressor, library(TABLE), Y))
    names = pickle.loads(stored).feature_names_in_
    assert_equal(names, expected)
    assert names.dtype == expected.dtype
    for unnamed in (X, pd.DataFrame(X)):
        assert not hasattr(regressor.fit(unnamed, Y), "feature_names_in_")
        assert not hasattr(train(regressor, unnamed, Y), "feature_names_in_")


@pytest.mark.parametrize("labels", [[1, 2, 7], [0.5, 1.0, 1e6], ["1", "2", "7"]])
def test_numbers_are_feature_names_only_where_scikit_learn_says_so(labels):
    table = pd.DataFrame(X, columns=labels)
    expected = getattr(Ridge().fit(table, Y), "feature_names_in_", None)
    for model in (
        make("cross", Ridge()),
        make("split", Ridge()),
        ResidualSpread(Ridge()),
        EnsembleSpread(RandomForestRegressor(2)),
    ):
        assert_equal(getattr(model.fit(table, Y), "feature_names_in_", None), expected)


def test_feature_names_in_with_a_prefit_model_or_with_none():
    prefit = JointSplitConformalRegressor(Ridge().fit(TABLE, Y))
    assert list(prefit.conformalize(ROTATED, Y).feature_names_in_) == list(TABLE)
    digits = pd.DataFrame(X, columns=["0", "1", "2"])
    assert list(make("cross", Ridge()).fit(digits, Y).feature_names_in_) == list("012")
    points = pd.DataFrame(Y + 1, columns=["a", "b"])
    precomputed = JointSplitConformalRegressor("precomputed").conformalize(points, Y)
    assert not hasattr(precomputed, "feature_names_in_")


def test_a_number_among_the_labels_does_not_hide_the_names():
    table = pd.DataFrame(X, columns=["age", "2020", "rent"])
    expected = Ridge().fit(table, Y).feature_names_in_
    # This model records no names of its own.
    assert_equal(make("cross").fit(table, Y).feature_names_in_, expected)


def catboost():
    return CatBoostRegressor(loss_function="MultiRMSE", **CATBOOST)


@pytest.mark.parametrize(
    "model",
    [
        catboost(),
        MultiOutputRegressor(CatBoostRegressor(**CATBOOST)),
        GridSearchCV(catboost(), {"depth": [2]}, cv=2),
        make_pipeline(catboost()),
    ],
)
def test_a_prefit_catboost_model_sets_the_order_of_the_features(model):
    model.fit(TABLE, Y)
    regressor = JointSplitConformalRegressor(model).conformalize(ROTATED, Y)
    array = ROTATED[regressor.feature_names_in_].to_numpy()
    assert_allclose(regressor.predict(array), model.predict(TABLE))
    assert_allclose(regressor.predict(ROTATED), model.predict(TABLE))


def test_the_names_that_catboost_makes_up_or_is_handed_are_not_those_of_x():
    scaler = StandardScaler().set_output(transform="pandas")
    for model in (catboost(), make_pipeline(scaler, catboost())):
        assert not hasattr(make("split", model).fit(X, Y), "feature_names_in_")


class RotatesItsColumns(BaseEstimator):
    def __init__(self, estimator):
        self.estimator = estimator

    def fit(self, X, y):
        self.feature_names_ = list(ROTATED)
        self.estimator.fit(X.iloc[:, [1, 2, 0]], y)
        return self

    def predict(self, X):
        return self.estimator.predict(X.iloc[:, [1, 2, 0]])


def test_the_names_in_a_wrapper_of_ones_own_do_not_set_the_order():
    model = RotatesItsColumns(catboost()).fit(TABLE, Y)
    regressor = JointSplitConformalRegressor(model).conformalize(TABLE, Y)
    assert list(regressor.feature_names_in_) == list(TABLE)
    assert_array_equal(regressor.predict(TABLE), model.predict(TABLE))


def test_a_program_may_still_set_feature_names_in_itself():
    regressor = make("cross").fit(X, Y)
    regressor.feature_names_in_ = ["u", "v", "w"]
    assert pickle.loads(pickle.dumps(regressor)).feature_names_in_ == ["u", "v", "w"]
    validate_data(regressor, X)  # A subclass may call this, which deletes the names.
    assert not hasattr(regressor, "feature_names_in_")


def test_the_wrappers_have_the_names_even_if_their_model_does_not():
    forest = RandomForestRegressor(2)
    for wrapper in (
        ResidualSpread(LinearQuantile()),
        ResidualSpread(LGBMRegressor(**LIGHTGBM)),  # It puts underscores into names.
        EnsembleSpread(make_pipeline("passthrough", forest)),
    ):
        assert not hasattr(wrapper, "feature_names_in_")
        assert list(wrapper.fit(TABLE, Y).feature_names_in_) == list(TABLE)
        assert not hasattr(wrapper.fit(X, Y), "feature_names_in_")
    frozen = EnsembleSpread(FrozenEstimator(forest.fit(TABLE, Y))).fit(ROTATED)
    assert list(frozen.feature_names_in_) == list(TABLE)
