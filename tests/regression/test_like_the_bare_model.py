"""What works on the bare model, given a copy of the data, works the same way here."""

import multiprocessing
import os
import warnings
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse
from scipy.stats import expon
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor

from mapie_maxrank import ResidualSpread
from tests.regression.helpers import CATBOOST, LIGHTGBM, make, make_data, train

X, Y = make_data(60, m=2)
FOLDS = KFold(3)


class Case(NamedTuple):
    """A model with its data. ``new`` are the rows that it predicts.

    ``warning`` matches the only warnings that it may give.
    """

    model: Any
    X: Any = X
    y: Any = Y
    new: Any = None
    fit_params: Any = None
    n_jobs: int | None = None
    warning: str = "$^"


def distance_of_writable_rows(a, b):
    """Like a Cython function of ``double[:]``, this reads but needs writable arrays."""
    a, b = (np.ctypeslib.as_array(np.ctypeslib.as_ctypes(each)) for each in (a, b))
    return abs(a - b).sum()


def numba_metric():
    numba = pytest.importorskip("numba")
    compile_typed = numba.njit("float64(float64[:], float64[:])")
    metric = compile_typed(lambda a, b: np.abs(a - b).sum())
    return Case(KNeighborsRegressor(metric=metric, algorithm="brute"))


def write_or_complain(x):
    if not x.flags.writeable:
        raise AttributeError("This type of array cannot be modified.")
    x **= 2
    return x


def write_or_give_up(x):
    with suppress(ValueError):
        x **= 2
    return x


def write_through_the_flag(x):
    np.add.at(x, (slice(None), 0), x[:, 1] ** 2)
    return x


def add_a_column(table):
    table["product"] = table["a"] * table["b"]
    return table


def after(function, model=None):
    return make_pipeline(FunctionTransformer(function), model or Ridge())


class WritesIntoKeptRows(RegressorMixin, BaseEstimator):
    """Keeps X in ``fit``, and only later changes it for a moment."""

    def fit(self, X, y):
        self.rows_ = X
        self.y_ = y
        return self

    def predict(self, X):
        self.rows_ *= -1
        nearest = abs(X[:, np.newaxis] + self.rows_).sum(axis=2).argmin(axis=1)
        self.rows_ *= -1
        return self.y_[nearest]


class Validated(RegressorMixin, BaseEstimator):
    """A model of one target that names its validation set as NGBoost does."""

    def fit(self, X, y, X_val, Y_val, val_sample_weight):
        self.line_ = SVR().fit(np.asarray(X), y)
        errors = Y_val - self.line_.predict(np.asarray(X_val))
        self.bias_ = np.average(errors, weights=val_sample_weight)
        return self

    def predict(self, X):
        return self.line_.predict(np.asarray(X)) + self.bias_


def validation_set(target):
    return {"X_val": 1 - X, "Y_val": Y[:, target], "val_sample_weight": X[:, 0]}


def above_a_megabyte():
    """joblib maps an array of this size into its workers."""
    return np.random.default_rng(0).uniform(size=(len(Y), 2500))


def unsorted_sparse_rows():
    rows = sparse.csr_matrix(above_a_megabyte())
    indices = rows.indices[::-1].copy()
    return sparse.csr_matrix((rows.data, indices, rows.indptr), shape=rows.shape)


class CountsItsRows(Ridge):
    """Fills a dict that it is given, and then reads it."""

    def fit(self, X, y, evals_result):
        evals_result["rows"] = len(X)
        return super().fit(X, y + evals_result["rows"])


def sliding_windows():
    windows = sliding_window_view(np.sin(np.arange(len(Y) + 7.0)), 8)
    return Case(after(lambda x: x[:, -3:] ** 2), windows, new=windows)


def default_labels():
    values = np.column_stack([X, 50 * X[::-1, 0]])
    renumbered = pd.DataFrame(values, columns=[2, 0, 1])
    message = "X has the column labels"
    return Case(SVR(), renumbered, new=pd.DataFrame(values), warning=message)


def search_with_a_signed_target():
    tree = DecisionTreeRegressor(max_depth=2, random_state=0)
    search = GridSearchCV(tree, {"criterion": ["squared_error", "poisson"]}, cv=2)
    message = r"\s*\d+ fits failed|One or more of the test scores"
    return Case(search, y=Y - [0, 22], warning=message)


def search_over_a_distribution():
    grid = {"alpha": expon}
    return Case(RandomizedSearchCV(Ridge(), grid, n_iter=2, cv=2, random_state=0))


