"""Each correction against its literal definition and the worked example."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank import adjusted_p_values, joint_thresholds
from mapie_maxrank.corrections import Bonferroni, MaxRank
from tests import reference
from tests.reference import alphas, score_matrices

EXAMPLE = np.transpose(
    [
        [9, 8, 7, 6, 5, 4, 3, 2, 1],
        [30, 80, 10, 90, 20, 70, 40, 60, 50],
        [0.2, 0.9, 0.1, 0.3, 0.8, 0.4, 0.7, 0.5, 0.6],
    ]
)
weight_lists = st.lists(st.integers(1, 7), min_size=5, max_size=5)


def thresholds(scores, alpha, correction="max_rank"):
    return joint_thresholds(scores, float(1 - alpha), correction).thresholds


@pytest.mark.parametrize(
    ("name", "at_half", "at_eighty"),
    [
        ("max_rank_original", [7, 70, 0.7], [9, 90, 0.9]),
        ("max_rank", [7, 80, 0.8], [9, 90, inf]),
        ("min_p", [8, 80, 0.8], [inf, inf, inf]),
        ("max_rank_narrow", [9, 60, 0.9], [9, 90, inf]),
        ("bonferroni", [9, 90, 0.9], [inf, inf, inf]),
        ("max_t", [50, 50, 50], [80, 80, 80]),
        (
            "max_rank_smooth",
            [8.27677, 82.7677, 0.827677],
            [10.44357, 104.4357, 1.044357],
        ),
        ("max_t_scaled", [8.2895, 82.895, 0.82895], [11.25, 112.5, 1.125]),
    ],
)
def test_worked_example(name, at_half, at_eighty):
    assert_allclose(thresholds(EXAMPLE, 0.5, name), at_half, rtol=1e-5)
    assert_allclose(thresholds(EXAMPLE, 0.2, name), at_eighty, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("max_rank", [0.3, 0.2, 0.2]),
        ("bonferroni", [1 / 6] * 3),
        ("none", [0.5] * 3),
        ("max_t", [0, 0.5, 0]),
    ],
)
def test_adjusted_alphas_of_the_worked_example(name, expected):
    assert_allclose(joint_thresholds(EXAMPLE, 0.5, name).adjusted_alphas, expected)


@pytest.mark.parametrize(
    "name",
    [
        "max_rank",
        "max_rank_original",
        "max_rank_narrow",
        "min_p",
        "max_t",
        "bonferroni",
        "sidak",
        "empirical_copula",
        "none",
    ],
)
@given(score_matrices(), alphas)
def test_equals_the_literal_version(name, scores, alpha):
    expected = getattr(reference, name)(scores, alpha)
    assert_array_equal(thresholds(scores, alpha, name), expected)


@given(score_matrices(), alphas)
def test_max_t_scaled_is_the_exact_value_rounded_outwards(scores, alpha):
    expected = reference.max_t_scaled(scores, alpha)
    actual = thresholds(scores, alpha, "max_t_scaled")
    assert all(a >= e for a, e in zip(actual.tolist(), expected, strict=True))
    assert_allclose(actual, np.array(expected, dtype=float), rtol=1e-9)


@given(score_matrices(), alphas, weight_lists, st.sampled_from([1, 0.1, 1e-9]))
def test_weights_equal_the_literal_version_at_any_scale(scores, alpha, weights, scale):
    weights = weights[: scores.shape[1]]
    scaled = np.multiply(weights, scale)
    assert_array_equal(
        thresholds(scores, alpha, MaxRank(scaled)),
        reference.max_rank(scores, alpha, weights),
    )
    alone = [
        reference.none(scores, alpha * Fraction(weight, sum(weights)))[k]
        for k, weight in enumerate(weights)
    ]
    assert_array_equal(thresholds(scores, alpha, Bonferroni(scaled)), alone)


@given(score_matrices(), alphas)
def test_max_rank_ignores_row_order_and_follows_increasing_transforms(scores, alpha):
    expected = thresholds(scores, alpha)
    shuffled = np.random.default_rng(0).permutation(scores)
    assert_array_equal(thresholds(shuffled, alpha), expected)
    shuffled[:, 0], expected[0] = np.exp(shuffled[:, 0]), np.exp(expected[0])
    assert_allclose(thresholds(shuffled, alpha), expected, rtol=1e-14)


@given(score_matrices(), alphas)
def test_family_is_ordered(scores, alpha):
    names = ["max_rank_original", "max_rank", "min_p", "bonferroni"]
    table = np.array([thresholds(scores, alpha, name) for name in names])
    assert (table[:-1] <= table[1:]).all()
    between = (scores > table[0]) & (scores < table[1])
    assert not between.any()  # the default is at most one order statistic higher


@pytest.mark.parametrize(
    "name", ["max_rank", "max_rank_smooth", "min_p", "max_t", "bonferroni"]
)
@given(score_matrices(), alphas)
def test_p_value_is_small_exactly_above_the_threshold(name, scores, alpha):
    new = np.vstack([scores, scores + 1e-9, scores - 0.5, scores + 99])
    p_values = adjusted_p_values(scores, new, name)
    assert_array_equal(p_values <= float(alpha), new > thresholds(scores, alpha, name))
    assert ((p_values > 0) & (p_values <= 1)).all()


@given(score_matrices(), alphas, weight_lists)
def test_weighted_bonferroni_p_values_agree_with_thresholds(scores, alpha, weights):
    rule, new = Bonferroni(weights[: scores.shape[1]]), np.vstack([scores, scores + 1])
    assert_array_equal(
        adjusted_p_values(scores, new, rule) <= float(alpha),
        new > thresholds(scores, alpha, rule),
    )


@pytest.mark.parametrize(
    ("n", "level", "expected"),
    [
        (9, 0.9, 9),
        (19, 0.95, 19),
        (99, 0.99, 99),
        (24, 0.56, 14),
        (99, 0.55, 55),
        (149, 0.82, 123),
        (29, 1 - 0.1 / 3, 29),
        (9, np.float32(0.9), 9),
        (9, 0.9 + 1e-12, inf),
    ],
)
def test_budget_is_exact(n, level, expected):
    assert joint_thresholds(np.arange(1, n + 1), level).thresholds == expected


@pytest.mark.parametrize("name", ["max_t", "max_rank_smooth"])
def test_ties_do_not_raise_an_adjusted_alpha_above_alpha(name):
    assert joint_thresholds(np.ones(19), 0.9, name).adjusted_alphas == 0.1
