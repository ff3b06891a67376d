"""Family-wise corrections: scores in, thresholds out."""

from mapie_maxrank.corrections.base import Correction
from mapie_maxrank.corrections.classical import Bonferroni, NoCorrection, Sidak
from mapie_maxrank.corrections.copula import EmpiricalCopula, GumbelCopula
from mapie_maxrank.corrections.functions import (
    JointThresholds,
    adjusted_p_values,
    joint_thresholds,
)
from mapie_maxrank.corrections.max_rank import (
    MaxRank,
    MaxRankNarrow,
    MaxRankOriginal,
    MinP,
)
from mapie_maxrank.corrections.max_rank_smooth import MaxRankSmooth
from mapie_maxrank.corrections.max_t import MaxT, MaxTScaled
from mapie_maxrank.corrections.registry import (
    available_corrections,
    register_correction,
)

__all__ = [
    "Bonferroni",
    "Correction",
    "EmpiricalCopula",
    "GumbelCopula",
    "JointThresholds",
    "MaxRank",
    "MaxRankNarrow",
    "MaxRankOriginal",
    "MaxRankSmooth",
    "MaxT",
    "MaxTScaled",
    "MinP",
    "NoCorrection",
    "Sidak",
    "adjusted_p_values",
    "available_corrections",
    "joint_thresholds",
    "register_correction",
]
