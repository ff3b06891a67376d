"""The guesses that make peeling fast never change a result."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from benchmarks.common import peak_bytes
from benchmarks.speed import awkward_cases, draw, plain_max_rank
from mapie_maxrank import joint_thresholds
from mapie_maxrank.corrections import MaxRank, _peeling, _top_cells
from tests import reference
from tests.reference import alphas, score_matrices

ORDINARY = draw(20_011, 5)
CASES = dict(awkward_cases(ORDINARY)) | {
    "Ordinary": ORDINARY,
    "Descending": np.sort(ORDINARY, axis=0)[::-1],
    "Strided": draw(40_000, 10)[::2, ::2],
    "Wide": draw(5_000, 300),
}
FAMILY = ["max_rank", "max_rank_original", "max_rank_narrow", "min_p", "bonferroni"]


@pytest.mark.parametrize("case", CASES)
def test_large_inputs_give_the_plain_result(case):
    scores = CASES[case]
    assert_array_equal(joint_thresholds(scores).thresholds, plain_max_rank(scores))
    for correction in [*FAMILY, MaxRank(np.linspace(1, 9, scores.shape[1]))]:
        fast = joint_thresholds(scores, 0.9, correction)
        with mock.patch.object(_top_cells, "_FEW_ROWS", np.inf):
            unguessed = joint_thresholds(scores, 0.9, correction)
        assert_array_equal(fast.thresholds, unguessed.thresholds)
        assert_array_equal(fast.adjusted_alphas, unguessed.adjusted_alphas)


@pytest.mark.parametrize("name", FAMILY)
@given(score_matrices(), alphas, st.integers(2, 5))
def test_poor_samples_give_the_literal_result(name, scores, alpha, stride):
    tiny = {"_FEW_ROWS": 4, "_STRIDE": stride, "_BLOCK": 20, "_LINE": 7}
    with mock.patch.multiple(_top_cells, **tiny):
        actual = joint_thresholds(scores, 1 - alpha, name).thresholds
    assert_array_equal(actual, getattr(reference, name)(scores, alpha))


@pytest.mark.parametrize("name", FAMILY[:4])
@given(score_matrices(), alphas)
def test_a_shallow_guess_gives_the_literal_result(name, scores, alpha):
    with mock.patch.object(_peeling, "guess_depth", return_value=1):
        actual = joint_thresholds(scores, 1 - alpha, name).thresholds
    assert_array_equal(actual, getattr(reference, name)(scores, alpha))


def test_extra_memory_is_under_half_of_the_input():
    scores = draw(200_000, 16)
    assert peak_bytes(joint_thresholds, scores) / scores.nbytes < 0.5
