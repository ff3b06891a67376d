"""The quantile models of other libraries, wrappers, and prefit quantiles."""

import numpy as np
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from quantile_forest import RandomForestQuantileRegressor
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from xgboost import XGBRegressor

from mapie_maxrank import JointConformalizedQuantileRegressor
from tests.regression.helpers import (
    CATBOOST,
    LIGHTGBM,
    LinearQuantile,
    Predictor,
    by_hand,
    far_apart,
    make,
    make_data,
    train,
)

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

X, Y = make_data(150, m=2)
QUANTILES = (0.05, 0.95, 0.5)


def xgboost(**params):
    return XGBRegressor(
        objective="reg:quantileerror", n_estimators=5, n_jobs=1, **params
    )


def lightgbm(**params):
    return LGBMRegressor(objective="quantile", **LIGHTGBM, **params)


def catboost(loss):
    return CatBoostRegressor(loss_function=loss, **CATBOOST)


def forest(**params):
    return RandomForestQuantileRegressor(
        5, min_samples_leaf=9, random_state=0, **params
    )


def in_logs(model):
    return TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)


def search(quantile, **params):
    model = QuantileRegressor(quantile=quantile)
    return GridSearchCV(model, {"alpha": [0.0, 0.02]}, cv=2, **params)


def pinball(quantile):
    return make_scorer(mean_pinball_loss, alpha=quantile, greater_is_better=False)


def prefit(estimator):
    return JointConformalizedQuantileRegressor(estimator, prefit=True)


@pytest.mark.parametrize(
    ("estimator", "at_quantile"),
    [
        (xgboost(), lambda q: xgboost(quantile_alpha=q)),
        (xgboost(quantile_alpha=[0.1, 0.9]), lambda q: xgboost(quantile_alpha=q)),
        (lightgbm(), lambda q: lightgbm(alpha=q)),
        (lightgbm(quantile=0.5), lambda q: lightgbm(alpha=q)),
        (catboost("Quantile"), lambda q: catboost(f"Quantile:alpha={q}")),
        (
            catboost("Quantile:delta=0.01;alpha=0.3"),
            lambda q: catboost(f"Quantile:alpha={q};delta=0.01"),
        ),
        (
            catboost("MultiQuantile:alpha=0.1,0.5,0.9"),
            lambda q: catboost(f"Quantile:alpha={q}"),
        ),
        (forest(), lambda q: forest(default_quantiles=q)),
        (
            DummyRegressor(strategy="quantile"),
            lambda q: DummyRegressor(strategy="quantile", quantile=q),
        ),
        (MultiOutputRegressor(LinearQuantile()), LinearQuantile),
        (make_pipeline(MultiOutputRegressor(LinearQuantile())), LinearQuantile),
        (
            in_logs(make_pipeline(LinearQuantile())),
            lambda q: in_logs(LinearQuantile(q)),
        ),
        (search(0.5), lambda q: search(q, scoring=pinball(q))),
        (search(0.5, scoring="r2"), search),
    ],
)
def test_models_are_set_to_each_quantile(estimator, at_quantile):
    outputs = [[at_quantile(q).fit(X, y).predict(X) for y in Y.T] for q in QUANTILES]
    lower, upper, median = np.transpose(outputs, (0, 2, 1))
    joint = train(make("quantile", estimator), X, Y)
    assert_allclose(joint.conformity_scores[:2], [lower - Y, Y - upper], atol=1e-9)
    assert_allclose(joint.predict(X), median)


@pytest.mark.parametrize(
    "estimator",
    [
        DummyRegressor(),
        XGBRegressor(),
        LGBMRegressor(quantile=0.5),
        CatBoostRegressor(),
        MultiOutputRegressor(GradientBoostingRegressor()),
    ],
)
def test_models_of_the_mean_are_refused(estimator):
    with pytest.raises(ValueError, match="is not set to predict quantiles"):
        make("quantile", estimator).fit(X, Y)


