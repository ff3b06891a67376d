"""Only for old pickles, which name this module; see ``_storage/format_1.py``."""

from mapie_maxrank.regression._storage.format_1 import StandIn

_Scale = StandIn
