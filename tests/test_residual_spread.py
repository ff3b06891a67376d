import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lightgbm import LGBMRegressor
from mapie.conformity_scores import StdConformityScore
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    TimeSeriesSplit,
    cross_val_predict,
)
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

from mapie_maxrank import EnsembleSpread, ResidualSpread
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import LIGHTGBM, POINTWISE, make, make_data, train

X, Y = make_data(300, m=2)
NEW, NEW_Y = make_data(300, m=2, seed=1)
NEIGHBOURS = KNeighborsRegressor(7)  # unlike a forest, it ignores the order of rows


def scale_of(estimator, X=X, y=Y, new=NEW, groups=None, **params):
    model = ResidualSpread(estimator, random_state=0, **params).fit(X, y, groups)
    return model.predict(new, return_std=True)[1]


def literal(rows, unseen, points, spread=NEIGHBOURS, y=Y):
    residuals = abs(y[rows] - unseen)
    mean = residuals.mean(axis=0)
    spread.fit(np.c_[X[rows], unseen], residuals / mean)
    return (spread.predict(np.c_[NEW, points]).clip(0) + 0.2) * mean


def test_it_equals_the_literal_method():
    folds = list(KFold(5, shuffle=True, random_state=0).split(X))
    rows = np.concatenate([held_out for _, held_out in folds])
    unseen = cross_val_predict(Ridge(), X, Y, cv=folds)[rows]
    points = Ridge().fit(X, Y).predict(NEW)
    model = ResidualSpread(Ridge(), random_state=0).fit(X, Y)
    seed = model.spread_estimators_[0].random_state
    forest = ExtraTreesRegressor(
        50, min_samples_leaf=5, max_features=0.4, random_state=seed
    )
    assert_allclose(model.predict(NEW), points)
    assert_allclose(model.predict(NEW, True)[1], literal(rows, unseen, points, forest))


@pytest.mark.parametrize(
    ("cv", "splitter", "groups"),
    [
        (TimeSeriesSplit(3), TimeSeriesSplit(3), None),
        (3, GroupKFold(3, shuffle=True, random_state=0), np.arange(300) // 20),
    ],
)
def test_time_order_and_groups_are_respected(cv, splitter, groups):
    folds = list(splitter.split(X, Y, groups))
    rows = np.concatenate([held_out for _, held_out in folds])
    unseen = np.vstack([Ridge().fit(X[a], Y[a]).predict(X[b]) for a, b in folds])
    found = scale_of(Ridge(), groups=groups, cv=cv, spread_estimator=NEIGHBOURS)
    assert_allclose(found, literal(rows, unseen, Ridge().fit(X, Y).predict(NEW)))


def test_a_search_over_groups_gets_them_too():
    search = GridSearchCV(Ridge(), {"alpha": [1]}, cv=GroupKFold(2))
    groups = np.arange(300) // 20
    assert_allclose(scale_of(search, groups=groups), scale_of(Ridge(), groups=groups))


def test_a_frozen_model_is_judged_on_the_rows_given_and_matched_by_name():
    model = Ridge().fit(NEW, NEW_Y)
    expected = literal(slice(None), model.predict(X), model.predict(NEW))
    assert_allclose(
        scale_of(FrozenEstimator(model), spread_estimator=NEIGHBOURS), expected
    )

    class Named(Ridge):
        def predict(self, X):
            return pd.DataFrame(model.predict(X)[:, ::-1], columns=["b", "a"])

    frozen, y = FrozenEstimator(Named().fit(X, Y)), pd.DataFrame(Y, columns=["a", "b"])
    assert_allclose(scale_of(frozen, y=y, spread_estimator=NEIGHBOURS), expected)


@pytest.mark.parametrize("y", [Y, Y[:, :1], Y[:, 0]])
@pytest.mark.parametrize(
    "estimator",
    [
        LGBMRegressor(**LIGHTGBM),
        MultiOutputRegressor(SVR()),
        make_pipeline(StandardScaler(), GridSearchCV(SVR(), {"C": [1]}, cv=2)),
        TransformedTargetRegressor(SVR(), func=np.log, inverse_func=np.exp),
    ],
)
def test_models_of_one_target_pipelines_and_searches(estimator, y):
    matrix, folds = y.reshape(300, -1), KFold(2)
    twin = clone(estimator)
    if not isinstance(twin, MultiOutputRegressor):
        twin = MultiOutputRegressor(twin)
    unseen = cross_val_predict(twin, X, matrix, cv=folds)
    points = twin.fit(X, matrix).predict(NEW)
    expected = literal(slice(None), unseen, points, y=matrix).reshape(y.shape)
    found = scale_of(estimator, y=y, cv=folds, spread_estimator=NEIGHBOURS)
    assert_allclose(found, expected, strict=True)


def test_a_frozen_model_of_one_target_is_not_used_for_all():
    with pytest.raises(ValueError, match="does not predict all 2 targets"):
        scale_of(FrozenEstimator(SVR().fit(NEW, NEW_Y[:, 0])))


def test_it_costs_six_fits_and_passes_parameters_with_their_rows():
    fits = []

    class Counting(Ridge):
        def fit(self, X, y, sample_weight=None):
            fits.append(np.array_equal(sample_weight, X[:, 0]))
            return super().fit(X, y)

    ResidualSpread(Counting()).fit(X, Y, sample_weight=X[:, 0])
    assert fits == [True] * 6


HARD = np.arange(300) % 3 == 0
NOISY = np.random.default_rng(0).normal(size=(300, 2)) * np.where(HARD, 10, 1)[:, None]
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(HARD * 30, "D"))
COLUMNS = {
    "category": pd.Categorical(np.where(HARD, "u", "v")),
    "text": np.where(HARD, "u", "v"),
    "gap in text": np.where(HARD, None, "v"),
    "gap in numbers": np.where(HARD, np.nan, X[:, 1]),
    "nullable": pd.array(np.where(HARD, None, 1), dtype="Int64"),
    "flag": HARD,
    "infinite": np.where(HARD, np.inf, 0),
    "date": DAYS.dt.date,
    "zoned": DAYS.dt.tz_localize("Europe/Paris"),
    "duration": DAYS - DAYS[0],
}


