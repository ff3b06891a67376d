"""The shortcuts of "plus" and "minmax" against forming every proposal."""

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from mapie.subsample import Subsample
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.model_selection import KFold

from mapie_maxrank import _progress
from mapie_maxrank.regression._resampling import bounds
from tests.regression.helpers import LinearQuantile, make, make_data

X, Y = make_data(700, m=2)
NEW, _ = make_data(40, seed=1)


class Unsteady(BaseEstimator):
    """Its points and its deviations depend on its training rows, by ``noise``."""

    def __init__(self, noise):
        self.noise = noise

    def fit(self, X, y):
        self.shift_ = self.noise * np.sin(1000 * y.sum(axis=0))
        return self

    def predict(self, X, return_std=False):
        points = 20 + 3 * X[:, [1]] + self.shift_ * X[:, [0]] ** 3
        std = np.exp(self.shift_[::-1] * X[:, [1]] / 2)
        return (points, std) if return_std else points


def literal(splits, model, combine, joint, normalised):
    """Return each row's proposals for the lower and the upper bounds."""
    fitted = [Unsteady(model.noise).fit(X[rows], Y[rows]) for rows, _ in splits]
    unseen = np.array([np.isin(np.arange(len(X)), out) for _, out in splits])
    old, new = (np.array([m.predict(x, True) for m in fitted]) for x in (X, NEW))
    rows = np.flatnonzero(unseen.any(axis=0))
    own = np.array([combine(old[unseen[:, i], :, i], axis=0) for i in rows])
    theirs = np.array([combine(new[unseen[:, i]], axis=0) for i in rows])
    scores = (Y[rows] - own[:, 0]) / own[:, 1] ** normalised
    signed = len(joint.thresholds_) == 4
    for side, sign in enumerate([-1, 1]):
        column = sign * scores if signed else abs(scores)
        limits = joint.thresholds_[side::2, 0] if signed else joint.thresholds_[:, 0]
        ranks = (column >= limits - 1e-10).sum(axis=0)
        margins = limits if joint.method == "minmax" else column[:, None]
        outwards = sign * theirs[:, 0] + margins * theirs[:, 1] ** normalised
        places = -ranks if joint.method == "plus" else [-1, -1]
        yield sign * np.sort(outwards, axis=0)[places, :, [0, 1]].T


@pytest.mark.parametrize("noise", [0, 0.05, 2])
@pytest.mark.parametrize("method", ["plus", "minmax"])
@pytest.mark.parametrize(
    "score", ["absolute", AbsoluteConformityScore(sym=False), "std_normalized"]
)
@pytest.mark.parametrize("how", ["folds", "mean", "median"])
def test_the_bounds_equal_those_from_all_proposals(
    how, score, method, noise, monkeypatch
):
    monkeypatch.setattr(bounds, "_ROWS_AT_ONCE", 3)
    model, params = Unsteady(noise), {"conformity_score": score, "method": method}
    if how == "folds":
        splitter = KFold(4)
        joint = make("cross", model, cv=splitter, **params)
    else:
        splitter = Subsample(9, random_state=0)
        joint = make(
            "bootstrap", model, resampling=splitter, aggregation_method=how, **params
        )
    joint.set_params(confidence_level=0.7).fit(X, Y)
    combine = np.median if how == "median" else np.mean
    expected = literal(
        list(splitter.split(X)), model, combine, joint, score == "std_normalized"
    )
    assert_allclose(
        joint.predict_interval(NEW)[1][..., 0], np.stack([*expected], axis=2)
    )


def test_the_gamma_score_is_not_refused_for_one_stray_model():
    class Stray(BaseEstimator):
        def fit(self, X, y):
            self.strays_ = len(fits) == 3
            fits.append(self)
            return self

        def predict(self, X):
            return np.where(self.strays_ & (X[:, 0] > 1), -1.0, 21.0)

    fits = []
    joint = make("bootstrap", Stray(), conformity_score="gamma", resampling=30)
    ((lower, upper),) = joint.fit(X, Y[:, 0]).predict_interval(np.array([[2.0, 0]]))[1]
    assert 0 < lower < 21 < upper


@pytest.mark.parametrize("method", ["plus", "minmax"])
def test_bounds_that_cross_are_swapped(method):
    class Crossing(LinearQuantile):
        def predict(self, X):
            return super().predict(X) + np.where(
                X[:, 0] > 1, 100 * (0.5 - self.quantile), 0
            )

    joint = make("cross_quantile", Crossing(), method=method).fit(X, Y)
    found = joint.predict_interval(np.array([[1.5, 0.5]]))[1]
    assert (np.diff(found, axis=2) > 70).all()


def test_a_long_prediction_shows_its_progress(monkeypatch, capsys):
    joint = make("bootstrap", aggregation_method="median").fit(X, Y)
    joint.predict(NEW)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    joint.predict(NEW)
    assert "40/40" in capsys.readouterr().err