CASES = {
    "fills a dict": lambda: Case(
        CountsItsRows(), fit_params=lambda target: {"evals_result": {}}
    ),
    "sliding windows": sliding_windows,
    "default labels": default_labels,
    "search with a signed target": search_with_a_signed_target,
    "search over a distribution": search_over_a_distribution,
    "typed metric": lambda: Case(
        KNeighborsRegressor(metric=distance_of_writable_rows, algorithm="brute")
    ),
    "numba metric": numba_metric,
    "writes into kept rows": lambda: Case(WritesIntoKeptRows()),
    "complains in other words": lambda: Case(after(write_or_complain, SVR())),
    "catches the error": lambda: Case(after(write_or_give_up, SVR())),
    "ignores the flag": lambda: Case(after(write_through_the_flag, SVR())),
    "adds a column": lambda: Case(
        after(add_a_column), pd.DataFrame(X, columns=["a", "b"])
    ),
    "validation set": lambda: Case(Validated(), fit_params=validation_set),
    "writes in a worker": lambda: Case(
        after(write_or_complain, SVR()), above_a_megabyte(), n_jobs=2
    ),
    "sorts sparse rows in a worker": lambda: Case(
        SVR(), unsorted_sparse_rows(), n_jobs=2
    ),
}


def rows_of(data, rows):
    return data.take(rows) if isinstance(data, pd.DataFrame) else data[rows]


def bare_predictions(case, training_rows, new):
    """Fit and call the model on copies: on all targets if it can, or else on each."""

    def predict(y, target):
        params = deepcopy(case.fit_params(target) if case.fit_params else {})
        x = deepcopy(rows_of(case.X, training_rows))
        model = clone(case.model).fit(x, y[training_rows].copy(), **params)
        return model.predict(deepcopy(new))

    try:
        return predict(case.y, slice(None))
    except ValueError:
        return np.transpose([predict(y, k) for k, y in enumerate(case.y.T)])


def values_of(data):
    return data.toarray() if sparse.issparse(data) else np.array(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["split", "cross", "spread"])
@pytest.mark.parametrize("name", CASES)
def test_the_predictions_are_those_of_the_bare_model(name, kind):
    case = CASES[name]()
    warnings.filterwarnings("ignore", case.warning)
    new = deepcopy(case.X) if case.new is None else case.new
    before = [values_of(each) for each in (case.X, case.y, new)]
    fit_params = case.fit_params(slice(None)) if case.fit_params else {}
    expected = bare_predictions(case, np.arange(len(Y)), new)
    held_out = [
        bare_predictions(case, training_rows, rows_of(case.X, rows))
        for training_rows, rows in FOLDS.split(Y)
    ]
    errors = abs(case.y - np.vstack(held_out))

    if kind == "split":
        regressor = make(kind, case.model, n_jobs=case.n_jobs)
        regressor.fit(case.X, case.y, fit_params).conformalize(new, case.y + 1)
        assert_allclose(regressor.conformity_scores, abs(case.y + 1 - expected))
        found = regressor.predict(new)
    elif kind == "cross":
        regressor = make(kind, case.model, cv=FOLDS, n_jobs=case.n_jobs)
        train(regressor, case.X, case.y, fit_params)
        assert_allclose(regressor.conformity_scores, errors)
        found = regressor.predict(new, aggregate_point_predictions=None)
    else:
        spread = ResidualSpread(case.model, cv=FOLDS, n_jobs=case.n_jobs)
        spread.fit(case.X, case.y, **fit_params)
        assert_allclose(spread.mean_residual_, errors.mean(axis=0))
        found = spread.predict(new, return_std=True)[0]

    assert fit_params.get("evals_result") != {}
    assert_allclose(found, expected)
    assert_equal([values_of(each) for each in (case.X, case.y, new)], before)


def test_a_wrapper_in_a_worker_still_protects_its_own_fits():
    model = ResidualSpread(after(write_or_complain, SVR()), cv=2, random_state=0)
    found, expected = (
        make("split", model, n_jobs=n_jobs).fit(above_a_megabyte(), Y).estimators_[0]
        for n_jobs in (2, None)
    )
    assert_allclose(found.mean_residual_, expected.mean_residual_)


class NotesItsProcess(DummyRegressor):
    def fit(self, X, y):
        self.process_ = os.getpid()
        return super().fit(X, y)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_fit_uses_the_workers_that_scikit_learn_has_started(container):
    MultiOutputRegressor(Ridge(), n_jobs=2).fit(X, Y)
    workers = {child.pid for child in multiprocessing.active_children()}
    model = MultiOutputRegressor(NotesItsProcess())
    regressor = make("split", model, n_jobs=2).fit(container(X), Y)
    assert regressor.estimators_[0].estimators_[0].process_ in workers


