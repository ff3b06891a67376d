"""Fitting the user's model: leaks, arguments that follow rows, and honest errors."""

import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostError, CatBoostRegressor
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from scipy.stats import expon
from sklearn.base import BaseEstimator, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, MultiTaskLasso, Ridge
from sklearn.metrics import make_scorer, max_error
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from xgboost import XGBRegressor

from mapie_maxrank import JointSplitConformalRegressor
from mapie_maxrank.exceptions import CoverageWarning
from tests.regression.helpers import (
    CATBOOST,
    HOLDOUT,
    KINDS,
    LIGHTGBM,
    POINTWISE,
    Predictor,
    make,
    make_data,
    train,
)

X, Y = make_data(120, m=2)
GAPS = np.where(X > 0.95, np.nan, X)
GRID = {"alpha": [1e6, 1]}


class Network:
    """Has no ``get_params``, so a copy keeps its weights."""

    def fit(self, X, y):
        self.mean = np.mean(y, axis=0)

    def predict(self, X):
        return np.add.outer(np.zeros(len(X)), self.mean)


class Holder(BaseEstimator):
    def __init__(self, network):
        self.network = network

    def fit(self, X, y, init_model=None):
        self.network_ = self.network() if callable(self.network) else self.network
        self.network_.fit(X, y)
        return self

    def predict(self, X):
        return self.network_.predict(X)


@pytest.mark.parametrize("kind", POINTWISE)
@pytest.mark.parametrize(
    "estimator",
    [Network(), Holder(Network()), make_pipeline(StandardScaler(), Holder(Network()))],
)
def test_a_model_that_cannot_be_reset_gets_a_warning(kind, estimator):
    with pytest.warns(
        CoverageWarning, match="cannot be reset: its Network.*too narrow"
    ):
        train(make(kind, estimator), X, Y)


class WithSetting(Holder):
    def __init__(self, network=Network, setting=None):
        self.network = network
        self.setting = setting


def test_a_distribution_or_a_family_has_nothing_to_reset():
    families = pytest.importorskip("statsmodels.genmod.families")
    search = RandomizedSearchCV(Ridge(), {"alpha": expon}, n_iter=2, random_state=0)
    for model in (search, WithSetting(setting=families.Poisson())):
        found = train(make("cross", model), X, Y).estimators_[0]
        assert_allclose(found.predict(X), model.fit(X, Y).predict(X))


def test_a_trained_booster_among_the_parameters_cannot_be_reset():
    booster = LGBMRegressor(**LIGHTGBM).fit(X, Y[:, 0]).booster_
    with pytest.warns(CoverageWarning, match="cannot be reset: its Booster"):
        train(make("cross", WithSetting(setting=booster)), X, Y)


def test_a_model_built_inside_fit_is_fine():
    assert_allclose(
        train(make("split", Holder(Network)), X, Y).predict(X)[0], Y.mean(0)
    )


def test_a_frozen_model_warns_only_where_its_rows_calibrate():
    frozen = FrozenEstimator(Ridge().fit(X, Y))
    assert_allclose(train(make("split", frozen), X, Y).predict(X), frozen.predict(X))
    with pytest.warns(UserWarning, match="its FrozenEstimator"):
        train(make("cross", frozen), X, Y)


def test_a_trained_model_in_fit_params_warns_across_folds():
    with pytest.warns(
        CoverageWarning, match=r"fit_params\['init_model'\] is a trained"
    ):
        train(make("cross", Holder(Network)), X, Y, {"init_model": Ridge().fit(X, Y)})


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("as_name", [str, Path])
def test_a_starting_model_in_a_file_warns_across_folds(as_name, tmp_path):
    y = Y[:, 0]
    lightgbm = LGBMRegressor(**LIGHTGBM)
    lightgbm.fit(X, y).booster_.save_model(tmp_path / "init_model.json")
    xgboost = XGBRegressor(n_estimators=2)
    xgboost.fit(X, y).save_model(tmp_path / "xgb_model.json")
    for model, name in [(lightgbm, "init_model"), (xgboost, "xgb_model")]:
        file = as_name(tmp_path / f"{name}.json")
        with pytest.warns(CoverageWarning, match=f"'{name}'. is a trained model"):
            train(make("cross", model), X, y, {name: file})
        train(make("cross", model), X, y, {name: None})


@pytest.mark.parametrize("kind", HOLDOUT)
def test_predict_params_per_row_are_not_reused_silently(kind):
    regressor = train(make(kind), X, Y, predict_params={"shift": X[:, 0]})
    for predict in (regressor.predict, regressor.predict_interval):
        with pytest.warns(
            CoverageWarning, match=r"predict_params\['shift'\] has one entry"
        ):
            predict(X[::-1])


def test_predict_params_per_row_are_found_when_nested_and_before_the_folds():
    model = Predictor(lambda X, options: X)
    joint = JointSplitConformalRegressor(model)
    joint.conformalize(X, Y, {"options": {"offset": X.tolist()}})
    with pytest.warns(UserWarning, match="offset"):
        joint.predict(X)
    with pytest.raises(UserWarning, match="shift"):
        train(make("cross"), X, Y, predict_params={"shift": X[:, 0]})


