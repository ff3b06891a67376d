"""A row may miss a few of its targets."""

import pickle
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from benchmarks.speed import draw
from mapie_maxrank import adjusted_p_values, available_corrections, joint_thresholds
from mapie_maxrank.corrections import MaxRank, MaxRankSmooth, _top_cells
from mapie_maxrank.corrections.registry import get_correction
from mapie_maxrank.guarantees import min_calibration_size
from tests import reference
from tests.corrections.test_gaps import WEIGHTS, thresholds
from tests.reference import alphas, score_matrices, scores_with_gaps

MISSES, FEW_ROWS = st.integers(1, 3), st.sampled_from([4, 5000])
ANY_SCORES = score_matrices(min_rows=2) | scores_with_gaps(min_rows=2)


@given(ANY_SCORES, alphas, WEIGHTS, MISSES, FEW_ROWS)
def test_max_rank_equals_the_literal_rule(scores, alpha, weights, r, few_rows):
    weights, r = weights and weights[: scores.shape[1]], min(r, scores.shape[1] - 1)
    with mock.patch.multiple(_top_cells, _FEW_ROWS=few_rows, _STRIDE=3):
        found = thresholds(scores, alpha, MaxRank(weights, allowed_misses=r))
    assert_array_equal(found, reference.general_max_rank(scores, alpha, weights, r))


@given(score_matrices(), alphas, MISSES, FEW_ROWS)
def test_the_smooth_rule_is_the_exact_value_rounded_outwards(
    scores, alpha, r, few_rows
):
    assume(r := min(r, scores.shape[1] - 1))
    with mock.patch.multiple(_top_cells, _FEW_ROWS=few_rows, _STRIDE=3):
        found = thresholds(scores, alpha, MaxRankSmooth(allowed_misses=r))
    is_covered = reference.smooth_with_misses(scores, alpha, r)
    for k, threshold in enumerate(found.tolist()):
        if threshold == np.inf:
            assert is_covered(k, Fraction(10) ** 999)
        else:
            assert not is_covered(k, Fraction(threshold) + Fraction(10) ** -999)
            assert is_covered(k, Fraction(threshold - 1e-9 * abs(threshold)))


def assert_keeps_to_the_budget(scores, alpha, rule):
    """Hold out each row in turn, and count the failed rows and each target's misses."""
    missed = np.array(
        [
            row > thresholds(np.delete(scores, i, axis=0), alpha, rule)
            for i, row in enumerate(scores)
        ]
    )
    measured = ~np.isnan(scores)
    failed = np.sum(missed.sum(axis=1) > rule.allowed_misses)
    assert failed <= alpha * int(measured.any(axis=1).sum())
    for misses, count in zip(missed.sum(0), measured.sum(0).tolist(), strict=True):
        assert misses <= alpha * count


@given(ANY_SCORES, alphas, WEIGHTS, MISSES)
def test_max_rank_keeps_to_the_budget(scores, alpha, weights, r):
    weights, r = weights and weights[: scores.shape[1]], min(r, scores.shape[1] - 1)
    assert_keeps_to_the_budget(scores, alpha, MaxRank(weights, allowed_misses=r))


@given(score_matrices(min_rows=2), alphas, MISSES)
def test_the_smooth_rule_keeps_to_the_budget(scores, alpha, r):
    assume(r := min(r, scores.shape[1] - 1))
    assert_keeps_to_the_budget(scores, alpha, MaxRankSmooth(allowed_misses=r))


@pytest.mark.parametrize(
    "rule",
    [
        MaxRank(allowed_misses=1),
        MaxRank([50, 1, 1, 1], allowed_misses=1),
        MaxRankSmooth(allowed_misses=1),
    ],
)
@pytest.mark.parametrize("n_sparse", [0, 1, 3])
def test_no_target_takes_all_the_misses(rule, n_sparse):
    rng = np.random.default_rng(0)
    scores = rng.exponential(size=(200, 4))
    scores[:, 4 - n_sparse :] *= rng.random((200, n_sparse)) < 0.05
    assert_keeps_to_the_budget(scores, Fraction(1, 10), rule)


@pytest.mark.parametrize("kind", [MaxRank, MaxRankSmooth])
def test_no_guess_changes_a_result(kind):
    scores, rule = draw(20_000, 12), kind(allowed_misses=2)
    fast = joint_thresholds(scores, 0.9, rule)
    with mock.patch.object(_top_cells, "_FEW_ROWS", np.inf):
        assert_array_equal(fast.thresholds, thresholds(scores, 0.1, rule))
    ranks = (scores >= fast.thresholds).sum(axis=0)
    assert_array_equal(fast.adjusted_alphas, ranks / 20_001)


@settings(max_examples=60)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=6), MISSES)
def test_the_least_size_is_tight(weights, r):
    m, r = len(weights), min(r, len(weights) - 1)
    rule = MaxRank(weights, allowed_misses=r)
    n = min_calibration_size(m, 0.75, rule)

    def worst_case(n):
        """Deal the cells, in the order of the cuts, to as many rows as possible."""
        j, lightest = (n + 1) // 4, m - 1 - np.argmin(weights[::-1])
        scores, row = np.zeros((n, m)), 0
        for k in np.delete(np.arange(m), lightest):
            early = min(max(-(-weights[k] // weights[lightest]) - 1, 1), j)
            scores[(row + np.arange(early)) % max(j, 1), k] = np.arange(early) + 1
            row += early
        return scores + np.linspace(0, 0.5, n)[:, np.newaxis]

    assert np.isfinite(thresholds(worst_case(n), 0.25, rule)).all()
    assert np.isinf(thresholds(worst_case(n - 1), 0.25, rule)).any()


def test_the_least_size_has_a_closed_form():
    assert min_calibration_size(24, 0.9, MaxRank(allowed_misses=4)) == 49
    assert min_calibration_size(24, 0.9, MaxRankSmooth(allowed_misses=4)) == 9


@pytest.mark.parametrize("kind", [MaxRank, MaxRankSmooth])
def test_bad_input(kind):
    for value in (-1, 1.0, 0.05, True, "1", None):
        with pytest.raises(ValueError, match="allowed_misses must be a whole number"):
            kind(allowed_misses=value)
    rule = kind(allowed_misses=np.int64(3))
    with pytest.raises(ValueError, match=r"only 3 target.*at most 2"):
        joint_thresholds(draw(2, 3), 0.9, rule)
    with pytest.raises(ValueError, match=r"only 3 target.*at most 2"):
        min_calibration_size(3, 0.9, rule)
    with pytest.raises(ValueError, match=r"no adjusted p-values.*allowed_misses=0"):
        adjusted_p_values(draw(50, 4), draw(1, 4), rule)


def test_corrections_allow_no_miss_unless_told_to():
    assert {get_correction(n).allowed_misses for n in available_corrections()} == {0}
    # This is MaxRank([1, 2]) as release 0.4.0 pickled it.
    stored = pickle.loads(
        b"ccopy_reg\n_reconstructor\n(cmapie_maxrank.corrections.max_rank\nMaxRank\n"
        b"c__builtin__\nobject\nNtR(dVweights\n(F1.0\nF2.0\ntsb."
    )
    assert stored == MaxRank([1, 2]) != MaxRank([1, 2], allowed_misses=1)
    assert str(stored) == "MaxRank(weights=(1.0, 2.0))"
    assert str(MaxRankSmooth(allowed_misses=1)) == "MaxRankSmooth(allowed_misses=1)"
