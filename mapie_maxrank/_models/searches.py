"""Tell whether a parameter search works on all the targets at once."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import getattr_static

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import get_scorer

from mapie_maxrank._models.estimators import is_frozen, layers
from mapie_maxrank._validation import Params


def is_search(model: RegressorMixin) -> bool:
    """Return whether a model is a search such as ``GridSearchCV``."""
    return hasattr(model, "error_score")


def _has_search(estimator: RegressorMixin) -> bool:
    """Return whether an estimator is a search, or wraps one."""
    return any(map(is_search, layers(estimator)))


def scores_one_target_only(model: RegressorMixin) -> bool:
    """Tell whether a search's scoring fails on a 2-D y, by trying it on toy data."""
    scoring = getattr(model, "scoring", None)
    if not (is_search(model) and isinstance(scoring, str)):
        return False
    data = np.array([[1.0, 2.0], [3.0, 5.0]])
    try:
        get_scorer(scoring)(DummyRegressor().fit(data, data), data, data)
    except ValueError:
        return True
    return False


def check_search_chose(fitted: RegressorMixin) -> None:
    """Refuse a fitted search that could not score any of its candidates."""
    best_scores = [getattr(part, "best_score_", None) for part in layers(fitted)]
    if any(isinstance(score, float) and np.isnan(score) for score in best_scores):
        raise ValueError(
            "The search in estimator scored every candidate NaN, and so chose none. "
            "Give it a scoring that takes several targets."
        )


def count_lost_candidates(fitted: RegressorMixin) -> int:
    """Return how many scores the searches in a fitted model could not compute."""
    if is_frozen(fitted):
        return 0
    return sum(
        int(np.sum(np.isnan(scores) | np.isin(scores, _error_scores(search))))
        for search in filter(is_search, layers(fitted))
        for name, scores in _all_results(search).items()
        if name.startswith("mean_test_")
    )


def _all_results(search: RegressorMixin) -> Params:
    # From scikit-learn 1.10, a halving search's cv_results_ holds its last round only.
    return getattr(search, "all_cv_results_", getattr(search, "cv_results_", {}))


def _error_scores(search: RegressorMixin) -> list[float]:
    """Return the score that a search gives to a candidate that fails, if it has one."""
    return [] if isinstance(search.error_score, str) else [search.error_score]


@contextmanager
def warnings_about_candidates(
    estimator: RegressorMixin,
) -> Iterator[list[warnings.WarningMessage]]:
    """Hold back a search's warnings, since its fit may yet be replaced."""
    if not _has_search(estimator):
        yield []
        return
    with warnings.catch_warnings(record=True) as held_back:
        warnings.simplefilter("always", FitFailedWarning)
        warnings.filterwarnings("always", "One or more of the .* scores are non-finite")
        yield held_back


def reissue(held_back: list[warnings.WarningMessage]) -> None:
    """Issue the warnings that were held back, as if from where they came."""
    # A record names only the file, but the user's filters go by the module.
    filenames = {each.filename for each in held_back}
    modules = {filename: _module_of(filename) for filename in filenames}
    for each in held_back:
        warnings.warn_explicit(
            each.message,
            each.category,
            each.filename,
            each.lineno,
            module=modules[each.filename],
        )


def _module_of(filename: str) -> str:
    """Return the name of a file's module. Code without one is in a notebook's cell."""
    for name, module in list(sys.modules.items()):
        if getattr_static(module, "__file__", None) == filename:
            return name
    return "__main__"
