"""No fit or prediction sees what another one wrote into its input."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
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

from mapie_maxrank import EnsembleSpread, JointSplitConformalRegressor, ResidualSpread
from mapie_maxrank.exceptions import CoverageWarning
from tests.regression.helpers import (
    KINDS,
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


def test_an_array_is_not_copied_for_a_model_that_only_reads_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "torch", raising=False)
    shared = []

    def predict(x):
        shared.append(np.shares_memory(x, X))
        return x

    JointSplitConformalRegressor(Predictor(predict)).conformalize(X, Y).predict(X)
    assert shared == [True, True]


def test_a_table_is_not_copied_for_scikit_learns_own_models(monkeypatch):
    seen = []
    fit = OneHotEncoder.fit
    monkeypatch.setattr(
        OneHotEncoder, "fit", lambda self, x, y: seen.append(x) or fit(self, x, y)
    )
    table = pd.DataFrame(X.round())
    make("split", make_pipeline(OneHotEncoder(dtype=float), Ridge())).fit(table, Y)
    assert seen[0] is table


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
