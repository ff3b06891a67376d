"""Pickle a regressor's state as plain data, so that private classes can change."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from mapie_maxrank._models.predict import Model, Predictor
from mapie_maxrank._read.targets import Targets
from mapie_maxrank.regression._pipeline import Fitted, State
from mapie_maxrank.regression._resampling.ensembles import Resamples
from mapie_maxrank.regression._steps.calibrate import Calibration
from mapie_maxrank.regression._steps.residual_models import ResidualModel
from mapie_maxrank.regression._steps.score import Scorer
from mapie_maxrank.regression._steps.track import Tracker
from mapie_maxrank.regression._storage import format_1, format_2

# Raise this, and migrate in `restore`, when the stored form of a record changes.
FORMAT_VERSION = 4

_TAG = "mapie_maxrank record"
_RECORDS: dict[str, Any] = {
    "calibration": Calibration,
    "conformalized": State,
    "fitted": Fitted,
    "model": Model,
    "predictor": Predictor,
    "resamples": Resamples,
    "residual_model": ResidualModel,
    "scorer": Scorer,
    "targets": Targets,
    "tracker": Tracker,
}
# These fields have been renamed in the code, but keep their names in the pickles.
_STORED_NAMES = {"columns_per_target": "sides", "ensemble_of_row": "committee_of_row"}
_FIELD_NAMES = {stored: field for field, stored in _STORED_NAMES.items()}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def store(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return a regressor's attributes, with each private record as a dictionary."""
    return _convert(attributes, _to_plain) | {"_format_version": FORMAT_VERSION}


def restore(stored: dict[str, Any]) -> dict[str, Any]:
    """Undo ``store``, for this format and every earlier one."""
    attributes = dict(stored)
    version = attributes.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This regressor was stored in format {version}, but this release reads up "
            f"to {FORMAT_VERSION}. Upgrade mapie_maxrank."
        )
    if version == 1:
        attributes = format_1.migrate(attributes)
    if version == 2:
        attributes = format_2.migrate(attributes)
    if version < 3:
        attributes = format_2.with_newer_settings(attributes)
    # Format 4 only added fields, and their defaults serve the pickles of format 3.
    return _convert(attributes, _from_plain)


def _convert(
    attributes: dict[str, Any], change: Callable[[Any], Any]
) -> dict[str, Any]:
    """Change the private attributes. The others are the user's own arguments."""
    return {
        key: change(value) if key.startswith("_") else value
        for key, value in attributes.items()
    }


def _to_plain(value: Any) -> Any:
    if type(value) in _TAGS:
        plain = {
            _STORED_NAMES.get(f.name, f.name): _to_plain(getattr(value, f.name))
            for f in fields(value)
        }
        return {_TAG: _TAGS[type(value)], **plain}
    return [_to_plain(item) for item in value] if type(value) is list else value


def _from_plain(value: Any) -> Any:
    if type(value) is dict and _TAG in value:
        values: dict[Any, Any] = {
            _FIELD_NAMES.get(key, key): _from_plain(item)
            for key, item in value.items()
            if key != _TAG
        }
        return _RECORDS[value[_TAG]](**values)
    return [_from_plain(item) for item in value] if type(value) is list else value
