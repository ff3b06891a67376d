import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from mapie.regression import CrossConformalRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    PredefinedSplit,
    RepeatedKFold,
    TimeSeriesSplit,
    cross_val_predict,
)

from benchmarks.common import peak_bytes
from mapie_maxrank import (
    JointCrossConformalRegressor,
    ResidualSpread,
    available_corrections,
)
from mapie_maxrank.metrics import joint_coverage_score
from mapie_maxrank.regression._resampling import ensembles
from tests.regression.helpers import Predictor, make_data

X, Y = make_data(122)
X_TEST, _ = make_data(15, seed=1)
GROUPS = np.arange(122) % 23
METHODS = ["base", "plus", "minmax"]


def intervals(X=X, y=Y, X_test=X_TEST, groups=None, **params):
    joint = JointCrossConformalRegressor(**{"random_state": 0, **params})
    return joint.fit_conformalize(X, y, groups).predict_interval(X_test)[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("cv", "groups"), [(4, None), (-1, None), (GroupKFold(3), GROUPS)]
)
def test_one_target_equals_mapie(method, cv, groups):
    joint, twin = (
        kind(
            LinearRegression(), [0.8, 0.9], method=method, cv=cv, random_state=0
        ).fit_conformalize(X, Y[:, 0], groups)
        for kind in (JointCrossConformalRegressor, CrossConformalRegressor)
    )
    assert_allclose(joint.conformity_scores, twin.conformity_scores, strict=True)
    for how in ["mean", None]:
        points, bounds = twin.predict_interval(X_TEST, how)
        assert_allclose(joint.predict_interval(X_TEST, how)[0], points, strict=True)
        assert_allclose(joint.predict_interval(X_TEST, how)[1], bounds, strict=True)
        assert_allclose(joint.predict(X_TEST, how), points, strict=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("score", ["absolute", "gamma"])
def test_bonferroni_equals_mapie_per_target(method, score):
    params = {"method": method, "conformity_score": score, "random_state": 0}
    actual = intervals(confidence_level=0.7, correction="bonferroni", **params)
    for k, y in enumerate(Y.T):
        twin = CrossConformalRegressor(confidence_level=0.9, **params)
        assert_allclose(
            actual[:, k], twin.fit_conformalize(X, y).predict_interval(X_TEST)[1]
        )


@pytest.mark.parametrize("n_folds", [2, 3, 4])
def test_the_median_counts_each_fold_once_a_row(n_folds):
    # Not compared with MAPIE, whose "median" returns the mean.
    joint = JointCrossConformalRegressor(cv=KFold(n_folds)).fit_conformalize(X, Y)
    by_row = [
        LinearRegression().fit(X[train], Y[train]).predict(X_TEST)
        for train, test in KFold(n_folds).split(X)
        for _ in test
    ]
    assert_allclose(joint.predict(X_TEST, "median"), np.median(by_row, axis=0))


def test_plus_with_deviations_equals_mapie():
    params = {"conformity_score": "std_normalized", "random_state": 0}
    twin = CrossConformalRegressor(BayesianRidge(), **params).fit_conformalize(
        X, Y[:, 0]
    )
    actual = intervals(y=Y[:, 0], estimator=BayesianRidge(), **params)
    assert_allclose(actual, twin.predict_interval(X_TEST)[1])


@pytest.mark.parametrize("correction", available_corrections())
@pytest.mark.parametrize(
    "score",
    ["gamma", ResidualNormalisedScore(Predictor(lambda X: 0.2 + X[:, 0]), prefit=True)],
)
def test_methods_agree_when_the_fold_models_do(correction, score):
    params = {"correction": correction, "conformity_score": score}
    params["estimator"] = DummyRegressor(strategy="constant", constant=[20, 21, 22])
    for method in ["plus", "minmax"]:
        assert_allclose(
            intervals(method=method, **params), intervals(method="base", **params)
        )


def test_joint_coverage_is_near_the_level():
    n, n_test = 3000, 3000
    X_test, Y_test = make_data(n_test, seed=2)
    found = intervals(*make_data(n, seed=1), X_test)
    error = np.sqrt(0.9 * 0.1 * (1 / n + 1 / n_test))
    assert abs(joint_coverage_score(Y_test, found) - 0.9) < 4 * error


@pytest.mark.parametrize("method", METHODS)
def test_chunks_do_not_change_the_result(method, monkeypatch):
    whole = intervals(method=method)
    monkeypatch.setattr(ensembles, "_OUTPUT_CELLS", 100)
    monkeypatch.setattr(ensembles, "_CHUNK_ROWS", 4)
    assert_allclose(intervals(method=method), whole)


def test_memory_stays_under_300_mib():
    peak = peak_bytes(intervals, *make_data(20_000), make_data(2_000)[0])
    assert peak < 300 * 2**20


@pytest.mark.parametrize(
    ("cv", "splitter"),
    [(3, GroupKFold(3, shuffle=True, random_state=0)), (-1, LeaveOneGroupOut())],
)
def test_a_number_of_folds_respects_groups(cv, splitter):
    splits = list(splitter.split(X, Y, GROUPS))
    assert_array_equal(intervals(cv=cv, groups=GROUPS), intervals(cv=splits))


def test_jobs_and_generators_do_not_change_the_result():
    generator = np.random.RandomState(0)
    assert_allclose(intervals(n_jobs=2), intervals())
    for _ in range(2):
        assert_array_equal(intervals(random_state=generator), intervals())
        cv = KFold(shuffle=True, random_state=generator)
        assert_array_equal(intervals(cv=cv), intervals())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "naive"}, "Unknown method 'naive'.*minmax"),
        ({"cv": "prefit"}, "JointSplitConformalRegressor"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": TimeSeriesSplit()}, "exactly once, but 22 of 122"),
        ({"cv": RepeatedKFold(random_state=0)}, "exactly once"),
        ({"cv": [(np.arange(122), np.arange(122))]}, "exactly once"),
        ({"conformity_score": "residual_normalized"}, "prefit on other rows"),
    ],
)
def test_bad_settings(params, message):
    with pytest.raises(ValueError, match=message):
        intervals(**params)


