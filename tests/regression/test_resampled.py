"""The bootstrap and cross-quantile regressors against MAPIE, and CV+ against a loop."""

from fractions import Fraction
from importlib.metadata import version

import numpy as np
import pytest
from mapie.conformity_scores import (
    AbsoluteQuantileRegressionScore,
    BaseRegressionScore,
    QuantileRegressionScore,
)
from mapie.regression import JackknifeAfterBootstrapRegressor
from mapie.subsample import Subsample
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.model_selection import KFold, LeaveOneOut
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline

from benchmarks.common import peak_bytes
from mapie_maxrank import (
    JointCrossConformalizedQuantileRegressor,
    JointJackknifeAfterBootstrapRegressor,
)
from mapie_maxrank._models.splits import Splits
from mapie_maxrank.corrections import Bonferroni, Correction, MaxRank
from mapie_maxrank.regression._resampling import bounds, ensembles
from tests import reference
from tests.regression.helpers import RESAMPLED, make, make_data, mapie_class, train

X, Y = make_data(122)
X_TEST, _ = make_data(15, seed=1)
LABELS, NEW_LABELS = X[:, 0] > 0.4, X_TEST[:, 0] > 0.4


def literal_plus(splits, labels, new_labels, weights):
    """Jackknife+ with one threshold rank per target, a row at a time."""
    models = [LinearRegression().fit(X[rows], Y[rows]) for rows, _ in splits]
    residuals, centres = {}, {}
    for i in range(len(X)):
        unaware = [m for m, (_, out) in zip(models, splits, strict=True) if i in out]
        if unaware:
            residuals[i] = abs(
                Y[i] - np.mean([m.predict(X[[i]])[0] for m in unaware], 0)
            )
            centres[i] = np.mean([m.predict(X_TEST) for m in unaware], axis=0)
    intervals = np.empty((len(X_TEST), 3, 2))
    for label in set(new_labels):
        rows = [i for i in residuals if labels[i] == label]
        scores = np.array([residuals[i] for i in rows])
        ranks = (scores >= reference.max_rank(scores, Fraction(1, 4), weights)).sum(
            axis=0
        )
        assert len(set(ranks)) > 1
        for t, k in np.argwhere(np.equal(new_labels, label)[:, None] * np.ones(3)):
            lower = sorted(centres[i][t, k] - residuals[i][k] for i in rows)
            upper = sorted(centres[i][t, k] + residuals[i][k] for i in rows)
            intervals[t, k] = lower[ranks[k] - 1], upper[-ranks[k]]
    return intervals


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    ("kind", "params"),
    [
        ("cross", {"cv": KFold(4, shuffle=True, random_state=0)}),
        ("bootstrap", {"resampling": Subsample(3, random_state=0)}),
    ],
)
def test_plus_with_unequal_ranks_equals_the_literal_version(kind, params, grouped):
    weights, (splitter,) = [1, 2, 4], params.values()
    joint = make(kind, LinearRegression(), confidence_level=0.75, **params)
    old, new = (LABELS, NEW_LABELS) if grouped else (None, None)
    train(joint.set_params(correction=MaxRank(weights)), X, Y, partition=old)
    expected = literal_plus(
        list(splitter.split(X)), LABELS & grouped, NEW_LABELS & grouped, weights
    )
    assert_allclose(joint.predict_interval(X_TEST, partition=new)[1][..., 0], expected)


def test_a_users_correction_gets_its_ranks_from_its_levels():
    class PlainPair(Correction):
        guarantee = "finite-sample"

        def compute(self, scores, alpha):
            return tuple(Bonferroni([1, 2, 4]).compute(scores, alpha))

    first, second = (
        train(make("cross", correction=each), X, Y).predict_interval(X_TEST)[1]
        for each in (PlainPair(), Bonferroni([1, 2, 4]))
    )
    assert_array_equal(first, second)


@pytest.mark.parametrize("method", ["plus", "minmax"])
@pytest.mark.parametrize("aggregation", ["mean", "median"])
@pytest.mark.parametrize("resampling", [25, Subsample(16, 60, False, random_state=1)])
def test_bootstrap_with_one_target_equals_mapie(method, aggregation, resampling):
    joint, twin = (
        kind(
            LinearRegression(),
            [0.8, 0.9],
            "absolute",
            method,
            resampling,
            aggregation,
            random_state=0,
        ).fit_conformalize(X, Y[:, 0])
        for kind in (
            JointJackknifeAfterBootstrapRegressor,
            JackknifeAfterBootstrapRegressor,
        )
    )
    assert_allclose(joint.conformity_scores, twin.conformity_scores, strict=True)
    for aggregate in (True, False):
        points, intervals = twin.predict_interval(X_TEST, aggregate)
        found = joint.predict_interval(X_TEST, aggregate)
        assert_allclose(found[0], points, strict=True)
        assert_allclose(found[1], intervals, strict=True)
        assert_allclose(joint.predict(X_TEST, aggregate), points)


