"""Each benchmark runs in its quick mode. No time is asserted."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from benchmarks import (
    adaptive,
    allowed_misses,
    cross,
    detection,
    few_rows,
    forecast_gaps,
    forecast_overlap,
    forecast_panels,
    forecasts,
    gaps,
    related_rows,
    simulation,
    speed,
    table1,
    time_series,
)

data = pytest.mark.data


@pytest.mark.parametrize(
    ("script", "arguments", "n_tables"),
    [
        (simulation, [], 2),
        (related_rows, [], 2),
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
        pytest.param(forecast_overlap, [], 3, marks=data(*forecast_overlap.FILES)),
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
