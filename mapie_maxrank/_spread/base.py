"""What the two wrappers that predict a scale for each row have in common."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted

from mapie_maxrank._models.estimators import layers
from mapie_maxrank._models.feature_order import in_order, public_names
from mapie_maxrank._validation import Floats


class BaseSpread(RegressorMixin, BaseEstimator, ABC):
    """A wrapper whose ``predict`` serves ``conformity_score="std_normalized"``."""

    estimator: RegressorMixin
    # Under metadata routing, a pipeline passes on only what its steps ask for.
    __metadata_request__predict: ClassVar = {"return_std": True}
    # The layers below cannot import this class, so they recognise it by this mark.
    _is_spread_wrapper = True
    # fit sets this, and the default serves stored models that lack it.
    _feature_names: list[str] | None = None

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict with the wrapped model.

        Parameters
        ----------
        X : array-like of length n_samples
            Passed to the model. A table's columns are matched by name.
        return_std : bool, default=False
            Whether to return each prediction's scale as well.

        Returns
        -------
        points : ndarray of shape (n_samples, n_targets) or (n_samples,)
            The model's own predictions.
        scale : ndarray of the same shape
            Only if ``return_std`` is set. It is positive, and is meant to be
            conformalized rather than read as the deviation of the errors.
        """
        check_is_fitted(self)
        X = in_order(X, self._feature_names)
        points = self._points(X)
        if not return_std:
            return points
        return points, self._scale(X, points).reshape(np.shape(points))

    @property
    def n_features_in_(self) -> int:
        """The number of features that the model was fitted on."""
        return self._first_model.n_features_in_

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of the features. It is absent if X had no column names."""
        return public_names(self._feature_names, self._first_model)

    @property
    @abstractmethod
    def _first_model(self) -> RegressorMixin: ...

    @abstractmethod
    def _points(self, X: ArrayLike) -> Floats: ...

    @abstractmethod
    def _scale(self, X: ArrayLike, points: Floats) -> Floats: ...

    def get_metadata_routing(self) -> MetadataRouter:
        """Tell scikit-learn that ``fit`` passes on what the wrapped model asks for.

        Returns
        -------
        MetadataRouter
        """
        router = MetadataRouter(type(self).__name__).add_self_request(self)
        # Some models, such as AdaBoost, have no routing.
        with suppress(NotImplementedError):
            fit_to_fit = MethodMapping().add(caller="fit", callee="fit")
            router.add(estimator=self.estimator, method_mapping=fit_to_fit)
        return router

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(layers(self.estimator)[-1], BaseEstimator):
            inner = get_tags(self.estimator)
            tags.input_tags = inner.input_tags
            tags.target_tags = inner.target_tags
        return tags


def positive_mean(values: Floats) -> Floats:
    """Return each column's mean, or 1 if that is 0, since scales must be positive."""
    mean = values.mean(axis=0)
    return np.where(mean > 0, mean, 1.0)
