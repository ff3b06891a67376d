"""What scikit-learn and MAPIE users expect of all three regressors."""

import inspect
import pickle

import joblib
import mapie.regression
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from mapie_maxrank import joint_thresholds, register_correction
from mapie_maxrank.corrections import MaxRank, registry
from tests.regression.helpers import KINDS, intervals_of, make, make_data, train

pytestmark = pytest.mark.parametrize("kind", KINDS)

X, Y = make_data()
LABELS = np.where(X[:, 0] > 0.5, "noisy", "calm")


def test_signatures_are_those_of_the_twin(kind):
    def arguments(function):
        return [
            (p.name, None if p.name == "estimator" else p.default)
            for p in inspect.signature(function).parameters.values()
            if p.kind != p.KEYWORD_ONLY and p.name != "aggregate_predictions"
        ]

    ours = type(make(kind))
    twin = getattr(mapie.regression, ours.__name__.removeprefix("Joint"))
    for name, method in inspect.getmembers(twin, inspect.isfunction):
        if name == "__init__" or not name.startswith("_"):
            assert arguments(getattr(ours, name)) == arguments(method)


def test_clone_set_params_and_repr(kind):
    regressor = train(make(kind, correction=MaxRank([1, 2, 3])), X, Y)
    twin = clone(regressor)
    assert regressor.__sklearn_is_fitted__() and not twin.__sklearn_is_fitted__()
    assert "MaxRank(weights=(1.0, 2.0, 3.0))" in repr(twin)
    for use in [lambda r: r.thresholds_, lambda r: r.predict(X)]:
        with pytest.raises(NotFittedError):
            use(twin)
    assert_array_equal(train(twin, X, Y).thresholds_, regressor.thresholds_)
    twin.set_params(correction="sidak", confidence_level=0.8)
    expected = intervals_of(make(kind, correction="sidak", confidence_level=0.8), X, Y)
    assert_array_equal(intervals_of(twin, X, Y), expected)


@pytest.mark.parametrize(
    "change", [{"confidence_level": 0.99}, {"correction": "min_p"}]
)
def test_stale_thresholds_are_not_passed_off_as_new(kind, change):
    with pytest.raises(NotFittedError, match="changed since conformalizing"):
        train(make(kind), X, Y).set_params(**change).predict_interval(X)


def test_pickle_does_not_need_the_registry(kind):
    register_correction("mine", MaxRank([1, 2, 3]))
    regressor = train(make(kind, correction="mine"), X, Y)
    del registry._REGISTRY["mine"]
    copy = pickle.loads(pickle.dumps(regressor))
    assert_equal(copy.predict_interval(X), regressor.predict_interval(X))


def test_no_side_effects(kind, capfd):
    settings = {
        "split": {"conformity_score": ["gamma", "residual_normalized", "absolute"]}
    }
    settings["cross"] = {"random_state": None}
    regressor = make(kind, **settings.get(kind, {}))
    given = [regressor.get_params(), X, Y, LABELS, {"sample_weight": np.ones(len(X))}]
    before = joblib.hash([given, np.random.get_state()])  # noqa: NPY002
    train(regressor, X, Y, given[-1], partition=LABELS).predict_frame(
        X, partition=LABELS
    )
    assert joblib.hash([given, np.random.get_state()]) == before  # noqa: NPY002
    assert capfd.readouterr() == ("", "")


def test_minimize_interval_width_names_the_alternative(kind):
    with pytest.raises(ValueError, match="max_rank_narrow"):
        train(make(kind), X, Y).predict_interval(X, minimize_interval_width=True)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"confidence_level": 90}, "got 90. Write 90% as 0.9"),
        ({"confidence_level": []}, "confidence_level is empty"),
        ({"correction": "holm"}, "Unknown correction 'holm'"),
        ({"correction": MaxRank([1, 2])}, "2 entries, but there are 3 targets"),
    ],
)
def test_bad_settings(kind, params, message):
    with pytest.raises(ValueError, match=message):
        train(make(kind, **params), X, Y)


def test_predict_frame(kind):
    table = pd.DataFrame(X, columns=["u", "v"], index=np.arange(len(X))[::-1])
    regressor = train(make(kind), table, pd.DataFrame(Y, columns=["a", "b", "c"]))
    points, intervals = regressor.predict_interval(table)
    frame = regressor.predict_frame(table)
    assert list(frame.columns[3:6]) == ["b", "b_lower_0.9", "b_upper_0.9"]
    assert frame.index.equals(table.index)
    assert_array_equal(frame.iloc[:, 3:6], np.c_[points[:, 1], intervals[:, 1, :, 0]])
    from_polars = regressor.predict_frame(pl.DataFrame(X, schema=["u", "v"]))
    assert isinstance(from_polars, pl.DataFrame)
    assert from_polars.columns == list(frame.columns)
    assert_allclose(from_polars.to_numpy(), frame)


@pytest.mark.parametrize("convert", [np.asarray, list, pd.Categorical, pl.Series])
def test_each_group_is_calibrated_apart(kind, convert):
    regressor = train(make(kind), X, Y, partition=convert(LABELS))
    scores = regressor.conformity_scores
    if kind == "quantile":
        scores = np.stack(scores[:2], axis=2).reshape(len(X), -1)
    _, together = regressor.predict_interval(X, partition=convert(LABELS))
    widths = {}
    for label, thresholds in regressor.thresholds_.items():
        own = label == LABELS
        assert_array_equal(thresholds[:, 0], joint_thresholds(scores[own]).thresholds)
        _, alone = regressor.predict_interval(X[own], partition=LABELS[own])
        assert_allclose(together[own], alone)
        widths[label] = np.ptp(alone, axis=2).mean()
    assert widths["noisy"] > 1.2 * widths["calm"]


def test_small_and_unseen_groups_are_named(kind):
    labels = ["rare"] * 5 + ["common"] * 395
    regressor = train(make(kind), X, Y, partition=labels)
    for new, message in [
        (["common", "rare"], "Group 'rare' has 5 rows"),
        (["common", "bus"], "'bus', which was never seen.*'rare', 'common'"),
    ]:
        with pytest.raises(ValueError, match=message):
            regressor.predict_interval(X[:2], partition=new)
        _, both = regressor.predict_interval(
            X[:2], partition=new, allow_infinite_bounds=True
        )
        assert np.isfinite(both[0]).all() and np.isinf(both[1]).all()


def test_bad_partitions(kind):
    grouped = train(make(kind), X, Y, partition=LABELS)
    for partition, message in [
        (None, "partition was not given now"),
        (["calm"], r"shape \(1,\), but there are 2 rows"),
        (["calm", None], "1 missing label.*row 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            grouped.predict_interval(X[:2], partition=partition)
    with pytest.raises(ValueError, match="not given when conformalizing"):
        train(make(kind), X, Y).predict_interval(X, partition=LABELS)