class SVRThatNotesItsProcess(SVR):
    def fit(self, X, y):
        self.process_ = os.getpid()
        return super().fit(X, y)


def test_a_model_that_refuses_several_targets_does_not_restart_the_workers():
    bare = MultiOutputRegressor(SVR(), n_jobs=2).fit(X, Y)
    workers = {child.pid for child in multiprocessing.active_children()}
    regressor = train(make("split", SVRThatNotesItsProcess(), n_jobs=2), X, Y)
    assert {model.process_ for model in regressor.estimators_} <= workers
    assert_allclose(regressor.predict(X), bare.predict(X))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("container", [np.array, pd.DataFrame, sparse.csr_matrix])
@pytest.mark.parametrize(
    "model",
    [
        CatBoostRegressor(**CATBOOST),
        LGBMRegressor(**LIGHTGBM),
        XGBRegressor(n_estimators=2, max_depth=2, max_bin=8, n_jobs=1),
        DecisionTreeRegressor(max_depth=2, random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_common_libraries_take_the_read_only_arrays_of_a_worker(model, container):
    rng = np.random.default_rng(0)
    x = container(rng.uniform(size=(140_000, 2)))
    y, weights = rng.uniform(size=(2, 140_000))
    regressor = make("split", model, n_jobs=2).fit(x, y, {"sample_weight": weights})
    expected = clone(model).fit(x, y, sample_weight=weights).predict(x[:9])
    assert_allclose(regressor.estimators_[0].predict(x[:9]), expected)


class KeepsItsValidationSet(Ridge):
    def fit(self, X, y, Y_val):
        self.given_ = Y_val
        return super().fit(X, y)


class KeepsItForOneTarget(KeepsItsValidationSet):
    def fit(self, X, y, Y_val):
        if y.ndim > 1:
            raise ValueError("y must be 1-D")
        return super().fit(X, y, Y_val)


TARGETS = pd.DataFrame(Y, columns=["a", "b"])
VALIDATION = TARGETS.where(TARGETS < 22)


@pytest.mark.parametrize("kind", ["split", "cross"])
def test_y_val_is_read_only_where_it_must_be_split(kind):
    def given(model, y, Y_val):
        models = train(make(kind, model), X, y, {"Y_val": Y_val}).estimators_
        return [each.given_ for each in models]

    for table in (VALIDATION, VALIDATION[["b", "a"]]):
        (whole,) = given(KeepsItsValidationSet(), TARGETS, table)
        assert whole.equals(VALIDATION)
        assert_equal(
            given(KeepsItForOneTarget(), TARGETS, table), list(VALIDATION.T.values)
        )
    (column,) = given(KeepsItForOneTarget(), TARGETS["a"], VALIDATION["a"])
    assert column.equals(VALIDATION["a"])
    (column,) = given(KeepsItForOneTarget(), TARGETS[["a"]], VALIDATION[["a"]])
    assert_equal(column, VALIDATION["a"].to_numpy())


@pytest.mark.parametrize("form", [lambda pair: pair, lambda pair: [pair]])
def test_catboost_takes_a_large_sparse_validation_set_in_a_worker(form):
    rng = np.random.default_rng(0)
    x = sparse.csr_matrix(rng.uniform(size=(140_000, 2)).astype(np.float32))
    y = rng.uniform(size=140_000)
    model = CatBoostRegressor(**CATBOOST)
    params = {"eval_set": form((x[::-1], y))}
    (found,) = make("split", model, n_jobs=2).fit(x, y, params).estimators_
    expected = clone(model).fit(x, y, **params)
    assert_allclose(found.predict(x[:9]), expected.predict(x[:9]))


def test_the_names_of_an_unread_y_val_are_still_checked():
    def fit(y, names):
        Y_val = VALIDATION.set_axis(names, axis=1)
        regressor = make("split", KeepsItsValidationSet()).fit(X, y, {"Y_val": Y_val})
        return list(regressor.estimators_[0].given_)

    with pytest.warns(UserWarning, match="by position"):
        assert fit(TARGETS.add_suffix("_fit"), ["b_val", "a_val"]) == ["b_val", "a_val"]
    with pytest.warns(UserWarning, match="They are sorted into"):
        assert fit(Y, ["y1", "y0"]) == ["y0", "y1"]
    with pytest.raises(ValueError, match=r"fit_params\['Y_val'\] has the columns"):
        fit(TARGETS, ["b", "c"])
