"""Known limits of the values narrow the bands, and cost no coverage."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands
from tests.forecasting.helpers import BAND, covered_paths, known_at, table_of

COUNTS = table_of(np.random.default_rng(0).binomial(4, 0.3, (30, 8, 3)), 3).assign(m=1)


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize("clip", [(0, None), (None, 4), [0, 4]])
def test_the_bounds_stay_within_the_limits(clip, side):
    plain, clipped = (
        backtest_bands(COUNTS, side=side, clip=c) for c in [[None] * 2, clip]
    )
    assert_array_equal(clipped[BAND], plain[BAND].clip(*clip))
    assert covered_paths(clipped).equals(covered_paths(plain))
    live = forecast_bands(*known_at(COUNTS, 21), side=side, clip=clip)
    assert_array_equal(live[BAND], clipped.loc[live.index, BAND])


@pytest.mark.parametrize("clip", [(1, None), (None, 3)])
def test_an_outcome_beyond_the_limits_is_an_error(clip):
    with pytest.raises(ValueError, match=r"outcome beyond clip=.*for series \d"):
        backtest_bands(COUNTS, clip=clip)


@pytest.mark.parametrize("clip", [0, None, (0,), (4, 0), (np.nan, 4), ("a", None)])
def test_limits_must_be_an_ordered_pair(clip):
    with pytest.raises(ValueError, match="clip must be a lower and a higher limit"):
        backtest_bands(COUNTS, clip=clip)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("dtypes", [["float32"], ["Float32"], ["float32", "float64"]])
def test_outcomes_that_were_capped_in_float32_are_covered(dtypes, library):
    # In float32, 0.7 rounds down and 2.2 rounds up.
    capped = COUNTS.assign(y=COUNTS["y"].clip(0.7, 2.2))
    for dtype in dtypes:
        capped = capped.astype({"y": dtype})
    bands = backtest_bands(library(capped), clip=(0.7, 2.2))
    assert np.nanmin(bands[BAND[0]]) == np.float32(0.7)
    assert np.nanmax(bands[BAND[1]]) == np.float32(2.2)
    unclipped = covered_paths(backtest_bands(capped))
    assert band_coverage(bands)["coverage"].item() == unclipped.mean()
    with pytest.raises(ValueError, match="outcome beyond clip"):
        backtest_bands(library(capped), clip=(0.7, 2.19999))


def test_a_float32_outcome_may_reach_the_limit_only_later():
    below = COUNTS.assign(y=COUNTS["y"].clip(upper=2).astype("float32"))
    assert backtest_bands(below, clip=(0, 2.2))[BAND[1]].max() == float(np.float32(2.2))
    assert backtest_bands(below.astype({"y": int}), clip=(0, 2.2))[BAND[1]].max() == 2.2
