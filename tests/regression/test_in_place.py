"""No fit or prediction sees what another one wrote into its input."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.cross_decomposition import PLSRegression
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, QuantileRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.svm import SVR
from xgboost import XGBRegressor

from mapie_maxrank import EnsembleSpread, JointSplitConformalRegressor, ResidualSpread
from mapie_maxrank.exceptions import CoverageWarning
from tests.regression.helpers import (
    CATBOOST,
    KINDS,
    LIGHTGBM,
    POINTWISE,
    LinearQuantile,
    Predictor,
    by_hand,
    make,
    make_data,
    train,
)

X, Y = make_data(120, m=2)
X = 5 + 3 * X
WEIGHTS = np.linspace(1, 2, 120)
FOREST = RandomForestRegressor(3, random_state=0)


def scaled(model, copy):
    return make_pipeline(StandardScaler(copy=copy), model)


def doubling(copy):
    def double(X):
        X = X.copy() if copy else X
        X *= 2
        return X

    return FunctionTransformer(double)


MODELS = {
    "ridge": lambda copy: Ridge(copy_X=copy),
    "pls": lambda copy: PLSRegression(copy=copy),
    "per target": lambda copy: scaled(SVR(), copy),
    "wrapped": lambda copy: MultiOutputRegressor(scaled(Ridge(), copy)),
    "search": lambda copy: GridSearchCV(Ridge(), {"copy_X": [copy]}, cv=2),
    "function": lambda copy: make_pipeline(doubling(copy), SVR()),
}


def intervals_leaving_the_data_alone(regressor, container=np.array, fit_params=None):
    x, y = container(X.copy()), Y.copy()
    _, intervals = train(regressor, x, y, fit_params).predict_interval(x)
    assert_array_equal(x.toarray() if sparse.issparse(x) else x, X)
    assert_array_equal(y, Y)
    return intervals


@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", POINTWISE)
def test_a_model_that_works_in_place_equals_the_one_that_copies(kind, name, container):
    found, expected = (
        intervals_leaving_the_data_alone(make(kind, MODELS[name](copy)), container)
        for copy in (False, True)
    )
    assert_allclose(found, expected)


class Scribbler(LinearQuantile):
    """Overwrites everything that it is given, once it has used it."""

    def fit(self, X, y, sample_weight=None, eval_set=()):
        super().fit(X, y, sample_weight)
        self.offset_ += sum(np.sum(x_val) for x_val, _ in eval_set)
        for each in (X, y, sample_weight, *(x_val for x_val, _ in eval_set)):
            scribble(each)
        return self

    def predict(self, X):
        points = super().predict(X)
        scribble(X)
        return points


class Tidy(LinearQuantile):
    def fit(self, X, y, sample_weight=None, eval_set=()):
        super().fit(X, y, sample_weight)
        self.offset_ += sum(np.sum(x_val) for x_val, _ in eval_set)
        return self


def scribble(data):
    if isinstance(data, pl.DataFrame):
        data[0, 0] = 99.0
    elif isinstance(data, list):
        data[0] = [99.0, 99.0]
    elif sparse.issparse(data):
        data.data *= 2
    else:
        data *= 2


@pytest.mark.parametrize(
    "container",
    [np.array, pd.DataFrame, pl.DataFrame, sparse.csr_array, np.ndarray.tolist],
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_users_own_model_cannot_change_x_y_or_the_parameters(kind, container):
    params = {"sample_weight": WEIGHTS.copy(), "eval_set": [(X[:2] / 9, Y[:2])]}
    found, expected = (
        intervals_leaving_the_data_alone(make(kind, model), container, params)
        for model in (Scribbler(), Tidy())
    )
    assert_allclose(found, expected)
    assert_array_equal(params["sample_weight"], WEIGHTS)


def test_one_candidate_that_works_in_place_is_enough_to_protect_the_data():
    def search(values):
        return GridSearchCV(Ridge(), {"copy_X": values}, cv=2)

    # The candidates tie, so the search refits the first of them on all the rows.
    found, expected = (
        intervals_leaving_the_data_alone(make("split", search(values)))
        for values in ([False, True], [True])
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
def test_prefit_models_do_not_see_each_others_changes(container):
    models = [scaled(Ridge(), False).fit(X.copy(), y) for y in Y.T]
    points = np.transpose([model.predict(X.copy()) for model in models])
    x = container(X.copy())
    regressor = JointSplitConformalRegressor(models).conformalize(x, Y)
    assert_allclose(regressor.predict_interval(x)[1], by_hand(points, Y))


@pytest.mark.parametrize(
    "build",
    [
        lambda copy: ResidualSpread(scaled(Ridge(), copy), random_state=0),
        lambda copy: EnsembleSpread(scaled(FOREST, copy)),
        lambda copy: EnsembleSpread(make_pipeline(doubling(copy), FOREST)),
        lambda copy: EnsembleSpread(
            FrozenEstimator(scaled(FOREST, copy).fit(X.copy(), Y))
        ),
        lambda copy: make_pipeline(
            doubling(copy), MultiOutputRegressor(BayesianRidge())
        ),
    ],
)
def test_a_scale_is_learnt_from_the_unchanged_features(build):
    found, expected = (
        intervals_leaving_the_data_alone(
            make("split", build(copy), conformity_score="std_normalized")
        )
        for copy in (False, True)
    )
    assert_allclose(found, expected)


def test_the_model_of_a_score_and_quantile_models_may_work_in_place():
    def regressors(copy):
        score = ResidualNormalisedScore(scaled(Ridge(), copy), random_state=0)
        yield make("split", conformity_score=score)
        yield make("quantile", scaled(QuantileRegressor(alpha=0), copy))

    for in_place, copying in zip(regressors(False), regressors(True), strict=True):
        assert_allclose(
            intervals_leaving_the_data_alone(in_place),
            intervals_leaving_the_data_alone(copying),
        )


class Recorder(LinearQuantile):
    def fit(self, X, y, evals_result, log):
        evals_result.setdefault("rows", []).append(len(y))
        log.append("fitted")
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("kind", "rows"), [("split", [120]), ("cross", [120, 96, 96, 96, 96, 96])]
)
def test_a_container_without_arrays_is_filled_by_the_model(kind, rows):
    params = {"evals_result": {}, "log": []}
    train(make(kind, Recorder()), X, Y[:, 0], params)
    assert params == {"evals_result": {"rows": rows}, "log": ["fitted"] * len(rows)}


def test_predict_params_are_the_same_in_every_call():
    def predict(x, shifts):
        shifts["first"] += 1
        return x + shifts["first"]

    regressor = JointSplitConformalRegressor(Predictor(predict))
    regressor.conformalize(X, Y, {"shifts": {"first": np.zeros(2)}})
    assert_allclose(regressor.predict(X), X + 1)


@pytest.mark.parametrize("kind", ["split", "cross"])
def test_the_items_of_a_list_are_copied_too(kind):
    def double_rows(rows):
        for row in rows:
            row *= 2
        return rows

    model = make_pipeline(FunctionTransformer(double_rows), Ridge())
    intervals_leaving_the_data_alone(make(kind, model), list)


def test_kmeans_does_not_leave_its_rounding_errors_in_the_data():
    clusters = KMeans(2, copy_x=False, random_state=0)
    x = X.copy()
    x[0] = 1e-9  # Subtracting the mean and adding it back rounds these values.
    given = x.copy()
    make("split", make_pipeline(clusters, Ridge())).fit(given, Y)
    assert_array_equal(given, x)
    clusters.fit(given)
    assert (given != x).any()


def test_a_table_is_not_copied_for_scikit_learns_own_models(monkeypatch):
    seen = []
    fit = OneHotEncoder.fit
    monkeypatch.setattr(
        OneHotEncoder, "fit", lambda self, x, y: seen.append(x) or fit(self, x, y)
    )
    table = pd.DataFrame(X.round())
    make("split", make_pipeline(OneHotEncoder(dtype=float), Ridge())).fit(table, Y)
    assert seen[0] is table


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize(
    "booster",
    [
        LGBMRegressor(**LIGHTGBM),
        XGBRegressor(n_estimators=2),
        CatBoostRegressor(**CATBOOST),
    ],
)
def test_an_array_is_not_copied_for_the_boosters(booster, monkeypatch):
    seen = []

    def spy_on(name):
        method = getattr(type(booster), name)

        def spy(self, x, *args):
            seen.append(x)
            return method(self, x, *args)

        monkeypatch.setattr(type(booster), name, spy)

    spy_on("fit")
    spy_on("predict")
    train(make("split", booster), X, Y[:, 0])
    assert [x is X for x in seen] == [True, True]


@pytest.mark.parametrize("container", [np.array, pd.DataFrame, pl.DataFrame])
def test_fit_allocates_less_than_a_quarter_of_x(container):
    wide = np.random.default_rng(0).normal(size=(6000, 2000))
    x, y = container(wide), wide[:, :2].copy()
    tracemalloc.start()
    regressor = make("split", make_pipeline("passthrough", DummyRegressor())).fit(x, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < wide.nbytes / 4
    with pytest.warns(CoverageWarning, match="were also training rows"):
        regressor.conformalize(wide[:500], y[:500])


def test_a_read_only_sparse_x_is_sorted_in_a_copy():
    """This is how a worker gets a large X, and SVR sorts its indices in place."""
    x = sparse.csr_matrix((X[:, ::-1].ravel(), [1, 0] * 120, range(0, 241, 2)))
    x.data.flags.writeable = x.indices.flags.writeable = False
    (model,) = make("split", SVR()).fit(x, Y[:, 0]).estimators_
    assert_allclose(model.predict(X), SVR().fit(X, Y[:, 0]).predict(X), rtol=1e-3)
    assert_array_equal(x.indices, [1, 0] * 120)
