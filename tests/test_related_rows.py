"""Measuring and calibrating on rows that come in groups."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.model_selection import BaseCrossValidator, KFold, PredefinedSplit

from benchmarks.related_rows import SIZES, alarms, related_rows
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, band_coverage
from tests.forecasting.helpers import covered_paths, make_history
from tests.regression.helpers import RESAMPLED, make, make_data

LIMITS = ["coverage_low", "coverage_high"]


def unit_intervals(n_rows):
    return np.tile([[-1], [1]], (n_rows, 1, 1))


def literal_interval(covered, groups):
    """Korn and Graubard's interval, for the rows of one line of a table."""
    by_group = pd.Series(covered).groupby(np.asarray(groups))
    sizes, hits = by_group.size(), by_group.sum()
    n, k, p = len(covered), len(sizes), np.mean(covered)
    if k == 1 and n > 1:
        return 0, 1
    g = n**2 / (sizes**2).sum()
    if p in (0, 1):
        n_effective = g
    elif (hits * n == hits.sum() * sizes).all():
        n_effective = n
    else:
        v = k / (k - 1) * ((hits - p * sizes) ** 2).sum() / n**2
        t_ratio = stats.t.ppf(0.975, n - 1) / stats.t.ppf(0.975, max(g - 1, 0.01))
        n_effective = np.clip(p * (1 - p) / v * t_ratio**2, g, n)
    x = p * n_effective
    low = stats.beta.ppf(0.025, x, n_effective - x + 1) if p > 0 else 0
    high = stats.beta.ppf(0.975, x + 1, n_effective - x) if p < 1 else 1
    return low, high


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 2, np.nan]), st.sampled_from("ab"), st.integers(0, 4)
        ),
        max_size=40,
    )
)
def test_each_line_has_the_literal_interval(rows):
    rows = pd.DataFrame([(0, "a", 0), *rows], columns=["y", "line", "group"])
    table = coverage_table(
        rows["y"], unit_intervals(len(rows)), rows["line"], groups=rows["group"]
    )
    for line, measured in rows.dropna().groupby("line"):
        expected = literal_interval(measured["y"].to_numpy() == 0, measured["group"])
        assert_allclose(table.loc[line, LIMITS], expected)


def test_copies_of_rows_say_no_more_than_the_rows():
    y = np.random.default_rng(0).normal(size=500)
    groups = np.arange(500).repeat(7)
    copies = coverage_table(y[groups], unit_intervals(3500), groups=groups)
    interval = stats.binomtest(np.sum(abs(y) <= 1), 500).proportion_ci()
    assert_allclose(copies[LIMITS].iloc[0], interval)


def test_groups_of_one_row_change_nothing():
    X, y, _ = related_rows([1] * 600, np.random.default_rng(0))
    y = np.where(X[:, :1] > 0, 3 * y, y)
    y[::7] = np.nan
    labels = [f"row {k}" for k in range(600, 0, -1)]
    by = np.minimum(np.arange(600), 3)  # Some lines have a single row.
    for check in [
        lambda **groups: coverage_table(y, unit_intervals(600), by, **groups),
        lambda **groups: weak_regions(
            X, y, unit_intervals(600), random_state=0, **groups
        ),
    ]:
        assert len(check()) > 1
        assert_frame_equal(check(groups=labels), check(), check_exact=True)


@pytest.mark.parametrize("name", SIZES)
def test_valid_intervals_seldom_raise_an_alarm(name):
    table, search = np.mean([alarms(SIZES[name], seed) for seed in range(200)], axis=0)
    assert table <= 0.05 and search <= 0.2


def test_a_planted_region_is_still_found():
    X, y, groups = related_rows([50] * 160, np.random.default_rng(0))
    y = np.where(X[:, :1] > 0.5, 20 * y, y / 2)
    regions, labels = weak_regions(
        X, y, unit_intervals(8000), random_state=0, return_labels=True, groups=groups
    )
    weak = labels.isin(regions.index[regions["coverage_high"] < 0.6])
    assert np.mean(weak == (X[:, 0] > 0.5)) > 0.9
    assert regions["rows"].sum() == 4000


def test_a_group_is_never_in_both_halves():
    sizes = 2 ** np.arange(8)  # Their sum tells which of them were measured.
    X, y, groups = related_rows(sizes, np.random.default_rng(0))
    for seed in range(10):
        regions = weak_regions(
            X, y, unit_intervals(255), random_state=seed, groups=groups
        )
        assert int(regions["rows"].sum()).bit_count() == 4
    with pytest.raises(ValueError, match="groups has one group"):
        weak_regions(X, y, unit_intervals(255), groups=0 * groups)
    with pytest.raises(ValueError, match=r"groups has shape \(3,\)"):
        coverage_table(y, unit_intervals(255), groups=[1, 2, 3])


@pytest.mark.parametrize("column", ["cutoff", "unique_id"])
def test_paths_may_be_related_by_their_cutoff_or_their_series(column):
    bands = backtest_bands(make_history(30, 12).sample(frac=1, random_state=0))
    covered = covered_paths(bands)
    expected = literal_interval(
        covered.to_numpy(), covered.index.get_level_values(column)
    )
    assert_allclose(band_coverage(bands, groups=column)[LIMITS].iloc[0], expected)
    with pytest.raises(ValueError, match="groups names the column 'ds', which changes"):
        band_coverage(bands, groups="ds")
    with pytest.raises(ValueError, match="groups must name a column of bands"):
        band_coverage(bands, groups=bands[column])


X, Y = make_data(600, m=2)
ROWS = np.arange(600)


