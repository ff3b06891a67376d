import re
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import binom, binomtest

from benchmarks.common import peak_bytes
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.forecasting import backtest_bands
from mapie_maxrank.metrics import joint_coverage_score
from mapie_maxrank.plotting import plot_intervals

N = 4000
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": RNG.integers(18, 90, N),
        "shop": RNG.choice(["east", "north", "west"], N),
        "dose": np.where(RNG.random(N) < 0.2, np.nan, RNG.lognormal(size=N)),
        "day": pd.Timestamp("2024-01-01")
        + pd.to_timedelta(RNG.integers(0, 50, N), "D"),
        "member": RNG.random(N) < 0.3,
        "note": [f"row {k}" for k in range(N)],
    }
)
WIDTHS = RNG.uniform(1, 2, N)
INTERVALS = np.stack([0 * WIDTHS, WIDTHS], axis=1)[:, :, None]
LIBRARIES = [pd.DataFrame, pl.from_pandas, pa.table]


def outcomes(chance_of_miss, seed=0):
    return np.where(np.random.default_rng(seed).random(N) < chance_of_miss, 9, 0.5)


Y = outcomes(0.1)


def assert_measures(row, chosen, y=Y):
    hits = int((y[chosen] < 1).sum())
    exact = binomtest(hits, len(y[chosen])).proportion_ci(method="exact")
    expected = [len(y[chosen]), hits / len(y[chosen]), *exact, WIDTHS[chosen].mean()]
    assert_allclose(row, expected, atol=1e-10)


@pytest.mark.parametrize("chance", [0, 0.1, 1])
def test_the_intervals_are_scipys_exact_ones(chance):
    table = coverage_table(outcomes(chance), INTERVALS)
    assert list(table) == [
        "rows",
        "coverage",
        "coverage_low",
        "coverage_high",
        "mean_width",
    ]
    assert_measures(table.loc["all rows"], slice(None), outcomes(chance))


@pytest.mark.parametrize("convert", LIBRARIES)
@pytest.mark.parametrize("name", ["age", "dose", "day"])
def test_measurements_are_cut_as_pandas_cuts_them(name, convert):
    table = coverage_table(Y, INTERVALS, convert(X)[name], bins=3)
    codes = pd.qcut(X[name], 3, labels=False).fillna(3)
    assert len(table) == codes.nunique()
    for code, (_, row) in enumerate(table.iterrows()):
        assert_measures(row, codes == code)


def test_groups_are_named_in_the_users_words():
    def names(by, **options):
        return list(coverage_table(Y, INTERVALS, by, **options).index)

    steps = np.arange(N)
    assert names(steps, bins=2) == ["0 to 1999", "2000 to 3999"]
    assert names([*range(1, N), None], bins=1) == ["1 to 3999", "missing"]
    assert names([Decimal(k) / 2 for k in range(N)], bins=1) == ["0 to 1999.5"]
    assert names(steps % 5) == [0, 1, 2, 3, 4]
    assert names(48.85 + steps / 1e6, bins=2) == ["48.85 to 48.852", "48.852 to 48.854"]
    assert names(np.where(steps < 3000, 0, steps)) == ["0", "3000 to 3999"]
    assert names(X["day"], bins=1) == ["2024-01-01 to 2024-02-19"]
    assert names(X["member"]) == [False, True]
    assert names(["b", None, "a", "a"] * 1000) == ["a", "b", "missing"]
    sizes = pd.Categorical(["small", "large"] * 2000, ["small", "unused", "large"])
    assert names(sizes) == ["small", "large"]
    assert coverage_table(Y, INTERVALS, X["shop"]).index.name == "shop"


@pytest.mark.parametrize("convert", LIBRARIES)
def test_several_columns_give_their_combinations(convert):
    table = coverage_table(Y, INTERVALS, convert(X[["shop", "member"]]))
    assert table.index.names == ["shop", "member"] and len(table) == 6
    assert_measures(table.loc["west", True], (X["shop"] == "west") & X["member"])


def test_the_level_is_chosen_by_position_and_bounds_may_be_open():
    both = np.concatenate(
        [np.broadcast_to([[-np.inf], [9]], INTERVALS.shape), INTERVALS], 2
    )
    assert_measures(coverage_table(Y, both, level=1).iloc[0], slice(None))
    assert coverage_table(Y, both).iloc[0][["coverage", "mean_width"]].tolist() == [
        1,
        np.inf,
    ]


