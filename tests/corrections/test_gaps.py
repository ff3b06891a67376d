"""Scores that were not measured."""

from fractions import Fraction
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from benchmarks.common import peak_bytes
from benchmarks.speed import draw
from mapie_maxrank import available_corrections, joint_thresholds
from mapie_maxrank.corrections import Bonferroni, MaxRank, _top_cells
from tests import reference
from tests.reference import alphas, budget, score_matrices, scores_with_gaps

WEIGHTS = st.sampled_from([None, [1, 3, 2, 1, 7], [50, 1, 1, 1, 1]])
WITH_GAPS = ["max_rank", "max_rank_smooth", "bonferroni", "sidak", "none"]


def thresholds(scores, alpha, correction="max_rank"):
    return joint_thresholds(scores, 1 - alpha, correction, nan_policy="omit").thresholds


def with_gaps(scores, shares, seed=0):
    missing = np.random.default_rng(seed).random(scores.shape) < shares
    return np.where(missing, np.nan, scores)


@given(scores_with_gaps(), alphas, WEIGHTS, st.sampled_from([4, 5000]))
def test_it_equals_the_literal_rule(scores, alpha, weights, few_rows):
    weights = weights and weights[: scores.shape[1]]
    with mock.patch.multiple(_top_cells, _FEW_ROWS=few_rows, _STRIDE=3):
        found = thresholds(scores, alpha, MaxRank(weights))
    assert_array_equal(found, reference.general_max_rank(scores, alpha, weights))


@given(score_matrices(), alphas)
def test_the_literal_rule_is_max_rank_without_gaps(scores, alpha):
    expected = reference.max_rank(scores, alpha)
    assert_array_equal(reference.general_max_rank(scores, alpha), expected)
    assert_array_equal(thresholds(scores, alpha), expected)


@pytest.mark.parametrize("family", [MaxRank, Bonferroni])
@given(scores_with_gaps(min_rows=2), alphas, WEIGHTS)
def test_held_out_rows_keep_to_the_budget(family, scores, alpha, weights):
    rule = family(weights and weights[: scores.shape[1]])
    missed = np.array(
        [
            row > thresholds(np.delete(scores, i, axis=0), alpha, rule)
            for i, row in enumerate(scores)
        ]
    )
    measured = ~np.isnan(scores)
    assert missed.any(axis=1).sum() <= alpha * int(measured.any(axis=1).sum())
    for misses, count in zip(missed.sum(0), measured.sum(0).tolist(), strict=True):
        assert misses <= alpha * count


@given(scores_with_gaps(), alphas)
def test_fixed_levels_use_each_columns_own_count(scores, alpha):
    columns, m = [c[~np.isnan(c), np.newaxis] for c in scores.T], scores.shape[1]
    for name, own in [("none", alpha), ("bonferroni", alpha / m)]:
        expected = [reference.none(column, own)[0] for column in columns]
        assert_array_equal(thresholds(scores, alpha, name), expected)
    expected = [reference.sidak(column.repeat(m, 1), alpha)[0] for column in columns]
    assert_array_equal(thresholds(scores, alpha, "sidak"), expected)


def test_equality_in_the_stopping_rule_makes_the_cut():
    """Three disjoint columns of 29 scores each spend exactly a third of 0.1."""
    scores = np.where(np.eye(3).repeat(29, axis=0), np.arange(87.0)[:, None], np.nan)
    result = joint_thresholds(scores, 0.9, nan_policy="omit")
    assert_array_equal(result.thresholds, [28, 57, 86])
    assert_array_equal(result.adjusted_alphas, [1 / 30] * 3)


@pytest.mark.parametrize("count", [0, 3, 9, 10])
@pytest.mark.parametrize("rare", range(3))
@pytest.mark.parametrize("weight", [None, 1, 0.5, 5, 1000])
def test_only_the_rare_target_is_infinite(rare, count, weight):
    scores = draw(100, 3)
    scores[count:, rare] = np.nan
    weights = weight and [weight if k == rare else 1 for k in range(3)]
    infinite = np.isinf(thresholds(scores, Fraction(1, 10), MaxRank(weights)))
    assert list(np.flatnonzero(infinite)) == [rare]


