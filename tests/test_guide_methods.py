"""The methods that the guide gives as code keep their promises over many seeds."""

import ast
import json

import numpy as np
import pandas as pd
import pytest
from mapie.exchangeability_testing import RiskMonitoring
from scipy.stats import norm

from tests.test_package import ROOT, examples_in


def definitions_in(page):
    """Run the imports and the function definitions of a page, and nothing else."""
    namespace = {"np": np, "pd": pd}
    if page.endswith(".ipynb"):
        cells = json.loads((ROOT / "notebooks" / page).read_text("utf-8"))["cells"]
        blocks = ["".join(c["source"]) for c in cells if c["cell_type"] == "code"]
    else:
        blocks = [code for code, _ in examples_in(ROOT / "docs" / page)]
    for code in blocks:
        for node in ast.parse(code).body:
            if isinstance(node, ast.FunctionDef | ast.ImportFrom):
                exec(ast.unparse(node), namespace)
    return namespace


@pytest.mark.parametrize("decimals", [0, 9], ids=["tied", "continuous"])
@pytest.mark.parametrize("share", [0.1, 0.25])
def test_the_shortlist_keeps_its_share_of_failures(share, decimals):
    page = definitions_in("shortlist.md")
    units = np.array([1, 100, 0.01])
    lower, upper = np.array([[-3, -np.inf, -2], [3, 2, np.inf]]) * units
    shares, sizes = [], []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        predicted = 1.5 * rng.normal(size=(600, 3))
        y = (predicted + 0.7 * rng.standard_t(4, size=(600, 3))) * units
        failed = ((y < lower) | (y > upper)).any(axis=1)
        margins = page["margins"](predicted * units, lower, upper, units).round(
            decimals
        )
        chosen = page["shortlist"](margins[300:], margins[:300], failed[:300], share)
        shares.append(failed[300:][chosen].sum() / max(chosen.sum(), 1))
        sizes.append(chosen.sum())
    assert np.mean(shares) < share + 3 * np.std(shares) / np.sqrt(300)
    assert np.mean(sizes) > 10  # An empty list would keep the promise too.


@pytest.mark.parametrize("page", ["shortlist.md", "8_a_shortlist_against_limits.ipynb"])
@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
@pytest.mark.parametrize(("gaps", "least_size"), [(0.03, 10), (0.3, 0), (0.5, 0)])
def test_the_shortlist_keeps_its_share_with_gaps(page, container, gaps, least_size):
    margins = definitions_in(page)["margins"]
    shortlist = definitions_in("shortlist.md")["shortlist"]
    lower, upper = np.array([[-3, -np.inf], [3, 1]])
    shares, sizes = [], []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        predicted = rng.normal(size=(600, 2))
        y = predicted + 0.7 * rng.normal(size=(600, 2))
        measured = np.where(rng.random((300, 2)) < [0, gaps], np.nan, y[:300])
        calibration_failed = margins(container(measured), lower, upper) < 0
        predicted[300, 1] = np.nan
        found = margins(container(predicted), lower, upper)
        chosen = shortlist(found[300:], found[:300], calibration_failed, 0.1)
        assert not chosen[0]
        failed = ((y[300:] < lower) | (y[300:] > upper)).any(axis=1)
        shares.append(failed[chosen].sum() / max(chosen.sum(), 1))
        sizes.append(chosen.sum())
    assert np.mean(shares) <= 0.1 + 3 * np.std(shares) / np.sqrt(100)
    assert np.mean(sizes) >= least_size


@pytest.mark.parametrize(
    "wrong", [{"shop": "3"}, {"shop": 4}, {"promotion": None}, {"promotion": "False"}]
)
def test_the_service_refuses_what_the_stored_types_would_misread(wrong):
    with_types = definitions_in("serving.md")["with_types"]
    training = pd.DataFrame(
        {"shop": pd.Categorical([3, 5]), "promotion": [False, True], "size": [1.0, 2.5]}
    )
    request = {"shop": 3, "promotion": False, "size": 1}
    assert with_types(pd.DataFrame([request]), training.dtypes).equals(training[:1])
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be one of"):
        with_types(pd.DataFrame([request | wrong]), training.dtypes)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("coverage", "n_rows"), [(0.9, 1500), (0.6, 300)])
def test_the_monitor_is_quiet_at_the_level_and_notices_a_fall(coverage, n_rows, seed):
    raises_alarm = definitions_in("serving.md")["raises_alarm"]
    y = np.random.default_rng(seed).normal(size=(n_rows, 2))
    bounds = np.reshape(norm.interval(np.sqrt(coverage)), (2, 1))
    monitor = RiskMonitoring("accuracy", threshold=0.12, warn=False)
    is_alarmed = raises_alarm(monitor, y, np.tile(bounds, (n_rows, 2, 1, 1)))
    # The history tells whether looking after each row would have raised an alarm.
    was_ever_alarmed = monitor.online_risk_lower_bound_sequence_history.max() > 0.12
    assert is_alarmed == was_ever_alarmed == (coverage == 0.6)
