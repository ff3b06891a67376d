"""Open the pickles of format 2, whose records are dictionaries with older keys."""

from typing import Any

import numpy as np

from mapie_maxrank._validation import Floats

Record = dict[str, Any]


def migrate(stored: Record) -> Record:
    """Return the attributes of a regressor in format 3, given those of format 2."""
    attributes = dict(stored)
    if fitted := attributes.get("_fitted"):
        attributes["_fitted"] = fitted | {"targets": _targets(fitted["targets"])}
    if states := [_state(old) for old in attributes.pop("_states", None) or []]:
        attributes["_main_state"] = states[0]
        if states[0]["resamples"]:
            attributes["_further_levels"] = states[1:]
        elif len(states) == 2:
            attributes["_symmetric_state"] = states[1]
    return attributes


def with_newer_settings(attributes: Record) -> Record:
    """Add the parameters that formats 1 and 2 lack, with their defaults.

    ``side``, and ``nan_policy`` in early pickles of format 3, need no entry among the
    attributes, because ``BaseJointRegressor`` has defaults for them.
    """
    added = {"update_every": None} if "delay" in attributes else {}
    if "_settings" in attributes:  # A later change to the parameters must be noticed.
        added["_settings"] = attributes["_settings"] | added | {"side": "both"}
    return attributes | added


def _state(old: Record) -> Record:
    predictor = old["predictor"] | {"targets": _targets(old["predictor"]["targets"])}
    moved = {key: predictor.pop(key) for key in ("scaled", "residual_models")}
    resamples = old["resamples"] and _resamples(old["resamples"])
    tracker = old["tracker"] and _tracker(old["tracker"], old["calibration"]["scores"])
    migrated = {"predictor": predictor, "resamples": resamples, "tracker": tracker}
    return old | moved | migrated


def _tracker(old: Record, window: Floats) -> Record:
    # Format 2 stored only the window's scores, so take the extremes from those.
    kept = {key: value for key, value in old.items() if key != "spread"}
    return kept | {"update_every": 1, "lowest": window.min(0), "highest": window.max(0)}


def _resamples(old: Record) -> Record:
    if old["members"] is None:
        return old
    # Format 2 listed each ensemble's models, padded with -1. The padding lands in an
    # extra last row, which is then dropped.
    members = np.zeros((len(old["models"]) + 1, len(old["members"])), dtype=bool)
    members[old["members"].T, np.arange(len(old["members"]))] = True
    return old | {"members": members[:-1]}


def _targets(old: Record) -> Record:
    return old | {"reordered": dict.fromkeys(old["reordered"])}
