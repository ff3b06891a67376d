"""Each benchmark runs in its quick mode. No time is asserted."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from benchmarks import (
    adaptive,
    allowed_misses,
    cross,
    detection,
    few_rows,
    forecast_baseline,
    forecast_gaps,
    forecast_overlap,
    forecast_panels,
    forecast_situations,
    forecasts,
    gaps,
    related_rows,
    simulation,
    speed,
    table1,
    time_series,
)
from mapie_maxrank import joint_thresholds

data = pytest.mark.data


@pytest.mark.parametrize(
    ("script", "arguments", "n_tables"),
    [
        (simulation, [], 2),
        (related_rows, [], 2),
        (forecast_situations, [], 1),
        pytest.param(table1, ["--datasets", "scpf"], 1, marks=data("scpf.arff")),
        pytest.param(speed, [], 8, marks=data("scm20d.arff")),
        pytest.param(cross, [], 2, marks=data("jura.arff")),
        pytest.param(detection, [], 3, marks=data(*detection.FILES)),
        pytest.param(few_rows, ["--datasets", "jura"], 2, marks=data("jura.arff")),
        pytest.param(adaptive, ["--datasets", "jura"], 3, marks=data("jura.arff")),
        pytest.param(time_series, [], 3, marks=data("ETTh1.csv")),
        pytest.param(gaps, [], 4, marks=data(*gaps.FILES)),
        pytest.param(allowed_misses, [], 3, marks=data(*allowed_misses.FILES)),
        pytest.param(forecasts, [], 4, marks=data(*forecasts.FILES)),
        pytest.param(forecast_gaps, [], 2, marks=data(*forecast_gaps.FILES)),
        pytest.param(forecast_panels, [], 4, marks=data(*forecast_panels.FILES)),
        pytest.param(forecast_overlap, [], 2, marks=data(*forecast_overlap.FILES)),
        pytest.param(forecast_baseline, [], 2, marks=data(*forecast_overlap.FILES)),
    ],
)
def test_quick_mode(script, arguments, n_tables, capsys):
    script.main(["--quick", *arguments])
    printed = capsys.readouterr().out
    assert printed.count("###") == n_tables and "nan" not in printed


def test_the_simulation_integrates_as_scipy_does():
    thresholds = np.array([2.0, 2.5])
    expected = 1 - multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(thresholds)
    actual = simulation.family_wise_error(thresholds, 0.6)
    assert actual == pytest.approx(expected, abs=1e-4)


def test_the_baseline_is_bonferroni_on_the_twenty_horizons_that_have_ended():
    errors = np.random.default_rng(0).exponential(size=(70, 3))
    steps = [forecast_baseline.rolling_quantile(pd.Series(e), 3) for e in errors.T]
    found = np.transpose(steps)
    assert np.isnan(found[:62]).all()
    for cutoff in range(62, 70):
        ended = errors[: cutoff - 2][-60:]
        expected = joint_thresholds(ended, 0.9, "bonferroni").thresholds
        np.testing.assert_array_equal(found[cutoff], expected)
