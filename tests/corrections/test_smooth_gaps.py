"""``max_rank_smooth`` on scores with gaps, against its definition and its promise."""

import math
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.common import peak_bytes
from benchmarks.speed import awkward_cases, draw
from mapie_maxrank import joint_thresholds
from mapie_maxrank.corrections import MaxRankSmooth, _top_cells, max_rank_smooth
from tests import reference
from tests.corrections.test_gaps import with_gaps
from tests.reference import alphas, score_matrices, scores_with_gaps

TINY = Fraction(10) ** -999
TENTH = Fraction(1, 10)


def result(scores, alpha, correction="max_rank_smooth"):
    return joint_thresholds(scores, 1 - alpha, correction, nan_policy="omit")


def smooth(scores, alpha):
    return result(scores, alpha).thresholds


@st.composite
def tables(draw):
    """Scores with gaps, which may also have a column with no or one score."""
    scores = draw(scores_with_gaps(min_rows=2))
    n_kept = draw(st.sampled_from([None, None, None, 0, 1]))
    if n_kept is not None:
        scores[n_kept:, -1] = np.nan
    return scores


def assert_is_the_exact_boundary(scores, alpha):
    """The rule rejects just above each threshold, and accepts just below it."""
    p_value = reference.smooth_with_gaps(scores)
    for k, threshold in enumerate(smooth(scores, alpha).tolist()):
        if threshold == np.inf:
            assert p_value(k, 1 / TINY) > alpha
        else:
            assert p_value(k, Fraction(threshold) + TINY) <= alpha
            assert p_value(k, Fraction(threshold - 1e-9 * abs(threshold))) > alpha


@given(tables(), alphas)
def test_it_is_the_exact_value_rounded_outwards(scores, alpha):
    assert_is_the_exact_boundary(scores, alpha)


@settings(max_examples=30)
@given(score_matrices())
def test_the_literal_rule_is_that_without_gaps_if_there_are_none(scores):
    p_value = reference.smooth_with_gaps(scores)
    count = reference.smooth_count(scores)
    for k, s in enumerate(map(Fraction, 1.5 * scores[0])):
        assert p_value(k, s) == Fraction(1 + count(k, s), len(scores) + 1)


def test_the_common_denominator_of_the_weights_may_exceed_64_bits():
    counts = [22, 28, 30, 36, 40, 42, 46, 52, 58, 60, 66, 70, 72]  # primes, less 1
    assert math.lcm(*(count + 1 for count in counts)) > 2**64
    scores = draw(72, 13).round(1)
    for column, count in zip(scores.T, counts, strict=True):
        column[np.random.default_rng(count).permutation(72)[count:]] = np.nan
    assert_is_the_exact_boundary(scores, Fraction(1, 4))


def test_weights_that_add_up_to_alpha_exactly_do_not_cover():
    """In floats, 0.1 + 0.1 + 0.1 is above 0.3."""
    scores = np.where(np.eye(2).repeat(9, axis=0), -np.arange(18.0)[:, None], np.nan)
    assert_array_equal(smooth(scores, Fraction(3, 10)), [0, -9])
    assert_is_the_exact_boundary(scores, Fraction(3, 10))


@given(tables(), alphas)
def test_held_out_rows_keep_to_the_budget_jointly_and_per_target(scores, alpha):
    missed = np.array(
        [row > smooth(np.delete(scores, i, 0), alpha) for i, row in enumerate(scores)]
    )
    measured = ~np.isnan(scores)
    assert missed.any(axis=1).sum() <= alpha * int(measured.any(axis=1).sum())
    for misses, count in zip(missed.sum(0), measured.sum(0).tolist(), strict=True):
        assert misses <= alpha * count


@given(tables(), alphas)
def test_a_target_with_two_columns_is_covered_by_itself(scores, alpha):
    signed = np.column_stack([-scores[:, 0], scores])
    missed = [
        any((row > smooth(np.delete(signed, i, 0), alpha))[:2])
        for i, row in enumerate(signed)
    ]
    assert sum(missed) <= alpha * int(np.isfinite(scores[:, 0]).sum())


