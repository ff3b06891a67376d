"""Ordinary models that need special care: kernels, searches, offsets and others."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    AdaBoostRegressor,
    GradientBoostingRegressor,
    RandomForestRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.exceptions import FitFailedWarning
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import MultiTaskLasso, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    PredefinedSplit,
)
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor, KNeighborsTransformer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor

from mapie_maxrank import EnsembleSpread, JointSplitConformalRegressor, ResidualSpread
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
    precomputed,
    train,
)

X, Y = make_data(120, m=2)
KERNEL = rbf_kernel(X)
WEIGHTS = 0.1 + X[:, 0] ** 4
WAVES = np.sin(9 * X) + Y / 20
GAPS = np.where(np.arange(120)[:, np.newaxis] % 3 < [0, 1], np.nan, Y)


def per_target(model, y=Y):
    return np.transpose([clone(model).fit(X, column).predict(X) for column in y.T])


@pytest.mark.parametrize(
    "model",
    [
        KernelRidge(kernel="precomputed"),
        KNeighborsRegressor(metric="precomputed"),
        make_pipeline("passthrough", SVR(kernel="precomputed")),
        VotingRegressor([("none", "drop"), ("svr", SVR(kernel="precomputed"))]),
        MultiOutputRegressor(SVR(kernel="precomputed")),
        GridSearchCV(KernelRidge(kernel="precomputed"), {}),
    ],
)
def test_a_precomputed_kernel_is_refused_wherever_rows_are_cut(model):
    message = "precomputed kernel.*callable kernel.*JointSplitConformalRegressor"
    for regressor, y in [
        (make("cross", model), Y),
        (make("bootstrap", model), Y),
        (ResidualSpread(model), Y),
        (make("split", model, nan_policy="omit"), GAPS),
    ]:
        with pytest.raises(ValueError, match=message):
            regressor.fit(KERNEL, y)


def test_a_pipeline_may_compute_the_distances_that_its_model_takes():
    model = make_pipeline(
        KNeighborsTransformer(), KNeighborsRegressor(metric="precomputed")
    )
    found, expected = (
        train(make("cross", each), X, Y).predict_interval(X)[1]
        for each in (model, KNeighborsRegressor())
    )
    assert_allclose(found, expected)


def test_the_advice_for_a_precomputed_kernel_works():
    on_kernel = KernelRidge(kernel="precomputed")
    split = train(make("split", on_kernel), KERNEL, Y)
    expected = by_hand(KernelRidge(kernel="rbf").fit(X, Y).predict(X), Y)
    assert_allclose(split.predict_interval(KERNEL)[1], expected)
    found, named = (
        train(make("cross", SVR(kernel=kernel, gamma=0.5)), X, Y).predict_interval(X)
        for kernel in (rbf_kernel, "rbf")
    )
    assert_allclose(found[1], named[1], rtol=1e-3)
    frozen = FrozenEstimator(on_kernel.fit(KERNEL, Y))
    assert_allclose(
        ResidualSpread(frozen).fit(KERNEL, Y).predict(KERNEL), split.predict(KERNEL)
    )


@pytest.mark.parametrize("kind", POINTWISE)
@pytest.mark.parametrize(
    ("grid", "options"),
    [
        ({"model": [Ridge(), SVR()]}, {}),
        ({"model": [Ridge(), SVR()]}, {"error_score": -9}),
        ({"model": [Ridge(), SVR()]}, {"error_score": "raise"}),
        ({"select": [SelectKBest(f_regression, k=1), "passthrough"]}, {}),
    ],
)
def test_a_search_over_models_of_one_target_runs_per_target(kind, grid, options):
    pipeline = Pipeline([("select", "passthrough"), ("model", Ridge())])
    search = GridSearchCV(pipeline, grid, cv=2, **options)
    models = train(make(kind, search), X, WAVES).estimators_
    found = np.transpose([model.predict(X) for model in models])
    assert_allclose(found, per_target(search, WAVES))


def test_a_halving_search_over_models_of_one_target_runs_per_target():
    booster = GradientBoostingRegressor(n_estimators=20, random_state=0)
    grid = {"model": [Ridge(), Ridge(10), Ridge(100), booster]}
    search = HalvingGridSearchCV(
        Pipeline([("model", Ridge())]), grid, cv=2, factor=2, random_state=0
    )
    regressor = train(make("split", search), X, WAVES)
    assert_allclose(regressor.predict(X), per_target(search, WAVES))


def test_searches_per_target_get_their_own_columns_of_the_weights():
    class AnyWeights(Ridge):
        def fit(self, X, y, sample_weight):
            return super().fit(X, y, sample_weight.reshape(len(y), -1).mean(axis=1))

    grid = {"m": [AnyWeights(), SVR()]}
    search = GridSearchCV(Pipeline([("m", Ridge())]), grid, cv=2)
    weights = np.column_stack([WEIGHTS, WEIGHTS[::-1]])
    regressor = train(make("split", search), X, WAVES, {"m__sample_weight": weights})
    expected = [
        clone(search).fit(X, y, m__sample_weight=own.copy()).predict(X)
        for y, own in zip(WAVES.T, weights.T, strict=True)
    ]
    assert_allclose(regressor.predict(X), np.transpose(expected))


@pytest.mark.parametrize("placeholder", [None, "passthrough"])
def test_a_search_may_begin_without_a_model_and_stays_quiet(placeholder, capfd):
    search = GridSearchCV(
        Pipeline([("model", placeholder)]), {"model": [Ridge(), SVR()]}, scoring="r2"
    )
    regressor = train(make("split", search, n_jobs=2), X, WAVES)
    assert_allclose(regressor.predict(X), per_target(search, WAVES))
    assert "FitFailedWarning" not in capfd.readouterr().err


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("kind", [Ridge, MultiTaskLasso])
def test_a_candidate_that_fails_either_way_leaves_one_search_and_its_warning(kind):
    grid = {"model": [kind(alpha=-1), kind(alpha=0.01)]}
    search = GridSearchCV(Pipeline([("model", Ridge())]), grid, cv=2)
    with pytest.warns(FitFailedWarning) as seen:
        (model,) = make("split", search).fit(X, Y).estimators_
    assert len(seen.list) <= 2
    assert_allclose(model.predict(X), kind(alpha=0.01).fit(X, Y).predict(X))


@pytest.mark.parametrize("kind", ["split", "cross"])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_order_of_the_targets_does_not_change_a_search(order, kind):
    """The Poisson criterion takes several targets, but not the signed one."""
    y = np.column_stack([Y[:, 0], WAVES[:, 1] - 1])[:, order]
    tree = DecisionTreeRegressor(max_depth=2, random_state=0)
    search = GridSearchCV(tree, {"criterion": ["squared_error", "poisson"]}, cv=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn")
        (model,) = train(make(kind, search), X, y).estimators_
        assert_allclose(model.predict(X), search.fit(X, y).predict(X))


def test_searches_per_target_give_the_warnings_of_the_searches_that_are_kept():
    grid = {"model": [Ridge(), Ridge(alpha=-1), SVR()]}
    search = GridSearchCV(Pipeline([("model", Ridge())]), grid, cv=2)
    with pytest.warns((FitFailedWarning, UserWarning)) as seen:
        assert len(make("split", search).fit(X, Y).estimators_) == 2
    failures = [str(w.message) for w in seen if w.category is FitFailedWarning]
    assert ["2 fits failed" in message for message in failures] == [True, True]


def test_a_warning_from_a_notebooks_cell_keeps_its_module():
    cell = {"__name__": "__main__", "warn": warnings.warn}
    exec("def noisy(x): warn('from the cell'); return x", cell)
    model = make_pipeline(FunctionTransformer(cell["noisy"]), Ridge())
    regressor = make("split", GridSearchCV(model, {}, cv=2))
    with pytest.warns(UserWarning, match="from the cell") as seen:
        regressor.fit(X, Y)
        n_shown = len(seen)
        warnings.filterwarnings("ignore", module="__main__")
        regressor.fit(X, Y)
    assert len(seen) == n_shown


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_frozen_search_is_not_run_again_for_the_candidates_that_it_lost(monkeypatch):
    search = GridSearchCV(Pipeline([("model", Ridge())]), {"model": [Ridge(), SVR()]})
    with pytest.warns(FitFailedWarning):
        frozen = FrozenEstimator(search.fit(X, Y))
    model = TransformedTargetRegressor(frozen, transformer=StandardScaler())
    targets_seen = []
    fit = StandardScaler.fit

    def counting_fit(self, y):
        targets_seen.append(y.shape[1])
        return fit(self, y)

    monkeypatch.setattr(StandardScaler, "fit", counting_fit)
    assert len(make("split", model).fit(X, Y).estimators_) == 1
    assert targets_seen == [2]


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (LGBMRegressor(**LIGHTGBM), "init_score"),
        (make_pipeline(XGBRegressor(n_estimators=2)), "xgbregressor__base_margin"),
        (CatBoostRegressor(**CATBOOST), "baseline"),
    ],
)
def test_an_offset_gets_a_warning(model, name):
    message = rf"fit_params\['{name}'\] is an offset.*precomputed"
    y = Y[:, 0].copy()
    for kind in ("split", "cross"):
        with pytest.warns(UserWarning, match=message):
            train(make(kind, model), X, y, {name: WEIGHTS})
    with pytest.warns(UserWarning, match=message):
        ResidualSpread(model, cv=2).fit(X, y, **{name: WEIGHTS})
    train(make("split", model), X, y, {name: None})


def test_catboost_stops_early_on_the_quantile_that_it_fits():
    def booster(alpha):
        loss = f"Quantile:alpha={alpha}"
        options = {"n_estimators": 60, "learning_rate": 0.3, "early_stopping_rounds": 5}
        return CatBoostRegressor(
            loss_function=loss, eval_metric=loss, **CATBOOST | options
        )

    x_stop, y_stop = make_data(300, m=1, seed=1)
    params = {"eval_set": [(x_stop, y_stop[:, 0])]}
    regressor = make("quantile", booster(0.5)).fit(X, Y[:, 0], params)
    for model, alpha in zip(regressor.estimators_, [0.05, 0.95, 0.5], strict=True):
        expected = booster(alpha).fit(X, Y[:, 0], **params)
        assert_equal(model.get_evals_result(), expected.get_evals_result())
        assert_allclose(model.predict(X), expected.predict(X))


@pytest.mark.parametrize("wrap", [clone, make_pipeline])
def test_stacking_needs_no_final_estimator(wrap):
    model = wrap(StackingRegressor([("ridge", Ridge()), ("svr", SVR())], cv=2))
    assert_allclose(train(make("split", model), X, Y).predict(X), per_target(model))
    with pytest.raises(ValueError, match="with fit and predict methods"):
        make("split", wrap(StandardScaler())).fit(X, Y)


def test_a_clone_keeps_prefit_models_that_cannot_be_cloned():
    table = pd.DataFrame({"x": X[:, 0], "kind": (3 * X[:, 1]).astype(int).astype(str)})
    model = CatBoostRegressor(cat_features=["kind"], **CATBOOST).fit(table, Y[:, 0])
    regressor = JointSplitConformalRegressor(model).conformalize(table, Y[:, 0])
    cloned = clone(regressor)
    assert cloned.estimator is not model and regressor.estimator is model
    assert not cloned.__sklearn_is_fitted__()
    assert_allclose(
        cloned.conformalize(table, Y[:, 0]).predict(table), model.predict(table)
    )
    central = Ridge().fit(X, Y)
    cross = make(
        "cross_quantile", central_estimator=central, fit_central_estimator=False
    )
    assert_allclose(clone(cross).fit(X, Y).predict(X), central.predict(X))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("arrow", [pa.array, lambda w: pa.chunked_array([w])])
def test_weights_may_be_an_arrow_column(kind, arrow):
    found, expected = (
        train(make(kind), X, Y, {"sample_weight": weights}).predict_interval(X)
        for weights in (arrow(WEIGHTS), WEIGHTS)
    )
    assert_equal(found, expected)


@pytest.mark.parametrize("kind", ["split", "cross"])
@pytest.mark.parametrize("wrapper", [ResidualSpread, EnsembleSpread])
def test_weights_are_routed_through_a_pipeline_and_a_wrapper(wrapper, kind):
    forest = RandomForestRegressor(3, random_state=0)
    expected = make_pipeline(StandardScaler(), clone(forest))
    expected.fit(X, Y, randomforestregressor__sample_weight=WEIGHTS)
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            wrapper(forest.set_fit_request(sample_weight=True)),
        )
        regressor = make(kind, model, conformity_score="std_normalized")
        train(regressor, X, Y, {"sample_weight": WEIGHTS})
        assert_allclose(regressor.estimators_[0].predict(X), expected.predict(X))


def test_a_wrapper_around_a_model_without_routing_still_gets_its_groups():
    booster = AdaBoostRegressor(Ridge(), n_estimators=2, random_state=0)
    model = make_pipeline(ResidualSpread(booster, cv=2, random_state=0))
    groups = np.arange(120) // 2
    expected = clone(model).fit(X, Y, residualspread__groups=groups)
    with config_context(enable_metadata_routing=True):
        found = model.fit(X, Y, groups=groups)
    assert_allclose(found[-1].mean_residual_, expected[-1].mean_residual_)


@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(Ridge(), {}, cv=PredefinedSplit(np.arange(120) % 2)),
        GridSearchCV(Ridge(), {}, cv=list(KFold(2).split(X))),
        ResidualSpread(Ridge(), cv=list(KFold(2).split(X))),
        Ridge(alpha=np.array([1.0, 2.0])),
        TransformedTargetRegressor(Ridge(), transformer=PCA(2), check_inverse=False),
    ],
)
def test_settings_by_position_are_told_that_gaps_need_a_fit_per_target(model):
    regressor = make("split", model, nan_policy="omit")
    regressor.fit(X, Y)
    with pytest.raises(
        ValueError, match="one fit per target, each on other rows"
    ) as error:
        regressor.fit(X, GAPS)
    assert "add rows" not in str(error.value)


def test_a_mean_and_a_variance_are_told_to_use_the_scale():
    model = CatBoostRegressor(loss_function="RMSEWithUncertainty", **CATBOOST)
    message = r"(?s)mean, variance = model.predict\(X\).T.*scale=np.sqrt\(variance\)"
    for kind, y in [("split", Y), ("split", Y[:, 0]), ("cross", Y)]:
        with pytest.raises(ValueError, match=message):
            train(make(kind, model), X, y)
    mean, variance = model.fit(X, Y[:, 0]).predict(X).T
    regressor = precomputed().conformalize(mean, Y[:, :1], scale=np.sqrt(variance))
    _, found = regressor.predict_interval(mean, scale=np.sqrt(variance))
    assert_allclose(found, by_hand(mean[:, None], Y[:, :1], np.sqrt(variance)[:, None]))


@pytest.mark.parametrize(
    "heads",
    [
        lambda x: [x[:, :1], x[:, 1:]],
        lambda x: (x[:, 0], x[:, 1]),
        lambda x: {"a": x[:, 0], "b": x[:, 1]},
    ],
)
def test_an_array_per_head_is_told_to_be_joined(heads):
    with pytest.raises(ValueError, match=r"(?s)of 2 arrays.*np.column_stack"):
        JointSplitConformalRegressor(Predictor(heads)).conformalize(X, Y)


def test_a_list_with_an_array_per_row_is_an_ordinary_prediction():
    regressor = JointSplitConformalRegressor(Predictor(list)).conformalize(X, Y)
    for n_rows in (1, 2, 3):
        assert_allclose(regressor.predict(X[:n_rows]), X[:n_rows])


@pytest.mark.parametrize("kind", ["split", "time_series"])
@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: make_pipeline(PCA(), m)])
def test_one_model_object_for_several_targets_gets_a_plain_warning(wrap, kind):
    y = pd.DataFrame(WAVES, columns=["a", "b"])
    model = Ridge()
    models = [wrap(model).fit(X, y[name]) for name in y]
    with pytest.warns(UserWarning, match="same model object .* 'a' and 'b'") as seen:
        make(kind, models, prefit=True).conformalize(X, y)
    assert [each.category for each in seen] == [UserWarning]
    copies = [wrap(clone(model)).fit(X, y[name]) for name in y]
    regressor = make(kind, copies, prefit=True).conformalize(X, y)
    assert_allclose(regressor.predict(X), per_target(wrap(model), WAVES))


def test_one_object_for_the_quantiles_of_several_targets_gets_it_too():
    models = [LinearQuantile(q) for q in (0.05, 0.95, 0.5)]
    quantiles = [[model.fit(X, y) for y in Y.T] for model in models]
    with pytest.warns(UserWarning, match="same model object"):
        make("quantile", quantiles, prefit=True).conformalize(X, Y)


def test_pipelines_may_give_one_model_the_features_of_each_target():
    shared = Ridge().fit(X.reshape(-1, 1), WAVES.ravel())
    selectors = [FunctionTransformer(lambda x, k=k: x[:, [k]]) for k in range(2)]
    models = [make_pipeline(selector, shared) for selector in selectors]
    regressor = JointSplitConformalRegressor(models).conformalize(X, WAVES)
    assert_allclose(regressor.predict(X).ravel(), shared.predict(X.reshape(-1, 1)))
