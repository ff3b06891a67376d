"""Times, text and tensors keep their meaning or are refused."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import BayesianRidge

from mapie_maxrank import (
    JointTimeSeriesRegressor,
    compare_corrections,
    joint_thresholds,
)
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import by_hand, far_apart, make, precomputed

P, Y = ((1000 * table).round().astype(int).to_numpy() for table in far_apart())
EXPECTED = by_hand(P, Y)
TABLES = [
    np.asarray,
    pd.DataFrame,
    lambda a: pl.DataFrame({"0": a[:, 0], "1": a[:, 1]}),
    lambda a: pa.table({"0": a[:, 0], "1": a[:, 1]}),
]


def times(values, unit, kind="timedelta64"):
    return values.astype(f"{kind}[ms]").astype(f"{kind}[{unit}]")


@pytest.mark.parametrize("kind", ["timedelta64", "datetime64"])
@pytest.mark.parametrize("build", TABLES)
def test_times_are_converted_to_the_unit_of_y(build, kind):
    joint = precomputed().conformalize(
        build(times(P, "us", kind)), build(times(Y, "ms", kind))
    )
    for given in (build(times(P, "ns", kind)), P):
        assert_allclose(joint.predict_interval(given)[1], EXPECTED, atol=1e-9)


def test_with_a_plain_y_the_first_predictions_set_the_unit():
    joint = precomputed().conformalize(times(P, "ms"), Y)
    assert_allclose(joint.predict_interval(times(P, "ns"))[1], EXPECTED, atol=1e-9)


def test_a_scale_per_row_keeps_its_unit():
    scale = np.arange(1, 301)
    joint = precomputed().conformalize(P, Y, scale=times(scale, "ms"))
    found = joint.predict_interval(P, scale=times(scale, "ns"))[1]
    assert_allclose(found, by_hand(P, Y, scale[:, None]))


def test_each_column_has_its_own_unit():
    def table(values, unit):
        return pd.DataFrame({"wait": times(values[:, 0], unit), "cost": values[:, 1]})

    joint = precomputed().conformalize(table(P, "ns")[["cost", "wait"]], table(Y, "ms"))
    assert_allclose(joint.predict_interval(table(P, "us"))[1], EXPECTED, atol=1e-9)


def test_the_unit_of_fit_holds_when_conformalizing():
    found = make("split").fit(P, times(Y, "ms")).conformalize(P, times(Y, "ns"))
    assert_allclose(
        found.thresholds_, make("split").fit(P, Y).conformalize(P, Y).thresholds_
    )


def test_comparisons_convert_and_metrics_warn():
    options = {"corrections": "max_rank", "n_splits": 2, "random_state": 0}
    pd.testing.assert_frame_equal(
        compare_corrections(times(Y, "ms"), times(P, "us"), **options),
        compare_corrections(Y, P, **options),
    )
    with pytest.warns(CoverageWarning, match=r"y holds times.*timedelta64\[ms\]"):
        assert joint_coverage_score(times(Y, "ms"), EXPECTED) > 0.9


@pytest.mark.parametrize("dtype", ["datetime64[ms]", "timedelta64[M]"])
def test_times_without_a_common_unit_are_refused(dtype):
    with pytest.raises(ValueError, match=r"cannot be converted to the timedelta64\[ms"):
        precomputed().conformalize(P.astype(dtype), times(Y, "ms"))


@pytest.mark.parametrize("build", TABLES)
def test_nat_is_a_missing_value(build):
    y = times(Y, "ms")
    y[7, 1] = np.timedelta64("NaT", "ms")
    for call in (joint_thresholds, lambda y: precomputed().conformalize(P, y)):
        with pytest.raises(ValueError, match=r"1 NaN.* at row 7, (column |target ')1"):
            call(build(y))


@pytest.mark.parametrize("text", ["1,5", "n.a.", "x" * 9999])
@pytest.mark.parametrize("build", [*TABLES, np.ndarray.tolist])
def test_text_is_located_in_a_short_error(build, text):
    y = Y.astype(str).astype(object)
    y[7, 1] = text
    with pytest.raises(
        ValueError, match=f"row 7, column '?1'? is '{text[:4]}"
    ) as caught:
        precomputed().conformalize(P, build(y))
    assert len(str(caught.value)) < 500


def test_numbers_written_as_text_are_read():
    joint = precomputed().conformalize(P, pd.DataFrame(Y).astype(str))
    assert_allclose(joint.predict_interval(P)[1], EXPECTED)


def test_tensors_that_track_gradients():
    torch = pytest.importorskip("torch")
    predicted = torch.tensor(P, dtype=torch.float32, requires_grad=True)
    joint = precomputed().conformalize(predicted, torch.tensor(Y))
    assert_allclose(joint.predict_interval(predicted)[1], EXPECTED)


def test_times_held_as_objects_keep_their_units():
    y = np.empty(Y.shape, dtype=object)
    for (row, k), value in np.ndenumerate(Y):
        y[row, k] = np.timedelta64(value * 1000**k, ["ms", "us"][k])
    joint = precomputed().conformalize(times(P, "ms"), y)
    assert_allclose(joint.predict_interval(times(P, "ms"))[1], 1000 * EXPECTED)
    y[0, 0] = 1.5
    with pytest.raises(ValueError, match="mixes times with other values"):
        precomputed().conformalize(P, y)


def test_a_container_that_is_no_array_is_named():
    with pytest.raises(ValueError, match="y_conformalize is a dict"):
        precomputed().conformalize(P, {"a": Y[:, 0], "b": Y[:, 1]})


def encoded(values):
    """The ways in which a column with a dictionary and nulls reaches us."""
    table = pa.Table.from_pandas(pd.DataFrame({"g": pd.Categorical(values)}))
    arrow_backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    return [
        table,
        table.to_batches()[0],
        table["g"],
        table["g"].chunk(0),
        pa.chunked_array([table["g"].chunk(0)[:1], table["g"].chunk(0)[1:]]),
        table.to_pandas(),
        arrow_backed,
        arrow_backed["g"],
        pl.DataFrame({"g": [v and str(v) for v in values]}).cast(pl.Categorical),
    ]


@pytest.mark.parametrize("form", range(9))
def test_the_nulls_of_a_dictionary_stay_missing(form):
    with pytest.raises(ValueError, match=r"1 missing label.*at row 1"):
        precomputed().conformalize(
            P[:3], Y[:3], partition=encoded(["a", None, "b"])[form]
        )
    with pytest.raises(ValueError, match=r"1 NaN.*at row 1"):
        precomputed().conformalize(P[:3, 0], encoded([1, None, 5])[form])
    found = joint_thresholds(encoded([7, 1, 5])[form], 0.5).thresholds
    assert_allclose(found, [5])


@pytest.mark.parametrize("kind", ["timedelta64", "datetime64"])
def test_times_after_plain_numbers_get_a_warning(kind):
    joint = JointTimeSeriesRegressor("precomputed").conformalize(
        P, Y, scale=P[:, 0] ** 0
    )
    ones, as_times = np.ones(len(P), int), partial(times, unit="ms", kind=kind)
    for name, (x, y, scale) in {
        "X": (as_times(P), Y, ones),
        "y": (P, as_times(Y), ones),
        "scale": (P, Y, as_times(ones)),
    }.items():
        with pytest.warns(CoverageWarning, match=rf"^{name} .*holds times.*\[ms\]"):
            joint.backtest(x[:5], y[:5], scale=scale[:5])


def test_one_row_as_a_flat_array_is_told_to_gain_an_axis():
    joint = JointTimeSeriesRegressor("precomputed").conformalize(P, Y)
    for x, y in [(P[0], Y[:1]), (P[:1], Y[0]), (P[:1], pd.DataFrame(Y).iloc[0])]:
        with pytest.raises(ValueError, match=r"shape \(2,\).*single row.*\(1, 2\)"):
            joint.update(x, y)
    with pytest.raises(ValueError, match=r"y has 4 target\(s\), but the first y has 2"):
        joint.update(P[:1], Y[:2].reshape(1, 4))


DAYS = pd.Series(pd.date_range("2020-01-01", periods=300))


@pytest.mark.parametrize(
    "y",
    [
        DAYS.dt.date,
        DAYS.dt.time,
        DAYS.dt.tz_localize("UTC"),
        DAYS.dt.to_period("D"),
        list(DAYS - DAYS[0]),
    ],
)
def test_times_that_numpy_cannot_read_are_told_how_to_convert(y):
    with pytest.raises(ValueError, match=r"row 0.*Convert times to numbers"):
        precomputed().conformalize(P[:, 0], y)


@pytest.mark.parametrize("func", [None, np.arcsinh])
def test_a_transformed_target_cannot_give_a_deviation(func):
    model = TransformedTargetRegressor(
        BayesianRidge(), func=func, inverse_func=func and np.sinh
    )
    joint = make("split", model, conformity_score="std_normalized").fit(P, Y / 1000)
    with pytest.raises(
        ValueError, match="TransformedTargetRegressor cannot return one"
    ):
        joint.conformalize(P, Y / 1000)