class SearchOfSpaces(BaseEstimator):
    """A search that names its grids as ``BayesSearchCV`` does."""

    def __init__(self, estimator, search_spaces, scoring=None):
        self.estimator = estimator
        self.search_spaces = search_spaces
        self.scoring = scoring

    def fit(self, X, y):
        grid = self.search_spaces
        if not isinstance(grid, dict):
            ((grid, _),) = grid
        search = GridSearchCV(self.estimator, grid, scoring=self.scoring, cv=2)
        self.best_ = search.fit(X, y).best_estimator_
        return self

    def predict(self, X):
        return self.best_.predict(X)


@pytest.mark.parametrize("form", [dict, lambda grid: [(grid, 10)]])
def test_a_search_of_another_library_keeps_the_form_of_its_grid(form):
    spaces = SearchOfSpaces(QuantileRegressor(), form({"alpha": [0.0, 0.02]}))
    found = train(make("quantile", spaces), X, Y)
    expected = train(make("quantile", search(0.5)), X, Y)
    assert_allclose(found.predict_interval(X)[1], expected.predict_interval(X)[1])
    varying = SearchOfSpaces(QuantileRegressor(), form({"quantile": [0.1, 0.2]}))
    with pytest.raises(ValueError, match="varies 'quantile', which sets the quantile"):
        make("quantile", varying).fit(X, Y)


def test_a_search_may_have_a_tuple_of_grids():
    grids = ({"alpha": [0.0]}, {"alpha": (0.02,)})
    found = train(
        make("quantile", GridSearchCV(QuantileRegressor(), grids, cv=2)), X, Y
    )
    expected = train(make("quantile", search(0.5)), X, Y)
    assert_allclose(found.predict_interval(X)[1], expected.predict_interval(X)[1])


def test_a_search_must_not_vary_the_quantile():
    varying = GridSearchCV(lightgbm(), [{"alpha": [0.1, 0.2]}])
    with pytest.raises(ValueError, match="varies 'alpha', which sets the quantile"):
        make("quantile", varying).fit(X, Y)


@pytest.mark.parametrize("targets", [slice(None), 0])
def test_precomputed_quantiles_and_one_model_of_all_three(targets):
    predicted, y = (table.to_numpy() for table in far_apart())
    expected = by_hand(
        predicted[:, targets].reshape(300, -1), y[:, targets].reshape(300, -1)
    )
    stacked = np.stack([predicted - 1, predicted + 1, predicted + 0.5], axis=2)
    stacked, y = stacked[:, targets], y[:, targets]
    for estimator in ("precomputed", Predictor(lambda X: X)):
        joint = prefit(estimator).conformalize(stacked, y)
        points, intervals = joint.predict_interval(stacked, symmetric_correction=True)
        assert_allclose(points, stacked[..., 2])
        assert_allclose(intervals, expected[:, targets])


def test_precomputed_quantiles_need_three_columns():
    with pytest.raises(ValueError, match=r"shape \(150, 2\).*\(n_samples, 2, 3\)"):
        prefit("precomputed").conformalize(Y, Y)


def fitted(*quantiles):
    return [MultiOutputRegressor(LinearQuantile(q)).fit(X, Y) for q in quantiles]


@pytest.mark.parametrize(
    "order", [(0.05, 0.5, 0.95), (0.5, 0.05, 0.95), (0.5, 0.95, 0.05)]
)
def test_a_median_in_the_wrong_place_is_refused(order):
    with pytest.raises(ValueError, match=r"only 0% of the rows.*lower, upper, median"):
        prefit(fitted(*order)).conformalize(X, Y)


def test_doubtful_orders_that_keep_the_coverage_only_warn():
    with pytest.warns(UserWarning, match="lower, upper, median"):
        prefit(fitted(0.95, 0.05, 0.5)).conformalize(X, Y)
    mean_of_mostly_zeros = np.zeros((150, 2, 1)) + np.array([0, 0, 1])
    with pytest.warns(UserWarning, match="lower, upper, median"):
        prefit("precomputed").conformalize(mean_of_mostly_zeros, Y)


