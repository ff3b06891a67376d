"""The bands against their literal definition, and the properties that they promise."""

from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from mapie_maxrank import _progress, joint_thresholds
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from mapie_maxrank.forecasting._replay import Replay
from tests.forecasting.helpers import (
    BAND,
    covered_paths,
    known_at,
    literal_half_widths,
    make_history,
    table_of,
)

quick = settings(max_examples=25)


@st.composite
def histories(draw):
    """Overlapping, uneven paths, with gaps, flat stretches and late starts."""
    horizon, every = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    seed = draw(st.integers(0, 2**16))
    history, rng = (
        make_history(7, 16, horizon, every, seed),
        np.random.default_rng(seed),
    )
    turn, series = history["cutoff"] // every, history["unique_id"]
    flat = series.isin(["s2", "s3", "s6"]) & (turn < draw(st.integers(0, 12)))
    errors = history["y"] - history["m"]
    history["y"] = history["m"] + errors.mask(
        flat, errors * draw(st.sampled_from([0, 1e-5]))
    )
    history.loc[(rng.random(len(history)) < 0.15) & (series > "s2"), "y"] = np.nan
    absent = ((series == "s4") & (turn < 5)) | ((series == "s5") & (turn > 9))
    absent |= (series == "s6") & (turn % 3 == 1)
    # The longest paths may come late, and some are cut off at any time.
    lengths = rng.integers(max(horizon - 1, 1), horizon + 1, 7 * 16).repeat(horizon)
    lengths[turn < draw(st.integers(0, 4))] = max(horizon - 1, 1)
    absent |= history["ds"] - history["cutoff"] > lengths
    return history[~absent].sample(frac=1, random_state=seed)


def ends_like_a_joined_log(past, new):
    """Tell whether a running series has two paths that end last, and by now.

    A live call must take the second for pending. Only later paths show that it is not.
    """
    ends = past.groupby(["unique_id", "cutoff"])["ds"].max().droplevel("cutoff")
    last = ends[ends == ends.groupby("unique_id").transform("max")]
    last = last[last.index.isin(new["unique_id"]) & (last < new["ds"].min())]
    return last.index.has_duplicates


def with_prompt_outcomes(history, cutoff):
    """Fill in each series' latest outcome, which a live call would take for late."""
    times = history["ds"].where(history["ds"] <= cutoff)
    is_latest = times == times.groupby(history["unique_id"]).transform("max")
    return history.assign(y=history["y"].fillna(1.5 * history["m"].where(is_latest)))


@quick
@given(histories(), st.sampled_from([9, 15]), st.sampled_from([0.9, 0.6]))
def test_it_equals_the_literal_rule(history, window, level):
    found = backtest_bands(history, level, window=window)
    expected = literal_half_widths(history, level, window)
    assert expected.notna().mean() > 0.2
    assert_allclose(found.iloc[:, -1], history["m"] + expected)
    assert_allclose(found.iloc[:, -2], history["m"] - expected)


@quick
@given(histories(), st.sampled_from([("upper", 1), ("lower", -1)]))
def test_one_side_equals_the_literal_rule_and_leaves_the_other_open(history, choice):
    side, sign = choice
    found = backtest_bands(history, window=15, side=side)
    open_side, bound = (found[name] for name in BAND[::sign])
    expected = literal_half_widths(history, 0.9, 15, side)
    assert_allclose(bound, history["m"] + sign * expected)
    assert_array_equal(open_side, np.where(expected.isna(), np.nan, -sign * np.inf))


def test_an_upper_band_covers_at_the_level_and_is_tighter():
    history = table_of(np.random.default_rng(0).normal(size=(200, 30, 5)), 5)
    # With the true scale, the normal distribution says how much tighter.
    bands = partial(backtest_bands, history.assign(one=1), scale_col="one")
    upper, both = bands(side="upper"), bands()
    assert abs(covered_paths(upper).mean() - 0.9) < 4 * np.sqrt(2 * 0.09 / 5600)
    quantiles = norm.ppf(0.9**0.2) / norm.ppf((1 + 0.9**0.2) / 2)
    ratio = upper[BAND[1]].mean() / both[BAND[1]].mean()
    assert ratio == pytest.approx(quantiles, abs=0.02)
    with pytest.raises(ValueError, match="Unknown side 'top'"):
        backtest_bands(history, side="top")


@quick
@given(histories(), st.sampled_from(["both", "upper"]))
def test_a_scale_of_ones_own_equals_the_literal_rule(history, side):
    history = with_prompt_outcomes(history, history["cutoff"].max())
    history["size"] = history["m"] * (1 + history["ds"] % 3)
    options = {"window": 15, "side": side, "scale_col": "size"}
    found = backtest_bands(history, **options)
    assert list(found) == [*history, *BAND]
    expected = literal_half_widths(history, 0.9, **options)
    assert_allclose(found[BAND[1]], history["m"] + expected)
    past, new = known_at(history, history["cutoff"].max())
    assume(not ends_like_a_joined_log(past, new))
    live = forecast_bands(past, new, **options)
    assert_allclose(live[BAND], found.loc[new.index, BAND])