@pytest.mark.parametrize("kind", RESAMPLED)
def test_few_or_uneven_groups_get_a_warning(kind):
    for n_groups in (60, 20):
        make(kind).fit(X, Y, groups=ROWS % n_groups)
    with pytest.warns(CoverageWarning, match=r"8 group.*count as 8 .*needs about 20"):
        make(kind).fit(X, Y, groups=ROWS % 8)
    with pytest.warns(CoverageWarning, match=r"101 group.*count as 2.24 "):
        make(kind).fit(X, Y, fit_params={"groups": np.minimum(ROWS // 2, 100)})
    with pytest.warns(CoverageWarning, match=r"level 0.99 needs about 200"):
        make(kind, confidence_level=[0.9, 0.99]).fit(X, Y, groups=ROWS % 60)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
@pytest.mark.parametrize("kind", ["cross", "cross_quantile"])
@pytest.mark.parametrize(
    "cv",
    [
        KFold(5, shuffle=True, random_state=0),
        list(KFold(5, shuffle=True, random_state=0).split(X)),
        KFold(7),  # Only the groups at the edges of its folds are divided.
        PredefinedSplit(ROWS % 2),
    ],
    ids=["shuffled", "list", "unshuffled", "predefined"],
)
def test_folds_that_divide_a_group_get_a_warning(kind, cv):
    labels = np.char.add("patient ", (ROWS // 10).astype(str))
    for options in ({"groups": labels}, {"fit_params": {"groups": labels}}):
        with pytest.warns(
            CoverageWarning, match="group that it was trained on.*GroupK"
        ):
            found = make(kind, cv=cv).fit(X, Y, **options).thresholds_
        assert_allclose(found, make(kind, cv=cv).fit(X, Y).thresholds_)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_folds_that_keep_the_measured_rows_of_each_group_together_get_none():
    groups = ROWS // 10
    expected = make("cross", cv=KFold(5)).fit(X, Y).conformity_scores
    for cv in (KFold(5), list(KFold(5).split(X))):
        found = make("cross", cv=cv).fit(X, Y, groups=groups).conformity_scores
        assert_allclose(found, expected)
    first_visits = np.where(ROWS[:, np.newaxis] % 10 == 0, Y, np.nan)
    regressor = make("cross", cv=KFold(7), nan_policy="omit")
    scores = regressor.fit(X, first_visits, groups=groups).conformity_scores
    assert np.isfinite(scores).sum() == 2 * 60


def test_groups_without_any_measured_row_do_not_count():
    groups = ROWS % 60
    y = np.where(groups[:, np.newaxis] < 12, Y, np.nan)
    with pytest.warns(CoverageWarning, match=r"12 group.*count as 12 "):
        make("cross", nan_policy="omit").fit(X, y, groups=groups)


def measured_by(labs, *n_labs):
    """Return a table in which each assay is run by that many of the labs."""
    is_run = labs[:, np.newaxis] < n_labs
    values = np.where(is_run, Y[:, [0]], np.nan)
    return pd.DataFrame(values, columns=["a", "b", "c"][: len(n_labs)])


@pytest.mark.parametrize("kind", RESAMPLED)
def test_a_target_that_few_groups_measured_is_named(kind):
    labs = ROWS % 60
    regressor = make(kind, nan_policy="omit")
    regressor.fit(X, measured_by(labs, 60, 10), groups=labs)
    message = r"Target 'b' is measured in 9 group.*count as 9 .*needs about 10,.*out\.$"
    with pytest.warns(CoverageWarning, match=message):
        regressor.fit(X, measured_by(labs, 60, 9), groups=labs)
    with pytest.warns(CoverageWarning, match=r"Target 'a' .* 8 group.*targets \['c'\]"):
        regressor.fit(X, measured_by(labs, 8, 60, 9), groups=labs)


def test_a_target_counts_the_sizes_of_its_own_groups_in_each_part():
    labs = ROWS % 60
    regressor = make("cross", nan_policy="omit")
    y = measured_by(labs, 60, 12)
    regressor.fit(X, y, groups=labs)
    with pytest.warns(CoverageWarning, match=r"'b' .* 6 group.* in the partition's 0"):
        regressor.fit(X, y, groups=labs, partition=labs % 2)
    y.loc[(labs >= 2) & (ROWS >= 60), "b"] = np.nan  # Ten of the labs ran it once.
    with pytest.warns(CoverageWarning, match=r"'b' .* 12 group.*count as 4.29 "):
        regressor.fit(X, y, groups=labs)


def test_each_part_of_a_partition_needs_enough_groups():
    groups = ROWS % 60
    make("cross").fit(X, Y, groups=groups, partition=groups < 30)
    with pytest.warns(CoverageWarning, match=r"5 group.* in the partition's True"):
        make("cross").fit(X, Y, groups=groups, partition=groups < 5)


@pytest.mark.parametrize("small,large", ["ab", "ba"])
def test_parts_whose_long_labels_look_alike_are_each_checked(small, large):
    groups = ROWS % 60
    label = "x" * 200 + "{}" + "x" * 200
    for in_small in (groups < 5, groups >= 55):
        partition = np.where(in_small, label.format(small), label.format(large))
        with pytest.warns(CoverageWarning, match="has 5 group"):
            make("cross").fit(X, Y, groups=groups, partition=partition)


def test_groups_that_relate_no_rows_or_are_not_labels_get_no_warning():
    class ByFirstColumn(BaseCrossValidator):
        def get_n_splits(self, X=None, y=None, groups=None):
            return 2

        def _iter_test_masks(self, X, y, groups):
            yield from (groups[:, 0] % 2 == parity for parity in (0, 1))

    assert make("cross").fit(X[:15], Y[:15], groups=ROWS[:15]).thresholds_.shape
    assert (
        make("cross", cv=ByFirstColumn())
        .fit(X, Y, groups=np.c_[ROWS, ROWS])
        .estimators_
    )
