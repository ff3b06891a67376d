"""Compare corrections on one model's predictions."""

from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_maxrank import metrics
from mapie_maxrank._checks.row_order import warn_if_rows_are_reordered
from mapie_maxrank._levels import check_alpha, check_probability
from mapie_maxrank._progress import progress_bar
from mapie_maxrank._read.containers import check_same_rows
from mapie_maxrank._read.numbers import has_values, read_table
from mapie_maxrank._read.targets import read_scale, targets_of
from mapie_maxrank._validation import Floats, check_count, check_nan_policy
from mapie_maxrank.corrections import Correction, EmpiricalCopula, GumbelCopula
from mapie_maxrank.corrections._counts import Counts
from mapie_maxrank.corrections.registry import available_corrections, get_correction
from mapie_maxrank.regression import JointSplitConformalRegressor

_MEASURES = ["joint_coverage", "worst_target_coverage", "mean_width", "log_volume"]


def compare_corrections(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    confidence_level: float = 0.9,
    corrections: Iterable[str | Correction] | Mapping[str, Any] | None = None,
    *,
    n_splits: int = 100,
    calibration_size: float = 0.5,
    random_state: int | np.random.Generator | None = None,
    progress: bool = True,
    scale: ArrayLike | None = None,
    nan_policy: str = "raise",
) -> pd.DataFrame:
    """Measure corrections on absolute residuals, over random calibration/test splits.

    To keep the guarantee, conformalize on other rows than those that you chose the
    correction on.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples, n_targets)
        True and predicted values of rows that the model was not fitted on.
    confidence_level : float, default=0.9
        The joint coverage asked for.
    corrections : iterable of str or Correction, or dict of them, default=None
        A dict's keys label the rows. By default all registered corrections, less
        the copulas if their extra is not installed.
    n_splits : int, default=100
        The number of splits. Every correction sees the same ones.
    calibration_size : float, default=0.5
        The share of the rows that calibrate.
    random_state : int or Generator, default=None
        Seeds the splits.
    progress : bool, default=True
        Whether a run of more than two seconds shows a progress bar.
    scale : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
        Positive numbers that divide the residuals, as in the regressors.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, NaN in ``y_true`` means "not measured". If there are such gaps,
        ``corrections`` defaults to those that accept them.

    Returns
    -------
    DataFrame
        One row per correction: ``guarantee``, then ``joint_coverage``,
        ``worst_target_coverage``, ``mean_width`` and ``log_volume``, each as the mean
        over the splits and with its standard deviation in ``<name>_std``. Too few
        rows show as an infinite width. If some correction allows misses, each is
        measured against its own promise, which a column ``allowed_misses`` shows.

    See Also
    --------
    mapie_maxrank.plotting.plot_comparison : Draw the table.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> errors = 2 * rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 5))
    >>> names = ["none", "bonferroni", "max_rank"]
    >>> table = compare_corrections(errors, 0 * errors, 0.9, names, random_state=0)
    >>> table[["joint_coverage", "mean_width"]].round(2)
                joint_coverage  mean_width
    correction
    none                  0.75        7.23
    bonferroni            0.95       10.38
    max_rank              0.90        9.14
    """
    check_alpha(confidence_level)
    omit_nan = check_nan_policy(nan_policy)
    warn_if_rows_are_reordered({"y_true": y_true, "y_pred": y_pred, "scale": scale})
    true, predicted, scales = _line_up(y_true, y_pred, scale, nan_policy)
    counts = Counts.of(true, omit_nan)
    rules = _usable(counts.has_gaps) if corrections is None else _by_label(corrections)
    counted = np.flatnonzero(has_values(true))
    share = check_probability(calibration_size, "calibration_size")
    n_calibration = int(share * len(counted))
    if n_calibration == 0:
        raise ValueError(
            f"calibration_size={calibration_size} of {len(counted)} row(s) leaves none "
            "to calibrate on. Give more rows or a larger share."
        )
    rng = np.random.default_rng(random_state)
    results = np.empty((check_count(n_splits, "n_splits"), len(rules), len(_MEASURES)))
    for split in progress_bar(range(len(results)), progress):
        rows, test = np.split(rng.permutation(counted), [n_calibration])
        seen, new = (None, None) if scale is None else (scales[rows], scales[test])
        for index, rule in enumerate(rules.values()):
            regressor = JointSplitConformalRegressor(
                "precomputed", confidence_level, correction=rule, nan_policy=nan_policy
            ).conformalize(predicted[rows], true[rows], scale=seen)
            _, intervals = regressor.predict_interval(
                predicted[test], allow_infinite_bounds=True, scale=new
            )
            results[split, index] = _measure(true[test], intervals, rule.allowed_misses)

    table = pd.DataFrame(
        {"guarantee": [rule.guarantee for rule in rules.values()]},
        index=pd.Index(list(rules), name="correction"),
    )
    with np.errstate(invalid="ignore"):
        # The standard deviation of infinite widths is NaN.
        for name, values in zip(_MEASURES, results.T, strict=True):
            table[name] = values.mean(axis=1)
            table[f"{name}_std"] = values.std(axis=1)
    if any(allowed := [rule.allowed_misses for rule in rules.values()]):
        table["allowed_misses"] = allowed
    # plot_comparison needs this to turn a volume into a typical width.
    table.attrs["n_targets"] = true.shape[1]
    return table


def _usable(has_gaps: bool) -> dict[str, Correction]:
    """Return the registered corrections that can run here."""
    not_installed = () if find_spec("copulae") else (GumbelCopula, EmpiricalCopula)
    return {
        name: rule
        for name, rule in _by_label(available_corrections()).items()
        if not isinstance(rule, not_installed) and (rule.accepts_gaps or not has_gaps)
    }


def _by_label(corrections: Any) -> dict[str, Correction]:
    if isinstance(corrections, str | Correction):
        corrections = [corrections]
    if not isinstance(corrections, Mapping):
        corrections = {str(each): each for each in corrections}
    return {label: get_correction(each) for label, each in corrections.items()}


def _line_up(
    y_true: Any, y_pred: Any, scale: Any, nan_policy: str
) -> tuple[Floats, Floats, Any]:
    """Return y, the predictions and the scales, with columns in the order of y."""
    true = read_table(y_true, "y_true")
    predicted = read_table(y_pred, "y_pred")
    matrix = true.matrix(nan_policy)
    targets = targets_of(true)
    points, targets = targets.learn(predicted, "point")
    check_same_rows(len(points), matrix, "y_pred", "y_true")
    return matrix, points, read_scale(scale, targets, len(matrix))


def _measure(y: Floats, intervals: Floats, allowed_misses: int) -> list[float]:
    joint = metrics.joint_coverage_score(y, intervals, allowed_misses=allowed_misses)
    return [
        joint.item(),
        np.nanmin(metrics.marginal_coverage_score(y, intervals)),
        metrics.mean_width_score(intervals).item(),
        metrics.mean_log_volume_score(intervals).item(),
    ]