def test_with_a_scale_one_cutoff_gives_a_new_series_its_band():
    history = make_history(30, 2).assign(size=lambda table: table["m"] / 10)
    past, new = known_at(history, 3)
    found = forecast_bands(
        past, new.assign(unique_id="new " + new["unique_id"]), scale_col="size"
    )
    scores = (abs(past["y"] - past["m"]) / past["size"]).to_numpy().reshape(30, 3)
    base = joint_thresholds(scores, 0.9, "max_rank_smooth").thresholds
    assert_allclose(found[BAND[1]], new["m"] + new["size"] * np.tile(base, 30))


def test_a_constant_scale_is_narrower_for_intermittent_demand():
    rng = np.random.default_rng(0)
    sales = rng.poisson(5, (500, 8, 6)) * (rng.random((500, 8, 6)) < 0.1)
    history = table_of(sales.astype(float), 6).assign(m=0.5)
    learnt = backtest_bands(history)
    constant = backtest_bands(history.assign(one=1), scale_col="one")
    assert covered_paths(constant).mean() > 0.9 - 4 * np.sqrt(2 * 0.09 / 3500)
    assert constant[BAND[1]].mean() < learnt[BAND[1]].mean()


def test_short_paths_are_cut_off_at_their_end():
    history = make_history(12, 8, 4, 4)
    short = (history["cutoff"] % 12 == 4) & (history["unique_id"] < "s3")
    history = history[
        ~(short & (history["ds"] - history["cutoff"] > 2)) & (history["ds"] < 32)
    ]
    expected = literal_half_widths(history, 0.9, 15)
    assert_allclose(
        backtest_bands(history, window=15)[BAND[1]], history["m"] + expected
    )


@pytest.mark.filterwarnings("ignore:The 80% band")
@quick
@given(
    histories(),
    st.integers(11, 15),
    st.sampled_from([12, 500]),
    st.sampled_from(["max_rank_smooth", "bonferroni"]),
)
def test_a_live_call_equals_that_cutoff_of_the_backtest(history, turn, window, rule):
    cutoff = np.unique(history["cutoff"])[turn]
    history = with_prompt_outcomes(history, cutoff)
    options = {"window": window, "correction": rule, "confidence_level": 0.8}
    expected = backtest_bands(history, **options)
    past, new = known_at(history, cutoff)
    assume(not ends_like_a_joined_log(past, new))
    for given_past in (past, history):  # what lies ahead in the history is not used
        found = forecast_bands(given_past, new, **options)
        assert_allclose(
            found.iloc[:, -2:], expected.loc[new.index].iloc[:, -2:], rtol=1e-9
        )


@pytest.mark.filterwarnings("ignore:.* (covered only|may cover too little)")
@quick
@given(histories(), st.integers(8, 15))
def test_later_outcomes_change_no_earlier_band(history, turn):
    cutoff = np.unique(history["cutoff"])[turn]
    other = history.assign(y=history["y"].mask(history["ds"] > cutoff, 1e4))
    first, second = (backtest_bands(each)[BAND] for each in (history, other))
    earlier = history["cutoff"] <= cutoff
    assert_array_equal(first[earlier], second[earlier])


@quick
@given(histories(), st.integers(0, 2**16))
def test_the_order_of_the_rows_does_not_matter(history, seed):
    expected = backtest_bands(history.sort_index(), window=9)[BAND]
    found = backtest_bands(history.sample(frac=1, random_state=seed), window=9)
    assert_allclose(found[BAND].sort_index(), expected, rtol=1e-9)


@quick
@given(histories(), st.integers(-20, 20))
def test_a_unit_that_all_series_share_changes_nothing_else(history, power):
    other = history.assign(y=history["y"] * 2**power, m=history["m"] * 2**power)
    expected = backtest_bands(history)[BAND] * 2**power
    assert_allclose(backtest_bands(other)[BAND], expected)


