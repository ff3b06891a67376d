"""The method by itself gives the intervals of the full regressor."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore, GammaConformityScore
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from mapie_maxrank import JointSplitConformalRegressor
from tests.regression.helpers import make_data

SCRIPT = str(Path(__file__).parents[1] / "examples" / "minimal_adapter.py")
MinimalJointRegressor = runpy.run_path(SCRIPT)["MinimalJointRegressor"]

X, Y = make_data(700)
MODEL = LinearRegression().fit(X[:200], Y[:200])


@pytest.mark.parametrize(
    "score",
    [AbsoluteConformityScore(), AbsoluteConformityScore(False), GammaConformityScore()],
)
@pytest.mark.parametrize(("level", "n"), [(0.9, 299), (0.9, 59), (0.8, 500)])
@pytest.mark.parametrize("y", [Y, Y.round()], ids=["continuous", "whole"])
def test_it_equals_the_full_regressor(score, level, n, y):
    minimal, full = (
        kind(MODEL, level, score).conformalize(X[-n:], y[-n:]).predict_interval(X[:50])
        for kind in (MinimalJointRegressor, JointSplitConformalRegressor)
    )
    for found, expected in zip(minimal, full, strict=True):
        assert_allclose(found, expected, rtol=1e-13, strict=True)


def test_too_few_rows_are_refused():
    with pytest.raises(ValueError, match="at least 29"):
        MinimalJointRegressor(MODEL).conformalize(X[-28:], Y[-28:])


def test_the_script_covers_at_the_level(capsys):
    runpy.run_path(SCRIPT, run_name="__main__")
    percent = float(re.search(r"([\d.]+)%", capsys.readouterr().out)[1])
    assert abs(percent / 100 - 0.9) < 4 * np.sqrt(0.09 / 2000 + 0.09 / 18_000)
