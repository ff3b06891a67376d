"""Targets that are not measured in every row."""

import pickle
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from mapie.conformity_scores import AbsoluteConformityScore, ResidualNormalisedScore
from mapie.regression import CrossConformalRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, MultiTaskLasso, QuantileRegressor
from sklearn.model_selection import KFold, PredefinedSplit
from sklearn.multioutput import MultiOutputRegressor

from mapie_maxrank import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointJackknifeAfterBootstrapRegressor,
    JointSplitConformalRegressor,
    ResidualSpread,
    compare_corrections,
)
from mapie_maxrank.corrections import MaxRank
from mapie_maxrank.exceptions import CoverageWarning
from tests import reference
from tests.regression import helpers

OMIT = {"nan_policy": "omit"}
SMOOTH = "max_rank_smooth"
NAMES = ["common", "half", "rare"]


def make(n, shares=(0.95, 0.5, 0.1), seed=0):
    """Return X, all the targets, and the targets with gaps."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 2))
    noise = rng.normal(size=(n, 1)) + rng.normal(size=(n, 3))
    Y = (20 + X @ [[4, 0, 2], [1, -3, 2]] + (0.5 + X[:, :1]) * noise) * [1, 100, 0.01]
    return X, Y, np.where(rng.random(Y.shape) < shares, Y, np.nan)


X, Y, GAPS = make(2400)
X_NEW, Y_NEW, _ = make(4000, seed=1)
MODEL = LinearRegression().fit(*make(500, seed=2)[:2])
QUANTILES = QuantileRegressor(alpha=0)
REGRESSORS = {
    "split": lambda **k: JointSplitConformalRegressor(prefit=False, **k),
    "quantile": JointConformalizedQuantileRegressor,
    "cross": lambda **k: JointCrossConformalRegressor(random_state=0, **k),
    "bootstrap": lambda **k: JointJackknifeAfterBootstrapRegressor(random_state=0, **k),
    "cross quantile": lambda **k: JointCrossConformalizedQuantileRegressor(
        QUANTILES, cv=3, random_state=0, **k
    ),
}


def learn(regressor, X, y):
    if hasattr(regressor, "fit_conformalize"):
        return regressor.fit_conformalize(X, y)
    return regressor.fit(X[::2], y[::2]).conformalize(X[1::2], y[1::2])


def inside(y, intervals):
    return (intervals[:, :, 0, 0] <= y) & (y <= intervals[:, :, 1, 0])


def around_zero(y, level=0.9, **options):
    regressor = JointSplitConformalRegressor("precomputed", level, **OMIT, **options)
    return regressor.conformalize(np.zeros(y.shape), y)


@pytest.mark.parametrize("kind", REGRESSORS)
def test_every_target_is_covered_with_a_sensible_width(kind):
    regressor = learn(REGRESSORS[kind](**OMIT), X, pd.DataFrame(GAPS, columns=NAMES))
    points, intervals = pickle.loads(pickle.dumps(regressor)).predict_interval(X_NEW)
    # The rarest target has about 120 calibration values, which dominate the noise.
    assert 0.9 - 3 * np.sqrt(0.03 / 120) < inside(Y_NEW, intervals).all(axis=1).mean()
    widths = np.diff(intervals, axis=2).mean(axis=0).ravel()
    errors = (Y_NEW - points).std(axis=0)
    assert (3 * errors < widths).all() and (widths < 7 * errors).all()
    assert_allclose(
        regressor.predict_frame(X_NEW)["rare_upper_0.9"], intervals[:, 2, 1, 0]
    )


@pytest.mark.parametrize("kind", helpers.GROUPED)
def test_the_smooth_rank_is_finite_where_max_rank_has_too_few_rows(kind):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(3150, 2))
    y = x[:, :1] + rng.normal(size=(3150, 1)) + 2 * rng.normal(size=(3150, 20))
    y *= np.geomspace(1e-3, 1e3, 20)
    measured = np.where(rng.random((150, 20)) < 0.9, y[:150], np.nan)
    regressor = helpers.make(kind, **OMIT)
    with pytest.raises(ValueError, match="use correction='max_rank_smooth'"):
        learn(regressor, x[:150], measured).predict_interval(x)
    regressor.set_params(correction=SMOOTH)
    regressor = pickle.loads(pickle.dumps(learn(regressor, x[:150], measured)))
    _, intervals = regressor.predict_interval(x[150:])
    assert inside(y[150:], intervals).all(axis=1).mean() > 0.9 - 2 * np.sqrt(0.09 / 75)
    # A tenth of gaps should cost little width.
    _, complete = learn(regressor, x[:150], y[:150]).predict_interval(x[150:])
    ratios = np.diff(intervals, axis=2) / np.diff(complete, axis=2)
    assert 0.8 < np.median(ratios) < 1.25
    if kind in helpers.POINTWISE:
        widths = np.diff(intervals, axis=2)[:, :, 0, 0].mean(axis=0) / y.std(axis=0)
        assert widths.min() > 2.5 and widths.max() < 8


def test_the_smooth_rank_takes_levels_scales_sides_signs_and_groups_together():
    scale, group = 0.5 + X[:90, 0], X[:90, 1] > 0.5
    y = make(90, (0.95, 0.7, 0.5))[2]
    scores = ["absolute", AbsoluteConformityScore(sym=False), "absolute"]
    regressor = JointSplitConformalRegressor(
        MODEL,
        [0.8, 0.5],
        scores,
        correction=SMOOTH,
        side=["upper", "both", "both"],
        **OMIT,
    ).conformalize(X[:90], y, scale=scale, partition=group)
    errors = (y - MODEL.predict(X[:90])) / scale[:, np.newaxis]
    scores = np.column_stack(
        [errors[:, 0], -errors[:, 1], errors[:, 1], abs(errors[:, 2])]
    )
    for label, found in regressor.thresholds_.items():
        p_value = reference.smooth_with_gaps(scores[group == label])
        for own, alpha in zip(found.T, [Fraction(1, 5), Fraction(1, 2)], strict=True):
            for k, limit in enumerate(own):
                below, above = (Fraction(limit + d * abs(limit)) for d in (-1e-8, 1e-8))
                assert p_value(k, above) <= alpha < p_value(k, below)


def test_compare_corrections_includes_the_smooth_rank_with_gaps():
    table = compare_corrections(
        GAPS[:600], MODEL.predict(X[:600]), n_splits=5, random_state=0, **OMIT
    )
    assert np.isfinite(table.loc[SMOOTH, "mean_width"])
    assert table.loc[SMOOTH, "joint_coverage"] > 0.9


@pytest.mark.parametrize("kind", REGRESSORS)
def test_the_default_refuses_gaps_and_omit_changes_nothing_without_them(kind):
    with pytest.raises(ValueError, match='pass nan_policy="omit"'):
        learn(REGRESSORS[kind](), X, GAPS)
    with pytest.raises(ValueError, match="infinite value"):
        learn(REGRESSORS[kind](**OMIT), X, np.where(np.isnan(GAPS), np.inf, Y))
    with pytest.raises(ValueError, match=r"MinP needs every target.*'bonferroni'"):
        learn(REGRESSORS[kind](correction="min_p", **OMIT), X[:300], GAPS[:300])
    plain, omit = (learn(REGRESSORS[kind](**k), X[:200], Y[:200]) for k in ({}, OMIT))
    assert_array_equal(plain.predict_interval(X)[1], omit.predict_interval(X)[1])


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
def test_levels_scales_sides_and_groups_follow_the_literal_rule(library):
    y = library(pd.DataFrame(GAPS[:900], columns=NAMES).astype("Float64"))
    scale, group = 0.5 + X[:900, 0], X[:900, 1] > 0.5
    regressor = JointSplitConformalRegressor(
        MODEL, [0.8, 0.5], side=["upper", "both", "lower"], **OMIT
    ).conformalize(X[:900], y, scale=scale, partition=group)
    errors = (GAPS - MODEL.predict(X))[:900] / scale[:, np.newaxis]
    scores = np.column_stack([errors[:, 0], abs(errors[:, 1]), -errors[:, 2]])
    assert_allclose(regressor.conformity_scores, scores)
    for label, found in regressor.thresholds_.items():
        for own, alpha in zip(found.T, [Fraction(1, 5), Fraction(1, 2)], strict=True):
            assert_allclose(
                own, reference.general_max_rank(scores[group == label], alpha)
            )


class OwnScore(AbsoluteConformityScore):
    pass


@pytest.mark.parametrize(
    ("estimator", "score"),
    [
        (None, "gamma"),
        (None, OwnScore(sym=False)),
        (None, ResidualNormalisedScore(random_state=0)),
        (ResidualSpread(LinearRegression(), random_state=0), "std_normalized"),
        (
            ResidualSpread(MultiOutputRegressor(LinearRegression()), random_state=0),
            "std_normalized",
        ),
    ],
)
def test_other_scores(estimator, score):
    regressor = JointSplitConformalRegressor(estimator, 0.8, score, False, **OMIT)
    _, intervals = learn(regressor, X, GAPS).predict_interval(X_NEW)
    covered = inside(Y_NEW, intervals).all(axis=1).mean()
    assert abs(covered - 0.83) < 3 * np.sqrt(0.07 / 120 + 0.07 / 600)


@pytest.mark.parametrize("wrap", [lambda model: model, MultiOutputRegressor])
def test_each_target_is_fitted_on_its_own_rows_and_weights(wrap):
    weights = np.random.default_rng(0).exponential(size=len(X))
    regressor = JointSplitConformalRegressor(
        wrap(LinearRegression()), prefit=False, **OMIT
    )
    regressor.fit(X, GAPS, {"sample_weight": weights})
    for model, y in zip(regressor.estimators_, GAPS.T, strict=True):
        rows = ~np.isnan(y)
        expected = LinearRegression().fit(X[rows], y[rows], weights[rows])
        assert_allclose(model.coef_, expected.coef_)


def test_a_frozen_model_is_used_as_it_is():
    regressor = JointSplitConformalRegressor(
        FrozenEstimator(MODEL), prefit=False, **OMIT
    )
    assert_allclose(learn(regressor, X, GAPS).predict(X), MODEL.predict(X))


@pytest.mark.parametrize("method", ["base", "plus", "minmax"])
def test_folds_equal_mapie_on_each_targets_own_rows(method):
    folds = np.arange(len(X)) % 4
    ours = JointCrossConformalRegressor(
        None, 0.7, method=method, cv=PredefinedSplit(folds), correction="none", **OMIT
    ).fit_conformalize(X, GAPS)
    intervals = ours.predict_interval(X_NEW[:50])[1]
    for k, y in enumerate(GAPS.T):
        rows = ~np.isnan(y)
        theirs = CrossConformalRegressor(
            LinearRegression(), 0.7, method=method, cv=PredefinedSplit(folds[rows])
        ).fit_conformalize(X[rows], y[rows])
        assert_allclose(intervals[:, k], theirs.predict_interval(X_NEW[:50])[1])


@pytest.mark.parametrize("levels", [[0.75, 0.7, 0.8], [0.8, 0.75]])
def test_levels_never_cross(levels):
    crossings = 0
    for seed in range(60):
        y = make(30, (1, 0.6, 0.2), seed)[2] / [1, 100, 0.01] - 22
        together = around_zero(y, levels)
        alone = [around_zero(y, level) for level in sorted(levels)]
        thresholds = np.hstack([each.thresholds_ for each in alone])
        alphas = np.hstack([each.adjusted_alphas_ for each in alone])
        found = together.thresholds_[:, np.argsort(levels)]
        assert_array_equal(found, np.maximum.accumulate(thresholds, axis=1))
        found_alphas = together.adjusted_alphas_[:, np.argsort(levels)]
        assert_array_equal(found_alphas, np.minimum.accumulate(alphas, axis=1))
        crossings += (found != thresholds).any()
    assert crossings


def test_the_bounds_of_cv_plus_follow_the_nested_levels():
    crossings = 0
    for seed in range(60):
        x, _, y = make(30, (1, 0.6, 0.25), seed)
        together, *alone = (
            JointCrossConformalRegressor(confidence_level=levels, cv=KFold(3), **OMIT)
            .fit(x, y)
            .predict_interval(X_NEW[:5], allow_infinite_bounds=True)[1][:, :, 1]
            for levels in ([0.75, 0.8], 0.75, 0.8)
        )
        assert_allclose(together[..., 1:], np.maximum(*alone))
        crossings += (alone[0] > alone[1]).any()
    assert crossings


@pytest.mark.parametrize("correction", ["max_rank", "bonferroni", "sidak", "none"])
@pytest.mark.parametrize("order", [NAMES, NAMES[::-1]])
def test_the_error_names_the_rare_target_and_a_count_that_suffices(correction, order):
    def with_values(count):
        y = pd.DataFrame(Y[:300].copy(), columns=NAMES)
        y.loc[count:, "rare"] = np.nan
        return around_zero(y[order], correction=correction)

    with pytest.raises(ValueError, match=r"only 5 value.*'rare'.*leave that") as caught:
        with_values(5).predict_interval(Y[:1])
    assert "correction=" not in str(caught.value)
    frame = with_values(5).predict_frame(Y[:1], allow_infinite_bounds=True)
    assert list(frame.columns[np.isinf(frame).all()].str[:4]) == ["rare"] * 2
    enough = int(re.search(r"about (\d+)", str(caught.value))[1])
    assert np.isfinite(with_values(enough).thresholds_).all()
    assert np.isinf(with_values(enough - 1).thresholds_).any()


def error_of(y, **options):
    with pytest.raises(ValueError, match="allow_infinite_bounds=True") as caught:
        around_zero(y, **options).predict_interval(np.zeros(y.shape))
    return str(caught.value)


def curves(n_rows):
    """Return 55 targets with 3% gaps."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(n_rows, 55))
    return np.where(rng.random(y.shape) < 0.03, np.nan, y)