@pytest.mark.filterwarnings(
    "ignore:WARNING. at least one point", "ignore::RuntimeWarning"
)
def test_rows_in_every_resample_do_not_calibrate_as_in_mapie():
    params = {"resampling": 3, "random_state": 0}
    joint = make("bootstrap", LinearRegression(), **params).fit(X, Y[:, 0])
    twin = JackknifeAfterBootstrapRegressor(**params).fit_conformalize(X, Y[:, 0])
    assert np.isnan(joint.conformity_scores).sum() > 10
    assert_allclose(joint.conformity_scores, twin.conformity_scores)
    assert_allclose(joint.predict(X_TEST), twin.predict(X_TEST))
    assert_allclose(joint.predict_interval(X_TEST)[1], twin.predict_interval(X_TEST)[1])
    assert np.isfinite(
        joint.set_params(method="minmax").predict_interval(X_TEST)[1]
    ).all()


def test_a_resample_that_leaves_out_no_row_is_passed_over():
    resampling = Subsample(20, random_state=0)
    assert not all(len(out) for _, out in list(resampling.split(X[:3]))[1:])
    joint = make("bootstrap", confidence_level=0.5, resampling=resampling)
    assert np.isfinite(train(joint, X[:3], Y[:3, 0]).predict_interval(X_TEST)[1]).all()


def cross_quantile_twins(**params):
    params = {
        "estimator": QuantileRegressor(alpha=0),
        "cv": 3,
        "random_state": 0,
    } | params
    twin = mapie_class("CrossConformalizedQuantileRegressor")(**params)
    if twin.method == "plus" and version("mapie").startswith("1.5."):
        pytest.skip(
            "MAPIE 1.5 averages the folds' quantiles here, and does not use CV+"
        )
    joint = JointCrossConformalizedQuantileRegressor(**params)
    if params.get("conformity_score") is QuantileRegressionScore:
        joint.set_params(correction="bonferroni")  # MAPIE gives each side alpha / 2
    return [each.fit_conformalize(X, Y[:, 0]) for each in (joint, twin)]


@pytest.mark.parametrize("method", ["base", "plus", "minmax"])
@pytest.mark.parametrize(
    "score", [AbsoluteQuantileRegressionScore(), QuantileRegressionScore]
)
def test_cross_quantile_with_one_target_equals_mapie(method, score):
    joint, twin = cross_quantile_twins(
        confidence_level=[0.9, 0.7], conformity_score=score, method=method
    )
    assert list(joint.conformity_scores) == list(twin.conformity_scores)
    for level, scores in twin.conformity_scores.items():
        assert_allclose(joint.conformity_scores[level], scores, atol=1e-9, strict=True)
    for how in ["auto", None] if method == "base" else ["auto", "mean", "median"]:
        points, intervals = twin.predict_interval(X_TEST, how)
        assert_allclose(joint.predict_interval(X_TEST, how)[0], points, strict=True)
        assert_allclose(joint.predict_interval(X_TEST, how)[1], intervals, strict=True)
        assert_allclose(joint.predict(X_TEST, how), twin.predict(X_TEST, how))


@pytest.mark.parametrize(
    "params",
    [
        {"central_estimator": LinearRegression()},
        {
            "central_estimator": LinearRegression().fit(X[:9], Y[:9, 0]),
            "fit_central_estimator": False,
        },
    ],
)
def test_a_central_estimator_equals_mapies(params):
    joint, twin = (
        each.predict_interval(X_TEST) for each in cross_quantile_twins(**params)
    )
    assert_allclose(joint[0], twin[0])
    assert_allclose(joint[1], twin[1])


def test_uncorrected_cross_quantile_treats_each_target_as_if_alone():
    joint = make("cross_quantile", confidence_level=0.7, correction="none")
    together = train(joint, X, Y).predict_interval(X_TEST)
    for k, y in enumerate(Y.T):
        alone = train(joint, X, y).predict_interval(X_TEST)
        assert_allclose(together[0][:, k], alone[0])
        assert_allclose(together[1][:, k], alone[1])