@quick
@given(histories(), st.floats(1e-6, 1e6), st.integers(0, 6))
def test_a_unit_changes_only_its_own_series(history, factor, series):
    factors = np.where(history["unique_id"] == f"s{series}", factor, 1)
    other = history.assign(y=history["y"] * factors, m=history["m"] * factors)
    expected = backtest_bands(history)[BAND].mul(factors, axis=0)
    assert_allclose(backtest_bands(other)[BAND], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.* was missed so often")
@quick
@given(st.integers(0, 2**16), st.sampled_from([1, 2, 4]), st.floats(-4, 4))
def test_each_series_obeys_the_inequality(seed, every, jump):
    """The misses are counted on the bands that the user gets."""
    history = make_history(3, 120, 4, every, seed)
    stormy = (history["unique_id"] == "s0") & (history["cutoff"] // every % 40 > 25)
    errors = (history["y"] - history["m"]) * np.where(stormy, 10**jump, 1)
    history["y"], gamma = history["m"] + errors, 0.1 / (4 // every)
    levels, track = [], Replay.track
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Replay, "track", lambda *args: levels.append(track(*args)) or levels[0]
        )
        bands = backtest_bands(history).dropna()
    # The schedule is regular only until the table ends, so the last paths are left out.
    bands = bands[bands["cutoff"] < 116 * every]
    missed = ~bands["y"].between(*(bands[name] for name in BAND))
    by_path = missed.groupby([bands["unique_id"], bands["cutoff"]]).any()
    thetas = levels[0].thetas[115::120]
    for (_, own), theta in zip(by_path.groupby("unique_id"), thetas, strict=True):
        assert own.mean() <= 0.1 + theta / (gamma * len(own)) + 1e-12


def test_higher_levels_contain_lower_ones_and_models_do_not_mix():
    history = make_history(20, 30)
    history["other"] = history["m"] + 1
    both = backtest_bands(history, [0.9, 0.88, 0.9958])
    assert list(both)[6:12] == [
        f"m-{side}-{level}" for level in (88, 90, 99.58) for side in ("lo", "hi")
    ]
    assert both["m-hi-99.58"].isna().sum() > both["m-hi-90"].isna().sum()
    assert (np.diff(both.filter(like="m-hi").dropna()) >= 0).all()
    alone = backtest_bands(history, 0.88, models="other")
    assert list(alone)[6:] == ["other-lo-88", "other-hi-88"]
    assert_array_equal(both["other-hi-88"], alone["other-hi-88"])


def test_two_cutoffs_of_many_series_cover_small_and_large_alike():
    history = make_history(4000, 3, seed=1)
    past, new = known_at(history, 6)
    bands, truth = forecast_bands(past, new), history.loc[new.index]
    covered = truth["y"].between(*(bands[name] for name in BAND))
    paths = (
        truth.assign(covered=covered)
        .groupby("unique_id")
        .agg({"covered": "all", "m": "mean"})
    )
    by_size = paths.groupby(paths["m"] > paths["m"].median())["covered"].mean()
    # New scales rest on two paths and those of the pool on one, which adds coverage.
    assert by_size.min() > 0.9 - 4 * np.sqrt(0.09 / 2000 + 0.09 / 4000)
    assert np.ptp(by_size) < 4 * np.sqrt(2 * 0.09 / 2000)


def test_series_on_their_own_calendars_lend_each_other_their_past():
    history = make_history(19, 3)
    shift = 100 * history["unique_id"].str[1:].astype(int)
    moved = history.assign(ds=history["ds"] + shift, cutoff=history["cutoff"] + shift)
    is_new = history["cutoff"] == 6
    found = forecast_bands(moved[~is_new], moved[is_new].drop(columns="y"))
    # The first series in time had no band before, so its theta is still 0.
    errors = abs(history["y"] - history["m"]).to_numpy().reshape(19, 3, 3)
    scores = errors[:, 1] / errors[:, 0].mean(axis=1, keepdims=True)
    base = joint_thresholds(scores, 0.9, "max_rank_smooth").thresholds
    slow = np.average(errors[0, :2].mean(axis=1), weights=[0.95, 1])
    fast = np.average(errors[0, :2].mean(axis=1), weights=[0.5, 1])
    scale = 0.7 * slow + 0.3 * fast
    assert_allclose((found[BAND[1]] - found["m"])[:3], scale * base)


def test_a_step_that_is_always_exact_gets_a_tenth_of_the_mean_width():
    history = make_history(12, 20)
    first = history["ds"] - history["cutoff"] == 1
    history.loc[first, "y"] = history["m"]
    # These paths are covered, although only that step of them was measured.
    history.loc[
        ~first & (history["cutoff"] == 30) & (history["unique_id"] < "s3"), "y"
    ] = np.nan
    expected = literal_half_widths(history, 0.9, 20)
    widths = expected.dropna().to_numpy().reshape(-1, 3)
    assert_allclose(widths[:, 0], widths[:, 1:].sum(axis=1) / 3 / 10)
    assert_allclose(
        backtest_bands(history, window=20)[BAND[1]], history["m"] + expected
    )


def test_the_last_finite_base_outlasts_an_infinite_one():
    history = make_history(1, 50)
    calm = history["cutoff"].between(45, 105) & (history["ds"] != 80)
    history.loc[calm, "y"] = history["m"]
    found = backtest_bands(history, window=9)[BAND[1]]
    assert found[history["cutoff"] >= 30].notna().all()
    assert_allclose(found, history["m"] + literal_half_widths(history, 0.9, 9))


def test_a_long_run_shows_its_progress(monkeypatch, capsys):
    backtest_bands(make_history())
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    backtest_bands(make_history())
    assert "8/8" in capsys.readouterr().err
