"""Whatever types X holds, the package never fails where the bare model works."""

import datetime as dt
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.version import Version
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor

from mapie_maxrank import JointSplitConformalRegressor, ResidualSpread
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.exceptions import CoverageWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 60
HARD = np.arange(N) % 2 == 1
Y = np.random.default_rng(0).normal(size=(2 * N, 2))
INTERVALS = np.tile([[0], [1]], (N, 1, 1))
TREE, FOLDS = DecisionTreeRegressor(max_depth=1), KFold(3)

NUMBERS, TEXTS, BYTES = [0, 100], ["u", "v"], [b"\xff", b"v"]
DATES = [dt.date(2024, 1, 1), dt.date(9999, 12, 31)]
TIMES = [dt.datetime(2024, 3, 31, 1), dt.datetime(2025, 1, 1)]
CLOCK, SPANS = [dt.time(1), dt.time(23)], [dt.timedelta(-1), dt.timedelta(9)]
DECIMALS, LISTS = [Decimal("0.1"), Decimal("2.5")], [[1, 2], [3, 4]]
RECORDS = [{"a": 1}, {"a": 2}]

ARROW = [
    *[(kind, NUMBERS) for kind in (pa.int8(), pa.uint64(), pa.float32())],
    (pa.float16(), list(np.float16(NUMBERS))),
    (pa.bool_(), [False, True]),
    *[(kind, TEXTS) for kind in (pa.string(), pa.large_string(), pa.string_view())],
    *[(kind, BYTES) for kind in (pa.binary(), pa.binary(1), pa.binary_view())],
    (pa.dictionary(pa.int8(), pa.string()), TEXTS),
    *[(kind, DATES) for kind in (pa.date32(), pa.date64())],
    *[(pa.timestamp(*unit), TIMES) for unit in (["s"], ["ns"], ["ms", "Asia/Tokyo"])],
    *[(kind, CLOCK) for kind in (pa.time32("s"), pa.time64("ns"))],
    *[(pa.duration(unit), SPANS) for unit in ("s", "ns")],
    *[(kind(5, 2), DECIMALS) for kind in (pa.decimal128, pa.decimal256)],
    (pa.month_day_nano_interval(), [(1, 0, 0), (2, 0, 0)]),
    *[(kind(pa.int8()), LISTS) for kind in (pa.list_, pa.large_list, pa.list_view)],
    (pa.list_(pa.int8(), 2), LISTS),
    (pa.struct([("a", pa.int8())]), RECORDS),
    (pa.map_(pa.string(), pa.int8()), [[("a", 1)], [("a", 2)]]),
    (pa.null(), [None, None]),
]
POLARS = [
    *[(kind, NUMBERS) for kind in (pl.Int8, pl.UInt64, pl.Float32)],
    (getattr(pl, "Int128", pl.Int64), NUMBERS),
    (pl.Boolean, [False, True]),
    *[(kind, TEXTS) for kind in (pl.String, pl.Categorical, pl.Enum(TEXTS))],
    (pl.Binary, BYTES),
    (pl.Date, DATES),
    *[(pl.Datetime(*unit), TIMES) for unit in (["ns"], ["ms", "Asia/Tokyo"])],
    (pl.Time, CLOCK),
    (pl.Duration("ms"), SPANS),
    (pl.Decimal(5, 2), DECIMALS),
    *[(kind, LISTS) for kind in (pl.List(pl.Int8), pl.Array(pl.Int8, 2))],
    (pl.Struct({"a": pl.Int8}), RECORDS),
    (pl.Object, [UUID(int=0), UUID(int=1)]),
    (pl.Null, [None, None]),
]
PANDAS = [
    *[(kind, NUMBERS) for kind in ("Int8", "UInt64", "Float32", "float16", complex)],
    *[(kind, NUMBERS) for kind in ("Sparse[float]", "category", object)],
    ("boolean", [False, True]),
    *[(kind, TEXTS) for kind in ("string", "string[pyarrow]", "category", object)],
    *[(kind, TIMES) for kind in ("M8[s]", "datetime64[ns, Asia/Tokyo]", "period[D]")],
    ("m8[ns]", SPANS),
    ("interval", [pd.Interval(0, 1), pd.Interval(1, 2)]),
    *[(object, pair) for pair in (BYTES, DATES, CLOCK, SPANS, DECIMALS, LISTS)],
    *[(object, pair) for pair in (RECORDS, [0, 10**30], [1, "u"])],
    (object, [UUID(int=0), UUID(int=1)]),
    (object, [np.zeros(384), np.ones(384)]),
]
LIBRARIES = {
    "pandas": (PANDAS, lambda kind, cells: pd.Series(cells, dtype=kind), pd.DataFrame),
    "pandas on Arrow": (
        ARROW,
        lambda kind, cells: pd.arrays.ArrowExtensionArray(pa.array(cells, kind)),
        pd.DataFrame,
    ),
    "pyarrow": (ARROW, lambda kind, cells: pa.array(cells, kind), pa.table),
    "polars": (POLARS, lambda kind, cells: pl.Series(cells, dtype=kind), pl.DataFrame),
}
EVERY_TYPE = [
    pytest.param(library, kind, pair, id=f"{library}-{kind}-{type(pair[1]).__name__}")
    for library, (types, _, _) in LIBRARIES.items()
    for kind, pair in types
]


