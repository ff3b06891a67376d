"""The inputs that people really bring, in all six regressors."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder

from tests.regression.helpers import (
    HOLDOUT,
    KINDS,
    RESAMPLED,
    LinearQuantile,
    intervals_of,
    make,
    make_data,
    train,
)

pytestmark = pytest.mark.parametrize("kind", KINDS)

X, Y = make_data()
WHOLE = (Y * 5).round()
NAMES = ["a", "b", "c"]
INDEX = np.random.default_rng(0).permutation(len(X))


@pytest.mark.parametrize(("dtype", "scale"), [(np.float32, 100), (np.float64, 1e9)])
def test_large_targets_give_the_same_intervals_scaled(kind, dtype, scale):
    actual = intervals_of(make(kind), X.astype(dtype), (Y * scale).astype(dtype))
    assert_allclose(actual, scale * intervals_of(make(kind), X, Y), rtol=1e-5)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda y: y.astype(int),
        lambda y: y.astype(np.uint8),
        lambda y: pd.DataFrame(y).astype("Int64"),
        lambda y: pd.DataFrame(y).astype("Float64"),
        lambda y: pd.DataFrame(y, index=INDEX),
        pl.DataFrame,
        lambda values: pa.table(pd.DataFrame(values)),
        sparse.csr_matrix,
    ],
)
@pytest.mark.filterwarnings("ignore:.* have the same index labels in another order")
def test_containers_of_y(kind, convert):
    expected = intervals_of(make(kind), X, WHOLE)
    assert_allclose(intervals_of(make(kind), pd.DataFrame(X), convert(WHOLE)), expected)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda X: pd.DataFrame(X, index=INDEX).astype("Float64"),
        pl.DataFrame,
        lambda values: pa.table(pd.DataFrame(values)),
        sparse.csr_matrix,
        sparse.coo_array,
    ],
)
def test_containers_of_x(kind, convert):
    expected = intervals_of(make(kind), X, Y)
    assert_allclose(intervals_of(make(kind), convert(X), Y), expected, rtol=1e-6)


def test_sequences(kind):
    sequences = np.random.default_rng(0).normal(size=(400, 5, 2))
    y = make_data(400, 10)[1]
    flatten = FunctionTransformer(lambda X: X.reshape(len(X), -1))
    actual = intervals_of(
        make(kind, make_pipeline(flatten, LinearQuantile())), sequences, y
    )
    assert_allclose(actual, intervals_of(make(kind), sequences.reshape(400, 10), y))


def test_text_and_nan_behind_a_pipeline(kind):
    gaps, flags = X[:, 0] < 0.2, X[:, 1] > 0.5
    table = pd.DataFrame(
        {"x": np.where(gaps, np.nan, X[:, 0]), "text": np.where(flags, "yes", "no")}
    )
    encode = make_column_transformer(
        (SimpleImputer(strategy="constant"), ["x"]), (OrdinalEncoder(), ["text"])
    )
    numbers = np.column_stack([np.where(gaps, 0, X[:, 0]), flags])
    actual = intervals_of(make(kind, make_pipeline(encode, LinearQuantile())), table, Y)
    assert_allclose(actual, intervals_of(make(kind), numbers, Y))


@pytest.mark.parametrize("routing", [False, True])
def test_sample_weight_reaches_the_model_in_nested_pipelines(kind, routing):
    params = {"sample_weight": (X[:, 0] ** 8).tolist()}
    expected = intervals_of(make(kind), X, Y, fit_params=params)
    assert abs(expected - intervals_of(make(kind), X, Y)).max() > 0.1
    with sklearn.config_context(enable_metadata_routing=routing):
        model = LinearQuantile()
        if routing:
            model.set_fit_request(sample_weight=True)
        regressor = make(kind, make_pipeline(make_pipeline(model)))
        assert_allclose(intervals_of(regressor, X, Y, fit_params=params), expected)
    assert list(params) == ["sample_weight"]


def test_predict_params_reach_every_prediction(kind):
    plain = train(make(kind), X, Y)
    shifted = train(make(kind), X, Y, predict_params={"shift": 3})
    how = ["mean"] if kind == "cross_quantile" else []  # its default weighs by the loss
    assert_allclose(shifted.predict(X, *how), plain.predict(X, *how) + 3)
    first, second = (each.conformity_scores for each in (shifted, plain))
    change = (
        first["0.1"] - second["0.1"] if kind == "cross_quantile" else first - second
    )
    assert np.nanmax(abs(change)) == pytest.approx(3)


def test_predict_params_are_kept_as_they_were_given(kind):
    params = {"shift": np.array(3.0)}
    regressor = train(make(kind), X, Y, predict_params=params)
    before = regressor.predict(X)
    params["shift"] += 1
    assert_array_equal(regressor.predict(X), before)


def test_one_row_and_no_rows(kind):
    regressor = train(make(kind), X, Y)
    points, intervals = regressor.predict_interval(X)
    for n in (1, 0):
        assert_allclose(regressor.predict(X[:n]), points[:n], strict=True)
        assert_allclose(
            regressor.predict_interval(X[:n])[1], intervals[:n], strict=True
        )


def test_a_column_vector_keeps_its_axis(kind):
    flat = intervals_of(make(kind), X, Y[:, 0])
    assert flat.shape == (10, 2, 1)
    assert_allclose(intervals_of(make(kind), X, Y[:, :1]), flat[:, None], strict=True)


def test_a_constant_target_gets_a_point(kind):
    intervals = intervals_of(make(kind), X, np.column_stack([Y, np.full(len(Y), 7)]))
    assert_allclose(intervals[:, -1], 7)
    assert (intervals[:, -1, 0] <= 7).all() and (intervals[:, -1, 1] >= 7).all()


def test_five_rows_are_refused_or_infinite(kind):
    regressor = train(make(kind, correction="max_rank"), X[:5], Y[:5])
    scored = 4 if kind == "bootstrap" else 5  # one row is in every resample
    enough = 59 if kind == "quantile" else 29
    with pytest.raises(
        ValueError, match=f"{scored} rows.*{enough} rows suffice.*max_rank_smooth"
    ):
        regressor.predict_interval(X)
    _, intervals = regressor.predict_interval(X[:1], allow_infinite_bounds=True)
    assert_array_equal(intervals[0, :, :, 0], [[-np.inf, np.inf]] * 3)


def test_nine_rows_and_one_target_are_finite(kind):
    # Quantile regression has one score a target only with the symmetric correction.
    options = {"symmetric_correction": True} if kind == "quantile" else {}
    regressor = make(kind, **{"resampling": 30} if kind == "bootstrap" else {})
    _, intervals = train(regressor, X[:9], Y[:9, 0]).predict_interval(X, **options)
    assert np.isfinite(intervals).all()


@pytest.mark.parametrize("library", [pd, pl])
def test_columns_in_another_order_are_matched_by_name(kind, library):
    table = library.DataFrame(dict(zip(NAMES, Y.T, strict=True)))
    regressor = train(make(kind), X, table)
    expected = regressor.predict_frame(X)
    if kind in RESAMPLED:  # there is a single call, so the names simply follow y
        regressor.fit_conformalize(X, table[NAMES[::-1]])
        assert_allclose(regressor.predict_frame(X)[NAMES], expected[NAMES])
        return
    regressor.conformalize(X, table[NAMES[::-1]])
    pd.testing.assert_frame_equal(regressor.predict_frame(X), expected)
    with pytest.raises(ValueError, match=r"\['a', 'b', 'c'\] were expected"):
        regressor.conformalize(X, pd.DataFrame(Y, columns=["a", "b", "z"]))
    with pytest.raises(ValueError, match=r"has 2 target.*y_train has 3"):
        regressor.conformalize(X, Y[:, :2])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (X, pd.DataFrame(Y * [1, np.nan, 1], columns=NAMES), "400 NaN.*target 'b'"),
        (X, pd.Series(np.inf * Y[:, 0], name="flow"), "inf at row 0, target 'flow'"),
        (X[:399], Y, "has 399 rows, but y.* has 400"),
        (X[:0], Y[:0], "no rows"),
        (X, pd.DataFrame(Y).assign(c="1,5").iloc[:, 1:], "row 0, column 'c' is '1,5'"),
        (X, pd.DataFrame(Y, columns=["a", "a", "b"]), "repeats a column name"),
    ],
)
def test_bad_data_is_refused_and_changes_nothing(kind, x, y, message):
    regressor = train(
        make(kind), X, pd.Series(Y[:, 0], name="flow") if y.ndim == 1 else Y
    )
    before = regressor.predict_interval(X)[1]
    with pytest.raises(ValueError, match=message):
        train(regressor, x, y)
    if kind in HOLDOUT:
        with pytest.raises(ValueError, match=message):
            regressor.conformalize(x, y)
    assert_array_equal(regressor.predict_interval(X)[1], before)
