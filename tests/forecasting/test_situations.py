"""Some changes of a live service, which one long pool followed too slowly."""

import numpy as np
import pytest

from benchmarks.forecast_situations import SITUATIONS, measure
from mapie_maxrank.forecasting import backtest_bands
from tests.forecasting.helpers import BAND, random_walks

pytestmark = pytest.mark.filterwarnings(
    "ignore::mapie_maxrank.exceptions.PastMissesWarning"
)


@pytest.mark.parametrize(
    ("name", "scale_col"),
    [
        ("Errors halve", None),
        ("28 steps become 7", None),
        ("Errors double", "scale"),
        ("7 steps become 28", "scale"),
        ("Seasonal counts, 28 steps", "scale"),
    ],
)
def test_the_worst_period_is_covered(name, scale_col):
    """With the long pool alone, each of these is covered 0.80 or less."""
    situation = SITUATIONS[name]
    # A period holds at least two separate paths per series and seed.
    n_separate = 2 * situation.n_series * situation.n_seeds
    assert measure(situation, scale_col).later > 0.9 - 3 * np.sqrt(0.09 / n_separate)


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("remaining_share", [0, 0.01])
def test_discontinued_series_hardly_widen_the_healthy_ones(every, remaining_share):
    """Their errors are far below their scales, which looks like a lagging scale."""
    table = random_walks(100, 280 // every, 7, every).drop(columns="step")
    is_over = (table["unique_id"] >= 50) & (table["ds"] > 140)
    halved = table.assign(y=table["y"].mask(is_over, remaining_share * table["y"]))
    healthy = table["unique_id"] < 50
    before, after = (
        backtest_bands(each)[healthy].groupby("cutoff")[BAND[1]].mean()
        for each in (table, halved)
    )
    assert (after / before).max() <= 1.3
