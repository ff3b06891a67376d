"""A scale for each row from the disagreement within a forest or bagging ensemble."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import (
    BaggingRegressor,
    ExtraTreesRegressor,
    RandomForestRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import train_test_split
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, check_array, get_tags
from sklearn.utils.validation import check_is_fitted

from mapie_maxrank._read.containers import take_rows
from mapie_maxrank._validation import Floats
from mapie_maxrank.regression._fitting.estimators import last_model, layers
from mapie_maxrank.regression._fitting.trainer import fit_copy

__all__ = ["EnsembleSpread"]

_ENSEMBLES = (BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor)
_WRAPPERS = (FrozenEstimator, MultiOutputRegressor, Pipeline)


class EnsembleSpread(RegressorMixin, BaseEstimator):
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

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> "EnsembleSpread":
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
        chain = _check_chain(self.estimator)
        frozen = any(isinstance(part, FrozenEstimator) for part in chain)
        sees_all = not chain[-1].bootstrap and chain[-1].max_samples in (None, 1.0)
        fitted = fit_copy(self.estimator, X, y, fit_params)
        if sees_all and not frozen:
            rows, unseen = train_test_split(np.arange(len(y)), random_state=0)
            second = fit_copy(self.estimator, X, y, fit_params, rows)
            spread = _spread(second, take_rows(X, unseen))
        else:
            spread = _spread(fitted, X)
        if sees_all and frozen:
            _check_unseen(spread, fitted.predict(X))
        mean = spread.mean(axis=0)
        # Where the members never differ, any constant will do as the scale.
        self.estimator_, self.mean_spread_ = fitted, np.where(mean > 0, mean, 1.0)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict with the ensemble.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the ensemble as it is.
        return_std : bool, default=False
            Whether to return each prediction's scale as well.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets) or (n_samples,)
            The ensemble's own predictions.
        scale : ndarray of the same shape
            Only if ``return_std`` is set. It is positive, and is meant to be
            conformalized rather than read as the deviation of the errors.
        """
        check_is_fitted(self)
        points = self.estimator_.predict(X)
        if not return_std:
            return points
        scale = _spread(self.estimator_, X) + self.mean_spread_
        return points, scale.reshape(np.shape(points))

    @property
    def n_features_in_(self) -> int:
        """The number of features that the ensemble was fitted on."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """Their names, if X was a table."""
        return self.estimator_.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        return tags


def _check_chain(estimator: Any) -> list[Any]:
    """Return the wrappers around the ensemble, and last the ensemble itself."""
    chain = []
    for part in layers(estimator):
        chain.append(part)
        if not isinstance(part, _WRAPPERS):
            break
    if not isinstance(chain[-1], _ENSEMBLES):
        raise ValueError(
            f"estimator must average its members, which {type(chain[-1]).__name__} is "
            "not known to do. Use RandomForestRegressor or ExtraTreesRegressor, or put "
            "the model in a BaggingRegressor."
        )
    return chain


def _check_unseen(spread: Floats, points: Any) -> None:
    agreed = spread <= 1e-9 * abs(np.reshape(points, spread.shape))
    if agreed.all(axis=1).mean() > 0.9:
        raise ValueError(
            "The members of the frozen estimator agree on nearly all rows of X, as "
            "they do on their training rows. Pass rows that they have not seen and "
            "that will not calibrate, or pass the estimator unfrozen."
        )


def _spread(model: Any, X: Any) -> Floats:
    """Return the standard deviation of the members' predictions, as (n, m)."""
    model, X = last_model(model, X)
    if isinstance(model, MultiOutputRegressor):
        return np.hstack([_spread(each, X) for each in model.estimators_])
    # Welford's running sums, so that memory does not grow with the members.
    mean: Any = 0.0
    squares: Any = 0.0
    for count, prediction in enumerate(_member_predictions(model, X), start=1):
        step = prediction - mean
        mean = mean + step / count
        squares = squares + step * (prediction - mean)
    return np.sqrt(squares / len(model.estimators_)).reshape(len(mean), -1)


def _member_predictions(ensemble: Any, X: Any) -> Iterator[Floats]:
    bagging = isinstance(ensemble, BaggingRegressor)
    # The members were fitted on a plain array, without the names of a table.
    dtype = None if bagging else np.float32
    X = check_array(X, accept_sparse="csr", dtype=dtype, ensure_all_finite=False)
    for index, member in enumerate(ensemble.estimators_):
        yield member.predict(
            X[:, ensemble.estimators_features_[index]] if bagging else X
        )