def assert_finds_the_hard_rows(features, estimator=None):
    scale = scale_of(estimator or DummyRegressor(), features, NOISY, features, cv=2)
    assert scale[HARD].mean() > 2.5 * scale[~HARD].mean()


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("kind", COLUMNS)
def test_any_kind_of_column_can_set_the_scale(kind, convert):
    table = pd.DataFrame({"note": [f"row {k}" for k in range(300)], "x": COLUMNS[kind]})
    assert_finds_the_hard_rows(convert(table))


@pytest.mark.parametrize(
    "features",
    [
        sparse.coo_matrix(HARD[:, None]),
        [["u" if hard else "v", 1.5] for hard in HARD],
    ],
)
def test_sparse_matrices_and_lists_of_rows(features):
    assert_finds_the_hard_rows(features)


def test_the_fullest_columns_of_a_sparse_matrix_are_used():
    full = np.random.default_rng(0).uniform(size=(300, 200))
    wide = sparse.csr_array(np.c_[np.eye(300), full])
    assert_array_equal(
        scale_of(DummyRegressor(), wide, Y, wide),
        scale_of(DummyRegressor(), full, Y, full),
    )


def test_without_a_table_the_predictions_set_the_scale():
    y = NOISY + 100 * HARD[:, None]
    texts = [f"{'hard' if hard else 'easy'} x{k}" for k, hard in enumerate(HARD)]
    images = [np.full((2, k % 2 + 1), hard) for k, hard in enumerate(HARD)]
    means = FunctionTransformer(lambda images: [[image.mean()] for image in images])
    for features, first in [
        (texts, TfidfVectorizer(min_df=2)),
        (images, means),
        (np.tile(HARD[:, None, None], (2, 2)), means),
    ]:
        scale = scale_of(
            make_pipeline(first, LinearRegression()), features, y, features
        )
        assert scale[HARD].mean() > 2.5 * scale[~HARD].mean()


def test_later_tables_are_read_as_the_first_was():
    table = pd.DataFrame({"u": X[:, 0], "shop": np.where(HARD, "a", "b"), "v": X[:, 1]})
    estimator = make_pipeline(make_column_transformer(("passthrough", ["v"])), Ridge())
    model = ResidualSpread(estimator, random_state=0).fit(table, NOISY)

    def scale(given):
        return model.predict(given, return_std=True)[1]

    assert_array_equal(scale(table[["v", "shop", "u"]]), scale(table))
    assert_array_equal(
        scale(table[1:2].astype({"shop": "category"})), scale(table)[1:2]
    )
    assert_array_equal(
        scale(table.assign(shop="new", u=None)),
        scale(table.assign(shop=None, u=np.nan)),
    )
    with pytest.raises(ValueError, match=r"lacks the columns \['u', 'shop'\]"):
        scale(table[["v"]])
    with pytest.raises(ValueError, match="not a table, but it was one"):
        scale_of(DummyRegressor(), new=np.zeros((3, 2, 2)))


def test_a_target_without_errors_is_ordinary():
    model = ResidualSpread(Ridge(), random_state=0)
    joint = make("split", model, conformity_score="std_normalized")
    joint.fit(X, Y * [1, 0]).conformalize(NEW, NEW_Y * [1, 0])
    widths = np.ptp(joint.predict_interval(NEW)[1], axis=2)[..., 0]
    assert (widths[:, 0] > 0).all() and (widths[:, 1] == 0).all()


