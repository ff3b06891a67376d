"""Hold out each row in turn: a valid correction misses at most its budget."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings

from mapie_maxrank import available_corrections, joint_thresholds
from mapie_maxrank.corrections import Bonferroni, MaxRank
from mapie_maxrank.corrections.registry import get_correction
from tests.reference import alphas, budget, score_matrices

FINITE_SAMPLE = [
    name
    for name in available_corrections()
    if get_correction(name).guarantee == "finite-sample"
]


def overspend(scores, alpha, correction):
    misses = 0
    for i, row in enumerate(scores):
        result = joint_thresholds(np.delete(scores, i, axis=0), 1 - alpha, correction)
        misses += (row > result.thresholds).any()
    return misses - budget(alpha, len(scores) - 1)


@pytest.mark.parametrize("name", FINITE_SAMPLE)
@given(score_matrices(min_rows=2), alphas)
def test_finite_sample_corrections_keep_to_the_budget(name, scores, alpha):
    assert overspend(scores, alpha, name) <= 0


@pytest.mark.parametrize("family", [MaxRank, Bonferroni])
@settings(max_examples=60)
@given(score_matrices(min_rows=2), alphas)
def test_weights_keep_to_the_budget(family, scores, alpha):
    assert overspend(scores, alpha, family([1, 0.3, 2.5, 1, 7][: scores.shape[1]])) <= 0


@settings(max_examples=60)
@given(score_matrices(min_rows=2, ties=False), alphas)
def test_peeling_spends_the_whole_budget_without_ties(scores, alpha):
    weighted = MaxRank([1, 0.3, 2.5, 1, 7][: scores.shape[1]])
    for correction in ["max_rank", "max_rank_narrow", weighted]:
        assert overspend(scores, alpha, correction) == 0


def test_the_published_algorithm_is_caught():
    scores = np.eye(20, 4) + np.linspace(0, 0.1, 20)[:, np.newaxis]
    # Four rows each top one column; the budget is two.
    assert overspend(scores, Fraction(1, 10), "max_rank_original") == 2
    assert overspend(scores, Fraction(1, 10), "max_rank") == 0