@pytest.mark.parametrize("offsets", [[0, 50, 100], [0, 100, 50]])
def test_three_models_of_three_quantiles_each_are_refused(offsets):
    # With the second offsets, the supposed median does lie between the other two.
    y = make_data(150)[1] + offsets
    models = [xgboost(quantile_alpha=sorted(QUANTILES)).fit(X, each) for each in y.T]
    with pytest.raises(ValueError, match="three quantiles of one target"):
        prefit(models).conformalize(X, y)


def test_the_median_must_lie_between_the_others_in_most_rows():
    def quantiles(n_outside):
        median = np.where(np.arange(150) < n_outside, 2, 0)
        return np.column_stack([np.full(150, -1), np.full(150, 1), median])

    prefit("precomputed").conformalize(quantiles(60), Y[:, 0])
    with pytest.warns(UserWarning, match="only 40% of the rows"):
        prefit("precomputed").conformalize(quantiles(90), Y[:, 0])


@pytest.mark.parametrize("share", [0, 0.03, 0.3])
def test_quantiles_that_differ_only_by_noise_are_in_order(share):
    y = np.where(np.arange(150) < 150 * share, 4.0, 0)
    upper = 4 if share > 0.05 else 1e-6
    quantiles = np.tile([5e-7, upper, 0], (150, 1))
    _, found = (
        prefit("precomputed").conformalize(quantiles, y).predict_interval(quantiles)
    )
    assert_allclose(found[0, :, 0], [0, 4 * (share > 0.05)], atol=1e-12)


def test_a_search_without_a_scoring_prefers_the_true_quantile():
    class Shifted(LinearQuantile):
        def __init__(self, quantile=0.5, offset=0):
            self.quantile, self.offset = quantile, offset

        def predict(self, X):
            return super().predict(X) + self.offset

    searching = GridSearchCV(Shifted(), {"offset": [-3, 0, 3]}, cv=2)
    found, expected = (
        train(make("quantile", model), X, Y).conformity_scores
        for model in (searching, LinearQuantile())
    )
    assert_allclose(found, expected)


def swapping(grid):
    return GridSearchCV(Pipeline([("m", QuantileRegressor())]), grid, cv=2)


@pytest.mark.parametrize(
    "grid",
    [
        {"m": [QuantileRegressor(alpha=0), QuantileRegressor(alpha=9)]},
        [{"m": [QuantileRegressor()], "m__alpha": [0]}, {"m__alpha": [9]}],
        {"m": [Pipeline([("inner", QuantileRegressor(alpha=0))])]},
    ],
)
def test_a_search_that_swaps_the_model_fits_each_quantile(grid):
    x = np.random.default_rng(0).uniform(size=(300, 1))
    y = x[:, 0] * np.random.default_rng(1).normal(size=300)
    regressor = JointConformalizedQuantileRegressor(swapping(grid)).fit(x, y)
    for model, quantile in zip(regressor.estimators_, [0.05, 0.95, 0.5], strict=True):
        expected = QuantileRegressor(quantile=quantile, alpha=0).fit(x, y)
        if quantile != 0.5:  # The median is flat, so either penalty may win.
            assert_allclose(model.predict(x), expected.predict(x))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"m": [QuantileRegressor(), LinearRegression()]}, "LinearRegression is not"),
        (
            {"m": [GradientBoostingRegressor(loss="quantile")], "m__alpha": [0.3]},
            "varies 'm__alpha'",
        ),
        (
            {"m": [GradientBoostingRegressor(loss="quantile")], "m__loss": ["huber"]},
            "varies 'm__loss'",
        ),
        ({"steps": [[("m", QuantileRegressor())]]}, "varies 'steps'"),
    ],
)
def test_a_search_that_would_lose_the_quantile_is_refused(grid, message):
    with pytest.raises(ValueError, match=message):
        JointConformalizedQuantileRegressor(swapping(grid)).fit(np.eye(9), np.arange(9))