@pytest.mark.parametrize(
    ("rule", "n_rows"),
    [
        ("max_rank", 15),
        ("max_rank", 285),
        ("bonferroni", 285),
        (MaxRank(allowed_misses=1), 15),
    ],
)
def test_the_error_names_the_smooth_rank_if_that_is_finite(rule, n_rows):
    y = curves(n_rows)
    text = error_of(y, correction=rule)
    assert f"use correction='{SMOOTH}', which needs 9 values of each" in text
    assert "leave that target out" not in text
    assert np.isfinite(around_zero(y, correction=SMOOTH).thresholds_).all()


@pytest.mark.parametrize("rule", ["max_rank", SMOOTH])
@pytest.mark.parametrize("count", [0, 1, 8])
def test_the_error_names_a_target_that_is_too_rare_for_any_rule(rule, count):
    y = curves(100)
    y[:, 30] = np.where(np.arange(100) < count, np.arange(1, 101), np.nan)
    text = error_of(y, correction=rule)
    assert f"only {count} value(s) of target 'y30'" in text
    assert "Every correction needs 9" in text and "correction=" not in text


def test_the_smooth_rank_is_not_advised_where_it_is_infinite_too():
    y = np.eye(12, 3)
    y[-1, 0] = np.nan
    assert "correction=" not in error_of(y)
    assert "fewer than two positive scores. Add rows" in error_of(y, correction=SMOOTH)


