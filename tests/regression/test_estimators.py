"""The fitted models can be reached, in the documented order."""

import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from mapie_maxrank import JointSplitConformalRegressor
from tests.regression.helpers import (
    KINDS,
    POINTWISE,
    LinearQuantile,
    make,
    make_data,
    precomputed,
    train,
)

X, Y = make_data(100, m=2)


@pytest.mark.parametrize("kind", POINTWISE)
def test_the_models_are_those_of_all_rows(kind):
    (together,) = train(make(kind, Ridge()), X, Y).estimators_
    assert_allclose(together.coef_, Ridge().fit(X, Y).coef_)
    for model, y in zip(train(make(kind), X, Y).estimators_, Y.T, strict=True):
        assert_allclose(model.line_, LinearQuantile().fit(X, y).line_)


@pytest.mark.parametrize(
    ("kind", "levels", "quantiles"),
    [
        ("quantile", 0.8, [0.1, 0.9, 0.5]),
        ("cross_quantile", [0.8, 0.6], [0.1, 0.9, 0.2, 0.8, 0.5]),
    ],
)
def test_quantile_models_go_lower_upper_median(kind, levels, quantiles):
    found = make(kind, confidence_level=levels).fit(X, Y).estimators_
    expected = [LinearQuantile(q).fit(X, y).predict(X) for q in quantiles for y in Y.T]
    assert_allclose([model.predict(X) for model in found], expected)


def test_prefit_models_are_the_users_own():
    model = Ridge().fit(X, Y)
    assert JointSplitConformalRegressor(model).conformalize(X, Y).estimators_ == [model]
    assert precomputed().conformalize(Y, Y).estimators_ == []


@pytest.mark.parametrize("kind", KINDS)
def test_there_are_none_before_fitting(kind):
    with pytest.raises(NotFittedError):
        _ = make(kind).estimators_
