"""Groups that are calibrated separately, and the many ways to label them."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import joint_thresholds
from tests.regression.helpers import (
    GROUPED,
    by_hand,
    far_apart,
    make,
    make_data,
    precomputed,
    train,
)

each_kind = pytest.mark.parametrize("kind", GROUPED)

X, Y = make_data()
LABELS = np.where(X[:, 0] > 0.5, "noisy", "calm")
CODES = np.arange(300) % 2
DAYS = np.datetime64("2020-01-01") + CODES
WORDS = np.array(["u", "v"])[CODES]


@pytest.mark.parametrize("convert", [np.asarray, pd.Categorical])
@each_kind
def test_each_group_is_calibrated_apart(kind, convert):
    regressor = train(make(kind), X, Y, partition=convert(LABELS))
    scores = regressor.conformity_scores
    if kind == "cross_quantile":
        scores = scores["0.1"]
    if kind == "quantile":
        scores = np.stack(scores[:2], axis=2).reshape(len(X), -1)
    _, together = regressor.predict_interval(X, partition=convert(LABELS))
    widths = {}
    for label, thresholds in regressor.thresholds_.items():
        own = label == LABELS
        scored = scores[own & ~np.isnan(scores[:, 0])]
        assert_array_equal(thresholds[:, 0], joint_thresholds(scored).thresholds)
        _, alone = regressor.predict_interval(X[own], partition=LABELS[own])
        assert_allclose(together[own], alone)
        widths[label] = np.ptp(alone, axis=2).mean()
    assert widths["noisy"] > 1.2 * widths["calm"]


@each_kind
def test_small_and_unseen_groups_are_named(kind):
    labels = ["rare"] * 5 + ["common"] * 395
    regressor = train(make(kind), X, Y, partition=labels)
    for new, message in [
        (["common", "rare"], "Group 'rare' has [45] rows"),
        (["common", "bus"], "'bus', which was never seen.*'rare', 'common'"),
    ]:
        with pytest.raises(ValueError, match=message):
            regressor.predict_interval(X[:2], partition=new)
        _, both = regressor.predict_interval(
            X[:2], partition=new, allow_infinite_bounds=True
        )
        assert np.isfinite(both[0]).all() and np.isinf(both[1]).all()


@each_kind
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


def assert_two_groups(first, second):
    predicted, y = (table.to_numpy() for table in far_apart())
    y = y + 9 * CODES[:, None] * (y - predicted)
    regressor = precomputed().conformalize(predicted, y, partition=first)
    _, intervals = regressor.predict_interval(predicted, partition=second)
    assert len(regressor.thresholds_) == 2
    for own in (CODES == 0, CODES == 1):
        assert_allclose(intervals[own], by_hand(predicted[own], y[own]))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (CODES, CODES.tolist()),
        (CODES, CODES.astype(float)),
        (CODES, CODES.astype(bool)),
        (CODES, [np.array(code) for code in CODES]),
        (CODES, CODES[:, None]),
        (CODES, pd.DataFrame({"side": CODES})),
        (CODES, pd.Series(CODES, dtype="Int64")),
        (CODES, pl.DataFrame({"side": CODES})),
        (CODES, pa.table({"side": CODES})),
        (CODES, list(pa.array(CODES))),
        (WORDS, pl.Series(WORDS, dtype=pl.Categorical)),
        (WORDS, pa.chunked_array([WORDS])),
        (WORDS, WORDS.astype(bytes)),
        (DAYS, DAYS.astype("datetime64[ns]")),
        (DAYS, pd.Series(DAYS)),
        (DAYS, pd.to_datetime(DAYS).tolist()),
        (DAYS, pl.Series(DAYS)),
        (DAYS - DAYS[0], pd.to_timedelta(CODES, "D").as_unit("ns")),
        ([datetime.date(9998 + c, 1, 1) for c in CODES],) * 2,
        ([[1, "1"][code] for code in CODES],) * 2,
    ],
)
def test_equal_labels_are_one_group_in_any_container(first, second):
    assert_two_groups(first, second)
    assert_two_groups(second, first)


def test_labels_in_tensors():
    torch = pytest.importorskip("torch")
    assert_two_groups(list(torch.arange(300) % 2), torch.arange(300) % 2)


def test_a_masked_label_is_missing():
    with pytest.raises(ValueError, match=r"150 missing label.*row 1"):
        precomputed().conformalize(*far_apart(), partition=np.ma.masked_equal(CODES, 1))


def test_the_error_for_an_unseen_group_stays_short():
    regressor = precomputed().conformalize(*far_apart(), partition=np.arange(300))
    with pytest.raises(ValueError, match="never seen") as caught:
        regressor.predict_interval([[0, 0]], partition=[-1])
    assert len(str(caught.value)) < 500