def test_the_count_suffices_with_weights_too():
    y, rule = Y[:300].copy(), MaxRank([4, 1, 1])
    y[5:, 2] = np.nan
    with pytest.raises(ValueError, match=r"'y2'.*about 49 of that target"):
        around_zero(y, correction=rule).predict_interval(Y[:1])
    y[:49] = Y[:49]
    assert np.isfinite(around_zero(y, correction=rule).thresholds_).all()


def test_a_heavy_rare_target_is_named_and_alone_infinite():
    y = Y[:100].copy()
    y[9:, 2] = np.nan
    regressor = around_zero(y, correction=MaxRank([1, 1, 5]))
    with pytest.raises(ValueError, match=r"only 9 value\(s\) of target 'y2'"):
        regressor.predict_interval(Y[:1])
    _, intervals = regressor.predict_interval(Y[:1], allow_infinite_bounds=True)
    assert np.isfinite(intervals).all(axis=(0, 2, 3)).tolist() == [True, True, False]


def test_other_errors_fit_the_gaps():
    y = GAPS[:60]
    with pytest.raises(ValueError, match="Give MaxRank weights"):
        around_zero(y).predict_interval(y[:0], minimize_interval_width=True)
    with pytest.raises(ValueError, match=r"60 rows, of which \d are measured, too few"):
        around_zero(y[:, 2]).predict_interval([0.0])


