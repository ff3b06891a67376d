"""The stored format, and one file per older format."""

from mapie_maxrank.regression._storage.removed_modules import register_aliases

register_aliases()
