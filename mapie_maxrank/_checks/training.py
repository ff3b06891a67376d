"""The checks that every ``fit`` makes before it begins."""

from typing import Any

from sklearn.base import RegressorMixin

from mapie_maxrank._checks.models import warn_unless_resettable
from mapie_maxrank._checks.params import warn_of_offsets
from mapie_maxrank._checks.row_order import warn_if_labelled_rows_are_reordered
from mapie_maxrank._models.fit_params import may_follow_rows
from mapie_maxrank._validation import Params


def check_training(
    inputs: dict[str, Any],
    fit_params: Params | None,
    estimators: dict[str, RegressorMixin],
    is_resampled: bool = False,
) -> None:
    """Check the inputs with an entry per row and the estimators, given by name."""
    fit_params = fit_params or {}
    row_params = {
        f"fit_params[{key!r}]": value
        for key, value in fit_params.items()
        if may_follow_rows(key)
    }
    warn_if_labelled_rows_are_reordered(inputs | row_params)
    warn_of_offsets(fit_params)
    for name, estimator in estimators.items():
        warn_unless_resettable(estimator, name, is_resampled)
