"""Match the columns of a table to the targets.

Columns are matched by name if they carry the targets' names, and otherwise by position.
Once a table has been matched, later tables in the same role must have the same names.
If the names suggest another order but do not prove it, the user gets a warning.
"""

import re
from collections.abc import Hashable, Sequence

from mapie_maxrank._validation import brief, warn_of_coverage

Words = tuple[str, ...]

_WORD = r"[^\W_]+"
_SIGNED_WORD = rf"(?:[+-](?=\d))?{_WORD}"  # It keeps "t+1" apart from "t-1".
_LETTERS_OR_DIGITS = r"[^\W\d_]+|\d+"


def order_by_name(columns: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return the position of each name, ignoring case and outer spaces if need be."""
    if columns == names:
        return list(range(len(names)))
    return _positions(columns, names) or _positions(_fold(columns), _fold(names))


def order_by_likeness(columns: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Match names also if all the columns add the same words, as in ``pred_a``."""
    return (
        order_by_name(columns, names)
        or _order_by_words(columns, names, _SIGNED_WORD)
        or _order_by_words(columns, names, _WORD)
    )


def match_columns(
    columns: Sequence[str], names: Sequence[str], argument: str, checked: bool = False
) -> list[int]:
    """Return the position of each target among columns that may have other names.

    ``checked`` says that the order will be checked against the values of y later, so
    that weak evidence of another order needs no warning here.
    """
    if order := order_by_likeness(columns, names):
        if order != sorted(order) and not _names_are_informative(columns, names):
            warn_of_uncertain_match(columns, names, argument, "name")
        return order
    if _any_misplaced(columns, names):
        raise unexpected_columns(columns, names, argument)
    hint = not checked and hint_at_another_order(columns, names)
    if hint or _any_misplaced(_fold(columns), _fold(names)):
        warn_of_uncertain_match(columns, names, argument, "position")
    return list(range(len(names)))


def hint_at_another_order(columns: Sequence[str], names: Sequence[str]) -> bool:
    """Tell whether the names match in another order, ignoring prefixes and suffixes."""
    order = _order_by_words(columns, names, _LETTERS_OR_DIGITS, both_add=True)
    return order is not None and order != sorted(order)


def are_default(columns: Sequence[str]) -> bool:
    """Return whether these are the names that pandas gives to an array's columns."""
    return all(name == str(k) for k, name in enumerate(columns))


def warn_of_uncertain_match(
    columns: Sequence[str], names: Sequence[str], argument: str, how: str
) -> None:
    """Say how columns were matched, when they could have been matched otherwise."""
    warn_of_coverage(
        f"{argument} has the columns {brief(columns)}, which are matched to "
        f"{brief(names)} by {how} although that may not be what you mean. Use the same "
        "names on both sides, or pass an array in the order of the targets."
    )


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


def fold(name: str) -> str:
    """Return a name without its case and its outer spaces."""
    return name.strip().casefold()


def _fold(names: Sequence[str]) -> list[str]:
    return list(map(fold, names))


def _order_by_words(
    columns: Sequence[str], names: Sequence[str], word: str, both_add: bool = False
) -> list[int] | None:
    """Match names such as ``pred_a``, by dropping the words that all columns add."""
    ours, theirs = (
        [tuple(re.findall(word, name)) for name in _fold(header)]
        for header in (columns, names)
    )
    order = _positions(
        _without_added(ours, theirs),
        _without_added(theirs, ours) if both_add else theirs,
    )
    # Never match names with opposite signs, such as "t+1" and "t-1".
    pairs = [_signs(columns[k]) + _signs(names[i]) for i, k in enumerate(order or [])]
    return None if ["+", "-"] in pairs or ["-", "+"] in pairs else order


def _without_added(ours: list[Words], theirs: list[Words]) -> list[Words]:
    added = set(ours[0]).intersection(*ours).difference(*theirs)
    return [tuple(word for word in words if word not in added) for words in ours]


def _signs(name: str) -> list[str]:
    return re.findall(r"[+-](?=\d)", name)


def _names_are_informative(columns: Sequence[str], names: Sequence[str]) -> bool:
    """Tell whether matching names are more than numbers, which may match by chance."""
    if order_by_name(columns, names):
        return not (are_default(columns) or are_default(names))
    has_letters = any(character.isalpha() for character in "".join(names))
    return has_letters and bool(_order_by_words(columns, names, _SIGNED_WORD))


def _any_misplaced(columns: Sequence[str], names: Sequence[str]) -> bool:
    known = set(names)
    return any(c in known and c != n for c, n in zip(columns, names, strict=True))


def invented_names(n_targets: int) -> list[str]:
    """Return the names that targets get when y has none."""
    return [f"y{k}" for k in range(n_targets)]