def table_of(library, columns):
    """Build a table from a type, two values and the rows with gaps, per column."""
    _, column, table = LIBRARIES[library]
    return table(
        {
            f"c{k}": column(
                kind, [None if i in gaps else pair[i % 2] for i in range(N)]
            )
            for k, (kind, pair, gaps) in enumerate(columns)
        }
    )


def can_select_rows(library, kind):
    """Tell whether the library itself can do that with a column of this type."""
    # In Arrow's own tables, the package converts these two types first.
    is_converted = library == "pyarrow" and str(kind) in ("string_view", "binary_view")
    if is_converted or not isinstance(kind, pa.DataType):
        return True
    try:
        pa.nulls(2, kind).take([1, 0])
    except NotImplementedError:
        return False
    return True


@st.composite
def tables(draw):
    library = draw(st.sampled_from(list(LIBRARIES)))
    gaps = st.sets(st.integers(0, N - 1), max_size=3) | st.just(range(N))
    columns = st.tuples(st.sampled_from(LIBRARIES[library][0]), gaps)
    chosen = draw(st.lists(columns, min_size=1, max_size=4))
    return table_of(library, [(*each, gaps) for each, gaps in chosen])


@settings(max_examples=200)
@given(tables())
def test_if_the_bare_model_fits_the_regressor_fits(X):
    bare = DummyRegressor().fit(X, Y[:N])
    regressor = JointSplitConformalRegressor(DummyRegressor(), prefit=False)
    regressor.fit(X, Y[:N]).conformalize(X, Y[N:])
    assert (regressor.predict_interval(X)[0] == bare.predict(X)).all()
    with pytest.warns(CoverageWarning, match="were also training rows"):
        regressor.conformalize(X, Y[:N])


@pytest.mark.parametrize("gaps", [(), (0,)], ids=["whole", "gap"])
@pytest.mark.parametrize(("library", "kind", "pair"), EVERY_TYPE)
def test_each_type_can_describe_rows(library, kind, pair, gaps, request):
    X = table_of(library, [(kind, pair, gaps)])
    # Lists and records may be embeddings, which are too slow to read as labels.
    is_read = pair[1] is not None and not pd.api.types.is_list_like(pair[1])

    regions = weak_regions(X, 9 * HARD, INTERVALS, random_state=0)
    assert (regions["coverage"].iloc[0] < 0.1) == is_read
    if is_read:
        groups = coverage_table(9 * HARD, INTERVALS, X)
        assert sorted(groups["rows"]) == ([1, 29, 30] if gaps else [30, 30])

    is_old_polars = library == "polars" and Version(pl.__version__) < Version("1.30")
    if is_old_polars and kind == pl.Object:
        pytest.skip("this polars can hang when it selects rows of objects")
    if not can_select_rows(library, kind):
        reason = "pyarrow cannot select these rows, so there can be no folds"
        request.applymarker(
            pytest.mark.xfail(reason=reason, raises=NotImplementedError)
        )
    model = ResidualSpread(DummyRegressor(), spread_estimator=TREE, cv=FOLDS)
    noise = np.resize([0, 9, 0, -9], N)
    _, scale = model.fit(X, noise).predict(X, return_std=True)
    assert (scale[HARD].mean() > 3 * scale[~HARD].mean()) == is_read
