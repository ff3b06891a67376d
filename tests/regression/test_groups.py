"""Related rows stay together, in the outer splits and in every inner one."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from mapie.subsample import Subsample
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostRegressor, ExtraTreesRegressor
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import (
    BaseCrossValidator,
    GridSearchCV,
    GroupKFold,
    KFold,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mapie_maxrank import (
    JointCrossConformalRegressor,
    JointJackknifeAfterBootstrapRegressor,
    JointSplitConformalRegressor,
    ResidualSpread,
)
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.metrics import joint_coverage_score


def subjects(n, seed):
    """Each subject has 8 nearly equal rows. The first feature is its number."""
    rng, groups = np.random.default_rng(seed), np.arange(n).repeat(8)
    X = rng.normal(size=(n, 4))[groups] + 0.01 * rng.normal(size=(8 * n, 4))
    Y = X[:, :2] + rng.normal(size=(n, 2))[groups] + 0.1 * rng.normal(size=(8 * n, 2))
    return np.column_stack([groups % 120, X]), Y, groups


X, Y, GROUPS = subjects(120, 0)
X_NEW, Y_NEW, _ = subjects(1000, 1)
WAYS = {
    "argument": {"groups": GROUPS},
    "fit_params": {"fit_params": {"groups": GROUPS}},
}
KINDS = {
    "cross": lambda *args: JointCrossConformalRegressor(*args, cv=3, random_state=0),
    "bootstrap": lambda *args: JointJackknifeAfterBootstrapRegressor(
        *args, resampling=4, random_state=0
    ),
}


class Picky(BaseEstimator):
    """Predicts 0 for new subjects, and 1000 for those that it was fitted on."""

    def fit(self, X, y):
        self.seen_ = X[:, 0]
        return self

    def predict(self, X):
        return 1000.0 * np.isin(X[:, 0], self.seen_)


def search(model=None):
    return GridSearchCV(model or Ridge(), {}, cv=GroupKFold(2))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_new_subjects_are_covered(kind, way):
    model = ResidualSpread(
        ExtraTreesRegressor(10, random_state=0), cv=2, random_state=0
    )
    regressor = KINDS[kind](model, 0.9, "std_normalized")
    intervals = regressor.fit(X, Y, **WAYS[way]).predict_interval(X_NEW)[1]
    assert joint_coverage_score(Y_NEW, intervals) > 0.9 - 3 * np.sqrt(0.09 / 100)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_no_model_is_judged_on_a_subject_that_it_saw(kind, way):
    plain = KINDS[kind](Picky()).fit(X, Y, **WAYS[way])
    assert np.nanmax(plain.conformity_scores) < 10
    piped = make_pipeline("passthrough", ResidualSpread(Picky(), cv=2))
    nested = KINDS[kind](piped, 0.9, "std_normalized").fit(X, Y[:, 0], **WAYS[way])
    assert nested.estimators_[0][-1].mean_residual_ < 10


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        search(),
        make_pipeline(StandardScaler(), search()),
        MultiOutputRegressor(search()),
        TransformedTargetRegressor(search()),
        pytest.param(
            make_pipeline(RFECV(Ridge(), cv=GroupKFold(2), step=4), Ridge()),
            marks=pytest.mark.skipif(
                sklearn.__version__.startswith("1.6"), reason="it cannot route these"
            ),
        ),
        make_pipeline(StandardScaler(), ResidualSpread(search(), cv=2)),
        search(make_pipeline(search())),
        GridSearchCV(Ridge(), {}, cv=KFold(2)),
        AdaBoostRegressor(Ridge(), n_estimators=2, random_state=0),
        FrozenEstimator(search().fit(X_NEW, Y_NEW, groups=X_NEW[:, 0])),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore:estimator cannot be reset", "ignore:The spread")
def test_inner_models_get_the_groups_that_they_need(model, routing, way):
    with config_context(enable_metadata_routing=routing):
        regressor = KINDS["cross"](model).fit(X, Y, **WAYS[way])
    assert joint_coverage_score(Y_NEW, regressor.predict_interval(X_NEW)[1]) > 0.8


@pytest.mark.parametrize("way", WAYS)
def test_an_earlier_step_of_a_pipeline_gets_the_groups_too(way):
    model = make_pipeline(RFECV(Ridge(), cv=GroupKFold(2)), Ridge())
    expected = clone(model).fit(X, Y, rfecv__groups=GROUPS)[0].cv_results_
    found = KINDS["cross"](model).fit(X, Y, **WAYS[way]).estimators_[0][0].cv_results_
    assert_array_equal(found["mean_test_score"], expected["mean_test_score"])


def test_groups_addressed_to_a_step_govern_the_outer_folds_too():
    model = make_pipeline("passthrough", search(Picky()).set_params(scoring="r2"))
    params = {"gridsearchcv__groups": GROUPS}
    regressor = KINDS["cross"](model).fit(X, Y[:, 0], fit_params=params)
    assert regressor.conformity_scores.max() < 10


def test_a_model_that_asks_for_groups_still_gets_them():
    class Mixed(Picky):
        def fit(self, X, y, groups):
            assert_array_equal(groups, X[:, 0])
            return super().fit(X, y)

    params = WAYS["fit_params"]
    assert (
        KINDS["cross"](Mixed()).fit(X, Y[:, 0], **params).conformity_scores.max() < 10
    )
    split = JointSplitConformalRegressor(Mixed(), prefit=False).fit(
        X, Y[:, 0], **params
    )
    assert_array_equal(split.estimators_[0].seen_, GROUPS)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_a_fold_may_hold_fewer_groups_than_the_spread_has_folds(n_groups):
    regressor = KINDS["cross"](ResidualSpread(Ridge()), 0.9, "std_normalized")
    with pytest.warns(CoverageWarning, match=f"groups has {n_groups} group"):
        regressor.set_params(cv=-1).fit(X, Y, groups=GROUPS % n_groups)
    assert np.isfinite(regressor.thresholds_).all()


def test_the_bootstrap_draws_groups_as_mapie_draws_rows():
    draws = Subsample(1, n_samples=0.5, random_state=3)
    ((_, held_out),) = draws.split(np.arange(120))
    regressor = JointJackknifeAfterBootstrapRegressor(resampling=draws)
    regressor.fit(X, Y, groups=pd.Series(GROUPS).map("subject {}".format))
    calibrates = ~np.isnan(regressor.conformity_scores[:, 0])
    assert_array_equal(calibrates, np.isin(GROUPS, held_out))
    with pytest.raises(ValueError, match=r"groups has shape \(5,\)"):
        regressor.fit(X, Y, groups=GROUPS[:5])


def test_a_group_that_is_drawn_twice_counts_twice():
    draws = Subsample(1, random_state=3)
    ((drawn, held_out),) = draws.split(np.arange(120))
    weights = np.bincount(drawn, minlength=120)[GROUPS]
    errors = abs(Y - Ridge().fit(X, Y, sample_weight=weights).predict(X))
    regressor = JointJackknifeAfterBootstrapRegressor(Ridge(), resampling=draws)
    rows = np.isin(GROUPS, held_out)
    assert weights.max() > 1
    assert_allclose(
        regressor.fit(X, Y, groups=GROUPS).conformity_scores[rows], errors[rows]
    )


class OwnSubsample(Subsample):
    pass


@pytest.mark.parametrize("seed", [0, np.random.RandomState(1), None])
@pytest.mark.parametrize("options", [{}, {"n_samples": 0.4, "replace": False}])
def test_the_fast_draws_are_those_of_mapie(seed, options):
    scores = []
    for kind in (Subsample, OwnSubsample):  # A subclass makes all its own draws.
        np.random.seed(2)  # noqa: NPY002
        resampling = kind(5, random_state=seed, **options)
        regressor = JointJackknifeAfterBootstrapRegressor(resampling=resampling)
        scores.append(regressor.fit(X, Y).conformity_scores)
    assert_array_equal(*scores)


class ByParity(BaseCrossValidator):
    """Needs the groups, but does not ask for them through metadata routing."""

    def get_n_splits(self, X=None, y=None, groups=None):
        return 2

    def _iter_test_masks(self, X, y, groups):
        yield from (np.asarray(groups) % 2 == parity for parity in (0, 1))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("wrap", [clone, make_pipeline, MultiOutputRegressor])
def test_a_search_with_a_splitter_of_ones_own_gets_the_groups(wrap, way):
    model = GridSearchCV(Ridge(), {}, cv=ByParity())
    expected = clone(model).fit(X, Y[:, 0], groups=GROUPS).best_score_
    fitted = [KINDS["cross"](wrap(model)).fit(X, Y[:, :1], **WAYS[way])]
    if way == "fit_params":
        split = JointSplitConformalRegressor(wrap(model), prefit=False)
        fitted.append(split.fit(X, Y[:, :1], **WAYS[way]))
    for regressor in fitted:
        found = regressor.estimators_[0]
        found = found[-1] if wrap is make_pipeline else found
        found = found.estimators_[0] if wrap is MultiOutputRegressor else found
        assert found.best_score_ == pytest.approx(expected)


@pytest.mark.parametrize("routing", [False, True])
def test_a_spread_with_a_splitter_of_ones_own_gets_the_groups(routing):
    model = ResidualSpread(Picky(), cv=ByParity())
    with config_context(enable_metadata_routing=routing):
        regressor = KINDS["cross"](model, 0.9, "std_normalized")
        regressor.fit(X, Y[:, 0], groups=GROUPS)
    assert regressor.estimators_[0].mean_residual_ < 10


class Halves(ByParity):
    def _iter_test_masks(self, X, y, groups):
        yield from (np.arange(len(X)) % 2 == parity for parity in (0, 1))


class OwnKFold(KFold):
    pass


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        RidgeCV(cv=Halves()),
        GridSearchCV(Ridge(), {}, cv=Halves()),
        GridSearchCV(Ridge(), {}, cv=OwnKFold()),
    ],
)
def test_a_splitter_of_ones_own_that_needs_no_groups_still_works(model, routing):
    with config_context(enable_metadata_routing=routing):
        regressor = KINDS["cross"](model).fit(X, Y, groups=GROUPS)
    assert_allclose(
        regressor.estimators_[0].predict(X), clone(model).fit(X, Y).predict(X)
    )


def test_a_number_of_folds_without_a_seed_balances_the_groups():
    labels = np.sqrt(np.arange(len(Y))).astype(int)
    predicted = cross_val_predict(Ridge(), X, Y, groups=labels, cv=GroupKFold(5))
    regressor = JointCrossConformalRegressor(Ridge(), 0.5).fit(X, Y, groups=labels)
    assert_allclose(regressor.conformity_scores, abs(Y - predicted))
    spread = ResidualSpread(Ridge()).fit(X, Y, groups=labels)
    assert_allclose(spread.mean_residual_, abs(Y - predicted).mean(axis=0))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_number_of_folds_shuffles_the_groups_by_the_seed(seed):
    labels = np.char.add("subject ", (GROUPS * 7 % 120).astype(str))
    regressor = JointCrossConformalRegressor(Ridge(), random_state=seed)
    folds = GroupKFold(5, shuffle=True, random_state=seed)
    predicted = cross_val_predict(Ridge(), X, Y, groups=labels, cv=folds)
    for groups in (labels, pa.array(labels), pd.DataFrame({"subject": labels})):
        regressor.fit(X, Y, groups=groups)
        assert_allclose(regressor.conformity_scores, abs(Y - predicted))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_groups_may_be_an_arrow_column(kind, way):
    groups = {"groups": pa.array(GROUPS)}
    options = groups if way == "argument" else {"fit_params": groups}
    found, expected = (
        KINDS[kind](search()).fit(X, Y, **given).conformity_scores
        for given in (options, WAYS[way])
    )
    assert_array_equal(found, expected)


def test_labels_of_several_types_keep_their_rows_together():
    mixed = [label if label % 2 else f"subject {label}" for label in GROUPS.tolist()]
    assert KINDS["cross"](Picky()).fit(X, Y, groups=mixed).conformity_scores.max() < 10


@pytest.mark.parametrize(
    ("cv", "groups", "message"),
    [
        (3, [None, *map(str, GROUPS[1:])], "1 missing label.*row 0"),
        (GroupKFold(3), np.c_[GROUPS, GROUPS], "Join several columns into one label"),
        (StratifiedKFold(), None, r"for classes.*cv=list\(splitter.split\(X, labels"),
        (Subsample(), None, "JointJackknifeAfterBootstrapRegressor as resampling"),
        (200, GROUPS, "number of groups"),
    ],
)
def test_folds_that_cannot_be_made_name_the_remedy(cv, groups, message):
    with pytest.raises(ValueError, match=message):
        JointCrossConformalRegressor(cv=cv).fit(X, Y, groups=groups)


@pytest.mark.parametrize("kind", KINDS)
def test_a_target_that_is_measured_in_one_group_is_told_so(kind):
    y = np.where((GROUPS % 10 > 0)[:, np.newaxis] & [False, True], np.nan, Y)
    regressor = KINDS[kind](Ridge()).set_params(nan_policy="omit")
    with pytest.raises(ValueError, match=r"only 1 of the groups.*in more groups"):
        regressor.fit(X, y, groups=GROUPS % 10)
