"""A scale for each row that is learnt from the errors of any model."""

from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.utils import Tags

from mapie_maxrank._checks.training import check_training
from mapie_maxrank._models.estimators import is_frozen, private_generator
from mapie_maxrank._models.feature_order import feature_names
from mapie_maxrank._models.fit_params import read_fit_params
from mapie_maxrank._models.groups import groups_in, with_groups
from mapie_maxrank._models.predict import Model, Predictor
from mapie_maxrank._models.splits import CvLike, Splits, splits_of
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._read.containers import check_same_rows, count_rows, take_rows
from mapie_maxrank._read.labels import read_labels
from mapie_maxrank._read.targets import read_targets
from mapie_maxrank._spread.base import BaseSpread, positive_mean
from mapie_maxrank._spread.encoding import encode, learn_encoding
from mapie_maxrank._validation import Floats, Indices, Seed, brief

__all__ = ["ResidualSpread"]

# This is added to every relative scale. Without it, a few misjudged rows with tiny
# scales would get huge scores, and so widen all the intervals.
_OFFSET = 0.2
_SMALLEST_LEAF = 5
# Both of these limits apply to each tree.
_MOST_LEAVES = 1000
_MOST_LEAF_VALUES = 16_000


class ResidualSpread(BaseSpread):
    """Any model, with a second one that predicts how hard each row is.

    With ``conformity_score="std_normalized"``, it gives intervals that are wide where
    the model tends to err, and it spends no calibration rows. The errors come from
    cross-validation on the training rows. A small forest learns their size from X and
    the model's predictions. The method is this project's own: the coverage is
    guaranteed, but a gain in width is not.

    Parameters
    ----------
    estimator : regressor
        A multi-output regressor, or a single-output one that is copied per target.
        Wrap a fitted model in ``FrozenEstimator`` to keep it as it is.
    spread_estimator : regressor, default=None
        Learns the absolute errors, each divided by its target's mean. It gets a matrix
        of the features and the predictions, in which categories are codes, and missing
        values are filled and flagged. By default, 50 extra trees of bounded size, which
        get the predictions in units of ``mean_residual_``.
    cv : int, cross-validator or iterable of splits, default=5
        A number of shuffled folds, or a splitter such as ``TimeSeriesSplit``. Only the
        rows that it holds out are learnt from. A frozen model needs no folds.
    n_jobs : int, default=None
        How many fits joblib runs at once.
    random_state : int or RandomState, default=None
        Seeds the folds and the default forest. With ``groups``, ``None`` gives
        unshuffled folds of balanced sizes.

    Attributes
    ----------
    estimators_ : list of regressors
        The model fitted on all rows: one for all targets, or one per target.
    spread_estimators_ : list of regressors
        Likewise for the model of the errors.
    mean_residual_ : ndarray of shape (n_targets,)
        Each target's mean absolute error, or 1 where that is 0.

    See Also
    --------
    EnsembleSpread : For forests, without the extra fits.

    Notes
    -----
    The scale is ``(predicted relative error + 0.2) * mean_residual_``. Of a sparse X,
    the 200 fullest columns are used. Columns of lists or arrays are not. If X is not a
    table, as with images or free text, the scale depends on the predictions alone.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from mapie_maxrank import JointSplitConformalRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(1000, 1))
    >>> Y = X * rng.normal(size=(1000, 2))  # noise that grows with X
    >>> model = ResidualSpread(Ridge(), random_state=0).fit(X[:500], Y[:500])
    >>> regressor = JointSplitConformalRegressor(model, 0.9, "std_normalized")
    >>> regressor = regressor.conformalize(X[500:], Y[500:])
    >>> _, intervals = regressor.predict_interval([[0.1], [0.9]])
    >>> easy, hard = intervals[:, 0, 1, 0] - intervals[:, 0, 0, 0]
    >>> bool(hard > 2 * easy)
    True
    """

    # Under metadata routing, ask for groups by default, as GroupKFold does.
    __metadata_request__fit: ClassVar = {"groups": True}
    # The predictions are divided by this before they become features. fit sets it, and
    # the default serves stored models that lack it.
    _units: Floats | float = 1.0

    def __init__(
        self,
        estimator: RegressorMixin,
        *,
        spread_estimator: RegressorMixin | None = None,
        cv: CvLike = 5,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.spread_estimator = spread_estimator
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        **fit_params: Any,
    ) -> "ResidualSpread":
        """Fit copies of the model, and learn where they err.

        Parameters
        ----------
        X : array-like of length n_samples
            The training rows. Never pass calibration rows. A frozen model must also be
            given rows that it has not seen.
        y : array-like of shape (n_samples, n_targets) or (n_samples,)
            The targets.
        groups : array-like of shape (n_samples,), default=None
            Rows that must share a fold; passed to the cross-validator.
        **fit_params : dict
            Passed to the model's ``fit``. Values with one entry per row are split with
            the rows, but a validation set stays whole.

        Returns
        -------
        self
        """
        if y is None:
            raise ValueError(
                "ResidualSpread requires y to be passed, but the target y is None. "
                "Even a frozen model needs it, to measure its errors."
            )
        check_training(
            {"X": X, "y": y, "groups": groups},
            fit_params,
            {"estimator": self.estimator, "spread_estimator": self.spread_estimator},
            is_resampled=not is_frozen(self.estimator),
        )
        y, targets = read_targets(y, "y", nan_policy="omit")
        if np.isnan(y).any():
            raise ValueError(
                "y holds NaN, but ResidualSpread needs complete rows. Fit one per "
                'target on its own rows, as a regressor with nan_policy="omit" does '
                "unless the model is frozen."
            )
        check_same_rows(count_rows(X), y, "X", "y")
        trainer = Trainer(
            X=X,
            y=targets.shaped(y),
            targets=targets,
            params=with_groups(read_fit_params(fit_params, targets), groups),
            n_jobs=self.n_jobs,
        )
        full_model, fold_models, held_out = self._fit_models(trainer)

        # Predict each row with a model that did not see it.
        parts = []
        for model, rows in zip(fold_models, held_out, strict=True):
            predictor = Predictor(
                model=Model(model),
                targets=targets,
                params={},
                with_std=[],
                n_rows=len(y),
            )
            prediction, targets = predictor.predict_first(take_rows(X, rows))
            parts.append(prediction.point)
        points = np.vstack(parts)
        rows = np.concatenate(held_out)

        # Learn the size of those errors.
        encoding = learn_encoding(X)
        residuals = abs(y[rows] - points)
        mean = positive_mean(residuals)
        # Trees treat a feature as constant if it varies by less than 1e-7, so rescale.
        units = mean if self.spread_estimator is None else 1.0
        features = encode(take_rows(X, rows), encoding, points / units)
        # Pass a 1-D y for one target, since single-output models warn about a column.
        relative = residuals[:, 0] / mean if len(mean) == 1 else residuals / mean
        trainer = replace(trainer, X=features, y=relative, params={})
        spread_estimator = self._spread_estimator(*residuals.shape)
        (self.spread_estimators_,) = trainer.fit(spread_estimator)

        self.estimators_ = full_model
        self.mean_residual_ = mean
        self._encoding = encoding
        self._units = units
        self._flat = targets.flat
        self._feature_names = feature_names(X)
        # A frozen model may name its outputs, and have them in another order than y.
        self._order = targets.reordered.get("point") or list(range(len(mean)))
        return self

    def _fit_models(
        self, trainer: Trainer
    ) -> tuple[list[RegressorMixin], list[list[RegressorMixin]], list[Indices]]:
        """Return the model of all rows, those of the folds, and their unseen rows."""
        if not is_frozen(self.estimator):
            splits = self._splits(trainer.X, trainer.y, groups_in(trainer.params))
            trainer = replace(trainer, subsets=splits)
            full_model, *fold_models = trainer.fit(self.estimator)
            return full_model, fold_models, splits.held_out
        (full_model,) = trainer.fit(self.estimator)
        if len(full_model) > 1:
            raise ValueError(
                f"The frozen estimator does not predict all {len(full_model)} targets "
                "of y. Wrap each target's model in a ResidualSpread of its own, and "
                "pass those to the regressor as a list."
            )
        return full_model, [full_model], [np.arange(len(trainer.y))]

    def _splits(self, X: ArrayLike, y: Floats, groups: ArrayLike | None) -> Splits:
        if self.cv is None or isinstance(self.cv, str) or self.cv in (0, 1):
            raise ValueError(
                f"cv must be at least 2 or a cross-validator, got {brief(self.cv)}. A "
                "fitted model needs no folds, and goes in as a FrozenEstimator."
            )
        cv = self.cv
        if groups is not None and isinstance(cv, Integral):
            # A regressor's resample may hold fewer groups than there are folds.
            n_groups = len(read_labels(groups, "groups", len(y)).distinct)
            if n_groups > 1:
                cv = min(int(cv), n_groups)
            else:
                groups = None
        splits = splits_of(cv, self.random_state, groups, X, y)
        if not (splits.held_out and all(map(len, splits.held_out))):
            raise ValueError(
                "cv must hold rows out of each fit. Use KFold, GroupKFold or "
                "TimeSeriesSplit."
            )
        return splits

    def _spread_estimator(self, n_rows: int, n_targets: int) -> RegressorMixin:
        if self.spread_estimator is not None:
            return self.spread_estimator
        # Leaves grow with the rows, which keeps the time linear and the pickle small.
        n_leaves = max(min(_MOST_LEAVES, _MOST_LEAF_VALUES // n_targets), 16)
        return ExtraTreesRegressor(
            50,
            min_samples_leaf=max(_SMALLEST_LEAF, n_rows // n_leaves),
            max_features=0.4,
            n_jobs=self.n_jobs,
            random_state=private_generator(self.random_state).randint(2**31 - 1),
        )

    @property
    def _first_model(self) -> RegressorMixin:
        return self.estimators_[0]

    def _points(self, X: ArrayLike) -> Floats:
        points = self._outputs(self.estimators_, X)[:, self._order]
        return points[:, 0] if self._flat else points

    def _scale(self, X: ArrayLike, points: Floats) -> Floats:
        features = encode(X, self._encoding, points / self._units)
        relative = self._outputs(self.spread_estimators_, features)
        return (np.maximum(relative, 0) + _OFFSET) * self.mean_residual_

    def _outputs(self, estimators: list[RegressorMixin], X: ArrayLike) -> Floats:
        return Model(estimators).outputs(X, {}, len(self._order), [])["point"].matrix()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = tags.target_tags.single_output = True
        return tags