@pytest.mark.parametrize(
    ("regressor", "count", "message"),
    [
        (REGRESSORS["split"](), 0, r"'y2' has 0 value.*about 1\d.*leave that target"),
        (REGRESSORS["split"](correction="max_t"), 0, "'y2' has 0 value.*about 9"),
        (JointCrossConformalRegressor(cv=KFold(5)), 7, r"'y2' has 7 value.*none of"),
        (REGRESSORS["bootstrap"](), 1, "'y2' has 1 value"),
        (
            JointSplitConformalRegressor(
                ResidualSpread(DummyRegressor()), prefit=False
            ),
            4,
            r"could not be fitted on 2 value\(s\) of target 'y2'",
        ),
        (
            JointCrossConformalRegressor(MultiTaskLasso()),
            200,
            "MultiTaskLasso.. fits all targets together",
        ),
        (
            JointSplitConformalRegressor(
                ResidualSpread(FrozenEstimator(MODEL)), prefit=False
            ),
            200,
            "ResidualSpread needs complete rows",
        ),
        (
            REGRESSORS["split"](conformity_score="residual_normalized"),
            1,
            "'y2' has no value in the rows that fit",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(regressor, count, message):
    y = Y[:300].copy()
    y[count:, 2] = np.nan
    with pytest.raises(ValueError, match=message):
        learn(regressor.set_params(**OMIT), X[:300], y)


def test_a_fold_without_a_targets_values_still_gives_points():
    y = Y[:300].copy()
    y[200:, 2] = np.nan
    regressor = REGRESSORS["cross quantile"](**OMIT).set_params(cv=KFold(3))
    points = regressor.fit_conformalize(X[:300], y).predict(X_NEW)
    assert_allclose(points, MODEL.predict(X_NEW), rtol=0.05)


def test_prefit_quantiles_are_still_checked():
    quantiles = MODEL.predict(X)[:, :, np.newaxis] * [0.9, 1.1, 1]
    regressor = JointConformalizedQuantileRegressor("precomputed", prefit=True, **OMIT)
    never = GAPS * [1, 1, np.nan]
    assert np.isinf(regressor.conformalize(quantiles, never).thresholds_).sum() == 2
    with pytest.raises(ValueError, match="order lower, upper, median"):
        regressor.conformalize(quantiles[:, :, [0, 2, 1]], GAPS)


def test_permuted_columns_and_reused_rows_are_still_noticed():
    with pytest.warns(UserWarning, match="seem to be in another order"):
        JointSplitConformalRegressor(MODEL, **OMIT).conformalize(X, GAPS[:, [1, 0, 2]])
    with pytest.warns(CoverageWarning, match="were also training rows"):
        REGRESSORS["split"](**OMIT).fit(X, GAPS).conformalize(X, GAPS)


@pytest.mark.filterwarnings("error:Many of the calibration rows")
@pytest.mark.parametrize("seed", range(10))
def test_gaps_alone_raise_no_alarm(seed):
    X, _, y = make(600, (0.3, 0.1, 0.03), seed)
    y, first_half = y / [1, 100, 0.01], (np.arange(600) < 300)[:, np.newaxis]
    regressor = REGRESSORS["split"](**OMIT).fit(X, np.where(first_half, y, np.nan))
    regressor.conformalize(X, np.where(first_half, np.nan, y))
    assert np.isfinite(regressor.thresholds_[0])


@pytest.mark.parametrize(
    ("counts", "advice", "enough"),
    [
        ([900, 900, 5], r"'y2'.*about 10 of that target suffice\.", [900, 900, 10]),
        ([900, 7, 5], r"'y2'.*about 20 of .*, if \['y1'\] get as many", [900, 20, 20]),
    ],
)
def test_the_values_that_an_error_asks_for_suffice(counts, advice, enough):
    def intervals(counts):
        y = np.random.default_rng(0).normal(size=(900, 3))
        y[np.arange(900)[:, np.newaxis] >= counts] = np.nan
        regressor = JointSplitConformalRegressor("precomputed", nan_policy="omit")
        regressor.conformalize(np.zeros_like(y), y)
        return regressor.predict_interval(np.zeros((1, 3)))[1]

    with pytest.raises(ValueError, match=advice):
        intervals(counts)
    assert np.isfinite(intervals(enough)).all()
