"""A scale for each row from the disagreement within a forest or bagging ensemble."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.ensemble import (
    BaggingRegressor,
    ExtraTreesRegressor,
    RandomForestRegressor,
)
from sklearn.model_selection import train_test_split
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import check_array

from mapie_maxrank._checks.training import check_training
from mapie_maxrank._models.calls import call_on
from mapie_maxrank._models.estimators import is_frozen, transformed, unwrapped
from mapie_maxrank._models.feature_order import feature_names
from mapie_maxrank._models.single_fit import fit_copy
from mapie_maxrank._read.containers import count_rows, slices, take_rows
from mapie_maxrank._spread.base import BaseSpread, positive_mean
from mapie_maxrank._validation import Floats

__all__ = ["EnsembleSpread"]

_ENSEMBLES = (BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor)
_MOST_LEAVES_AT_ONCE = 2**20


class EnsembleSpread(BaseSpread):
    """A forest or bagging ensemble that also predicts how hard each row is.

    With ``conformity_score="std_normalized"``, it gives intervals that are wide where
    the members of the ensemble disagree, and it spends no calibration rows. The scale
    of a row is the standard deviation of the members' predictions, plus the mean of
    that deviation over the training rows. Without the second term, the rows on which
    the members happen to agree would make all other intervals huge.

    Parameters
    ----------
    estimator : regressor
        A ``RandomForestRegressor``, ``ExtraTreesRegressor`` or ``BaggingRegressor``.
        It may end a pipeline, and be inside a ``MultiOutputRegressor`` for one ensemble
        per target. Wrap a fitted one in ``FrozenEstimator`` to keep it as it is.

    Attributes
    ----------
    estimator_ : regressor
        The fitted ensemble.
    mean_spread_ : ndarray of shape (n_targets,)
        The term that is added to each row's deviation.

    See Also
    --------
    ResidualSpread : Adaptive widths around any model.
    JointConformalizedQuantileRegressor : Adaptive widths from quantile models.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from mapie_maxrank import JointSplitConformalRegressor
    >>> X, Y = make_regression(400, 4, n_targets=2, noise=5, random_state=0)
    >>> model = EnsembleSpread(RandomForestRegressor(20, random_state=0))
    >>> model = model.fit(X[:200], Y[:200])
    >>> regressor = JointSplitConformalRegressor(model, 0.9, "std_normalized")
    >>> _, intervals = regressor.conformalize(X[200:398], Y[200:398]).predict_interval(
    ...     X[398:]
    ... )
    >>> widths = intervals[:, 0, 1, 0] - intervals[:, 0, 0, 0]
    >>> bool(widths[0] != widths[1])
    True
    """

    def __init__(self, estimator: RegressorMixin) -> None:
        self.estimator = estimator

    def fit(self, X: ArrayLike, y: Any = None, **fit_params: Any) -> "EnsembleSpread":
        """Fit a copy of the ensemble, and measure its mean spread.

        Members that each see every row, as extra trees do by default, agree on all
        training rows. The mean spread then comes from a second fit that leaves a
        quarter of the rows out. A frozen ensemble of that kind must be given rows that
        it has not seen.

        Parameters
        ----------
        X : array-like of length n_samples
            The training rows. Never pass calibration rows.
        y : array-like of shape (n_samples, n_targets) or (n_samples,), default=None
            The targets. A frozen ensemble does not need them.
        **fit_params : dict
            Passed to the ensemble's ``fit``.

        Returns
        -------
        self
        """
        ensemble = unwrapped(self.estimator, MultiOutputRegressor)
        if not isinstance(ensemble, _ENSEMBLES):
            raise ValueError(
                f"estimator must average its members, which {type(ensemble).__name__} "
                "is not known to do. Use a forest or a BaggingRegressor, or "
                "ResidualSpread, which takes any model."
            )
        check_training({"X": X, "y": y}, fit_params, estimators={})
        frozen = is_frozen(self.estimator)
        sees_all = not ensemble.bootstrap and ensemble.max_samples in (None, 1.0)
        fitted = fit_copy(self.estimator, X, y, fit_params)
        if sees_all and not frozen:
            rows, unseen = train_test_split(np.arange(len(y)), random_state=0)
            second = fit_copy(self.estimator, X, y, fit_params, rows)
            spread = _spread(second, take_rows(X, unseen))
        else:
            spread = _spread(fitted, X)
        if sees_all and frozen:
            _check_unseen(spread, call_on(fitted.predict, fitted, X))
        self.estimator_ = fitted
        self.mean_spread_ = positive_mean(spread)
        self._feature_names = feature_names(X)
        return self

    @property
    def _first_model(self) -> RegressorMixin:
        return self.estimator_

    def _points(self, X: ArrayLike) -> Floats:
        return call_on(self.estimator_.predict, self.estimator_, X)

    def _scale(self, X: ArrayLike, points: Floats) -> Floats:
        return _spread(self.estimator_, X) + self.mean_spread_


def _check_unseen(spread: Floats, points: Floats) -> None:
    agreed = spread <= 1e-9 * abs(np.reshape(points, spread.shape))
    if agreed.all(axis=1).mean() > 0.9:
        raise ValueError(
            "The members of the frozen estimator agree on nearly all rows of X, as "
            "they do on their training rows. Pass rows that they have not seen and "
            "that will not calibrate, or pass the estimator unfrozen."
        )


def _spread(model: RegressorMixin, X: ArrayLike) -> Floats:
    """Return the standard deviation of the members' predictions, as (n, m)."""
    return call_on(partial(_spread_within, model), model, X)


def _spread_within(model: RegressorMixin, X: ArrayLike) -> Floats:
    X = transformed(model, X)
    model = unwrapped(model)
    if isinstance(model, MultiOutputRegressor):
        return np.hstack([_spread(each, X) for each in model.estimators_])
    if getattr(model, "is_categorical_", None) is not None:  # pragma: no cover
        return _spread_of_leaves(model, X)  # Its test needs scikit-learn 1.10.
    return _deviation(_member_predictions(model, X))


def _spread_of_leaves(forest: RegressorMixin, X: Any) -> Floats:  # pragma: no cover
    """Return the spread of a forest that encodes the categories of X by itself.

    Its trees cannot be given X, but the forest tells which leaf each row reaches.
    """
    rows = np.arange(count_rows(X) or 0)
    trees = [tree.tree_ for tree in forest.estimators_]
    spreads = []
    for block in slices(len(rows), _MOST_LEAVES_AT_ONCE // len(trees)):
        leaves = forest.apply(take_rows(X, rows[block]))
        pairs = zip(trees, leaves.T, strict=True)
        spreads.append(_deviation(tree.value[own, :, 0] for tree, own in pairs))
    return np.vstack(spreads)


def _deviation(predictions: Iterable[Floats]) -> Floats:
    # Use Welford's algorithm, so that memory does not grow with the number of members.
    mean: Any = 0.0
    squares: Any = 0.0
    for count, prediction in enumerate(predictions, start=1):
        step = prediction - mean
        mean = mean + step / count
        squares = squares + step * (prediction - mean)
    return np.sqrt(squares / count).reshape(len(mean), -1)


def _member_predictions(ensemble: RegressorMixin, X: ArrayLike) -> Iterator[Floats]:
    bagging = isinstance(ensemble, BaggingRegressor)
    # The members were fitted on a plain array, without the names of a table.
    dtype = None if bagging else np.float32
    array = check_array(X, accept_sparse="csr", dtype=dtype, ensure_all_finite=False)
    for index, member in enumerate(ensemble.estimators_):
        yield member.predict(
            array[:, ensemble.estimators_features_[index]] if bagging else array
        )