@given(tables(), alphas, alphas)
def test_levels_do_not_cross(scores, first, second):
    wide = smooth(scores, min(first, second))
    assert (wide >= smooth(scores, max(first, second))).all()


@given(tables(), alphas)
def test_it_ignores_order_and_empty_rows_and_follows_units(scores, alpha):
    units = np.array([1e-7, 3, 1, 0.1, 1e9])[: scores.shape[1]]
    other = np.insert((scores * units)[::-1, ::-1], [0, 1], np.nan, axis=0)
    assert_allclose(smooth(other, alpha)[::-1], smooth(scores, alpha) * units, 1e-9)


@given(tables(), alphas)
def test_the_adjusted_level_counts_the_columns_own_scores(scores, alpha):
    found = result(scores, alpha)
    counts = np.isfinite(scores).sum(axis=0)
    budgets = [reference.budget(alpha, count) for count in counts.tolist()]
    ranks = np.minimum((scores >= found.thresholds).sum(axis=0), budgets)
    assert_allclose(found.adjusted_alphas, ranks / (counts + 1))


@given(score_matrices(), alphas)
def test_rows_without_any_score_change_nothing(scores, alpha):
    padded = np.insert(scores, [0, 1], np.nan, axis=0)
    expected = joint_thresholds(scores, 1 - alpha, "max_rank_smooth").thresholds
    assert_array_equal(smooth(padded, alpha), expected)


@pytest.mark.parametrize(
    ("count", "infinite"), [(0, [2]), (1, [0, 1, 2]), (8, [2]), (9, [])]
)
def test_a_target_needs_as_many_scores_as_it_does_alone(count, infinite):
    scores = draw(100, 3)
    scores[count:, 2] = np.nan
    assert np.flatnonzero(np.isinf(smooth(scores, TENTH))).tolist() == infinite


@given(tables(), alphas, st.integers(1, 3))
def test_a_shallow_guess_changes_nothing(scores, alpha, depth):
    expected = smooth(scores, alpha)
    with mock.patch.object(max_rank_smooth, "guess_depth", return_value=depth):
        assert_allclose(smooth(scores, alpha), expected, rtol=1e-10)


CASES = dict(awkward_cases(draw(6_011, 3))) | {"Mostly negative": draw(6_011, 3) - 3}


@pytest.mark.parametrize("shares", [0.3, [0, 0.9, 0.997]])
@pytest.mark.parametrize("case", CASES)
def test_sampling_changes_nothing(case, shares):
    scores = with_gaps(CASES[case], shares)
    found = smooth(scores, TENTH)
    with mock.patch.object(_top_cells, "_FEW_ROWS", np.inf):
        assert_allclose(found, smooth(scores, TENTH), rtol=1e-10)


def test_large_inputs_need_less_memory_than_their_scores():
    scores = with_gaps(draw(200_000, 16), 0.3)
    assert peak_bytes(smooth, scores, TENTH) < scores.nbytes


def test_allowed_misses_with_gaps_are_sent_to_max_rank():
    scores = draw(60, 3)
    rule = MaxRankSmooth(allowed_misses=1)
    padded = np.insert(scores, 0, np.nan, axis=0)
    expected = joint_thresholds(scores, 0.9, rule).thresholds
    assert_array_equal(result(padded, TENTH, rule).thresholds, expected)
    with pytest.raises(ValueError, match=r"gaps. Use MaxRank\(allowed_misses=1\)"):
        result(with_gaps(scores, 0.1), TENTH, rule)


def test_a_subclass_with_its_own_compute_never_gets_nan():
    class Own(MaxRankSmooth):
        def compute(self, scores, alpha):
            assert not np.isnan(scores).any()
            return super().compute(scores, alpha)

    scores = draw(60, 3)
    padded = np.insert(scores, 0, np.nan, axis=0)
    assert_array_equal(result(padded, TENTH, Own()).thresholds, smooth(scores, TENTH))
    with pytest.raises(ValueError, match="Own needs every target of a row"):
        result(with_gaps(scores, 0.1), TENTH, Own())
