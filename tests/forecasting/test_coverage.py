"""``band_coverage`` against counting the paths with pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands
from mapie_maxrank.plotting import plot_coverage
from tests.forecasting.helpers import (
    BAND,
    covered_paths,
    is_pending,
    known_at,
    literal_paths,
    make_history,
    random_walks,
)

HISTORY = make_history(30, 12).sample(frac=1, random_state=0)
HISTORY["unique_id"] = HISTORY["unique_id"].str[1:].astype(int)
HISTORY.loc[np.random.default_rng(0).random(len(HISTORY)) < 0.4, "y"] = np.nan
BANDS = backtest_bands(HISTORY).assign(odd=HISTORY["unique_id"] % 2 == 1)
PATHS = literal_paths(HISTORY)
PENDING = [
    (path["series"], path["cutoff"]) for path in PATHS if is_pending(path, PATHS)
]
COVERED = covered_paths(BANDS).drop(PENDING, errors="ignore")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
def test_it_counts_the_paths_that_have_a_band_and_an_outcome(library):
    rows = BANDS.dropna().set_index(["unique_id", "cutoff"]).loc[COVERED.index]
    widths = (rows[BAND[1]] - rows[BAND[0]]).groupby(["unique_id", "cutoff"])
    interval = binomtest(COVERED.sum(), len(COVERED)).proportion_ci()
    expected = [len(COVERED), COVERED.mean(), *interval, widths.mean().mean()]
    assert len(COVERED) < 30 * 10
    assert_allclose(band_coverage(library(BANDS)).loc["all paths"], expected)
    for by in ("unique_id", "cutoff", ["cutoff", "unique_id"]):
        table, groups = band_coverage(library(BANDS), by), COVERED.groupby(by)
        assert list(table.index) == list(groups.size().index)
        assert_allclose(table[["rows", "coverage"]], groups.agg(["size", "mean"]))


def test_plot_coverage_draws_it():
    ax = plot_coverage(band_coverage(BANDS, "odd"), 0.9)
    n_odd = np.sum(COVERED.index.get_level_values(0) % 2)
    assert ax.get_yticklabels()[1].get_text() == f"True (n = {n_odd})"


def test_a_band_is_chosen_by_model_and_level():
    others = {
        "m-lo-99.58": -np.inf,
        "m-hi-99.58": np.inf,
        "a-b-lo-90": 1,
        "a-b-hi-90": 0,
    }
    bands = BANDS.assign(**others)
    for options, expected in [
        ({"confidence_level": 0.9958}, [1, np.inf]),
        ({"model": "a-b"}, [0, 0]),
    ]:
        table = band_coverage(bands, **options)
        assert table[["coverage", "mean_width"]].iloc[0].tolist() == expected
    assert band_coverage(bands, model="m", confidence_level=0.9).equals(
        band_coverage(BANDS)
    )
    for options in ({}, {"model": "m"}, {"model": "x"}, {"confidence_level": 0.8}):
        with pytest.raises(
            ValueError, match=r"'m' at 0.9, 'm' at 0.9958, 'a-b' at 0.9"
        ):
            band_coverage(bands, **options)


def test_prophets_bounds_are_measured_if_there_are_no_others():
    one = BANDS.query("unique_id == 3").drop(columns="unique_id")
    expected = COVERED.loc[3].mean()
    theirs = one.rename(columns={BAND[0]: "yhat_lower", BAND[1]: "yhat_upper"})
    for bands in (theirs, one.assign(yhat_lower=0, yhat_upper=0)):
        assert band_coverage(bands, id_col=None)["coverage"].item() == expected


@pytest.mark.parametrize(
    ("bands", "options", "message"),
    [
        (BANDS, {"by": "ds"}, "'ds', which changes within a path"),
        (BANDS, {"by": "shop"}, "no column 'shop'.*by="),
        (BANDS, {"by": BANDS["odd"]}, "by must name a column"),
        (BANDS, {"bins": 0}, "bins must be an integer"),
        (BANDS, {"confidence_level": 90}, "Write 90% as 0.9"),
        (HISTORY, {}, "no columns such as 'model-lo-90'"),
        (BANDS.drop(columns=BAND[1]), {}, "no column 'm-hi-90'"),
        (BANDS.drop(columns="cutoff"), {}, "cutoff_col="),
        (BANDS.assign(y=np.nan), {}, "No row of bands has both"),
    ],
)
def test_bad_input(bands, options, message):
    with pytest.raises(ValueError, match=message):
        band_coverage(bands, **options)


def test_one_set_of_names_serves_and_bins_cut_a_measurement():
    bands = BANDS.rename(columns={"ds": "day"}).assign(size=BANDS["unique_id"] / 7)
    table = band_coverage(bands, "size", time_col="day", bins=2)
    ids = COVERED.index.get_level_values("unique_id")
    assert_allclose(table["coverage"], COVERED.groupby(ids > np.median(ids)).mean())


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0, 1, [2, 1]),  # An outcome on a bound is covered.
        (1, 2, [2, 1]),
        ([0, 5], [2, np.nan], [1, 1]),  # Half a band is no band.
        ([0, np.nan], [2, -5], [1, 1]),
    ],
)
def test_the_edges_of_a_band(low, high, expected):
    bands = pd.DataFrame({"cutoff": [0, 1], "y": 1, BAND[0]: low, BAND[1]: high})
    table = band_coverage(bands, id_col=None)
    assert table[["rows", "coverage"]].iloc[0].tolist() == expected


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_following_the_advice_measures_a_result_of_forecast_bands(library):
    history = make_history(30, 12)
    bands = forecast_bands(*known_at(history, 33))
    both = "forecast_bands, add 'y' with the outcomes.*; and 'cutoff' with the time"
    with pytest.raises(ValueError, match=both):
        band_coverage(library(bands))
    bands = bands.merge(history[["unique_id", "ds", "y"]])
    with pytest.raises(ValueError, match="forecast_bands, add 'cutoff' with the time"):
        band_coverage(library(bands))
    bands = bands.assign(cutoff=33)
    table = band_coverage(library(bands))
    assert table.iloc[0, :2].tolist() == [30, covered_paths(bands).mean()]


LOG = random_walks(50, 30, 14, 1).assign(**dict(zip(BAND, (-7, 7), strict=True)))


def log_at(now):
    log = LOG[LOG["cutoff"] < now]
    return log.assign(y=log["y"].where(log["ds"] <= now))


def counted(bands, **options):
    return band_coverage(bands, **options).iloc[0][["rows", "coverage"]].tolist()


def with_objects(log, **columns):
    """Return a polars table in which some columns hold Python objects."""
    series = [pl.Series(name, list(v), dtype=pl.Object) for name, v in columns.items()]
    return pl.from_pandas(log).with_columns(series)


def by_hand(bands):
    return covered_paths(bands).agg(["size", "mean"]).tolist()


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("join", [lambda log: log, pd.DataFrame.dropna])
def test_unfinished_paths_are_left_out_even_if_they_were_missed(join, library):
    log = join(log_at(25)).sample(frac=1, random_state=0)
    assert not covered_paths(log.query("cutoff > 11")).all()
    assert counted(library(log)) == by_hand(log.query("cutoff <= 11"))
    assert counted(log)[1] < by_hand(log)[1] - 0.02


@pytest.mark.parametrize(
    "log",
    [
        log_at(1),
        log_at(9),
        log_at(25).assign(**{BAND[0]: lambda t: t[BAND[0]].where(t["cutoff"] > 11)}),
    ],
)
def test_a_log_without_a_finished_path_is_measured_with_a_warning(log):
    with pytest.warns(CoverageWarning, match="No path in bands is finished"):
        assert counted(log) == by_hand(log)


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log.drop(columns="ds"),
        lambda log: log.assign(ds=[[time] for time in log["ds"]]),
        lambda log: pa.table(log.assign(ds=[[time] for time in log["ds"]])),
        lambda log: with_objects(log, ds=[object() for _ in log["ds"]]),
        lambda log: log.assign(ds="day " + log["ds"].astype(str)),
        lambda log: log.assign(ds=log["ds"].where(log["ds"] > 1)),
        lambda log: log.assign(cutoff="run " + log["cutoff"].astype(str)),
    ],
)
def test_all_paths_count_if_the_times_have_no_order(change):
    assert counted(change(log_at(25))) == by_hand(log_at(25))


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log.assign(cutoff=log["cutoff"] + 1),
        lambda log: pd.concat([log, log]),
    ],
)
def test_a_table_that_could_get_no_bands_is_still_measured(change):
    assert counted(change(log_at(25))) == by_hand(log_at(25).query("cutoff <= 11"))


def test_times_and_ids_may_be_objects_in_polars():
    log = log_at(25)
    days = pd.period_range("2024-01-01", periods=50, freq="D")
    times = {name: days[log[name]] for name in ("ds", "cutoff")}
    table = with_objects(log, unique_id=log["unique_id"], **times)
    assert counted(table) == by_hand(log.query("cutoff <= 11"))


def to_the_end_of_each_year(n_years):
    """Return forecasts from each month, with a band that is too narrow for the late."""
    table = random_walks(30, 12 * n_years, 12, 1)
    table = table[table["ds"] <= 12 * (table["cutoff"] // 12 + 1)]
    half_width = np.where(table["cutoff"] % 12 == 0, 8, 2)
    return table.assign(**{BAND[0]: -half_width, BAND[1]: half_width})


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_forecasts_to_a_fixed_date_are_all_judged(library):
    two_years = to_the_end_of_each_year(2)
    assert counted(library(two_years)) == by_hand(two_years)
    one_year = to_the_end_of_each_year(1)
    with pytest.warns(UserWarning, match="fixed date.*inner join") as seen:
        assert counted(library(one_year)) == by_hand(one_year)
    assert [each.category for each in seen] == [UserWarning]
    assert by_hand(one_year)[1] < by_hand(one_year.query("cutoff == 0"))[1] - 0.2


def test_forecasts_to_a_fixed_date_still_wait_for_outcomes_that_are_nan():
    table = to_the_end_of_each_year(2)
    table["y"] = table["y"].where(table["ds"] <= 20)
    assert counted(table) == by_hand(table.query("cutoff < 12"))


def test_a_last_year_that_is_much_shorter_is_told_both_readings():
    table = to_the_end_of_each_year(2).query("ds <= 20")
    with pytest.warns(UserWarning, match="fixed date.*inner join"):
        assert counted(table) == by_hand(table)
    january_and_february = paths_from([(0, 31), (20, 31), (31, 59), (40, 59)])
    assert counted(january_and_february)[0] == 4


def test_one_series_that_looks_cut_off_among_whole_ones_gets_the_warning():
    table = to_the_end_of_each_year(2)
    is_last_series = table["unique_id"] == table["unique_id"].max()
    table = table[~is_last_series | (table["ds"] <= 20)]
    with pytest.warns(UserWarning, match="fixed date.*inner join"):
        assert counted(table) == by_hand(table)


@pytest.mark.parametrize(
    ("period", "every", "n_periods", "now"),
    [(24, 6, 3, 240), (12, 3, 2, 60), (12, 1, 2, 60), (12, 1, 2, 58)],
)
def test_forecasts_to_the_end_of_a_later_period_may_be_cut_off(
    period, every, n_periods, now
):
    """One of the last paths is whole, or nearly so, but the latest are not."""
    cutoffs = range(0, now, every)
    table = paths_from([(c, (c // period + n_periods) * period) for c in cutoffs])
    assert counted(table) == by_hand(table)
    with pytest.warns(UserWarning, match="fixed date.*inner join"):
        band_coverage(table[table["ds"] <= now])


@pytest.mark.parametrize("n_months", range(2, 14))
def test_weekly_forecasts_to_the_end_of_each_month_get_no_warning(n_months):
    ends = np.cumsum(
        pd.period_range("2024-01", periods=n_months, freq="M").days_in_month
    )
    cutoffs = range(0, ends[-1], 7)
    table = paths_from([(c, ends[ends > c][0]) for c in cutoffs])
    assert counted(table) == by_hand(table)


def test_runs_that_were_skipped_do_not_make_later_ones_look_cut_off():
    cutoffs = [c for c in range(33) if c not in (28, 29)]
    to_the_end_of_next_quarter = paths_from([(c, 3 * (c // 3 + 2)) for c in cutoffs])
    assert counted(to_the_end_of_next_quarter) == by_hand(to_the_end_of_next_quarter)


def test_a_window_of_days_over_monthly_data_may_lose_a_row():
    months = pd.date_range("2022-01-01", "2025-01-01", freq="MS")
    rows = [
        (cutoff, month)
        for cutoff in pd.date_range("2022-01-01", "2024-09-01", freq="W")
        for month in months
        if 0 < (month - cutoff).days <= 90
    ]
    table = pd.DataFrame(rows, columns=["cutoff", "ds"]).assign(unique_id=0, y=0.0)
    table[BAND] = -1, 1
    assert counted(table) == by_hand(table)


def test_a_young_log_from_an_inner_join_is_told_both_readings():
    log = log_at(9).dropna()
    with pytest.warns(UserWarning, match="fixed date.*inner join"):
        assert counted(log) == by_hand(log)
    one_cutoff = LOG.query("cutoff == 0")
    assert counted(one_cutoff) == by_hand(one_cutoff)


def paths_from(*series):
    """Return a table that has a list of (cutoff, end) for each series."""
    rows = [
        (k, cutoff, time)
        for k, paths in enumerate(series)
        for cutoff, end in paths
        for time in range(cutoff + 1, end + 1)
    ]
    table = pd.DataFrame(rows, columns=["unique_id", "cutoff", "ds"])
    return table.assign(y=0.0, **dict(zip(BAND, (-1, 1), strict=True)))


@pytest.mark.parametrize(
    ("earlier", "n_judged"),
    [([(0, 4), (1, 4)], 4), ([(0, 4), (1, 4), (2, 5)], 4), ([(0, 4)], 2)],
)
def test_a_horizon_rolls_if_under_half_of_the_earlier_ends_repeat(earlier, n_judged):
    assert counted(paths_from([*earlier, (5, 9), (6, 9)]))[0] == n_judged


@pytest.mark.parametrize(("n_steps", "n_judged"), [(2, 4), (3, 5), (6, 5)])
def test_a_new_series_is_compared_with_the_shortest_horizon(n_steps, n_judged):
    short, long = [(6, 9), (7, 10)], [(2, 9), (3, 10)]
    assert counted(paths_from(short, long, [(10 - n_steps, 10)]))[0] == n_judged


def test_a_daily_forecast_of_the_next_weeks_rolls_too():
    weekly = random_walks(20, 20, 8, 1).assign(**dict(zip(BAND, (-4, 4), strict=True)))
    weekly[["ds", "cutoff"]] *= 7
    log = pd.concat([weekly.assign(cutoff=weekly["cutoff"] + day) for day in range(7)])
    finished = log.query("cutoff < 7 * 13")
    assert counted(log.query("ds <= 7 * 20")) == by_hand(finished)
    assert counted(log) == by_hand(log)


def test_a_daily_forecast_to_the_end_of_each_year_does_not():
    monthly = to_the_end_of_each_year(2).query("cutoff < 6 or cutoff >= 12").copy()
    monthly[["ds", "cutoff"]] *= 30
    log = pd.concat([monthly.assign(cutoff=monthly["cutoff"] + k) for k in range(3)])
    assert counted(log) == by_hand(log)
