"""Notice ``fit_params`` and ``predict_params`` that cannot work as meant."""

from mapie_maxrank._models.estimators import param_name
from mapie_maxrank._models.fit_params import OFFSETS
from mapie_maxrank._read.containers import has_an_entry_per_row
from mapie_maxrank._validation import Params, warn, warn_of_coverage

_STARTING_MODELS = {"init_model", "xgb_model"}


def warn_of_offsets(params: Params) -> None:
    """Warn if the model is fitted around an offset, which its predictions will lack."""
    for key, value in params.items():
        if param_name(key) in OFFSETS and value is not None:
            warn(
                f"fit_params[{key!r}] is an offset, which predict does not get and "
                "leaves out. The predictions are then biased, and the intervals far "
                "too wide. Add the offset to the model's predictions yourself, and "
                "pass those with estimator='precomputed'."
            )


def warn_of_trained_models(params: Params) -> None:
    """Warn if all resampled fits would start from one model, like ``init_model``."""
    for key, value in params.items():
        # The boosting libraries also take such a model as a file name, or as bytes.
        is_starting_model = param_name(key) in _STARTING_MODELS and value is not None
        if is_starting_model or hasattr(value, "predict"):
            warn_of_coverage(
                f"fit_params[{key!r}] is a trained model, which cannot be reset "
                "between resamples. If it was trained on these rows, the intervals "
                "will be too narrow. Train it on other rows."
            )


def warn_of_row_params(params: Params, n_calibration_rows: int) -> None:
    """Warn if a parameter that is reused for all rows describes particular rows."""
    for key, value in params.items():
        if isinstance(value, dict):
            warn_of_row_params(value, n_calibration_rows)
        elif has_an_entry_per_row(value, n_calibration_rows):
            warn_of_coverage(
                f"predict_params[{key!r}] has one entry per calibration row, but the "
                "same values are passed for all later rows, which voids the guarantee "
                "if they belong to particular rows. Put such values in X, or use "
                "estimator='precomputed'."
            )
