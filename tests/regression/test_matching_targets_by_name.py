"""One rule matches columns to targets, wherever there is a column per target."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import (
    JointConformalizedQuantileRegressor,
    JointSplitConformalRegressor,
    JointTimeSeriesRegressor,
    adjusted_p_values,
    compare_corrections,
)
from mapie_maxrank.exceptions import CoverageWarning
from tests.regression.helpers import Predictor, by_hand, far_apart, make, precomputed

P, Y = far_apart()
EXPECTED = by_hand(P, Y)
SCALE = pd.DataFrame(
    np.random.default_rng(1).uniform(1, [2, 9], P.shape), None, P.columns
)
BA = ["b", "a"]
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch]


def in_library(build, table):
    return build({name: series.to_numpy() for name, series in table.items()})


def swapped(table, names):
    return table[BA].set_axis(names, axis=1)


@pytest.mark.parametrize("build", LIBRARIES)
def test_every_library_is_matched_by_name(build):
    joint = precomputed().conformalize(in_library(build, P[BA]), in_library(build, Y))
    assert joint.target_names_ == ["a", "b"]
    for table in (P, P[BA]):
        assert_allclose(joint.predict_interval(in_library(build, table))[1], EXPECTED)


@pytest.mark.parametrize(
    "names", [["B", "A"], [" b", " a"], ["pred_b", "pred_a"], ["B (mean)", "A (mean)"]]
)
def test_other_spellings_of_the_names_are_recognised(names):
    joint = precomputed().conformalize(swapped(P, names), Y)
    for table in (swapped(P, names), swapped(P, names)[names[::-1]], P):
        assert_allclose(joint.predict_interval(table)[1], EXPECTED)
    table = compare_corrections(Y, swapped(P, names), 0.9, "max_rank", n_splits=2)
    assert table["mean_width"].item() < 6


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["p", "q"], ["a", "b"]),
        (["p", "p"], ["a", "b"]),
        (["a", "other"], ["a", "b"]),
        ([0, 1], ["lag_1", "lag_0"]),
        (["out_1", "out_2"], ["t_2", "t_1"]),
        (["a", "A"], ["a", "A"]),
    ],
)
def test_unrelated_names_go_by_position(ours, theirs):
    predicted = P.set_axis(ours, axis=1)
    joint = precomputed().conformalize(predicted, Y.set_axis(theirs, axis=1))
    assert_allclose(joint.predict_interval(predicted)[1], EXPECTED)


def test_names_that_half_agree_are_not_passed_over():
    with pytest.raises(ValueError, match=r"\['b', 'c'\], but \['a', 'b'\] were"):
        precomputed().conformalize(swapped(P, ["b", "c"]), Y)
    with pytest.warns(CoverageWarning, match="by position although"):
        precomputed().conformalize(P.set_axis(["B", "C"], axis=1), Y)


def test_an_array_after_a_reordered_table_gets_a_warning():
    joint = precomputed().conformalize(P[BA], Y)
    with pytest.warns(
        UserWarning, match=r"read in the order of y, \['a', 'b'\]"
    ) as seen:
        assert_allclose(joint.predict_interval(P.to_numpy())[1], EXPECTED)
    assert seen[0].filename == __file__
    with pytest.warns(CoverageWarning, match="scale has no column names"):
        precomputed().conformalize(P[BA], Y, scale=SCALE[BA].to_numpy())
    in_order = precomputed().conformalize(P, Y)
    assert_allclose(in_order.predict_interval(P.to_numpy())[1], EXPECTED)


def test_a_table_after_an_array_is_matched_to_y():
    joint = precomputed().conformalize(P.to_numpy(), Y)
    assert_allclose(joint.predict_interval(P[BA])[1], EXPECTED)


def test_invented_names_do_not_collide_with_a_table_of_boxes():
    boxes = pd.DataFrame(np.hstack([P, P + 5]), columns=["x1", "y1", "x2", "y2"])
    y = np.hstack([Y, Y + 5])
    joint = precomputed().conformalize(boxes, y)
    for table in (boxes, boxes.iloc[:, ::-1]):
        assert_allclose(joint.predict_interval(table)[1], by_hand(boxes, y))
    assert compare_corrections(y, boxes, 0.9, "max_rank", n_splits=2).size


def test_exactly_the_invented_names_are_still_sorted_but_with_a_warning():
    with pytest.warns(UserWarning, match="default names"):
        joint = precomputed().conformalize(swapped(P, ["y1", "y0"]), Y.to_numpy())
    assert_allclose(joint.predict_interval(swapped(P, ["y1", "y0"]))[1], EXPECTED)


@pytest.mark.parametrize(
    "std", [SCALE, SCALE[BA], SCALE[BA].add_prefix("std_"), SCALE[BA].to_numpy()]
)
def test_the_deviation_is_reordered_with_the_mean(std):
    model = Predictor(lambda X, return_std: (P[BA], std))
    joint = JointSplitConformalRegressor(model, 0.9, "std_normalized").conformalize(
        P, Y
    )
    assert_allclose(joint.predict_interval(P)[1], by_hand(P, Y, SCALE))


def test_a_table_of_scales_is_matched_by_name():
    joint = precomputed().conformalize(P, Y, scale=SCALE[BA])
    assert_allclose(joint.predict_interval(P, scale=SCALE)[1], by_hand(P, Y, SCALE))


@pytest.mark.parametrize("y", [Y.to_numpy(), Y.set_axis(["u", "v"], axis=1)])
def test_scales_may_be_named_after_the_predictions(y):
    scale = SCALE[BA].add_suffix("_std")
    joint = precomputed().conformalize(P, y, scale=scale)
    assert_allclose(joint.predict_interval(P, scale=scale)[1], by_hand(P, Y, SCALE))


def test_one_scale_per_row_and_a_table_of_them_may_alternate():
    joint = precomputed().conformalize(P, Y, scale=SCALE["a"])
    found = joint.predict_interval(P, scale=SCALE[BA].add_prefix("std_"))[1]
    assert_array_equal(found, joint.predict_interval(P, scale=SCALE.to_numpy())[1])


def test_models_per_target_that_name_their_output_are_matched():
    models = [Predictor(lambda X, name=name: X[name]) for name in BA]
    joint = JointSplitConformalRegressor(models).conformalize(P, Y)
    assert_allclose(joint.predict_interval(P)[1], EXPECTED)


def test_each_quantile_table_is_matched_by_itself():
    models = [
        Predictor(f) for f in (lambda X: X[BA] - 1, lambda X: X + 1, lambda X: X[BA])
    ]
    joint = JointConformalizedQuantileRegressor(models, prefit=True).conformalize(P, Y)
    assert_allclose(joint.predict_interval(P, symmetric_correction=True)[1], EXPECTED)


def test_outcomes_are_matched_by_name_over_time():
    joint = JointTimeSeriesRegressor("precomputed").conformalize(P, Y)
    assert_array_equal(joint.backtest(P[BA], Y[BA])[1], joint.backtest(P, Y)[1])


def test_names_that_come_only_when_conformalizing_must_keep_their_order():
    joint = make("split").fit(P, Y.to_numpy()).conformalize(P, Y)
    with pytest.raises(ValueError, match="last time they were"):
        joint.conformalize(P, Y[BA])


def test_new_scores_are_matched_in_any_spelling():
    scores = abs(Y - P) * [1, 50]
    assert_array_equal(
        adjusted_p_values(scores, swapped(scores, ["B", "A"])),
        adjusted_p_values(scores.to_numpy(), scores.to_numpy()),
    )


def test_a_target_cannot_overwrite_a_bound_in_predict_frame():
    y = Y.set_axis(["a", "a_lower_0.9"], axis=1)
    with pytest.raises(ValueError, match=r"'a_lower_0.9' has the name.*Rename"):
        precomputed().conformalize(P.to_numpy(), y).predict_frame(P.to_numpy())


@pytest.mark.parametrize("build", LIBRARIES[:3])
def test_predict_frame_has_each_level_and_bound(build):
    joint = precomputed(confidence_level=[0.9, 0.5]).conformalize(P, Y)
    given = in_library(build, P)
    frame, (_, intervals) = joint.predict_frame(given), joint.predict_interval(P)
    assert type(frame) is type(given)
    for k, side, level in np.ndindex(2, 2, 2):
        name = f"{'ab'[k]}_{['lower', 'upper'][side]}_{[0.9, 0.5][level]}"
        assert_array_equal(frame[name], intervals[:, k, side, level])


def test_many_named_columns_are_matched_and_their_errors_stay_short():
    names = [f"c{k}" for k in range(24_000)]
    y = pd.DataFrame(np.tile(np.arange(24_000.0), (9, 1)), columns=names)
    joint = precomputed(correction="max_t").conformalize(y.iloc[:, ::-1], y)
    assert_array_equal(joint.thresholds_, 0)
    with pytest.raises(ValueError, match="were expected") as caught:
        joint.predict_interval(y.add_prefix("x"))
    assert len(str(caught.value)) < 600