@given(scores_with_gaps(), alphas, WEIGHTS)
def test_a_target_with_gaps_is_finite_only_if_all_better_measured_ones_are(
    scores, alpha, weights
):
    rule = MaxRank(weights and weights[: scores.shape[1]])
    finite, measured = np.isfinite(thresholds(scores, alpha, rule)), ~np.isnan(scores)
    counts = measured.sum(axis=0)
    for count in counts[finite & (counts < measured.any(axis=1).sum())]:
        assert finite[counts > count].all()


@pytest.mark.parametrize("misses", ["independent", "identical", "disjoint"])
def test_random_gaps_cover_the_unmeasured_targets_too(misses):
    """The scores are uniform, so the coverage of all targets has a closed form."""
    rng, found = np.random.default_rng(0), []
    for seed in range(300):
        u = rng.random((600, 4))
        shifts = np.arange(4) / 4 * (misses == "disjoint")
        u = u if misses == "independent" else (u[:, :1] + shifts) % 1
        q = thresholds(with_gaps(u, [0, 0.3, 0.6, 0.9], seed), 0.1).clip(max=1)
        exact = {"independent": q.prod(), "identical": q.min()}
        found.append(exact.get(misses, 1 - (1 - q).sum()))
    assert np.mean(found) > 0.9 - 3 * np.std(found) / np.sqrt(len(found))


class Own(MaxRank):
    def compute(self, scores, alpha):
        assert not np.isnan(scores).any()
        return super().compute(scores, alpha)


@pytest.mark.parametrize(
    "other",
    [Own(), *(name for name in available_corrections() if name not in WITH_GAPS)],
)
def test_other_corrections_are_refused_only_if_there_are_gaps(other):
    scores = draw(60, 3)
    padded = np.insert(scores, [0, 7, 7], np.nan, axis=0)
    expected = joint_thresholds(scores, 0.9, other).thresholds
    assert_array_equal(thresholds(padded, Fraction(1, 10), other), expected)
    with pytest.raises(ValueError, match="some rows have gaps") as caught:
        thresholds(with_gaps(scores, 0.1), 0.1, other)
    assert str(WITH_GAPS) in str(caught.value)


def test_nulls_count_as_nan():
    scores = with_gaps(draw(200, 2), 0.3)
    frame = pd.DataFrame(scores, columns=["a", "b"])
    expected = reference.general_max_rank(scores, Fraction(1, 10))
    for table in (frame.astype("Float64"), pl.from_pandas(frame), pa.table(frame)):
        assert_array_equal(thresholds(table, Fraction(1, 10)), expected)


def test_bad_input():
    with pytest.raises(ValueError, match=r'row 1, column 0.*nan_policy="omit"'):
        joint_thresholds([1, np.nan])
    with pytest.raises(ValueError, match=r"Found 1 infinite value.*row 2"):
        thresholds([1, np.nan, -np.inf], 0.1)
    with pytest.raises(ValueError, match="Unknown nan_policy 'propagate'"):
        joint_thresholds([1], nan_policy="propagate")


@pytest.mark.parametrize("shares", [0.3, [0, 0.5, 0.9, 0.99, 0.999, 1]])
def test_large_inputs_need_little_memory_and_no_guess(shares):
    scores = with_gaps(draw(100_000, 6), shares)
    fast = thresholds(scores, 0.1)
    assert peak_bytes(thresholds, scores, 0.1) < scores.nbytes
    with mock.patch.object(_top_cells, "_FEW_ROWS", np.inf):
        assert_array_equal(fast, thresholds(scores, 0.1))
    assert budget(Fraction(1, 10), len(scores)) > (scores > fast).any(axis=1).sum()
