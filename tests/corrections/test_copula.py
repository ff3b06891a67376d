from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau, rankdata

from benchmarks.common import peak_bytes
from mapie_maxrank import joint_thresholds
from mapie_maxrank.corrections.copula import _sample_pairs

copulae = pytest.importorskip("copulae")


def gumbel_sample(n, m, theta):
    """Marshall and Olkin's construction, with Kanter's positive stable variable."""
    rng, a = np.random.default_rng(0), 1 / theta
    u, w = rng.uniform(0, np.pi, (n, 1)), rng.exponential(size=(n, 1))
    stable = np.sin(a * u) / np.sin(u) ** theta
    stable *= (np.sin((1 - a) * u) / w) ** (theta - 1)
    return np.exp(-((rng.exponential(size=(n, m)) / stable) ** a))


def level(scores):
    return joint_thresholds(scores, 0.9, "gumbel_copula").adjusted_alphas[0]


def theta_of(scores):
    n_tests = np.log(0.9) / np.log(1 - level(scores))
    return np.log(scores.shape[1]) / np.log(n_tests)


def test_theta_maximises_the_closed_form_likelihood():
    scores = gumbel_sample(300, 2, 2)
    x, y = -np.log(rankdata(scores, axis=0).T / 301)
    theta = np.linspace(1, 4, 3001)[:, np.newaxis]
    s = (x**theta + y**theta) ** (1 / theta)
    density = (
        np.exp(-s) * (x * y) ** (theta - 1) * s ** (1 - 2 * theta) * (s + theta - 1)
    )
    best = theta[np.log(density).sum(axis=1).argmax(), 0]
    assert theta_of(scores) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("m", [4, 16, 31, 200])
@pytest.mark.parametrize("theta", [1.06, 3])
def test_theta_is_recovered_at_any_width(m, theta):
    # Kendall's tau, which is 1 - 1 / theta, has a variance of at most 2 / n.
    n = 1500
    bound = 2 * np.sqrt(2 * (1 - (1 - 1 / theta) ** 2) / n)
    assert 1 / theta_of(gumbel_sample(n, m, theta)) == pytest.approx(
        1 / theta, abs=bound
    )


def test_ties_do_not_pass_for_dependence():
    binary = np.random.default_rng(0).integers(2, size=(2000, 4))
    assert theta_of(binary) == pytest.approx(1, abs=0.05)
    assert level(binary) == level(binary[::-1])


def test_duplicated_columns_count_once():
    scores = gumbel_sample(300, 3, 1.5)
    assert level(np.hstack([scores, np.exp(scores[:, [0] * 9])])) == level(scores)
    assert level(scores[:, [0, 0, 0]]) == pytest.approx(0.1)


def test_constant_columns_leave_theta_alone():
    scores = gumbel_sample(300, 3, 2)
    assert_allclose(theta_of(np.column_stack([scores, np.ones(300)])), theta_of(scores))
    assert theta_of(np.ones((300, 3))) == pytest.approx(1)


def test_a_likelihood_of_nan_falls_back_to_kendalls_tau(monkeypatch):
    monkeypatch.setattr(copulae.GumbelCopula, "log_lik", lambda *a, **k: np.nan)
    scores = gumbel_sample(300, 2, 2)
    assert_allclose(theta_of(scores), 1 / (1 - kendalltau(*scores.T).statistic))


def test_negative_dependence_gives_sidak():
    column = np.arange(100.0)
    assert theta_of(np.column_stack([column, -column])) == pytest.approx(1, abs=1e-3)


def test_pairs_of_columns_are_drawn_without_listing_them():
    rng = np.random.default_rng(0)
    assert sorted(map(tuple, _sample_pairs(20, rng))) == list(
        combinations(range(20), 2)
    )
    assert (
        len({(a, b) for a, b in _sample_pairs(20_000, rng) if 0 <= a < b < 20_000})
        == 200
    )
    assert peak_bytes(_sample_pairs, 20_000, rng) < 2**20
