import numpy as np
import pytest
from mapie.regression import ConformalizedQuantileRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor, Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mapie_maxrank import JointConformalizedQuantileRegressor
from mapie_maxrank.metrics import joint_coverage_score
from tests.regression.helpers import LinearQuantile, Predictor, make_data

X, Y = make_data(200)
X_CAL, Y_CAL = make_data(333, seed=1)


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        make_pipeline(StandardScaler(), QuantileRegressor(alpha=0.01)),
        GradientBoostingRegressor(loss="quantile", n_estimators=5, random_state=0),
        HistGradientBoostingRegressor(loss="quantile", max_iter=5),
    ],
)
def test_one_target_equals_mapie(estimator):
    joint = JointConformalizedQuantileRegressor(estimator, correction="bonferroni")
    twin = ConformalizedQuantileRegressor(estimator)
    for regressor in (joint, twin):
        regressor.fit(X, Y[:, 0]).conformalize(X_CAL, Y_CAL[:, 0])
    assert_allclose(joint.conformity_scores, twin.conformity_scores, strict=True)
    assert_allclose(joint.predict(X), twin.predict(X), strict=True)
    for correction, symmetric in [("bonferroni", False), ("max_rank", True)]:
        joint.set_params(correction=correction).conformalize(X_CAL, Y_CAL[:, 0])
        assert_allclose(
            joint.predict_interval(X, symmetric_correction=symmetric)[1],
            twin.predict_interval(X, symmetric_correction=symmetric)[1],
            strict=True,
        )


def test_the_default_equals_mapie_unless_the_budget_is_odd():
    def both(n):
        return [
            kind()
            .fit(X, Y[:, 0])
            .conformalize(X_CAL[:n], Y_CAL[:n, 0])
            .predict_interval(X)[1]
            for kind in (
                JointConformalizedQuantileRegressor,
                ConformalizedQuantileRegressor,
            )
        ]

    assert_allclose(*both(322))  # 32 misses, 16 a side
    joint, twin = both(333)  # MAPIE leaves the 33rd unspent
    assert (joint[:, 0] > twin[:, 0]).all()
    assert_allclose(joint[:, 1], twin[:, 1])


@pytest.mark.parametrize("symmetric", [False, True])
def test_intervals_cover_jointly_and_follow_the_noise(symmetric):
    n = 20_000
    joint = JointConformalizedQuantileRegressor().fit(X, Y)
    joint.conformalize(*make_data(n, seed=1))
    X_test, Y_test = make_data(n, seed=2)
    _, intervals = joint.predict_interval(X_test, symmetric_correction=symmetric)
    error = np.sqrt(0.9 * 0.1 * 2 / n)
    assert abs(joint_coverage_score(Y_test, intervals) - 0.9) < 4 * error
    widths = np.ptp(intervals, axis=2).mean(axis=(1, 2))
    assert np.corrcoef(widths, X_test[:, 0])[0, 1] > 0.9


def test_prefit_models_may_be_multi_output_or_lists():
    parts = [
        MultiOutputRegressor(LinearQuantile(q)).fit(X, Y) for q in (0.05, 0.95, 0.5)
    ]
    fitted = JointConformalizedQuantileRegressor(LinearQuantile()).fit(X, Y)
    expected = fitted.conformalize(X_CAL, Y_CAL).predict_interval(X)[1]
    for estimator in (parts, [part.estimators_ for part in parts]):
        joint = JointConformalizedQuantileRegressor(estimator, prefit=True)
        assert_array_equal(
            joint.conformalize(X_CAL, Y_CAL).predict_interval(X)[1], expected
        )


@pytest.mark.parametrize("symmetric", [False, True])
def test_crossed_bounds_are_swapped(symmetric):
    models = [Predictor(lambda x, sign=sign: sign * x[:, 0]) for sign in (-1, 1, 0)]
    joint = JointConformalizedQuantileRegressor(models, prefit=True)
    joint.conformalize(np.ones((40, 1)), np.tile([-1.5, 1.5], 20))
    _, intervals = joint.predict_interval(
        np.array([[2], [-2]]), symmetric_correction=symmetric
    )
    assert_allclose(intervals[:, :, 0], [[-2.5, 2.5], [-1.5, 1.5]])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimator": Ridge()}, "Ridge is not set to predict quantiles"),
        ({"estimator": GradientBoostingRegressor()}, "loss='quantile'"),
        ({"estimator": HistGradientBoostingRegressor()}, "loss='quantile'"),
        ({"confidence_level": [0.8, 0.9]}, "2 levels"),
    ],
)
def test_bad_settings(params, message):
    with pytest.raises(ValueError, match=message):
        JointConformalizedQuantileRegressor(**params).fit(X, Y)


def test_prefit_needs_three_models():
    with pytest.raises(ValueError, match=r"\[lower, upper, median\]"):
        JointConformalizedQuantileRegressor([Ridge()] * 2, prefit=True).conformalize(
            X, Y
        )
