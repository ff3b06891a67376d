"""Old intervals are never passed off as those of new settings."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from tests.regression.helpers import (
    HOLDOUT,
    KINDS,
    POINTWISE,
    LinearQuantile,
    make,
    make_data,
    train,
)

X, Y = make_data(150, m=2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "change",
    [
        {"confidence_level": 0.99},
        {"correction": "min_p"},
        {"estimator": LinearQuantile(0.3)},
        {"estimator__quantile": 0.3},
    ],
)
def test_a_change_is_refused_until_it_is_undone(kind, change):
    regressor = train(make(kind), X, Y)
    before, (key,) = regressor.predict_interval(X)[1], change
    old = regressor.get_params()[key]
    regressor.set_params(**change)
    for each in (regressor, pickle.loads(pickle.dumps(regressor))):
        with pytest.raises(
            NotFittedError, match=f"{key[:9]}.* changed since conformal"
        ):
            each.predict_interval(X)
    assert_array_equal(
        regressor.set_params(**{key: old}).predict_interval(X)[1], before
    )


@pytest.mark.parametrize("kind", POINTWISE)
def test_a_score_changed_in_place_is_refused(kind):
    regressor = train(make(kind, conformity_score=["absolute", "absolute"]), X, Y)
    regressor.conformity_score[1] = "gamma"
    with pytest.raises(NotFittedError, match="conformity_score changed"):
        regressor.predict_interval(X)


@pytest.mark.parametrize("kind", KINDS)
def test_equal_values_are_no_change(kind):
    regressor = train(make(kind, confidence_level=np.array([0.9])), X, Y)
    before = regressor.predict_interval(X)[1]
    regressor.set_params(**regressor.get_params()).set_params(confidence_level=0.9)
    assert_array_equal(regressor.predict_interval(X)[1], before)


def test_other_changes_only_warn():
    regressor = train(make("cross"), X, Y)
    before = regressor.set_params(n_jobs=2, verbose=0).predict_interval(X)[1]
    with pytest.warns(UserWarning, match="cv changed.*fit_conformalize again"):
        assert_array_equal(regressor.set_params(cv=3).predict_interval(X)[1], before)


def test_a_new_level_needs_new_quantile_models():
    regressor = train(make("quantile"), X, Y).set_params(confidence_level=0.5)
    with pytest.raises(NotFittedError, match="Call fit and conformalize again"):
        regressor.predict_interval(X)
    with pytest.warns(UserWarning, match="confidence_level changed since fit"):
        regressor.conformalize(X, Y)
    fresh = train(make("quantile", confidence_level=0.5), X, Y)
    assert_array_equal(train(regressor, X, Y).thresholds_, fresh.thresholds_)


@pytest.mark.parametrize("kind", HOLDOUT)
def test_conformalizing_an_outdated_fit_warns(kind):
    regressor = make(kind).fit(X, Y).set_params(estimator__quantile=0.3)
    with pytest.warns(UserWarning, match="estimator changed since fit"):
        regressor.conformalize(X, Y)


def test_a_new_delay_is_refused_mid_stream():
    with pytest.raises(NotFittedError, match="delay changed"):
        train(make("time_series"), X, Y).set_params(delay=4).update(X, Y)
