"""A progress bar that appears only if the work turns out to be long."""

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_SECONDS_BEFORE_BAR = 2.0


def progress_bar(
    steps: Iterable[Any] | None = None, enabled: bool = True, total: int | None = None
) -> tqdm:
    """Return a bar that goes through ``steps``, or is updated up to ``total``."""
    # Passing disable=False would override the user's TQDM_DISABLE.
    options = {} if enabled else {"disable": True}
    return tqdm(steps, total=total, delay=_SECONDS_BEFORE_BAR, **options)
