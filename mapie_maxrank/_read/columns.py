"""The one rule for matching columns to targets.

Columns go by name if they carry the targets' names, and otherwise by position. Once
a table has been matched, later tables in its place must have its names.
"""

import re
from collections.abc import Hashable, Sequence

from mapie_maxrank._validation import brief, warn


def order_by_name(columns: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return the position of each name, ignoring case and outer spaces if need be."""
    if columns == names:
        return list(range(len(names)))
    return _positions(columns, names) or _positions(_fold(columns), _fold(names))


def order_by_likeness(columns: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return the position of each name, even if all the columns add some words."""
    return order_by_name(columns, names) or _order_by_words(columns, names)


def order_on_first_sight(
    columns: Sequence[str], names: Sequence[str], argument: str
) -> list[int]:
    """Return the position of each target among columns that may have other names."""
    if order := order_by_likeness(columns, names):
        return order
    if _any_misplaced(columns, names):
        raise unexpected_columns(columns, names, argument)
    if _any_misplaced(_fold(columns), _fold(names)):
        warn(
            f"{argument} has the columns {brief(columns)}, which are matched to "
            f"{brief(names)} by position although some names suggest otherwise. Use "
            "the same names on both sides."
        )
    return list(range(len(names)))


def unexpected_columns(
    columns: Sequence[str], names: Sequence[str], argument: str
) -> ValueError:
    """Return the error for columns that cannot be matched."""
    return ValueError(
        f"{argument} has the columns {brief(columns)}, but {brief(names)} were "
        "expected. Use those names, or pass an array to match them by position."
    )


def _positions(
    keys: Sequence[Hashable], wanted: Sequence[Hashable]
) -> list[int] | None:
    position = {key: k for k, key in enumerate(keys)}
    if len(position) == len(wanted) and position.keys() == set(wanted):
        return [position[key] for key in wanted]
    return None


def _fold(names: Sequence[str]) -> list[str]:
    return [name.strip().casefold() for name in names]


def _order_by_words(columns: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Match names such as ``pred_a``, by dropping the words that all columns add."""
    ours, theirs = (
        [tuple(re.findall(r"[^\W_]+", name)) for name in _fold(side)]
        for side in (columns, names)
    )
    added = set(ours[0]).intersection(*ours).difference(*theirs)
    kept = [tuple(word for word in words if word not in added) for words in ours]
    return _positions(kept, theirs)


def _any_misplaced(columns: Sequence[str], names: Sequence[str]) -> bool:
    known = set(names)
    return any(c in known and c != n for c, n in zip(columns, names, strict=True))
