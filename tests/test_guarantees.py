import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mapie_maxrank import available_corrections, joint_thresholds
from mapie_maxrank.corrections import Bonferroni, MaxRank
from mapie_maxrank.guarantees import (
    coverage_distribution,
    coverage_range,
    min_calibration_size,
    pac_confidence_level,
)

RULES = [
    *available_corrections(),
    MaxRank([1, 3, 2]),
    MaxRank([0.1, 0.25, 0.1]),
    Bonferroni([1, 3, 2]),
]


def true_coverages(n, level, correction="max_rank", n_draws=2000):
    """Independent uniform columns, so that the true coverage is a product."""
    rng, scales = np.random.default_rng(0), np.array([1, 1.5, 2, 4])
    draws = rng.uniform(size=(n_draws, n, 4)) * scales
    found = np.array([joint_thresholds(s, level, correction).thresholds for s in draws])
    return np.minimum(found / scales, 1).prod(axis=1)


def is_finite(scores, level, correction):
    return np.isfinite(joint_thresholds(scores, level, correction).thresholds).all()


@pytest.mark.parametrize(
    ("name", "follows"),
    [
        ("max_rank", True),
        ("max_rank_narrow", True),
        ("max_t", True),
        ("max_rank_original", False),
    ],
)
def test_simulated_coverage_follows_the_distribution(name, follows):
    test = stats.kstest(
        true_coverages(60, 0.9, name), coverage_distribution(60, 0.9).cdf
    )
    assert (test.pvalue > 0.001) == follows


def test_pac_level_keeps_its_promise_and_is_the_lowest_that_does():
    level = pac_confidence_level(200, 0.9, delta=0.1)
    short = true_coverages(200, level) < 0.9
    assert short.mean() <= 0.1 + 3 * np.sqrt(0.1 * 0.9 / len(short))
    assert coverage_distribution(200, level).cdf(0.9) <= 0.1
    assert coverage_distribution(200, level - 1 / 201).cdf(0.9) > 0.1


@pytest.mark.parametrize("rule", RULES, ids=str)
@settings(max_examples=25)
@given(st.sampled_from([0.5, 0.75, 0.9]), st.integers(0, 9), st.integers(0, 2**32))
def test_the_least_size_is_finite_for_any_scores(rule, level, digits, seed):
    n = min_calibration_size(3, level, rule)
    scores = np.random.default_rng(seed).uniform(1, 3, size=(n, 3)).round(digits)
    # With one row, its score is a column's only positive one: the stated exception.
    excepted = n == 1 and rule in ("max_rank_smooth", "max_t_scaled")
    assert is_finite(scores, level, rule) != excepted


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("level", [0.75, 0.9, 0.95])
def test_the_least_size_is_tight(rule, level):
    n = min_calibration_size(3, level, rule)
    ascending = np.arange(1.0, n + 1)
    apart = np.column_stack([ascending, -ascending, np.roll(ascending, n // 2)]) + 2 * n
    assert is_finite(apart, level, rule)
    assert not is_finite(apart[:-1], level, rule)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: min_calibration_size(0), "n_targets must be an integer"),
        (lambda: coverage_distribution(2.5), "n_samples must be an integer"),
        (lambda: coverage_range(99, 0), "n_test must be an integer"),
        (lambda: coverage_range(99, 9, probability=95), "probability must be"),
        (lambda: coverage_distribution(8), "at least 9 rows"),
        (lambda: pac_confidence_level(28), "at least 29 rows"),
        (lambda: pac_confidence_level(99, delta=5), "delta must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_range_allows_for_both_samples_also_for_several_targets():
    rng, n_calibration, n_test, shares = np.random.default_rng(0), 1000, 2000, []
    for _ in range(1000):
        scores = rng.random((n_calibration + n_test, 3))
        limits = joint_thresholds(scores[:n_calibration], 0.9).thresholds
        shares.append((scores[n_calibration:] <= limits).all(axis=1).mean())
    lowest, highest = coverage_range(n_calibration, n_test)
    fewest, most = stats.binom.interval(0.999, 1000, 0.025)
    for outside in (np.less(shares, lowest), np.greater(shares, highest)):
        assert fewest <= outside.sum() <= most


def test_the_range_tends_to_either_kind_of_noise_alone():
    expected = np.divide(stats.binom.interval(0.8, 200, 0.9), 200)
    assert coverage_range(10**7, 200, 0.9, 0.8) == tuple(expected)
    expected = stats.beta.interval(0.95, 90, 10)
    assert coverage_range(99, 10**5) == pytest.approx(expected, abs=2e-4)
    assert coverage_range(8, 100) == (1, 1)


@pytest.mark.parametrize("n_calibration", [9, 50, 333, 4000])
@pytest.mark.parametrize("n_test", [1, 7, 250, 3001])
@pytest.mark.parametrize(("level", "chance"), [(0.9, 0.95), (0.6, 0.55)])
def test_the_range_is_scipys_beta_binomial_one(n_calibration, n_test, level, chance):
    j = int(round(1 - level, 9) * (n_calibration + 1) + 1e-9)
    expected = stats.betabinom(n_test, n_calibration + 1 - j, j).interval(chance)
    found = coverage_range(n_calibration, n_test, level, chance)
    assert found == tuple(np.divide(expected, n_test))


def test_huge_sizes_give_the_values_of_their_closed_forms():
    deviation = np.sqrt(0.09 / 10**6 + 0.09 / 10**7)
    expected = stats.norm(0.9, deviation).interval(0.95)
    assert coverage_range(10**6, 10**7) == pytest.approx(expected, abs=2e-6)
    # Each peeled row takes 20,480 of the 409,600 first cuts.
    assert min_calibration_size(409_600, 0.9, MaxRank(allowed_misses=20_479)) == 199
