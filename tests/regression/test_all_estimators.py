"""Every regressor of scikit-learn gives the intervals computed here by hand."""

import warnings

import numpy as np
import pytest
from mapie.subsample import Subsample
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import all_estimators

from tests.regression.helpers import by_hand, make, make_data

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::FutureWarning"
)

X, Y = make_data(120, m=2)
X = 5 + 3 * X  # A model that centres X in place changes it visibly.
TRAIN, NEW = slice(60), slice(60, None)
FOLDS = KFold(2)
DRAWS = Subsample(3, random_state=0)
MEMBERS = [("ridge", Ridge()), ("tree", DecisionTreeRegressor(random_state=0))]
ARGUMENTS = {
    "MultiOutputRegressor": [Ridge()],
    "RegressorChain": [Ridge()],
    "StackingRegressor": [MEMBERS],
    "VotingRegressor": [MEMBERS],
}
QUICK = {"random_state": 0, "n_estimators": 3, "max_iter": 30, "cv": 2, "radius": 9.0}
QUICK |= {"n_components": 1, "max_subpopulation": 50, "verbose": False}
REFUSED = {"IsotonicRegression": "should be a 1d array or 2d array with 1 feature"}


def variants():
    for name, kind in all_estimators(type_filter="regressor"):
        model = kind(*ARGUMENTS.get(name, []))
        params = model.get_params(deep=False)
        model.set_params(**{key: QUICK[key] for key in QUICK.keys() & params})
        if name == "OrthogonalMatchingPursuitCV":  # Its steps each add one feature.
            model.set_params(max_iter=2)
        yield pytest.param(model, model, id=name)
        switches = [key for key in model.get_params() if "copy" in key]
        if switches:
            in_place = clone(model).set_params(**dict.fromkeys(switches, False))
            yield pytest.param(in_place, model, id=f"{name} in place")


def predictions(model, n_models, rows):
    """Fit on some training rows as scikit-learn's user would, and predict all rows."""
    x, y = X[TRAIN][rows], Y[TRAIN][rows]
    targets = [y] if n_models == 1 else y.T
    return np.column_stack([clone(model).fit(x, each).predict(X) for each in targets])


with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # Some models are deprecated.
    VARIANTS = list(variants())


@pytest.mark.parametrize(("model", "copying"), VARIANTS)
def test_it_equals_the_copying_model_fitted_by_hand(model, copying):
    x, y = X.copy(), Y.copy()
    split = make("split", model)
    cross = make("cross", model, cv=FOLDS, method="minmax")
    bootstrap = make("bootstrap", model, resampling=DRAWS, method="minmax")
    if reason := REFUSED.get(type(model).__name__):
        for regressor in (split, cross, bootstrap):
            with pytest.raises(ValueError, match=reason):
                regressor.fit(x, y)
        return

    split.fit(x[TRAIN], y[TRAIN]).conformalize(x[NEW], y[NEW])
    n_models = len(split.estimators_)
    expected = by_hand(predictions(copying, n_models, slice(None))[NEW], Y[NEW])
    assert_allclose(split.predict_interval(x[NEW])[1], expected, rtol=1e-6)

    for regressor, splitter in [(cross, FOLDS), (bootstrap, DRAWS)]:
        regressor.fit(x[TRAIN], y[TRAIN])
        pairs = list(splitter.split(X[TRAIN]))
        by_model = np.array([predictions(copying, n_models, rows) for rows, _ in pairs])
        unseen = np.array([np.isin(np.arange(60), rows) for _, rows in pairs])
        rows = np.flatnonzero(unseen.any(axis=0))
        # Each training row's ensemble is the mean of the models that did not see it.
        ensembles = np.array([by_model[unseen[:, row]].mean(axis=0) for row in rows])
        own = ensembles[np.arange(len(rows)), rows]
        margins = by_hand(own, Y[rows])[0, :, 1, 0] - own[0]
        _, found = regressor.predict_interval(x[NEW])
        assert_allclose(found[:, :, 0, 0], ensembles.min(0)[NEW] - margins, rtol=1e-6)
        assert_allclose(found[:, :, 1, 0], ensembles.max(0)[NEW] + margins, rtol=1e-6)
    assert_array_equal(x, X)
    assert_array_equal(y, Y)