@pytest.mark.parametrize("kind", POINTWISE)
def test_it_works_in_each_regressor(kind):
    (features, y), (X_test, Y_test) = make_data(800), make_data(600, seed=2)
    model = ResidualSpread(
        Ridge(), spread_estimator=KNeighborsRegressor(30), cv=2, random_state=0
    )
    joint = make(kind, model, conformity_score="std_normalized")
    if kind in ("split", "time_series"):
        joint.fit(features[:200], y[:200]).conformalize(features[200:], y[200:])
    else:
        joint.fit(features, y)
    _, intervals = joint.predict_interval(X_test)
    assert joint_coverage_score(Y_test, intervals) > 0.9 - 4 * np.sqrt(0.09 * 2 / 600)
    assert np.corrcoef(np.ptp(intervals, axis=2)[:, 0, 0], X_test[:, 0])[0, 1] > 0.5


def test_a_scale_is_positive_even_if_its_model_is_not():
    scale = scale_of(Ridge(), new=np.array([[-99.0, 0]]), spread_estimator=Ridge())
    assert_allclose(
        scale,
        0.2 * ResidualSpread(Ridge(), random_state=0).fit(X, Y).mean_residual_[None],
    )


def test_the_pickle_stays_small_and_names_no_private_class():
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert not (module.startswith("mapie_maxrank") and "._" in module)
            return super().find_class(module, name)

    sizes = []
    for n in (5000, 25_000):
        model = ResidualSpread(Ridge(), cv=2, random_state=0).fit(*make_data(n))
        sizes.append(len(stored := pickle.dumps(model)))
    assert sizes[1] < 1.2 * sizes[0]
    copy = Watchful(io.BytesIO(stored)).load()
    assert_array_equal(copy.predict(NEW, True), model.predict(NEW, True))


def test_a_model_without_tags():
    class Plain:
        def get_params(self, deep=True):
            return {}

        def fit(self, X, y):
            self.mean = y.mean(axis=0)

        def predict(self, X):
            return np.tile(self.mean, (len(X), 1))

    assert_allclose(scale_of(Plain()), scale_of(DummyRegressor()))


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (1, "at least 2"),
        ("prefit", "FrozenEstimator"),
        ([([0, 1], [1])], "hold rows out"),
    ],
)
def test_bad_folds(cv, message):
    with pytest.raises(ValueError, match=message):
        scale_of(Ridge(), cv=cv)


@parametrize_with_checks(
    [ResidualSpread(Ridge(), spread_estimator=DummyRegressor(), cv=2, random_state=0)],
    expected_failed_checks=lambda _: {"check_complex_data": "refused in other words"},
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", ["split", "cross"])
@pytest.mark.parametrize("score", ["std_normalized", StdConformityScore(sym=False)])
@pytest.mark.parametrize("units", [[1e-9, 1e-9], [1e-20, 1e35]])
def test_the_widths_do_not_depend_on_the_unit(kind, score, units):
    def widths(y):
        model = ResidualSpread(Ridge(), cv=2, random_state=0)
        options = {"cv": 2} if kind == "cross" else {}
        joint = train(make(kind, model, conformity_score=score, **options), X, y)
        return np.ptp(joint.predict_interval(NEW)[1], axis=2)[..., 0]

    assert_allclose(widths(Y * units) / units, widths(Y))


def test_gaps_are_filled_with_the_median_of_the_training_rows():
    model = ResidualSpread(DummyRegressor(), random_state=0).fit(X, Y)
    batch = np.array([[np.nan, 0.5], [0.99, 0.5], [0.99, 0.5]])
    filled = np.where(np.isnan(batch), np.median(X[:, 0]), batch)
    assert_array_equal(model.predict(batch, True), model.predict(filled, True))


def test_embeddings_are_never_written_out():
    class Embedding(list):
        def __str__(self):
            raise AssertionError("that takes longer than the fit")

    table = pd.DataFrame({"hard": HARD, "text": [Embedding([0.5] * 384)] * 300})
    assert_finds_the_hard_rows(table)


UNUSED = "Spread predicts is not used.*'std_normalized'"


@pytest.mark.parametrize("kind", POINTWISE)
@pytest.mark.parametrize(
    "model",
    [
        ResidualSpread(Ridge(), spread_estimator=NEIGHBOURS, cv=2),
        EnsembleSpread(RandomForestRegressor(3)),
        make_pipeline(StandardScaler(), EnsembleSpread(RandomForestRegressor(3))),
    ],
)
def test_a_spread_that_no_score_uses_gets_one_warning(kind, model):
    with pytest.warns(UserWarning, match=UNUSED) as seen:
        train(make(kind, model), X, Y)
    assert sum("is not used" in str(each.message) for each in seen) == 1
    train(make(kind, model, conformity_score=["absolute", "std_normalized"]), X, Y)


def test_a_prefit_spread_gets_the_warning_and_the_remedy_needs_no_new_fit():
    models = [ResidualSpread(Ridge(), cv=2).fit(X, y) for y in Y.T]
    joint = make("split", models, prefit=True)
    with pytest.warns(UserWarning, match=UNUSED):
        joint.conformalize(NEW, NEW_Y)
    joint.set_params(conformity_score="std_normalized").conformalize(NEW, NEW_Y)
    assert np.ptp(joint.predict_interval(X)[1], axis=2).std(axis=0).min() > 0.1
