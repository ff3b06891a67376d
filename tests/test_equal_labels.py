"""Labels that are equal in Python are one label, whatever the type of their column."""

import io
import pickle
from dataclasses import dataclass
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor

from mapie_maxrank import ResidualSpread
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.forecasting import backtest_bands, forecast_bands
from mapie_maxrank.metrics import joint_coverage_score
from tests.forecasting.helpers import BAND, known_at, make_history
from tests.regression.helpers import LIGHTGBM, make, precomputed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 200
CODES = np.arange(N) % 2
Y = np.random.default_rng(0).normal(size=(N, 2)) * (1 + 9 * CODES[:, np.newaxis])


def objects(values):
    return pd.Series(list(values), dtype=object)


def of_all_types(codes):
    # Labels are numbered in the order of their first texts, and "False" follows "1".
    types = [int, float, bool, np.float32, Decimal]
    return objects(types[k % 5](int(code)) for k, code in enumerate(codes))


AS_LABELS = {
    "integer categories": lambda codes: pd.Series(codes).astype("category"),
    "float categories": lambda codes: pd.Series(codes * 1.0).astype("category"),
    "boolean categories": lambda codes: pd.Series(codes == 1).astype("category"),
    "booleans": lambda codes: pd.Series(codes == 1),
    "nullable booleans": lambda codes: pd.Series(codes == 1, dtype="boolean"),
    "objects": of_all_types,
}
TYPES = AS_LABELS | {
    "integers": pd.Series,
    "floats": lambda codes: pd.Series(codes * 1.0),
    "nullable integers": lambda codes: pd.Series(codes, dtype="Int64"),
    "decimals": lambda codes: objects(map(Decimal, codes.tolist())),
}
PAIRS = list(product(TYPES, TYPES))


def table(kind):
    return pd.DataFrame({"site": TYPES[kind](CODES)})


def fitted_spread(X):
    spread = ResidualSpread(DummyRegressor(), cv=2, random_state=0).fit(X, Y)
    return pickle.loads(pickle.dumps(spread))


def scales(spread, X):
    return spread.predict(X, return_std=True)[1]


@pytest.mark.parametrize("first", TYPES)
def test_the_scale_does_not_depend_on_the_types(first):
    expected = scales(fitted_spread(table("integers")), table("integers"))
    assert (expected[1] > 3 * expected[0]).all()
    spread = fitted_spread(table(first))
    for later in TYPES:
        assert_allclose(scales(spread, table(later)), expected, err_msg=later)
    for later in (pl.from_pandas(table("floats")), pa.table(table("float categories"))):
        assert_allclose(scales(spread, later), expected)


