"""Set the quantile that a model predicts, also inside its wrappers and searches."""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

from sklearn.base import RegressorMixin
from sklearn.metrics import make_scorer, mean_pinball_loss

from mapie_maxrank._models.estimators import (
    check_fittable,
    fresh_copy,
    inner_model,
    param_name,
)
from mapie_maxrank._models.trainer import Trainer
from mapie_maxrank._validation import Params

MEDIAN = Fraction(1, 2)

_LOSSES = ("loss", "objective", "loss_function")
# The searches of scikit-learn, Optuna and scikit-optimize keep their grids under these.
_GRIDS = {"param_grid", "param_distributions", "search_spaces"}


def fit_quantile(
    trainer: Trainer, estimator: RegressorMixin, quantile: Fraction
) -> list[list[RegressorMixin]]:
    """Fit one quantile of each target, as ``Trainer.fit`` fits its mean."""
    check_fittable(estimator)
    return trainer.fit(_with_quantile(estimator, float(quantile)), per_target=True)


def _with_quantile(model: RegressorMixin, quantile: float) -> RegressorMixin:
    """Return an unfitted copy that predicts the quantile."""
    params = dict(_quantile_params(model, quantile))
    configured = fresh_copy(model)
    configured.set_params(**params)
    return configured


def _quantile_params(
    model: RegressorMixin, quantile: float
) -> Iterator[tuple[str, Any]]:
    """Yield what ``set_params`` needs to make a model, or its wrapper, predict it."""
    params = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    if setting := _own_quantile_param(params, quantile):
        yield setting
        if _is_catboost_quantile(metric := params.get("eval_metric")):
            # Otherwise the model would stop early on the quantile that it was given.
            yield "eval_metric", _catboost_quantile(metric, quantile)
        return
    inner = inner_model(model)
    if inner is None:
        raise ValueError(
            f"estimator {type(model).__name__} is not set to predict quantiles. Use "
            "QuantileRegressor, gradient boosting with loss='quantile' or its "
            "library's equivalent, or pass fitted [lower, upper, median] models with "
            "prefit=True."
        )
    inner_params = dict(_quantile_params(inner[1], quantile))
    yield from ((f"{inner[0]}__{key}", value) for key, value in inner_params.items())
    for name in params.keys() & _GRIDS:
        grids = params[name]
        if isinstance(grids, tuple):  # scikit-learn takes several grids only as a list.
            grids = list(grids)
        yield name, _grids_with_quantile(grids, inner_params, quantile)
        # The default score, R², would favour the models that fit the mean best.
        if any(grids) and params["scoring"] is None:
            loss = make_scorer(
                mean_pinball_loss, alpha=quantile, greater_is_better=False
            )
            yield "scoring", loss


def _grids_with_quantile(grids: Any, setting: Iterable[str], quantile: float) -> Any:
    """Update a grid or a list of them, and keep the form that the search was given."""
    if isinstance(grids, Mapping):
        return _grid_with_quantile(grids, setting, quantile)
    if isinstance(grids, list | tuple):
        updated = [_grids_with_quantile(each, setting, quantile) for each in grids]
        return type(grids)(updated)
    return grids  # BayesSearchCV may pair a grid with its number of trials.


def _grid_with_quantile(
    grid: Mapping[str, Any], setting: Iterable[str], quantile: float
) -> Params:
    """Set the quantile of the models that a search swaps in, and check the grid.

    ``setting`` lists the parameters that set the quantile of the model being searched.
    """
    grid = dict(grid)
    setting = set(setting)
    # Sorting puts a step such as "m" before its own parameters, such as "m__alpha".
    for key in sorted(grid):
        within = {each for each in setting if each.startswith(f"{key}__")}
        if within:
            setting = setting - within | {
                f"{key}__{name}"
                for model in _choices(grid[key])
                for name, _ in _quantile_params(model, quantile)
            }
            models = [_with_quantile(model, quantile) for model in _choices(grid[key])]
            is_distribution = _choices(grid[key]) is not grid[key]
            grid[key] = type(grid[key])(models) if is_distribution else models
        elif key in setting or _may_undo_the_quantile(key, grid[key]):
            raise ValueError(
                f"The search in estimator varies {key!r}, which sets the quantile. "
                "Leave it out of the search."
            )
    return grid


def _choices(values: Any) -> Any:
    """Return a list of values, or those of Optuna's or scikit-optimize's categories."""
    return getattr(values, "choices", getattr(values, "categories", values))


def _may_undo_the_quantile(key: str, values: Any) -> bool:
    name = param_name(key)
    if name in _LOSSES:
        return any("quantile" not in str(value).lower() for value in _choices(values))
    return name == "steps"


def _own_quantile_param(params: Params, quantile: float) -> tuple[str, Any] | None:
    losses = {key: params[key] for key in _LOSSES if params.get(key) is not None}
    for key, loss in losses.items():
        if loss == "reg:quantileerror":  # XGBoost
            return "quantile_alpha", quantile
        if _is_catboost_quantile(loss):
            return key, _catboost_quantile(loss, quantile)
        if loss == "quantile":
            # LightGBM accepts `quantile` but ignores it. It uses `alpha`, which
            # get_params does not list until it has been set.
            if "boosting_type" in params:
                return "alpha", quantile
            names = [name for name in ("quantile", "alpha") if name in params]
            return (names[0], quantile) if names else None
    if "default_quantiles" in params:  # quantile-forest
        return "default_quantiles", quantile
    # DummyRegressor has a `quantile`, but ignores it under its other strategies.
    ignored = losses or "boosting_type" in params
    ignored = ignored or params.get("strategy") in ("mean", "median", "constant")
    return ("quantile", quantile) if "quantile" in params and not ignored else None


def _is_catboost_quantile(metric: Any) -> bool:
    # Each copy predicts one quantile, so a loss of several is replaced as well.
    return str(metric).partition(":")[0] in ("Quantile", "MultiQuantile")


def _catboost_quantile(metric: Any, quantile: float) -> str:
    """Set the quantile in a text such as ``"Quantile:alpha=0.5;delta=0"``."""
    options = metric.partition(":")[2].split(";")
    kept = [each for each in options if each and not each.startswith("alpha=")]
    return "Quantile:" + ";".join([f"alpha={quantile}", *kept])
