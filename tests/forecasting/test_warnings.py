"""Where the promise does not apply, a warning says so; good input gets none."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mapie_maxrank.exceptions import CoverageWarning, PastMissesWarning
from mapie_maxrank.forecasting import backtest_bands, band_coverage, forecast_bands
from tests.forecasting.helpers import (
    BAND,
    covered_paths,
    known_at,
    make_history,
    noise,
    random_walks,
    table_of,
)


def test_a_shortfall_in_the_latest_pool_is_stated():
    history = table_of(noise(100, 25, 4), 4)
    history["y"] *= 1.5 ** (history["cutoff"] / 4 - 15).clip(lower=0)
    with pytest.warns(CoverageWarning, match="of the latest 1,000 paths") as seen:
        covered = covered_paths(backtest_bands(history))
    latest = covered[covered.index.get_level_values("cutoff") >= 60]
    assert len(seen) == 1 and f"covered only {latest.mean():.0%}" in str(
        seen[0].message
    )
    with pytest.warns(CoverageWarning, match=r"90% band of 'm' covered only \d+%"):
        forecast_bands(*known_at(history, 96))


def test_a_service_can_let_past_misses_through_and_stop_on_the_rest():
    history = table_of(noise(100, 25, 4), 4)
    history["y"] *= 1.5 ** (history["cutoff"] / 4 - 15).clip(lower=0)
    past, new = known_at(history, 96)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("error", CoverageWarning)
        warnings.simplefilter("default", PastMissesWarning)
        assert forecast_bands(past, new)[BAND].notna().all(axis=None)
        with pytest.raises(CoverageWarning, match="off the schedule"):
            forecast_bands(past, new.assign(ds=new["ds"] + 1))
    assert [each.category for each in seen] == [PastMissesWarning]


def test_a_shortfall_that_is_over_or_slight_gets_no_warning():
    history = table_of(noise(2000, 26, 2), 2)
    turn = history["cutoff"] // 2
    over = history.assign(y=history["y"] * 3.0 ** turn.clip(upper=8))
    assert covered_paths(backtest_bands(over)).loc[:, :16].mean() < 0.8
    slight = history.assign(y=history["y"] * 1.06**turn)
    latest = covered_paths(backtest_bands(slight)).loc[:, 32:]
    assert 0.85 < latest.mean() < 0.9 - 4 * np.sqrt(0.09 / len(latest))


@pytest.mark.parametrize(("n_series", "n_cutoffs"), [(1, 20), (10, 4), (30, 3)])
def test_the_noise_of_a_short_history_gets_no_warning(n_series, n_cutoffs):
    coverages = [
        covered_paths(
            backtest_bands(table_of(noise(n_series, n_cutoffs, 3, seed=k), 3))
        )
        for k in range(40)
    ]
    assert min(covered.mean() for covered in coverages) < 0.85


MORE_CUTOFFS = r"\. Add more cutoffs or more series to history\.$"


@pytest.mark.parametrize(
    ("level", "n_cutoffs", "window", "message"),
    [
        (0.9, 90, 500, f"needs 5, or about 113 such paths{MORE_CUTOFFS}"),
        (0.9, 90, 50, f"needs 5, or about 113 such paths{MORE_CUTOFFS}"),
        (0.98, 800, 500, r"needs 25.*673 such paths\. Raise window to at least 673\.$"),
        (0.98, 400, 500, "needs 25.*Add more cutoffs.*Raise window"),
    ],
)
def test_few_separate_paths_get_a_warning(level, n_cutoffs, window, message):
    """With a delay of 28, k separate paths take 1 + (k - 1) * 28 of one series.

    A pool holds 280 paths whatever the window, which is enough at the level 0.9.
    """
    table = random_walks(1, n_cutoffs, 28, 1)
    options = {"confidence_level": level, "models": "m", "window": window}
    with pytest.warns(CoverageWarning, match=f"separate ones.*{message}"):
        backtest_bands(table, **options)
    past, new = known_at(table, n_cutoffs - 1)
    with pytest.warns(CoverageWarning, match=message):
        forecast_bands(past, new, **options)


@pytest.mark.parametrize(
    ("level", "n_series", "n_cutoffs", "window"),
    [(0.9, 1, 400, 113), (0.9, 1, 400, 50), (0.9, 5, 70, 500), (0.98, 1, 800, 673)],
)
def test_following_that_advice_ends_the_warning(level, n_series, n_cutoffs, window):
    table = random_walks(n_series, n_cutoffs, 28, 1)
    bands = backtest_bands(table, level, models="m", window=window)
    assert bands.iloc[-28:, -2:].notna().all(axis=None)


def test_an_error_asks_for_a_larger_window_only_if_the_pool_is_too_small():
    """Bonferroni needs 279 paths for 28 steps at the level 0.9, and 559 at 0.95."""
    options = {"models": "m", "correction": "bonferroni"}
    table = random_walks(1, 700, 28, 1)
    assert backtest_bands(table, window=50, **options)[BAND[1]].notna().any()
    with pytest.raises(ValueError, match="Raise window to at least 559"):
        backtest_bands(table, 0.95, window=50, **options)
    assert backtest_bands(table, 0.95, window=559, **options)["m-hi-95"].notna().any()


def test_misses_that_come_in_runs_are_no_shortfall():
    """The logs are long enough for the caution of the first horizons to wear off."""
    coverages = []
    for seed in range(20):
        bands = backtest_bands(random_walks(10, 400, 28, 1, seed), models="m")
        coverages.append(covered_paths(bands).groupby("unique_id").tail(50).mean())
    # Without overlap, this share of 500 paths would be a sure sign.
    assert min(coverages) < 0.84


def test_doubled_errors_are_still_found_under_overlap():
    table = random_walks(50, 200, 14, 1)
    table["y"] *= np.where(table["cutoff"] >= 188, 2, 1)
    with pytest.warns(CoverageWarning, match="covered only"):
        backtest_bands(table, models="m")


def test_scales_that_say_little_get_a_warning_and_a_scale_of_ones_own_does_not():
    errors = noise(300, 5, 3)
    bursts = np.random.default_rng(1).random((300, 5, 1)) < 0.3
    history = table_of(np.where(bursts, errors, errors / 1000), 3)
    with pytest.warns(CoverageWarning, match="more than 10 times their.*scale_col"):
        backtest_bands(history)
    covered = covered_paths(backtest_bands(history.assign(one=1), scale_col="one"))
    assert covered.mean() > 0.9 - 4 * np.sqrt(2 * 0.09 / len(covered))


def on_calendar(times, horizon, every, first, n_cutoffs, shift=0):
    """Return a history, and the forecast that is due next or ``shift`` times later."""
    table = table_of(noise(12, n_cutoffs + 1, horizon), every)
    is_new = table["cutoff"] == n_cutoffs * every
    for name in ("ds", "cutoff"):
        table[name] = times[table[name] + first + shift * is_new]
    return table[~is_new], table[is_new].drop(columns="y")


def dates(freq, start="2023-01-01", **options):
    return pd.date_range(start, periods=900, freq=freq, unit="s", **options)


BERLIN = {"start": "2023-03-15", "tz": "Europe/Berlin"}  # clocks change on the 26th
EVEN = {
    "integers": np.arange(900),
    "fractions": 2000 + np.arange(900) / 12,
    "days": dates("D"),
    "weeks": dates("W"),
    "text": dates("D").astype(str),
    "zoned": dates("D", **BERLIN),
    "hours": dates("h", "2023-03-25", tz="Europe/Berlin"),
    "durations": pd.to_timedelta(np.arange(900), "min"),
    "20230101": dates("D").strftime("%Y%m%d").astype(int),
}
UNEVEN = {
    "holidays": dates(pd.offsets.CustomBusinessDay(holidays=["2023-02-20"])),
    "202301": dates("MS").strftime("%Y%m").astype(int),
    **{freq: dates(freq) for freq in ["B", "MS", "ME", "BME", "QS", "YS"]},
}


@pytest.mark.parametrize("kind", EVEN | UNEVEN)
def test_a_forecast_that_is_due_gets_no_warning_on_any_calendar(kind):
    times, rng = (EVEN | UNEVEN)[kind], np.random.default_rng(0)
    for _ in range(25):
        horizon, n_cutoffs = rng.choice([2, 3, 5, 7, 12]), rng.choice([2, 3, 4, 12])
        every, first = rng.choice([1, horizon, horizon]), rng.integers(30)
        n_cutoffs += horizon // every - 1
        skipped = every * rng.integers(3)
        tables = on_calendar(times, horizon, every, first, n_cutoffs, skipped)
        try:
            assert forecast_bands(*tables)[BAND].notna().all(axis=None)
        except ValueError as error:  # the overlap leaves too few complete paths
            assert every == 1 and "No band can be given yet" in str(error)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC", None])
@pytest.mark.parametrize(
    ("freq", "due", "start", "end"),
    [
        ("h", "D", "2023-03-10", "2023-03-26"),
        ("h", "D", "2023-03-10", "2023-03-27"),
        ("h", "D", "2023-10-20", "2023-10-30"),
        ("h", "D", "2023-10-20", "2023-11-05"),
        ("D", "MS", "2023-07-01", "2023-10-01"),
        ("D", "MS", "2022-02-01", "2023-03-01"),
        ("D", "YS", "2021-01-01", "2025-01-01"),
    ],
)
def test_cutoffs_by_the_local_calendar_get_no_warning(zone, freq, due, start, end):
    starts = pd.date_range(start, end, freq=due, tz="Europe/Berlin")
    starts = starts.tz_convert(zone) if zone else starts.tz_localize(None)
    history = table_of(noise(12, len(starts), 6), 6)
    step = pd.Timedelta(1, freq)
    cutoffs = starts[history["cutoff"] // 6] - step
    times = cutoffs + step * (history["ds"] - history["cutoff"])
    history = history.assign(ds=times, cutoff=cutoffs)
    is_new = history["cutoff"] == cutoffs.max()
    assert forecast_bands(history[~is_new], history[is_new])[BAND[0]].notna().all()


@pytest.mark.parametrize("kind", EVEN)
@pytest.mark.parametrize(("horizon", "shift"), [(7, 3), (1, 3), (10, 9)])
def test_a_forecast_off_the_schedule_gets_a_warning(kind, horizon, shift):
    past, new = on_calendar(EVEN[kind], horizon, 7, 0, 12, shift)
    past = past.drop(index=past.index[::250])  # as if those rows had no outcome
    with pytest.warns(
        CoverageWarning, match="off the schedule of the cutoffs in history"
    ):
        forecast_bands(past, new.drop(columns="cutoff"))


@pytest.mark.parametrize("kind", ["integers", "hours"])
def test_that_warning_lasts_while_most_of_twenty_paths_have_the_old_schedule(kind):
    """A daily forecast of 24 hours moves by 12 hours after 25 days."""
    table = table_of(noise(12, 36, 24), 24)
    day = table["cutoff"] // 24
    for name in ("ds", "cutoff"):
        table[name] = EVEN[kind][table[name] + 12 * (day >= 25)]
    for today in range(25, 35):
        with pytest.warns(CoverageWarning, match="off the schedule.*12 series"):
            forecast_bands(table[day < today], table[day == today])
    assert forecast_bands(table[day < 35], table[day == 35])[BAND[0]].notna().all()


def test_one_extra_forecast_does_not_put_the_next_off_the_schedule():
    table = table_of(noise(12, 31, 7), 7)
    table.loc[table["cutoff"] == 203, ["cutoff", "ds"]] -= 3
    assert forecast_bands(*known_at(table, 210))[BAND[0]].notna().all()


def test_cutoffs_that_vary_by_seconds_are_on_schedule():
    """The median pause is then two seconds longer than a day."""
    table = table_of(noise(12, 31, 24), 24)
    jitter = pd.to_timedelta(2 * (table["cutoff"] // 24 % 3), "s")
    table["ds"] = dates("h")[table["ds"]]
    table["cutoff"] = dates("h")[table["cutoff"]] + jitter
    past, new = known_at(table, table["cutoff"].max())
    assert forecast_bands(past, new)[BAND[0]].notna().all()


@pytest.mark.parametrize("kind", EVEN | UNEVEN)
def test_a_forecast_without_its_first_steps_gets_a_warning(kind):
    past, new = on_calendar((EVEN | UNEVEN)[kind], 12, 12, 0, 5)
    late = new[(new.groupby("unique_id").cumcount() >= 8) | (new["unique_id"] < 3)]
    with pytest.warns(
        CoverageWarning, match="later after.*9 series, such as 3"
    ) as seen:
        forecast_bands(past, late)
    assert len(seen) == 1


def test_one_step_is_enough_to_be_late_unless_the_history_was_as_late():
    past, new = on_calendar(EVEN["days"], 12, 12, 0, 5)
    past_late, late = (t[t["ds"] - t["cutoff"] > "1D"] for t in (past, new))
    with pytest.warns(CoverageWarning, match="starts later after its cutoff"):
        forecast_bands(past, late)
    assert forecast_bands(past_late, late)[BAND[0]].notna().all()


def test_a_cutoff_in_the_forecast_changes_no_band():
    past, new = on_calendar(EVEN["integers"], 3, 3, 0, 5)
    expected = forecast_bands(past, new.drop(columns="cutoff"))[BAND]
    for cutoff in (np.nan, "today"):
        assert forecast_bands(past, new.assign(cutoff=cutoff))[BAND].equals(expected)
    with pytest.warns(
        CoverageWarning, match="not after its cutoff.*Drop the fitted rows"
    ):
        assert forecast_bands(past, new.assign(cutoff=16))[BAND].equals(expected)


def test_a_run_that_is_named_by_its_first_time_is_told_to_move_its_cutoff():
    past, new = on_calendar(EVEN["integers"], 3, 3, 0, 5)
    remedy = "named by its first time.*move its cutoff back by one step"
    with pytest.raises(ValueError, match=f"drop fitted values.*{remedy}"):
        backtest_bands(past.assign(cutoff=past["cutoff"] + 1))
    with pytest.warns(CoverageWarning, match=remedy):
        forecast_bands(past, new.assign(cutoff=new["cutoff"] + 1))


@pytest.mark.parametrize("freq", ["MS", "ME"])
@pytest.mark.parametrize("every", [1, 2, 3, 4, 6, 12])
def test_cutoffs_some_months_apart_are_on_schedule(freq, every):
    """Paths of one step do not show that the times are months."""
    for first in range(0, 48 if every == 12 else 24, 1 if every < 12 else 12):
        for n_cutoffs in (4, 5, 6, 7):
            tables = on_calendar(dates(freq), 1, every, first, n_cutoffs)
            assert forecast_bands(*tables)[BAND[0]].notna().all()


@pytest.mark.parametrize(
    ("freq", "horizon"), [("D", 7), ("h", 24), ("MS", 12), ("B", 5)]
)
def test_plain_tables_get_no_warning(freq, horizon):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        n_series, n_cutoffs = rng.choice([3, 12, 60]), rng.integers(6, 25)
        history = make_history(n_series, n_cutoffs, horizon, horizon, seed)
        times = dates(freq)[rng.integers(100) :]
        history = history.assign(
            ds=times[history["ds"]], cutoff=times[history["cutoff"]]
        )
        assert backtest_bands(history)[BAND[0]].notna().any()
        live = forecast_bands(*known_at(history, history["cutoff"].max()))
        assert live[BAND[0]].notna().all()


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("padded", ["s1 ", " s1", "s1\t", "s1\N{NO-BREAK SPACE}"])
def test_ids_that_differ_by_outer_spaces_get_a_warning(padded, library):
    history = make_history(12, 10)
    ids = history["unique_id"]
    split = history.assign(
        unique_id=ids.mask((ids == "s1") & (history["ds"] > 15), padded)
    )
    message = "differs from the id 's1' only by outer spaces"
    with pytest.warns(UserWarning, match=rf"^history\['unique_id'\].*{message}"):
        bands = backtest_bands(library(split))
    with pytest.warns(UserWarning, match=message):
        assert len(band_coverage(bands, "unique_id")) == 13
    past = library(known_at(history, 27)[0].assign(one=1))
    new = library(known_at(split, 27)[1].assign(one=1))
    with pytest.warns(UserWarning, match=rf"^forecast\['unique_id'\].*{message}"):
        forecast_bands(past, new, scale_col="one")


def test_ids_that_are_always_padded_get_none():
    history = make_history(12, 10)
    padded = history.assign(
        unique_id=history["unique_id"].str.ljust(8).astype("category")
    )
    assert backtest_bands(padded)[BAND].equals(backtest_bands(history)[BAND])


def test_paths_that_wait_for_their_last_outcomes_are_not_told_to_add_cutoffs():
    table = table_of(noise(20, 3, 7), 7)
    past, new = known_at(table, 14)
    late = past.assign(y=past["y"].where(past["ds"] < 14))
    waiting = (
        r"20 path\(s\) wait for their last outcomes.*never measured, drop its rows"
    )
    with pytest.raises(ValueError, match=waiting) as error:
        forecast_bands(late, new)
    assert "cutoffs" not in str(error.value)
    # Both remedies work.
    assert forecast_bands(past, new)[BAND].notna().all(axis=None)
    six_days = (each[each["ds"] % 7 > 0] for each in (late, new))
    assert forecast_bands(*six_days)[BAND].notna().all(axis=None)
    with pytest.raises(ValueError, match=f"at least 3 cutoffs.*{waiting}"):
        backtest_bands(late)


def test_finished_forecasts_to_a_fixed_date_are_not_said_to_wait():
    table = random_walks(3, 25, 12, 1).drop(columns="step")
    table = table[table["ds"] <= 12 * (table["cutoff"] // 12 + 1)]
    with pytest.raises(ValueError, match="No band can be given yet") as error:
        forecast_bands(*known_at(table, 24))
    assert "wait" not in str(error.value)
