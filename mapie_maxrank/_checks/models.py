"""Notice models that cannot be reset, serve several targets, or waste their spread."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.frozen import FrozenEstimator

from mapie_maxrank._models.estimators import (
    is_spread_wrapper,
    layers,
    parts_of,
    unwrapped,
)
from mapie_maxrank._validation import Floats, brief, warn, warn_of_coverage


def warn_unless_resettable(
    estimator: RegressorMixin, name: str, is_resampled: bool = False
) -> None:
    """Warn if copies of the estimator would keep what it has learnt."""
    if not hasattr(estimator, "fit"):  # It will be refused, or stands for the default.
        return
    for part in parts_of(estimator):
        if isinstance(part, FrozenEstimator):
            # A frozen model leaks only if its training rows are also to be held out.
            kept = is_resampled
        else:
            resets = _has_any(part, "get_params", "__sklearn_clone__")
            kept = _learns(part) and not resets and not isinstance(part, type)
        if kept:
            warn_of_coverage(
                f"{name} cannot be reset: its {type(part).__name__} is copied with all "
                "that it has learnt. If it was trained on rows that calibrate, the "
                "intervals will be too narrow. Give it get_params and build the model "
                "inside fit, or use a trained model with prefit=True and new rows."
            )
            return


def warn_of_unused_spread(estimators: Iterable[RegressorMixin]) -> None:
    """Warn if a model predicts a spread. Call this only if no score uses one."""
    for part in (part for estimator in estimators for part in layers(estimator)):
        if is_spread_wrapper(part):
            warn(
                f"The spread that {type(part).__name__} predicts is not used, so the "
                "widths do not follow it. Set conformity_score='std_normalized', or "
                "pass the model without that wrapper."
            )
            return


def warn_of_shared_model(
    estimators: Sequence[RegressorMixin], predictions: Floats, names: list[str]
) -> None:
    """Warn if a list with a model per target holds one fitted object several times."""
    first_target: dict[int, int] = {}
    for k, estimator in enumerate(estimators):
        first = first_target.setdefault(id(unwrapped(estimator)), k)
        # Pipelines may share a model on purpose, and each give it other features.
        if first != k and np.allclose(predictions[:, first], predictions[:, k], atol=0):
            warn(
                f"estimator has the same model object for the targets "
                f"{brief(names[first])} and {brief(names[k])}, so both get the "
                "predictions of its last fit, and the intervals may be far too wide. "
                "Fit a copy per target, as in [clone(model).fit(X, Y[c]) for c in Y]."
            )
            return


def _learns(part: Any) -> bool:
    """Tell whether an object keeps what it learns, and applies that to new rows.

    One method is no proof: SciPy's distributions have ``fit``, and the families of
    statsmodels have ``predict``.
    """
    keeps = _has_any(part, "fit", "save", "save_model")
    applies = _has_any(part, "predict", "transform")
    is_network = hasattr(part, "state_dict")
    return (keeps and applies) or is_network


def _has_any(part: Any, *names: str) -> bool:
    return any(hasattr(part, name) for name in names)
