import numpy as np
import pytest
from mapie.metrics.regression import (
    regression_coverage_score,
    regression_mean_width_score,
)
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from mapie_maxrank.metrics import (
    is_covered,
    joint_coverage_score,
    marginal_coverage_score,
    mean_log_volume_score,
    mean_width_score,
)

RNG = np.random.default_rng(0)
Y = RNG.normal(size=(50, 3))
INTERVALS = np.sort(3 * RNG.normal(size=(50, 3, 2, 4)), axis=2)


def one_row(*pairs):
    return np.reshape(pairs, (1, -1, 2, 1))


def test_each_target_agrees_with_mapie():
    coverages = [regression_coverage_score(Y[:, k], INTERVALS[:, k]) for k in range(3)]
    widths = [regression_mean_width_score(INTERVALS[:, k]) for k in range(3)]
    assert_allclose(marginal_coverage_score(Y, INTERVALS), coverages)
    assert_allclose(joint_coverage_score(Y[:, 0], INTERVALS[:, 0]), coverages[0])
    assert_allclose(mean_width_score(INTERVALS), np.mean(widths, axis=0))


def test_a_row_counts_only_if_every_target_is_covered():
    intervals = np.repeat(one_row([0, 1], [0, 1]), 4, axis=0)
    assert joint_coverage_score([[0, 1], [0, 2], [2, 0], [2, 2]], intervals) == 0.25


@pytest.mark.parametrize(
    ("pairs", "coverage", "width", "log_volume"),
    [
        ([[0, 2], [0, 4]], 1, 3, np.log(8)),
        ([[0, 2], [-inf, inf]], 1, inf, inf),
        ([[0, 2], [3, -1]], 0, 1, -inf),
        ([[1, 1], [0, inf]], 1, inf, inf),
    ],
)
def test_infinite_and_crossed_bounds(pairs, coverage, width, log_volume):
    assert_array_equal(joint_coverage_score([[1, 1]], one_row(*pairs)), [coverage])
    assert_array_equal(mean_width_score(one_row(*pairs)), [width])
    assert_allclose(mean_log_volume_score(one_row(*pairs)), [log_volume])


@pytest.mark.parametrize(
    ("y", "intervals", "message"),
    [
        (Y[:9], INTERVALS, "y has 9 rows and 3 target.*has 50 and 3"),
        (Y[:, 0], INTERVALS, "y has 50 rows and 1 target"),
        (Y, INTERVALS[..., 0], r"shape \(50, 3, 2\)"),
        (Y, INTERVALS * np.nan, "1200 NaN"),
        (Y * np.nan, INTERVALS, "y holds only NaN"),
        (Y[:0], INTERVALS[:0], "empty"),
    ],
)
def test_bad_input(y, intervals, message):
    with pytest.raises(ValueError, match=message):
        joint_coverage_score(y, intervals)


def test_is_covered_has_a_flag_per_row_and_level():
    intervals = np.zeros((3, 2, 2, 2))
    intervals[:, :, 0], intervals[:, :, 1] = -np.inf, [1, 2]
    found = is_covered([[1, -9], [0, 2], [3, 0]], intervals)
    assert found.dtype == bool
    assert found.tolist() == [[True, True], [False, True], [False, False]]
