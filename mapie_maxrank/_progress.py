"""A progress bar that appears only if the work turns out to be long."""

from collections.abc import Iterable

from tqdm import tqdm

_SECONDS_BEFORE_BAR = 2.0


def progress_bar(n_steps: int, enabled: bool) -> Iterable[int]:
    """Count from 0 to ``n_steps - 1``."""
    steps = range(n_steps)
    return tqdm(steps, delay=_SECONDS_BEFORE_BAR) if enabled else steps
