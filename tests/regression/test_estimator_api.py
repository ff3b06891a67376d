"""What scikit-learn and MAPIE users expect of all six regressors."""

import inspect
import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from mapie_maxrank import register_correction
from mapie_maxrank.corrections import MaxRank, registry
from tests.regression.helpers import (
    GROUPED,
    KINDS,
    RESAMPLED,
    intervals_of,
    make,
    make_data,
    mapie_class,
    train,
)

pytestmark = pytest.mark.parametrize("kind", KINDS)

X, Y = make_data()
LABELS = np.where(X[:, 0] > 0.5, "noisy", "calm")


def test_signatures_are_those_of_the_twin(kind):
    def arguments(function):
        return [
            (p.name, None if p.name == "estimator" else p.default)
            for p in inspect.signature(function).parameters.values()
            if p.kind != p.KEYWORD_ONLY
            and p.name not in ("aggregate_predictions", "ensemble")  # deprecated
        ]

    ours = type(make(kind))
    name = ours.__name__.removeprefix("Joint").replace("TimeSeries", "SplitConformal")
    twin = mapie_class(name)
    for name, method in vars(twin).items():
        if inspect.isfunction(method) and (name == "__init__" or name[0] != "_"):
            assert arguments(getattr(ours, name)) == arguments(method)


def test_clone_set_params_and_repr(kind):
    regressor = train(make(kind, correction=MaxRank([1, 2, 3])), X, Y)
    twin = clone(regressor)
    assert regressor.__sklearn_is_fitted__() and not twin.__sklearn_is_fitted__()
    assert "MaxRank(weights=(1.0, 2.0, 3.0))" in " ".join(repr(twin).split())
    for use in [lambda r: r.thresholds_, lambda r: r.predict(X)]:
        with pytest.raises(NotFittedError):
            use(twin)
    assert_array_equal(train(twin, X, Y).thresholds_, regressor.thresholds_)
    twin.set_params(correction="sidak", confidence_level=0.8)
    expected = intervals_of(make(kind, correction="sidak", confidence_level=0.8), X, Y)
    assert_array_equal(intervals_of(twin, X, Y), expected)


def test_pickle_does_not_need_the_registry(kind):
    register_correction("mine", MaxRank([1, 2, 3]))
    regressor = train(make(kind, correction="mine"), X, Y)
    del registry._REGISTRY["mine"]
    copy = pickle.loads(pickle.dumps(regressor))
    assert_equal(copy.predict_interval(X), regressor.predict_interval(X))


def test_no_side_effects(kind, capfd):
    generator = np.random.RandomState(0)
    scores = ["gamma", ResidualNormalisedScore(random_state=generator), "absolute"]
    settings = {"random_state": generator} if kind in RESAMPLED else {}
    settings |= {"conformity_score": scores} if kind in ("split", "time_series") else {}
    regressor = make(kind, **settings)
    options = {"partition": LABELS} if kind in GROUPED else {}
    given = [regressor.get_params(), X, Y, LABELS, {"sample_weight": np.ones(len(X))}]
    before = joblib.hash([given, np.random.get_state()])  # noqa: NPY002
    train(regressor, X, Y, given[-1], **options).predict_frame(X, **options)
    assert joblib.hash([given, np.random.get_state()]) == before  # noqa: NPY002
    assert capfd.readouterr() == ("", "")


def test_check_is_fitted(kind):
    with pytest.raises(NotFittedError):
        check_is_fitted(make(kind))
    check_is_fitted(train(make(kind), X, Y))


def test_minimize_interval_width_names_the_alternative(kind):
    with pytest.raises(ValueError, match="max_rank_narrow"):
        train(make(kind), X, Y).predict_interval(X, minimize_interval_width=True)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"confidence_level": 90}, "got 90. Write 90% as 0.9"),
        ({"confidence_level": []}, "confidence_level is empty"),
        ({"confidence_level": {0.8, 0.9}}, "is a set.*as a list"),
        ({"correction": "holm"}, "Unknown correction 'holm'"),
        ({"correction": MaxRank([1, 2])}, "2 entries, but there are 3 targets"),
    ],
)
def test_bad_settings(kind, params, message):
    with pytest.raises(ValueError, match=message):
        train(make(kind, **params), X, Y)


def test_predict_frame(kind):
    table = pd.DataFrame(X, columns=["u", "v"], index=np.arange(len(X))[::-1])
    regressor = train(make(kind), table, pd.DataFrame(Y, table.index, ["a", "b", "c"]))
    points, intervals = regressor.predict_interval(table)
    frame = regressor.predict_frame(table)
    assert list(frame.columns[3:6]) == ["b", "b_lower_0.9", "b_upper_0.9"]
    assert frame.index.equals(table.index)
    assert_array_equal(frame.iloc[:, 3:6], np.c_[points[:, 1], intervals[:, 1, :, 0]])
    from_polars = regressor.predict_frame(pl.DataFrame(X, schema=["u", "v"]))
    assert isinstance(from_polars, pl.DataFrame)
    assert from_polars.columns == list(frame.columns)
    assert_allclose(from_polars.to_numpy(), frame)