def test_reset_forgets_the_fit():
    joint = JointCrossConformalRegressor().fit_conformalize(X, Y)
    with pytest.raises(NotFittedError, match="fit_conformalize"):
        joint.reset().reset().predict(X)


def test_groups_may_be_a_table_with_one_column():
    assert_array_equal(intervals(groups=pd.DataFrame(GROUPS)), intervals(groups=GROUPS))


YEAR = np.arange(122) % 4
FOLDS_BY_YEAR = PredefinedSplit(YEAR)


def masks(container):
    # No row has the last year, so that split holds nothing out.
    return [(container(k != YEAR), container(k == YEAR)) for k in range(5)]


def shuffled_index(values):
    table = pd.DataFrame(values) if np.ndim(values) == 2 else pd.Series(values)
    return table.set_axis(np.arange(len(values))[::-1])


@pytest.mark.parametrize("mask", [np.array, list, shuffled_index, pl.Series])
@pytest.mark.parametrize(
    "container",
    [
        np.array,
        np.ndarray.tolist,
        shuffled_index,
        pl.DataFrame,
        lambda x: pa.table({"a": x[:, 0], "b": x[:, 1]}),
        sparse.csr_array,
    ],
)
def test_folds_may_be_boolean_masks(container, mask):
    weights = {"sample_weight": shuffled_index(X[:, 0])}
    model = LinearRegression()
    points = cross_val_predict(model, X, Y, cv=FOLDS_BY_YEAR, params=weights)
    regressor = JointCrossConformalRegressor(model, cv=masks(mask))
    regressor.fit_conformalize(container(X), Y, fit_params=weights)
    assert_allclose(regressor.conformity_scores, abs(Y - points), atol=1e-6)
    spread = ResidualSpread(model, cv=masks(mask)).fit(container(X), Y, **weights)
    assert_allclose(spread.mean_residual_, abs(Y - points).mean(axis=0))


def test_a_mask_of_another_length_is_named():
    cv = [(train[1:], test[1:]) for train, test in masks(np.array)]
    with pytest.raises(IndexError, match="split in cv does not fit the 122 rows"):
        JointCrossConformalRegressor(cv=cv).fit_conformalize(X, Y)