DAYS = pd.to_datetime(CODES, unit="D", utc=True)


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (pd.cut(CODES, [-1, 0, 1]), pd.cut(CODES, [-1.0, 0.0, 1.0])),
        (pd.Categorical(DAYS), DAYS.tz_convert("Asia/Tokyo")),
        (DAYS, pd.Categorical(DAYS)),
        (pd.Categorical(CODES), CODES.astype(str)),
        (objects(["other", 3][k] for k in CODES), objects(["other", 3.0] * (N // 2))),
    ],
)
def test_other_kinds_of_label_keep_their_scale(first, later):
    first, later = (pd.DataFrame({"site": column}) for column in (first, later))
    spread = fitted_spread(first)
    assert_allclose(scales(spread, later), scales(spread, first))


@dataclass
class Unhashable:
    code: int


@pytest.mark.parametrize("pair", [("1", "1.0"), ("True", "1"), map(Unhashable, (0, 1))])
def test_different_texts_stay_different_labels(pair):
    X = pd.DataFrame({"site": objects(list(pair) * (N // 2))})
    easy, hard = scales(fitted_spread(X), X[:2])
    assert (hard > 3 * easy).all()


def test_a_stored_spread_holds_no_text_that_occurred_only_once():
    notes = [f"note on patient {k}" for k in range(N - 2)]
    X = pd.DataFrame({"note": ["no findings", "no findings", *notes]})
    stored = pickle.dumps(fitted_spread(X))
    assert b"no findings" in stored
    assert b"note on patient" not in stored


def test_objects_that_cannot_be_pickled_are_matched_by_their_text():
    @dataclass(frozen=True)
    class Site:
        code: int

    X = pd.DataFrame({"site": objects(map(Site, CODES))})
    expected = scales(fitted_spread(table("integers")), table("integers"))
    assert_allclose(scales(fitted_spread(X), X), expected)


def test_a_blank_cell_in_a_file_does_not_lower_the_coverage():
    rng = np.random.default_rng(0)
    site = rng.integers(8, size=9000)
    X = pd.DataFrame({"site": pd.Categorical(site), "x": rng.normal(size=9000)})
    y = rng.normal(size=(9000, 2)) * np.where(site >= 6, 5, 1)[:, np.newaxis]
    model = ResidualSpread(LGBMRegressor(**LIGHTGBM), random_state=0)
    regressor = make("split", model, conformity_score="std_normalized")
    regressor.fit(X[:3000], y[:3000]).conformalize(X[3000:6000], y[3000:6000])
    file = io.StringIO(X[6000:].to_csv(index=False) + ",0.5\n")
    read = pd.read_csv(file).astype({"site": "category"})
    found = regressor.predict_frame(read)[:-1]
    assert_allclose(found, regressor.predict_frame(X[6000:]))
    assert joint_coverage_score(y[6000:], found) > 0.9 - 3 * np.sqrt(0.09 * 2 / 3000)


@pytest.mark.parametrize(("first", "later"), PAIRS)
def test_training_rows_are_recognised_in_another_type(first, later):
    regressor = make("split", DummyRegressor()).fit(table(first), Y)
    with pytest.warns(CoverageWarning, match="were also training rows"):
        regressor.conformalize(table(later), Y)
    regressor.conformalize(pd.DataFrame({"site": TYPES[later](1 - CODES)}), Y)


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (objects(["other", 3]), objects(["other", 3.0])),
        (objects([True, None]), [1.0, np.nan]),
        (pd.Categorical(DAYS[:2]), DAYS[:2]),
    ],
)
def test_training_rows_are_recognised_among_text_gaps_and_times(first, later):
    first, later = (pd.DataFrame({"a": each}).take(CODES) for each in (first, later))
    regressor = make("split", DummyRegressor()).fit(first, Y)
    with pytest.warns(CoverageWarning, match="were also training rows"):
        regressor.conformalize(later, Y)


@pytest.mark.parametrize(("first", "later"), PAIRS)
def test_a_partition_does_not_depend_on_the_types(first, later):
    def intervals(first, later):
        regressor = precomputed().conformalize(0 * Y, Y, partition=TYPES[first](CODES))
        return regressor.predict_interval(0 * Y, partition=TYPES[later](CODES))[1]

    assert_array_equal(intervals(first, later), intervals("integers", "integers"))


@pytest.mark.parametrize("kind", ["cross", "bootstrap"])
def test_groups_of_several_types_stay_together(kind):
    groups = np.arange(N) % 40
    mixed = objects([*groups[:100].tolist(), *(groups[100:] * 1.0).tolist()])
    found, expected = (
        make(kind, DummyRegressor()).fit(Y, Y, groups=each).conformity_scores
        for each in (mixed, groups)
    )
    assert_array_equal(found, expected)


def test_the_checks_count_equal_labels_as_one():
    intervals = np.tile([[-4], [4]], (N, 2, 1, 1))
    found, expected = (
        weak_regions(table(kind), Y, intervals, random_state=0)
        for kind in ("objects", "booleans")
    )
    assert len(expected) == 2
    assert_allclose(found, expected)
    assert coverage_table(Y, intervals, table("objects"))["rows"].tolist() == [100, 100]


@pytest.mark.parametrize("first", TYPES)
def test_the_ids_of_forecasts_do_not_depend_on_the_types(first):
    history = make_history(2, 40)

    def retyped(table, kind):
        codes = table["unique_id"].str[1].astype(int).to_numpy()
        return table.reset_index(drop=True).assign(unique_id=TYPES[kind](codes))

    found = backtest_bands(retyped(history, first))
    assert_allclose(found[BAND], backtest_bands(history)[BAND])
    past, new = known_at(history, history["cutoff"].max())
    expected = forecast_bands(past, new)
    for later in TYPES:
        found = forecast_bands(retyped(past, first), retyped(new, later))
        assert_allclose(found[BAND], expected[BAND], err_msg=later)


def test_training_rows_are_recognised_by_their_targets_if_x_cannot_be_read():
    class OnAnotherDevice:
        shape = (N, 2)

        def __array__(self, dtype=None, copy=None):
            raise RuntimeError("This array is not in the main memory.")

    regressor = make("split", DummyRegressor()).fit(OnAnotherDevice(), Y)
    with pytest.warns(CoverageWarning, match="were also training rows"):
        regressor.conformalize(OnAnotherDevice(), Y)
    regressor.conformalize(OnAnotherDevice(), Y + 1)
