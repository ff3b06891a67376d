"""The time-series regressor with blocks of rows, and errors that are mostly 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import make_data
from tests.regression.test_storage import load
from tests.regression.test_time_series import SIGNED, P, Y, started


@pytest.mark.parametrize(("delay", "every"), [(1, 16), (5, 8), (8, 5)])
def test_a_live_loop_equals_the_backtest_and_obeys_the_inequality(delay, every):
    joint = started(delay=delay, update_every=every, gamma=0.05)
    points, y = P[40:], Y[40:]
    _, expected = joint.backtest(points, y)
    issued, passed = [], 0
    for now in range(160):
        if now - delay + 1 - passed == every:
            block = slice(passed, passed + every)
            joint.update(points[block], y[block])
            passed += every
        issued.append(joint.predict_interval(points[[now]])[1][0])
    assert_array_equal(issued, expected)
    missed = 1 - joint_coverage_score(y[:passed], issued[:passed])
    assert_allclose(missed, 0.1 + joint.theta_ / (0.05 * passed))


def test_a_block_gets_a_warning_unless_the_schedule_is_stated():
    joint = started(update_every=None).update(P[:1], Y[:1])
    with pytest.warns(CoverageWarning, match=r"given 96 rows.*Set update_every"):
        joint.update(P[1:97], Y[1:97])
    joint.set_params(update_every=1).update(P[97:], Y[97:])
    assert_array_equal(joint.thresholds_, started().update(P, Y).thresholds_)


def test_a_stored_stream_notices_a_new_schedule():
    regressor, _ = load("format_2_stream")
    assert regressor.get_params()["update_every"] is None
    with pytest.raises(NotFittedError, match="update_every changed"):
        regressor.set_params(update_every=24).predict_interval(make_data(2)[0])


def test_sparse_errors_meet_the_ceiling():
    errors, joint = np.eye(40)[np.arange(2000) % 40], started(np.zeros((30, 40)))
    with pytest.warns(CoverageWarning, match=r"theta reached 3.*ceiling"):
        _, bands = joint.backtest(0 * errors, errors)
    assert bands.max() == pytest.approx(2)  # the highest error plus the range
    # Theta stays below 3 + gamma once every column has had its error.
    assert joint_coverage_score(errors, bands) >= 0.9 - (40 + 3.1 / 0.1) / 2000


def test_from_theta_3_every_threshold_is_its_ceiling():
    joint = started(Y[:40] - P[:40], gamma=4, conformity_score=SIGNED)
    errors = np.vstack([Y[:40] - P[:40], [99, 0, 0]])
    with pytest.warns(CoverageWarning, match="theta reached"):
        joint.update(0 * errors[-1:], errors[-1:])
    ceilings = np.c_[-errors.min(0), errors.max(0)] + np.ptp(errors, axis=0)[:, None]
    assert_allclose(joint.thresholds_[:, 0], ceilings.ravel())


def test_a_column_that_is_flat_in_the_window_widens_by_its_range_of_all_time():
    errors = np.r_[5.0, np.zeros(30)]
    joint = started(errors, window=20).update([0], [1])
    assert_allclose(joint.thresholds_, 5 * np.expm1(0.09))
