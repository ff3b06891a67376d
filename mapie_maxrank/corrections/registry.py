"""The names by which corrections are chosen."""

from typing import Any, get_args

from mapie_maxrank._validation import brief
from mapie_maxrank.corrections.base import Correction, Guarantee
from mapie_maxrank.corrections.classical import Bonferroni, NoCorrection, Sidak
from mapie_maxrank.corrections.copula import EmpiricalCopula, GumbelCopula
from mapie_maxrank.corrections.max_rank import (
    MaxRank,
    MaxRankNarrow,
    MaxRankOriginal,
    MinP,
)
from mapie_maxrank.corrections.max_rank_smooth import MaxRankSmooth
from mapie_maxrank.corrections.max_t import MaxT, MaxTScaled

_REGISTRY: dict[str, Correction] = {
    "max_rank": MaxRank(),
    "max_rank_original": MaxRankOriginal(),
    "max_rank_narrow": MaxRankNarrow(),
    "max_rank_smooth": MaxRankSmooth(),
    "min_p": MinP(),
    "max_t": MaxT(),
    "max_t_scaled": MaxTScaled(),
    "bonferroni": Bonferroni(),
    "sidak": Sidak(),
    "gumbel_copula": GumbelCopula(),
    "empirical_copula": EmpiricalCopula(),
    "none": NoCorrection(),
}


def available_corrections() -> list[str]:
    """List the names that ``correction=`` accepts.

    Returns
    -------
    list of str
        The built-in names, then those that were registered.

    Examples
    --------
    >>> available_corrections()[:3]
    ['max_rank', 'max_rank_original', 'max_rank_narrow']
    """
    return list(_REGISTRY)


def register_correction(
    name: str, correction: Correction | type[Correction], *, overwrite: bool = False
) -> None:
    """Make a correction available by name, in this process.

    Parameters
    ----------
    name : str
        The name to pass as ``correction=``.
    correction : Correction or subclass of Correction
        A class is instantiated without arguments.
    overwrite : bool, default=False
        Whether a name that is taken may be given a new meaning.

    Examples
    --------
    >>> register_correction("spare_the_first", MaxRank(weights=[1, 3, 3]))
    >>> available_corrections()[-1]
    'spare_the_first'
    """
    if not isinstance(name, str) or not name:
        raise ValueError(f"name must be a non-empty string, got {brief(name)}.")
    if name in _REGISTRY and not overwrite:
        raise ValueError(
            f"name {name!r} is already registered. Choose another, or pass "
            "overwrite=True."
        )
    instance = correction() if isinstance(correction, type) else correction
    _REGISTRY[name] = get_correction(instance)


def get_correction(correction: Any) -> Correction:
    """Return the correction that a name or an instance stands for."""
    if isinstance(correction, str) and correction in _REGISTRY:
        return _REGISTRY[correction]
    if not isinstance(correction, Correction):
        raise ValueError(
            f"Unknown correction {brief(correction)}. Pass an instance of Correction "
            f"or one of {available_corrections()}."
        )
    if getattr(correction, "guarantee", None) not in get_args(Guarantee):
        raise ValueError(
            f"correction {type(correction).__name__} does not state its guarantee. "
            f"Set its attribute guarantee to one of {get_args(Guarantee)}."
        )
    return correction
