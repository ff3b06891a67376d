"""Notice columns that are in another order than the targets, or than before."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from mapie_maxrank._models.predict import Predictor
from mapie_maxrank._read.columns import order_by_name
from mapie_maxrank._read.targets import Targets
from mapie_maxrank._validation import Floats, brief, warn

_FEWEST_ROWS = 8
_MOST_ROWS = 128
_MOST_TARGETS = 32
_FAR_BETTER = 4  # A column fits far better if its mean error is this many times lower.


def warn_if_permuted(points: Floats, y: Floats, names: Sequence[str]) -> None:
    """Warn if another column of the predictions fits a target far better."""
    if len(y) < _FEWEST_ROWS or len(names) == 1:
        return
    step = -(-len(y) // _MOST_ROWS)
    for target, other in _better_columns(points[::step], y[::step]):
        # If a target is mostly 0, the column with the smallest predictions fits it best
        # by accident. So confirm the finding on the rows where it has another value.
        rows = abs(y[:, target] - np.nanmedian(y[:, target])) > 0
        pair = [target, other]
        if rows.sum() >= _FEWEST_ROWS and (0, 1) in _better_columns(
            points[:, pair][rows], y[:, pair][rows]
        ):
            warn(
                f"The predictions for target {brief(names[other])} fit target "
                f"{brief(names[target])} far better than its own do, so the columns "
                "seem to be in another order than those of y. Put both in one order, "
                "or give the regressor tables with the same names."
            )
            return


def check_order_is_kept(targets: Targets, previous: Targets) -> None:
    """Refuse a y whose columns are in another order than in the previous call."""
    order = order_by_name(targets.names, previous.names) or []
    if previous.named and targets.named and order != sorted(order):
        raise ValueError(
            f"y_conformalize has the columns {brief(targets.names)}, but last time "
            f"they were {brief(previous.names)}. Use the order of the predictions, on "
            "a new regressor if that has changed."
        )


def warn_if_features_moved(predictor: Predictor, previous: Predictor) -> None:
    """Warn if one model is conformalized again on features in another order."""
    names = predictor.feature_names or []
    old_names = previous.feature_names or []
    is_reordered = names != old_names and set(names) == set(old_names)
    if is_reordered and predictor.model.point[0] is previous.model.point[0]:
        warn(
            f"X_conformalize has the columns {brief(names)}, but last time they were "
            f"{brief(old_names)}. The model does not say which order it was fitted on, "
            "so it gets the new order from now on. Make sure that this one is right."
        )


def _better_columns(points: Floats, y: Floats) -> list[tuple[int, int]]:
    """Return targets, each with the column that fits it far better than its own."""
    gaps = np.isnan(y)
    counts = np.maximum(len(y) - gaps.sum(axis=0), 1)

    def mean(values: Floats) -> Floats:
        return np.where(gaps, 0, values).sum(axis=0) / counts

    own_errors = mean(abs(y - points))
    spread = mean(abs(y - mean(y)))
    # Comparing all pairs would be slow, so only the worst predicted targets are tried.
    relative_errors = own_errors / np.where(spread > 0, spread, np.inf)
    worst = np.argsort(-relative_errors)[:_MOST_TARGETS]
    errors = cdist(y[:, worst].T, points.T, "cityblock")
    for place in np.flatnonzero(counts[worst] < len(y)):  # These targets have gaps.
        errors[place] = np.nansum(abs(points - y[:, [worst[place]]]), axis=0)
    errors /= counts[worst, np.newaxis]
    # The other column must suit this target far better than its own target, too.
    # Otherwise a poor model of one target would be enough.
    misplaced = _FAR_BETTER * errors < np.minimum.outer(own_errors[worst], own_errors)
    best = np.where(misplaced, errors, np.inf).argmin(axis=1)
    return [(worst[k], best[k]) for k in np.flatnonzero(misplaced.any(axis=1))]
