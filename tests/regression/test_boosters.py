"""XGBoost, LightGBM and CatBoost: early stopping and their own containers."""

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostRegressor, Pool
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import KFold
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from xgboost import DMatrix, XGBRegressor

from mapie_maxrank import JointSplitConformalRegressor
from tests.regression.helpers import CATBOOST, LIGHTGBM, by_hand, make, make_data, train

pytestmark = [
    pytest.mark.filterwarnings("ignore:X does not have valid feature names"),
    pytest.mark.filterwarnings("ignore:.*eval_set.*deprecated"),
]

X, Y = make_data(120, m=2)
Y = Y * [1, -5]
# As long as the training set, so that it could be mistaken for data about its rows.
X_VAL, Y_VAL = make_data(120, m=2, seed=1)
Y_VAL = Y_VAL * [1, -5]
STOPPING = {"n_estimators": 40, "learning_rate": 0.8, "early_stopping_rounds": 2}
BOOSTERS = [
    LGBMRegressor(**LIGHTGBM | STOPPING),
    CatBoostRegressor(**CATBOOST | STOPPING),
]


def stopped_early(booster, rows=slice(None)):
    models = [
        clone(booster).fit(X[rows], Y[rows, k], eval_set=[(X_VAL, Y_VAL[:, k])])
        for k in range(2)
    ]
    return np.column_stack([model.predict(X) for model in models])


@pytest.mark.parametrize("booster", BOOSTERS)
@pytest.mark.parametrize("wrap", [clone, MultiOutputRegressor])
def test_each_target_stops_on_its_own_column(booster, wrap):
    joint = train(make("split", wrap(booster)), X, Y, {"eval_set": [(X_VAL, Y_VAL)]})
    assert_allclose(joint.predict(X), stopped_early(booster))


def test_the_validation_set_is_matched_by_name_inside_a_pipeline():
    y, y_val = (pd.DataFrame(each, columns=["a", "b"]) for each in (Y, Y_VAL))
    params = {"multioutputregressor__eval_set": [(X_VAL, y_val[["b", "a"]])]}
    joint = make("split", make_pipeline(MultiOutputRegressor(BOOSTERS[0])))
    assert_allclose(train(joint, X, y, params).predict(X), stopped_early(BOOSTERS[0]))


@pytest.mark.parametrize("booster", BOOSTERS)
def test_the_validation_set_is_not_cut_with_the_folds(booster):
    joint = train(
        make("cross", booster, cv=KFold(2)), X, Y, {"eval_set": (X_VAL, Y_VAL)}
    )
    for rows, held_out in KFold(2).split(X):
        residuals = abs(Y - stopped_early(booster, rows))
        assert_allclose(joint.conformity_scores[held_out], residuals[held_out])


@pytest.mark.parametrize(
    "params",
    [
        {"X_val": X_VAL, "y_val": Y_VAL},
        {"eval_X": (X_VAL,), "eval_y": (Y_VAL,)},
        {"validation_data": (X_VAL, Y_VAL)},
    ],
)
def test_other_spellings_of_a_validation_set(params):
    class LastValue(BaseEstimator):
        def fit(self, X, y, **given):
            y_val = list(given.values())[-1]
            y_val = y_val[-1] if isinstance(y_val, tuple) else y_val
            assert y.ndim == 1 and y_val.shape == (120,)
            self.value_ = y_val[-1]

        def predict(self, X):
            return np.full(len(X), self.value_)

    assert_allclose(
        train(make("cross", LastValue()), X, Y, params).predict(X)[0], Y_VAL[-1]
    )


def test_a_validation_set_needs_all_targets_unless_it_is_opaque():
    with pytest.raises(ValueError, match=r"fit_params\['eval_set'\] has 1 target"):
        make("split", BOOSTERS[0]).fit(X, Y, {"eval_set": [(X_VAL, Y_VAL[:, 0])]})
    params = {"eval_set": Pool(X_VAL, Y_VAL[:, 0])}
    joint = train(make("split", BOOSTERS[1]), X, Y[:, 0], params)
    assert_allclose(joint.predict(X), stopped_early(BOOSTERS[1])[:, 0])


def test_a_booster_predicts_on_a_dmatrix():
    booster = XGBRegressor(n_estimators=3, n_jobs=1).fit(X_VAL, Y_VAL).get_booster()
    joint = JointSplitConformalRegressor(booster).conformalize(DMatrix(X), Y)
    expected = by_hand(booster.predict(DMatrix(X)), Y)
    assert_allclose(joint.predict_interval(DMatrix(X))[1], expected)


def test_the_rows_of_a_pool_can_be_cut():
    model = CatBoostRegressor(**CATBOOST)
    joint = train(make("cross", model, cv=2), X, Y)
    expected = joint.predict_interval(X)[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mapie_maxrank.regression._resampling.ensembles._MOST_ROWS", 50)
        assert_allclose(joint.predict_interval(Pool(X))[1], expected)


def test_an_estimator_that_cannot_be_cloned_names_the_remedy():
    class CopiesItsList(CatBoostRegressor):
        """Does on every version what recent ones do to ``cat_features``."""

        def get_params(self, deep=True):
            return {"cat_features": [0]}

    with pytest.raises(ValueError, match=r"cannot be cloned.*passed in fit_params"):
        make("split", CopiesItsList()).fit(X, Y)