@pytest.mark.parametrize("kind", RESAMPLED)
@pytest.mark.parametrize("method", ["plus", "minmax"])
def test_chunks_do_not_change_groups(kind, method, monkeypatch):
    joint = train(
        make(kind, method=method, confidence_level=0.7), X, Y, partition=LABELS
    )
    whole = joint.predict_interval(X_TEST, partition=NEW_LABELS)
    monkeypatch.setattr(ensembles, "_MOST_ROWS", 7)
    monkeypatch.setattr(ensembles, "_CHUNK_ROWS", 3)
    for found, expected in zip(
        joint.predict_interval(X_TEST, partition=NEW_LABELS), whole, strict=True
    ):
        assert_allclose(found, expected)


def test_leave_one_out_does_not_keep_the_training_rows():
    n = 3000
    assert peak_bytes(Splits, LeaveOneOut().split(np.zeros(n)), n) < 1000 * n


@pytest.mark.parametrize(
    "model",
    [LinearRegression(), make_pipeline(MultiOutputRegressor(LinearRegression()))],
)
def test_fold_models_do_not_keep_arrays_as_long_as_the_data(model):
    X, Y = make_data(20_000)
    peaks = [peak_bytes(train, make("cross", model, cv=cv), X, Y) for cv in (10, 40)]
    assert peaks[1] - peaks[0] < 5 * Y.nbytes  # and not 30 times


def test_leave_one_out_calls_each_model_once_for_many_rows():
    calls = []

    class Counting(BaseEstimator):
        def fit(self, X, y):
            return self

        def predict(self, X):
            calls.append(len(X))
            return X[:, 0]

    joint = train(make("cross", Counting(), cv=-1), *make_data(1500, m=1))
    calls.clear()
    joint.predict_interval(make_data(1000)[0])
    assert calls == [1000] * 1500


@pytest.mark.parametrize(
    ("kind", "params", "message"),
    [
        ("bootstrap", {"method": "base"}, "Unknown method 'base'"),
        ("bootstrap", {"aggregation_method": "max"}, "Unknown aggregation_method"),
        ("bootstrap", {"resampling": 0}, "resampling must be an integer"),
        ("bootstrap", {"resampling": KFold()}, "instance of MAPIE's Subsample"),
        ("bootstrap", {"resampling": Subsample(2, replace=False)}, "leaves no row out"),
        ("cross_quantile", {"conformity_score": "absolute"}, "QuantileRegressionScore"),
    ],
)
def test_bad_settings(kind, params, message):
    with pytest.raises(ValueError, match=message):
        train(make(kind, **params), X, Y)


@pytest.mark.parametrize("kind", ["cross", "cross_quantile"])
def test_an_unknown_aggregation_is_refused(kind):
    with pytest.raises(ValueError, match="Unknown aggregate_point_predictions 'max'"):
        train(make(kind), X, Y).predict(X, "max")


def test_minmax_takes_each_groups_own_thresholds():
    joint = make(
        "cross", LinearRegression(), method="minmax", cv=KFold(3), confidence_level=0.7
    )
    _, found = train(joint, X, Y, partition=LABELS).predict_interval(
        X_TEST, partition=NEW_LABELS
    )
    by_fold = [
        LinearRegression().fit(X[rows], Y[rows]).predict(X_TEST)
        for rows, _ in KFold(3).split(X)
    ]
    margins = np.array([joint.thresholds_[label][:, 0] for label in NEW_LABELS])
    assert_allclose(found[:, :, 0, 0], np.min(by_fold, axis=0) - margins)
    assert_allclose(found[:, :, 1, 0], np.max(by_fold, axis=0) + margins)


@pytest.mark.parametrize("method", ["plus", "minmax"])
def test_a_score_that_reads_x_gets_the_rows_of_each_chunk(method, monkeypatch):
    class ByFirstFeature(BaseRegressionScore):
        def get_signed_conformity_scores(self, y, y_pred, X):
            return (y - y_pred) / (0.2 + X[:, 0])

        def get_estimation_distribution(self, y_pred, scores, X):
            return y_pred + scores * (0.2 + X[:, [0]])

    monkeypatch.setattr(bounds, "WORKING_CELLS", 150)
    monkeypatch.setattr(ensembles, "_CHUNK_ROWS", 6)
    params = {"method": method, "confidence_level": 0.7}
    own = train(
        make("cross", conformity_score=ByFirstFeature(True), **params),
        X,
        Y,
        partition=LABELS,
    )
    scaled = train(make("cross", **params), X, Y, partition=LABELS, scale=0.2 + X[:, 0])
    assert_allclose(
        own.predict_interval(X_TEST, partition=NEW_LABELS)[1],
        scaled.predict_interval(X_TEST, partition=NEW_LABELS, scale=0.2 + X_TEST[:, 0])[
            1
        ],
    )