def rows_of(rule, table):
    """Read a rule as a user would."""
    chosen = pd.Series(True, table.index)
    for condition in rule.split(" and "):
        query = re.sub(r"\((\w+)( .*) or missing\)", r"\1\2 or \1.isna()", condition)
        query = query.replace(" is missing", ".isna()").replace(
            " is not missing", ".notna()"
        )
        query = re.sub(r"(\d{4}-\d\d-\d\d)", r'"\1"', query)
        chosen &= table.eval(
            query.replace(" is not ", " != ").replace(" is ", " == "), engine="python"
        )
    return chosen.to_numpy()


@pytest.mark.parametrize("convert", LIBRARIES)
@pytest.mark.parametrize(
    "rule",
    [
        'age > 61 and shop is "west"',
        "dose is missing",
        "dose > 2",
        "(dose <= 0.5 or missing)",
        "day > 2024-02-08 and member is True",
        'shop is not "east" and member is False',
    ],
)
def test_a_planted_region_comes_first_and_each_rule_holds_as_written(rule, convert):
    planted = rows_of(rule, X)
    y = outcomes(np.where(planted, 0.7, 0.03))
    table = weak_regions(convert(X), y, INTERVALS, random_state=0)
    weak = np.any(
        [rows_of(each, X) for each in table.index[table["coverage_high"] < 0.9]], 0
    )
    assert (weak == planted).mean() > 0.97
    assert table["coverage"].is_monotonic_increasing
    measuring = np.isin(np.arange(N), np.random.RandomState(0).permutation(N)[N // 2 :])
    for each, row in table.iterrows():
        assert_measures(row, rows_of(each, X) & measuring, y)


def test_pure_noise_raises_no_more_alarms_than_the_intervals_allow():
    features = RNG.normal(size=(400, 30))
    tables = [
        weak_regions(
            features, outcomes(0.1, seed)[:400], INTERVALS[:400], random_state=seed
        )
        for seed in range(60)
    ]
    alarms = pd.concat(tables)["coverage_high"] < 0.9
    assert len(alarms) > 120  # the tree did find patterns in the noise
    assert alarms.sum() <= binom.ppf(0.999, len(alarms), 0.025)


def test_arrays_sparse_matrices_and_columns_without_information():
    flag = X["member"].to_numpy(float)
    matrix, y = np.c_[np.eye(N, 3), flag], outcomes(flag)
    for features in (matrix, sparse.csr_array(matrix)):
        assert list(weak_regions(features, y, INTERVALS).index) == ["x3 > 0", "x3 <= 0"]
    for features in (X["note"], np.full(N, np.nan)):
        assert list(weak_regions(features, y, INTERVALS).index) == ["all rows"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coverage_table(Y, INTERVALS, "shop"), "not a column's name"),
        (lambda: coverage_table(Y, INTERVALS, pd.Series([[1]] * N)), "neither a label"),
        (lambda: coverage_table(Y, INTERVALS, X["age"][:9]), "by has 9 rows"),
        (lambda: coverage_table(Y, INTERVALS, X["age"], bins=0), "bins must be"),
        (lambda: coverage_table(Y, INTERVALS, level=0.9), "level must be a position"),
        (lambda: weak_regions(np.zeros((N, 2, 2)), Y, INTERVALS), "X must be a column"),
        (lambda: weak_regions(X[:1], Y[:1], INTERVALS[:1]), "Give more rows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


CUT_EXACTLY = {
    "years": np.array([2024, 2025, 2026]),
    "years as floats": np.array([2024.0, 2025, 2026]),
    "float32": np.float32([0, 0.1, 0.2, 0.3]),
    "float16": np.float16([0.6, 0.7, 0.8]),
    "neighbouring float32": 1.5 + np.spacing(np.float32(1.5)) * np.float32([0, 1, 2]),
    "neighbouring float64": 0.1 + np.spacing(0.1) * np.arange(3),
    "latitudes": 48.85 + np.arange(5) / 1e7,
    "large": 10**15 + np.arange(3),
    "tiny and negative": np.array([-3e-30, -2e-30, -1e-30]),
    "infinite": np.array([-np.inf, 0.5, np.inf]),
    "one among many": np.r_[np.arange(12) * 10.0, 2024, 2025, 2026],
}


@pytest.mark.parametrize("convert", LIBRARIES)
@pytest.mark.parametrize("kind", CUT_EXACTLY)
def test_rounding_never_changes_which_rows_a_cut_separates(kind, convert):
    table = pd.DataFrame({"x": np.resize(CUT_EXACTLY[kind], N)})
    planted = (table["x"] == table["x"].max()).to_numpy()
    rule = weak_regions(convert(table), outcomes(planted), INTERVALS).index[0]
    cut = float(rule.removeprefix("x > "))
    for column in (table["x"], table["x"].astype(float)):
        assert_array_equal(column > cut, planted)


def test_cuts_are_short():
    for kind, rule in [("years", "x0 > 2025"), ("float32", "x0 > 0.25")]:
        x = np.resize(CUT_EXACTLY[kind], N)
        assert weak_regions(x, outcomes(x == x.max()), INTERVALS).index[0] == rule


def test_memory_does_not_grow_with_the_rows_times_the_labels(monkeypatch):
    monkeypatch.setattr("mapie_maxrank.diagnostics._regions._MOST_CELLS", 2_000_000)
    n, labels = 50_000, [f"kind {k}" for k in range(40)]
    codes = np.random.default_rng(0).integers(40, size=(10, n))
    table = pd.DataFrame(
        {f"c{k}": pd.Categorical.from_codes(codes[k], labels) for k in range(10)}
    )

    def search():
        intervals = np.tile([[0], [1]], (n, 1, 1))
        regions = weak_regions(table, 9 * (codes[3] < 3), intervals)
        assert regions["rows"].sum() == n // 2

    assert peak_bytes(search) < n * 400  # one byte per row and label


@pytest.mark.parametrize("start", [0, 400, 800], ids=["bottom", "middle", "top"])
def test_a_tied_value_has_a_group_of_its_own(start):
    by = 1 + (np.arange(N) - start) / N
    by[start : start + 3200] = 1
    table = coverage_table(Y, INTERVALS, by)
    assert len(table) == (3 if start == 400 else 2)
    assert_measures(table.loc["1"], by == 1)


@pytest.mark.parametrize(
    ("dtype", "size"), [(float, 10), (float, 1000), (float, 1e6), (np.float32, 10)]
)
@pytest.mark.parametrize("margins", [[0.7], [0.7, 1.3]])
def test_widths_that_differ_by_rounding_are_one_group(margins, dtype, size):
    points = np.random.default_rng(0).uniform(0, size, N).astype(dtype)
    margin = np.resize(margins, N).astype(dtype)
    widths = (points + margin) - (points - margin)
    assert len(set(widths)) > len(margins)
    table = coverage_table(Y, INTERVALS, widths)
    assert_allclose(table.index, 2 * np.array(margins), rtol=1e-5)
    assert_measures(table.iloc[0], margin == margin[0])


@pytest.mark.parametrize(
    "by", [1.7e9 + np.arange(N) / 2, 1e12 + np.arange(N) % 4, 1e-20 * np.arange(N)]
)
def test_values_that_are_merely_close_stay_apart(by):
    assert coverage_table(Y, INTERVALS, by)["rows"].tolist() == [1000] * 4


@pytest.mark.parametrize("convert", LIBRARIES)
def test_the_labels_measure_other_intervals_on_the_same_regions(convert):
    y = outcomes(np.where((X["age"] > 61) & X["member"], 0.7, 0.03))
    plain = weak_regions(convert(X), y, INTERVALS, random_state=0)
    table, labels = weak_regions(
        convert(X), y, INTERVALS, random_state=0, return_labels=True
    )
    assert table.equals(plain) and len(table) > 2
    again = coverage_table(Y, INTERVALS, by=labels)
    assert list(again.index) == list(table.index)
    for rule, row in again.iterrows():
        assert_array_equal(labels == rule, rows_of(rule, X))
        assert_measures(row, rows_of(rule, X))


def test_the_labels_keep_the_index_and_name_regions_that_were_not_measured():
    table = pd.DataFrame({"x": np.zeros(40)}, index=np.arange(40)[::-1])
    table.iloc[np.random.RandomState(0).permutation(40)[:10]] = 1
    found, labels = weak_regions(
        table, 9 * table["x"], INTERVALS[:40], random_state=0, return_labels=True
    )
    assert list(found.index) == ["x <= 0"]
    assert list(labels) == ["x > 0" if x else "x <= 0" for x in table["x"]]
    assert labels.index.equals(table.index)


def test_every_target_counts_at_the_chosen_level():
    missed = np.c_[X["age"] > 80, X["member"], X["shop"] == "west"]
    y = np.where(missed, [1.5, 2.5, 2.5], 0.5)
    intervals = np.zeros((N, 3, 2, 2))
    intervals[:, :, 1] = [[1, 2], [3, 2], [1, 8]]
    for level, targets, width in [(0, [0, 2], 5 / 3), (1, [1], 4)]:
        covered = ~missed[:, targets].any(axis=1)
        row = coverage_table(y, intervals, level=level).iloc[0]
        assert_allclose(row[["coverage", "mean_width"]], [covered.mean(), width])
        table, labels = weak_regions(
            X, y, intervals, level=level, random_state=0, return_labels=True
        )
        assert_array_equal(table["coverage"][labels] > 0.5, covered)


@pytest.mark.parametrize("shape", [(2,), (9,), (2, 2), (9, 3)])
def test_the_whole_result_of_predict_interval_is_recognised(shape):
    y, result = np.zeros(shape), (np.zeros(shape), np.zeros((*shape, 2, 1)))
    for call in (coverage_table, partial(weak_regions, y), joint_coverage_score):
        with pytest.raises(ValueError, match="Pass its second part"):
            call(y, result)
    with pytest.raises(ValueError, match="Pass its second part"):
        plot_intervals(result)


@pytest.mark.parametrize("margins", [[-3, 3], [-np.inf, 3], [-3, np.inf]])
def test_columns_in_another_order_get_the_regressors_warning(margins):
    rng = np.random.default_rng(0)
    points = rng.normal([0, 50, 100], size=(N, 3))
    y = pd.DataFrame(rng.normal(points), columns=["a", "b", "c"])
    intervals = (points[:, :, None] + margins)[..., None]
    for call in (coverage_table, partial(weak_regions, X), joint_coverage_score):
        call(y, intervals)
        call(y + np.array([0, 9, -9]), intervals)  # poorly covered, but in order
        with pytest.warns(UserWarning, match="'[ac]' far better .* another order"):
            call(y[["c", "b", "a"]], intervals)


def test_lopsided_intervals_that_cover_are_not_taken_for_a_swap():
    y = np.random.default_rng(0).normal([0, 50], size=(N, 2))
    intervals = np.tile([[[-5], [105]], [[-55], [55]]], (N, 1, 1, 1))
    assert coverage_table(y, intervals)["coverage"].item() == 1


def nullable(values, kind):
    """Hold NaN as a value and not as a null, as dividing 0 by 0 does."""
    if kind == "arrow":
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values)), name="x")
    return pd.Series(
        pd.arrays.FloatingArray(values, np.zeros(len(values), bool)), name="x"
    )


@pytest.mark.parametrize("kind", ["arrow", "masked"])
def test_nan_in_a_nullable_column_is_missing(kind):
    x = np.linspace(0, 1, 1000)
    y, unit = 2 * (x > 0.75), np.tile([[0], [1]], (1000, 1, 1))
    x[0] = np.nan
    table = coverage_table(y, unit, by=nullable(x, kind))
    assert (
        table["coverage"].tolist() == [1, 1, 1, 0, 1] and table.index[-1] == "missing"
    )
    x[y > 0] = np.nan
    regions = weak_regions(nullable(x, kind), y, unit, random_state=0)
    assert regions.index[0] == "x is missing"
    history = pd.DataFrame({"ds": nullable(x + 1, kind), "cutoff": 0, "y": y, "m": 0})
    with pytest.raises(ValueError, match="no value of 'ds' in row 0"):
        backtest_bands(history, id_col=None)


def test_gaps_are_told_apart_from_a_label_called_missing():
    by = ["missing", "missing", None, "other"]
    table = coverage_table([0.5, 0.5, 2, 0.5], np.tile([[0], [1]], (4, 1, 1)), by)
    assert table["coverage"].to_dict() == {"missing": 1, "other": 1, "missing (NaN)": 0}
