"""Regressors stored by every release still open and predict as they did.

After raising the format version, run ``python -m tests.regression.test_storage`` to
add its file. Never replace an older one.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose

from mapie_maxrank import (
    JointConformalizedQuantileRegressor,
    JointCrossConformalRegressor,
    JointSplitConformalRegressor,
    available_corrections,
)
from mapie_maxrank.corrections import MaxRank
from mapie_maxrank.regression import _base
from tests.regression.helpers import PlainQuantile, make_data, train

FOLDER = Path(__file__).parent / "stored"
X, Y = make_data(150, m=2)
LABELS = np.arange(150) % 2


def outcome(regressor):
    _, intervals = regressor.predict_interval(X[:4], partition=LABELS[:4])
    return intervals, regressor.thresholds_[0], regressor.adjusted_alphas_[1]


@pytest.mark.parametrize("version", range(1, _base._FORMAT_VERSION + 1))
def test_stored_regressors_open_whole(version):
    stored = pickle.loads((FOLDER / f"format_{version}.pickle").read_bytes())
    assert len({type(regressor) for regressor, _ in stored}) == 3
    for regressor, expected in stored:
        for actual, then in zip(outcome(regressor), expected, strict=True):
            assert_allclose(actual, then)
        train(regressor, X, Y, partition=LABELS)
        assert_allclose(outcome(regressor)[0], expected[0], rtol=1e-5)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(_base, "_FORMAT_VERSION", 99)
        stored = pickle.dumps(JointSplitConformalRegressor())
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        pickle.loads(stored)


if __name__ == "__main__":
    model = PlainQuantile()
    scores = ["gamma", ResidualNormalisedScore(model, random_state=0)]
    regressors = [
        JointConformalizedQuantileRegressor(model, 0.8),
        JointCrossConformalRegressor(model, [0.7, 0.8], random_state=0),
        *(
            JointSplitConformalRegressor(model, 0.8, scores, False, correction=each)
            for each in [*available_corrections(), MaxRank([1, 2])]
        ),
    ]
    pairs = [(r, outcome(train(r, X, Y, partition=LABELS))) for r in regressors]
    with open(FOLDER / f"format_{_base._FORMAT_VERSION}.pickle", "xb") as file:
        pickle.dump(pairs, file, protocol=4)
