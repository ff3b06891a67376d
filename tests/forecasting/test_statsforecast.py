"""From the real library's tables to bands, and back into its own plot."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsforecast import StatsForecast
from statsforecast.models import Naive, SeasonalNaive
from statsforecast.utils import generate_series

from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands
from tests.forecasting.helpers import covered_paths


@pytest.mark.parametrize(("engine", "freq"), [("pandas", "D"), ("polars", "1d")])
def test_from_cross_validation_to_its_own_plot(engine, freq):
    df = generate_series(60, min_length=200, max_length=260, engine=engine)
    sf = StatsForecast([Naive(), SeasonalNaive(7)], freq)
    history = sf.cross_validation(df=df, h=7, step_size=7, n_windows=20, level=[80])
    bands = forecast_bands(history, sf.forecast(df=df, h=7), [0.8, 0.9])
    assert type(bands) is type(df) and bands.shape == (60 * 7, 4 + 8)

    first = bands["unique_id"][0]
    figure = sf.plot(
        df, bands, unique_ids=[first], models=["SeasonalNaive"], level=[90]
    )
    (band,) = figure.axes[0].collections
    bounds = [
        np.asarray(bands[f"SeasonalNaive-{side}-90"])[:7] for side in ("lo", "hi")
    ]
    assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(bounds))

    past = backtest_bands(history)
    ours, theirs = (
        band_coverage(past, model="SeasonalNaive", confidence_level=level).iloc[0]
        for level in (0.9, 0.8)
    )
    past = past.to_pandas() if isinstance(past, pl.DataFrame) else past
    paths = covered_paths(past, "SeasonalNaive")
    assert ours["coverage"] == paths.mean() > 0.9 - 4 * np.sqrt(0.09 / len(paths))
    # Its own intervals are for single steps, so they hold far fewer paths.
    assert theirs["rows"] == 60 * 20 and theirs["coverage_high"] < 0.5
