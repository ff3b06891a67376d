"""Collect what is wrong with the bands of one call, and then refuse or warn."""

import numpy as np

from mapie_maxrank._validation import Floats, warn, warn_of_coverage
from mapie_maxrank.exceptions import PastMissesWarning
from mapie_maxrank.forecasting._ages import age_warnings
from mapie_maxrank.forecasting._messages import BandReport, length_warnings, remedy
from mapie_maxrank.forecasting._replay import Replay
from mapie_maxrank.forecasting._request import Request
from mapie_maxrank.forecasting._schedule import forecast_warnings, history_warnings


class Findings:
    """The messages about all the bands. Only texts are kept, which saves memory."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._has_a_band = False
        self._missing_bands: list[str] = []
        self._wide_bands: list[str] = []
        self._shortfalls: list[str] = []
        self._past_misses: list[str] = []

    def add(self, name: str, report: BandReport, half_widths: Floats) -> None:
        """Look at one model's band at one level. ``name`` begins each message."""
        is_live = self._request.is_live
        lacking = np.isnan(half_widths)
        self._has_a_band |= not lacking.all()
        # In a backtest, the first paths are bound to lack a band.
        if lacking.all() or (lacking.any() and is_live):
            why = report.why_lacking(report.paths.per_path(np.logical_or, lacking))
            self._missing_bands.append(f"{name} {why}")
        self._shortfalls += [f"{name} {text}" for text in report.shortfalls()]
        self._past_misses += [f"{name} {text}" for text in report.past_misses()]
        if is_live:
            self._wide_bands += [
                f"{name} {text}" for text in report.excess(half_widths)
            ]

    def refuse_or_warn(self, replay: Replay) -> None:
        """Raise an error if there is no band at all, and otherwise give the warnings.

        ``replay`` may be that of any model, since they all have the same paths.
        """
        request = self._request
        if not self._has_a_band:
            raise ValueError(
                f"No band can be given yet. {self._missing_bands[0]} "
                f"{remedy(request, replay)}"
            )
        shortfalls = [*self._shortfalls, *history_warnings(request.past)]
        if request.is_live:
            shortfalls += length_warnings(request, replay)
            shortfalls += forecast_warnings(request.past, request.new)
            shortfalls += age_warnings(request, replay.states)
        for message in shortfalls:
            warn_of_coverage(message)
        for message in self._past_misses:
            warn(message, PastMissesWarning)
        for message in self._missing_bands + self._wide_bands:
            warn(message)