@pytest.mark.parametrize("convert", [np.asarray, list, lambda w: pd.Series(w, w)])
def test_each_fold_gets_the_weights_of_its_own_rows(convert):
    weights, cv = X[:, 0] ** 8, KFold(3, shuffle=True, random_state=0)
    joint = make("cross", LinearRegression(), cv=cv)
    train(joint, X, Y, {"sample_weight": convert(weights)})
    for rows, held_out in cv.split(X):
        model = LinearRegression().fit(X[rows], Y[rows], weights[rows])
        assert_allclose(
            joint.conformity_scores[held_out], abs(Y - model.predict(X))[held_out]
        )


def test_each_target_gets_its_own_column_of_weights():
    weights = pd.DataFrame(X**8, columns=["b", "a"])
    joint = make("split", SVR())
    train(joint, X, pd.DataFrame(Y, columns=["a", "b"]), {"sample_weight": weights})
    expected = SVR().fit(X, Y[:, 0], weights["a"].tolist()).predict(X)
    assert_allclose(joint.predict(X)[:, 0], expected)


@pytest.mark.parametrize("kind", POINTWISE)
@pytest.mark.parametrize(
    "estimator",
    [
        SVR(),
        MultiOutputRegressor(Ridge()),
        make_pipeline(StandardScaler(), MultiTaskLasso()),
    ],
)
def test_the_real_error_is_the_one_raised(kind, estimator):
    with pytest.raises(ValueError, match="contains NaN") as caught:
        train(make(kind, estimator), GAPS, Y)
    assert "two dimensions" not in str(caught.value)


def test_two_different_errors_are_both_reported():
    class Broken(Ridge):
        def fit(self, X, y):
            raise KeyError(f"{y.shape[1]} columns, and a fault")

    with pytest.raises(ValueError, match=r"IndexError.*2 columns, and a fault"):
        train(make("split", Broken()), X, Y)


def test_running_out_of_memory_is_not_retried():
    class Hungry(Ridge):
        def fit(self, X, y):
            if y.ndim == 2:
                raise MemoryError

    with pytest.raises(MemoryError):
        train(make("split", Hungry()), X, Y)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda search: search,
        lambda search: make_pipeline(StandardScaler(), search),
        TransformedTargetRegressor,
    ],
)
@pytest.mark.parametrize("named", [True, False])
def test_a_search_that_scores_one_target_runs_per_target(wrap, named):
    scoring = (
        "neg_max_error" if named else make_scorer(max_error, greater_is_better=False)
    )
    estimator = wrap(GridSearchCV(Ridge(), GRID, scoring=scoring, cv=2))
    with warnings.catch_warnings():
        # With a scorer object, scikit-learn itself warns during the trial.
        warnings.simplefilter("error" if named else "ignore")
        joint = make("split", estimator).fit(X, Y)
    joint.conformalize(X, Y)
    expected = [clone(estimator).fit(X, y).predict(X) for y in Y.T]
    assert_allclose(joint.predict(X), np.transpose(expected))


def test_a_search_that_can_score_all_targets_runs_once():
    search = GridSearchCV(Ridge(), GRID, scoring="neg_mean_absolute_error", cv=2)
    y = np.column_stack([100 * Y[:, 0], np.random.default_rng(0).normal(size=len(Y))])
    assert_allclose(
        train(make("split", search), X, y).predict(X), search.fit(X, y).predict(X)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_search_that_cannot_score_at_all_is_refused():
    grid = {"estimator__alpha": [1e6, 1]}
    search = GridSearchCV(MultiOutputRegressor(Ridge()), grid, scoring="neg_max_error")
    with pytest.raises(ValueError, match="scored every candidate NaN"):
        train(make("split", search), X, Y)


def test_threaded_fits_leave_the_warning_filters_alone():
    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        for _ in range(5):
            train(make("cross", SVR(), cv=12, n_jobs=4), X, Y[:, :1])
    assert warnings.filters == before


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in HOLDOUT])
def test_without_a_seed_the_resamples_follow_numpys_generator(kind):
    def thresholds():
        return train(make(kind, random_state=None), X, Y).thresholds_

    np.random.seed(0)  # noqa: NPY002
    first, second = thresholds(), thresholds()
    np.random.seed(0)  # noqa: NPY002
    assert (first != second).any() and (first == thresholds()).all()


def test_x_without_a_length_works_where_no_rows_are_cut():
    class Stream:
        pass

    model = Predictor(lambda stream: X)
    joint = JointSplitConformalRegressor(model).conformalize(Stream(), Y)
    assert_allclose(joint.predict_interval(Stream())[0], X)
    with pytest.raises(ValueError, match="Stream, which has no length"):
        train(make("cross"), X, Y).predict_interval(Stream())


def failing_once(error):
    errors = [error]

    class Unlucky(Ridge):
        def fit(self, X, y):
            if errors:
                raise errors.pop()
            return super().fit(X, y)

    return Unlucky()


@pytest.mark.parametrize("kind", POINTWISE)
def test_an_accident_does_not_silently_give_one_model_per_target(kind):
    for error in (OSError("disk full"), TimeoutError("no answer")):
        with pytest.raises(OSError, match=str(error)):
            train(make(kind, failing_once(error)), X, Y)
    with pytest.warns(UserWarning, match=r"device is busy.*fitted per target"):
        train(make(kind, failing_once(RuntimeError("device is busy"))), X, Y)


def test_the_words_of_an_error_do_not_decide_about_the_warning():
    with pytest.warns(UserWarning, match=r"target device.*fitted per target"):
        make("split", failing_once(RuntimeError("target device is busy"))).fit(X, Y)
    for model in (failing_once(CatBoostError("no")), CatBoostRegressor(**CATBOOST)):
        assert len(make("split", model).fit(X, Y).estimators_) == Y.shape[1]
