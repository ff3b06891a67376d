"""Stand in for the private modules and classes that pickles of format 1 name.

pickle finds a class by importing its module. Python imports the packages above that
module first, and then takes it from ``sys.modules`` if they have put it there. So the
aliases are in place even if pickle makes the first import of this package.

Format 1 also names ``_base.Conformalized`` and
``corrections.classical._NoCorrectionBySide``, which must keep those names.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

_REMOVED_CLASSES = {
    "mapie_maxrank.regression._calibration": ["Calibration", "Group"],
    "mapie_maxrank.regression._folds": ["Folds"],
    "mapie_maxrank.regression._models": ["Model", "QuantileModel"],
    "mapie_maxrank.regression._residuals": ["_Scale"],
    "mapie_maxrank.regression._scores": ["TargetScore"],
    "mapie_maxrank.regression._targets": ["Targets"],
}


class StandIn:
    """Takes the place of a removed class, and holds the attributes in its pickles."""


def register_aliases() -> None:
    """Make each removed module importable, with ``StandIn`` for each of its classes."""
    for module_name, class_names in _REMOVED_CLASSES.items():
        module = module_from_spec(ModuleSpec(module_name, loader=None))
        for class_name in class_names:
            setattr(module, class_name, StandIn)
        sys.modules[module_name] = module
