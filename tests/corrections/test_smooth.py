"""``max_rank_smooth`` against its definition in exact arithmetic."""

from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.speed import awkward_cases, draw
from mapie_maxrank import adjusted_p_values, joint_thresholds
from mapie_maxrank.corrections import _top_cells, max_rank_smooth
from tests import reference
from tests.reference import alphas, score_matrices


def smooth(scores, alpha):
    return joint_thresholds(scores, 1 - alpha, "max_rank_smooth").thresholds


def assert_is_the_exact_boundary(scores, alpha, thresholds):
    """The rule rejects just above each threshold, and accepts just below it."""
    count, j = reference.smooth_count(scores), reference.budget(alpha, len(scores))
    for k, threshold in enumerate(thresholds.tolist()):
        if threshold == np.inf:
            assert count(k, Fraction(10) ** 999) >= j
        else:
            assert count(k, Fraction(threshold) + Fraction(10) ** -999) < j
            assert count(k, Fraction(threshold - 1e-9 * abs(threshold))) >= j


@settings(max_examples=120)
@given(score_matrices(), alphas)
def test_it_is_the_exact_value_rounded_outwards(scores, alpha):
    assert_is_the_exact_boundary(scores, alpha, smooth(scores, alpha))


@pytest.mark.parametrize(
    "exponents", [(-200, -150, 0), (0, 0, 100), (-300, -300, -250)]
)
@pytest.mark.parametrize("alpha", [Fraction(1, 5), Fraction(3, 5)])
def test_scores_may_span_many_orders_of_magnitude(exponents, alpha):
    scores = np.random.default_rng(0).uniform(1, 2, size=(12, 3))
    scores[:, 0] *= 10.0 ** np.repeat(exponents, [6, 4, 2])
    scores[:2, 0] = 0
    assert_is_the_exact_boundary(scores, alpha, smooth(scores, alpha))


def test_a_whole_count_does_not_round_to_the_next_score_down():
    scores = np.array([(6, -4), (9, 0), (5, -1), (4, 0), (3, -2)])
    assert smooth(scores, Fraction(1, 2))[1] == 0


@settings(max_examples=30)
@given(score_matrices())
def test_p_values_are_the_literal_counts(scores):
    new, count = (
        np.vstack([scores[:3] + 0.123, 3.21 * scores[:3]]),
        reference.smooth_count(scores),
    )
    expected = [
        [1 + count(k, Fraction(s)) for k, s in enumerate(row)] for row in new.tolist()
    ]
    found = adjusted_p_values(scores, new, "max_rank_smooth")
    assert_allclose(found * (len(scores) + 1), expected)


@given(score_matrices(), alphas)
def test_p_values_turn_small_right_at_the_threshold(scores, alpha):
    thresholds = smooth(scores, alpha)
    new = np.array([thresholds, np.nextafter(thresholds, np.inf)]).clip(max=1e300)
    small = adjusted_p_values(scores, new, "max_rank_smooth") <= float(alpha)
    assert_array_equal(small, new > thresholds)


@given(score_matrices(), alphas)
def test_it_ignores_the_order_of_rows_and_columns_and_follows_units(scores, alpha):
    units = np.array([1e-7, 3, 1, 0.1, 1e9])[: scores.shape[1]]
    assert_allclose(
        smooth((scores * units)[::-1, ::-1], alpha)[::-1],
        smooth(scores, alpha) * units,
        1e-9,
    )


@given(score_matrices(), alphas)
def test_one_column_is_split_conformal_prediction(scores, alpha):
    assert_array_equal(
        smooth(scores[:, :1], alpha), reference.none(scores[:, :1], alpha)
    )


@given(score_matrices(), alphas)
def test_it_is_infinite_exactly_when_stated(scores, alpha):
    sole_top = reference.depth_matrix(scores) == 1
    blind = sole_top & ((scores > 0).sum(axis=0) < 2)
    rows = [
        np.delete(blind, k, axis=1).any(axis=1).sum() for k in range(scores.shape[1])
    ]
    expected = np.array(rows) >= reference.budget(alpha, len(scores))
    assert_array_equal(np.isinf(smooth(scores, alpha)), expected)


@given(score_matrices(), alphas, st.integers(1, 3))
def test_a_shallow_guess_changes_nothing(scores, alpha, depth):
    expected = smooth(scores, alpha)
    with mock.patch.object(max_rank_smooth, "guess_depth", return_value=depth):
        assert_allclose(smooth(scores, alpha), expected, rtol=1e-10)


CASES = dict(awkward_cases(draw(6_011, 3))) | {
    "Ordinary": draw(6_011, 3),
    "One heavy tail": draw(6_011, 3) ** [1, 1, 9],
    "Mostly negative": draw(6_011, 3) - 3,
}


@pytest.mark.parametrize("case", CASES)
def test_sampling_changes_nothing(case):
    found = smooth(CASES[case], Fraction(1, 10))
    with mock.patch.object(_top_cells, "_FEW_ROWS", np.inf):
        assert_allclose(found, smooth(CASES[case], Fraction(1, 10)), rtol=1e-10)
