"""The code that people paste from the guide is safe on the tables that they have."""

import io
import itertools
import re
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from mapie.exchangeability_testing import RiskMonitoring
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from mapie_maxrank import JointCrossConformalRegressor
from tests.forecasting.helpers import make_history
from tests.test_guide_methods import definitions_in
from tests.test_package import ROOT, examples_in

N = 400
NAMES = ["a", "b", "c"]
POINTS = np.random.default_rng(0).uniform(20, 60, size=(N, 3))
TRUTH = POINTS + 3 * np.random.default_rng(1).normal(size=(N, 3))
BOUNDS = np.stack([POINTS - 5, POINTS + 5], axis=2)[..., np.newaxis]
ROWS = {"cal": slice(200), "test": slice(200, None)}
SEEDS = itertools.count()


class Data(NamedTuple):
    """Gives the same values either cleanly, or in the way that users have them.

    Clean values are floats, in arrays or in tables with the default index.
    """

    is_clean: bool
    has_gaps: bool = False
    dtype: str = "float64"

    def measured(self, values):
        """Return true values, which may have gaps and be whole numbers."""
        values = values if self.dtype.lower() == "float64" else np.round(values)
        if self.has_gaps:
            is_gap = np.random.default_rng(2).random(values.shape) < 0.1
            values = np.where(is_gap, np.nan, values)
        return values if self.is_clean else self.other(values).astype(self.dtype)

    def other(self, values):
        if self.is_clean:
            return values
        is_table = np.ndim(values) == 2
        named = pd.DataFrame(values, columns=NAMES) if is_table else pd.Series(values)
        return self.indexed(named)

    def indexed(self, table):
        if self.is_clean:
            return table.reset_index(drop=True)
        # No two tables share their index, so any alignment on it changes the result.
        rng = np.random.default_rng(next(SEEDS))
        return table.set_axis(rng.permutation(len(table) + 9)[: len(table)])

    def table(self, values):
        return self.indexed(pd.DataFrame(self.measured(values), columns=NAMES))

    def forecasts(self):
        history = make_history(12, 12, 7, 7)
        days = {k: pd.to_datetime(history[k], unit="D") for k in ("ds", "cutoff")}
        outcomes = self.measured(TRUTH.ravel()[: len(history)])
        history = self.indexed(history.drop(columns="m").assign(**days))
        return history.assign(y=pd.Series(outcomes).array, SeasonalNaive=40.0)


def function(page, name, **variables):
    namespace = definitions_in(page)
    namespace.update(variables)
    return namespace[name]


def run(page, start, stop=None, **variables):
    """Run a page's example from one piece of its text up to another, on other data."""
    (code,) = (code for code, _ in examples_in(ROOT / "docs" / page) if start in code)
    code = code[code.index(start) :]
    namespace = definitions_in(page)
    namespace.update(variables)
    exec(code[: code.index(stop)] if stop else code, namespace)
    return namespace


def intervals_for(predicted, y):
    find = function("recipes.md", "intervals_for", **ROWS)
    return find(predicted, y, nan_policy="omit")


def clipping(data):
    variables = {"predicted": data.other(POINTS - 20), "Y": data.measured(TRUTH - 5)}
    found = run("recipes.md", "intervals = intervals_for(pred", **variables, **ROWS)
    return found["clipped"], found["frame"]


def logarithms(data):
    variables = {"predicted": data.other(POINTS), "prices": data.measured(TRUTH)}
    return [run("recipes.md", "positive = ", **variables, **ROWS)["positive"]]


def angles(data):
    unwrapped = function("recipes.md", "unwrapped")
    y = data.measured(TRUTH)
    y = y if data.is_clean else y[["c", "a", "b"]]
    return [unwrapped(y, data.other(POINTS + 290))]


def shifted_population(data):
    rows_to_keep = function("recipes.md", "rows_to_keep", rng=np.random.default_rng(0))
    kept = rows_to_keep(data.measured(TRUTH[:, 0]), 80)
    return [data.other(POINTS)[kept]]


def total(data):
    with_total = function("recipes.md", "with_total")
    y = with_total(data.measured(TRUTH))
    return y, intervals_for(with_total(data.other(POINTS)), y)


def dask_tables(data):
    table = data.forecasts().rename(columns={"SeasonalNaive": "naive"})
    table["unique_id"] = table["unique_id"].str[1:].astype(int) % 12
    table = pd.concat([table.assign(unique_id=table["unique_id"] + k) for k in (0, 12)])
    bands = run("recipes.md", "history = dd.", "print", table=table, dd=dd)["bands"]
    return [bands.compute().sort_values(["unique_id", "ds"])["naive-hi-90"]]


def one_row_per_group(data):
    found = run(
        "related_rows.md",
        "halves = ",
        "intervals = ",
        X=data.other(POINTS),
        Y=data.measured(TRUTH),
        patient=data.other(np.arange(N) // 4),
        model=Ridge(),
    )
    return found["one_each"], found["split"].thresholds_


def column_types(data):
    with_types = function("serving.md", "with_types")
    training = data.table(TRUTH)
    request = data.indexed(pd.DataFrame(POINTS, columns=NAMES))
    return [with_types(t, training.dtypes).astype(float) for t in (training, request)]


def monitors(data):
    page = definitions_in("serving.md")
    y = data.table(TRUTH)
    bounds = []
    for watched in (y, page["only"](y, "b")):
        monitor = RiskMonitoring("accuracy", threshold=0.12, warn=False)
        page["raises_alarm"](monitor, watched, BOUNDS)
        bounds.append(monitor.online_risk_lower_bound_sequence_history)
    return bounds


def drifting_bias(data):
    predicted = data.indexed(pd.DataFrame(POINTS, columns=NAMES))
    y = data.table(TRUTH) if data.is_clean else data.table(TRUTH)[["c", "a", "b"]]
    return [predicted + function("serving.md", "recent_bias")(y, predicted, 10)]


def outer_cross_validation(data):
    held_out_intervals = function("check.md", "held_out_intervals")
    regressor = JointCrossConformalRegressor(random_state=0, nan_policy="omit")
    return [held_out_intervals(regressor, data.other(POINTS), data.measured(TRUTH))]


def shortlist(data):
    page = definitions_in("shortlist.md")
    y = data.measured(TRUTH)
    limits = np.array([[18, 15, -np.inf], [np.inf, 65, np.inf]])
    errors = np.array([3, 2, 1])
    if not data.is_clean:  # These are matched by name.
        limits = [pd.Series(each, NAMES)[::-1] for each in limits]
        errors = pd.Series(errors, NAMES)[::-1]
    margins = data.other(page["margins"](data.other(POINTS), *limits, errors))
    failed = data.other((page["margins"](y, *limits) < 0).astype(int))
    chosen = page["shortlist"](margins[200:], margins[:200], failed[:200], 0.3)
    assert chosen.any()
    return margins, failed, chosen


def live_log(data):
    log = data.forecasts()
    df = log[["unique_id", "ds", "y"]]
    found = run("forecasts.md", "today = ", "print", log=log.drop(columns="y"), df=df)
    return [found["live"]["SeasonalNaive-hi-90"]]


def lead_time(data):
    history = data.forecasts()
    found = run("forecasts.md", "columns = [", "for each", history=history)
    return [found["on_totals"][["y", "SeasonalNaive-hi-90"]]]


def boxes(data):
    corners = ["x1", "y1", "x2", "y2"]
    true = np.column_stack([TRUTH[:, :2], TRUTH[:, :2] + 60])
    truth, detections = (
        data.indexed(pd.DataFrame(values, columns=corners))
        for values in (
            data._replace(is_clean=True).measured(true),
            true + POINTS[:, :1] / 20,
        )
    )
    truth = truth.astype("float64" if data.is_clean else data.dtype)
    labels = {"image_id": range(N), "label": "car"}
    tables = {
        "truth": truth.assign(**labels),
        "detections": detections.assign(**labels),
    }
    found = run(
        "boxes.md", "i, j = match_tables(detections, truth)", corners=corners, **tables
    )
    return found["inner"], found["outer"]


def exposure(data):
    variables = {
        "X": data.other(np.vstack([POINTS, POINTS[::-1]])),
        "claims": data.measured(TRUTH[:, :2].T.ravel()),
        "exposure": data.other(POINTS[:, :2].T.ravel()),
        "LGBMRegressor": LGBMRegressor,
    }
    return [run("models.md", "rates = ", "print", **variables)["regressor"].thresholds_]


# The recipes that cannot take gaps as they are written, with the error that they give.
REFUSE_GAPS = {
    clipping: 'pass nan_policy="omit"',
    logarithms: 'pass nan_policy="omit"',
    one_row_per_group: 'pass nan_policy="omit"',
    shifted_population: "must not contain infs or NaNs",
    boxes: "NaN",
    exposure: "NaN",
}
RECIPES = [
    *REFUSE_GAPS,
    angles,
    total,
    dask_tables,
    column_types,
    monitors,
    drifting_bias,
    outer_cross_validation,
    shortlist,
    live_log,
    lead_time,
]
FORMS = {
    "shuffled index": Data(False),
    "gaps": Data(False, has_gaps=True),
    "whole numbers": Data(False, dtype="int64"),
    "small whole numbers": Data(False, dtype="uint8"),
    "whole numbers with gaps": Data(False, has_gaps=True, dtype="Int64"),
}


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.__name__)
def test_a_recipe_gives_what_clean_arrays_give_or_a_clear_error(recipe, form):
    data = FORMS[form]
    if data.has_gaps and recipe in REFUSE_GAPS:
        with pytest.raises(ValueError, match=REFUSE_GAPS[recipe]):
            recipe(data)
        return
    clean = recipe(data._replace(is_clean=True))
    for found, expected in zip(recipe(data), clean, strict=True):
        assert np.isfinite(np.asarray(expected, dtype=float)).any()
        assert_allclose(np.asarray(found, dtype=float), expected, rtol=1e-9)


def test_every_function_of_the_guide_is_tried():
    own_text = (ROOT / "tests" / "test_recipes.py").read_text("utf-8")
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    # These make up or print an example's data, or are called by another function.
    others = {"visits", "with_gaps", "report", "answer", "conformalized", "per_target"}
    for name in set(re.findall(r"^def (\w+)", pages, re.MULTILINE)) - others:
        assert f'"{name}"' in own_text


def test_coco_boxes_become_corners_whatever_their_type():
    records = [{"bbox": [200, 9, 100, 32]}, {"bbox": [0.5, 1, 2, 3]}]
    table = function("boxes.md", "coco_table")(records)
    assert_array_equal(table.iloc[:, 1:], [[200, 9, 300, 41], [0.5, 1, 2.5, 4]])


def test_a_total_is_unknown_if_a_part_is():
    with_total = function("recipes.md", "with_total")
    table = pd.DataFrame({"a": [1, 2], "b": [3, None]}, index=[1, 0])
    assert_array_equal(with_total(table), [[1, 3, 4], [2, np.nan, np.nan]])
    numbered = with_total(pd.DataFrame(TRUTH, columns=[1, 2, 3]))
    expected = intervals_for(with_total(POINTS), with_total(TRUTH))
    assert_array_equal(intervals_for(with_total(POINTS), numbered), expected)
    with pytest.raises(ValueError, match="total, already exists"):
        with_total(table.assign(total=0))


def test_angles_are_unwrapped_around_their_predictions():
    unwrapped = function("recipes.md", "unwrapped")
    assert_array_equal(
        unwrapped(*np.uint16([[1, 359, 90], [359, 1, 80]])), [361, -1, 90]
    )


def test_each_group_gives_one_row_whatever_the_index():
    choose = function("related_rows.md", "one_row_per_group")
    index = np.random.default_rng(0).permutation(N)
    groups = pd.Series(np.arange(N) // 4, index).astype(str).astype("category")
    chosen = choose(np.arange(100, 300), groups)
    assert sorted(chosen // 4) == list(range(25, 75))
    with pytest.raises(ValueError, match="needs the label"):
        choose(np.arange(N), groups.where(groups != "7"))


def test_the_service_keeps_fractions_large_numbers_and_missing_values():
    with_types = function("serving.md", "with_types")
    training = pd.DataFrame(
        {
            "shop": pd.Categorical([3, None]),
            "age": np.int8([70, 20]),
            "member": pd.array([True, None]),
        }
    )
    expected = training.astype({"age": "int64"})
    for table in (training, training.astype({"age": float})):
        assert with_types(table, training.dtypes).equals(expected)
    with pytest.raises(ValueError, match="could not convert"):
        with_types(training.assign(age=""), training.dtypes)
    for age in (70.9, 300, None):
        request = pd.DataFrame([{"shop": None, "age": age, "member": None}])
        row = with_types(request, training.dtypes)
        assert_array_equal(row["age"], [np.nan if age is None else age])
        assert row[["shop", "member"]].isna().all(axis=None)
        assert row["shop"].dtype == training["shop"].dtype


def patients():
    return pd.read_csv(io.StringIO("sex,age\n" + "female,30\nmale,40\n,50\n" * 9))


@pytest.mark.parametrize("gap", [np.nan, None])
def test_a_null_among_text_reaches_the_model_as_the_gap_that_it_knows(gap):
    with_types = function("serving.md", "with_types")
    training = patients()
    if gap is None:
        training["sex"] = pd.Series(["female", "male", None] * 9, dtype=object)
        training = with_types(training, training.dtypes)
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["sex"]))
    model = make_pipeline(encoder, Ridge()).fit(training, np.tile([0, 1, 9], 9))
    requests = [{"sex": sex, "age": 40} for sex in ("female", "male", None)]
    expected = model.predict(training[:3])
    for rows in (slice(None), slice(2, None)):
        table = with_types(pd.DataFrame(requests[rows]), training.dtypes)
        assert_allclose(model.predict(table), expected[rows])


def test_the_service_refuses_unseen_text_and_gives_the_model_its_own_types():
    training = patients().rename(columns={"sex": "region"})
    # Filling the gaps would fail on a column of categories.
    fill = FunctionTransformer(lambda table: table[["region"]].fillna("unknown"))
    model = make_pipeline(fill, OneHotEncoder(handle_unknown="ignore"), Ridge())
    regressor = JointCrossConformalRegressor(model, 0.5).fit(training, TRUTH[:27])
    texts = run("serving.md", "texts = X", "joblib.dump", X_train=training)["texts"]
    stored = {"loaded": regressor, "dtypes": training.dtypes, "texts": texts}
    answer = function("serving.md", "answer", **stored)
    expected = regressor.predict_frame(training)
    for row, region in enumerate(["female", "male", None]):
        found = answer({"region": region, "age": 40})
        assert_allclose(list(found.values()), expected.iloc[row])
    with pytest.raises(ValueError, match=r"must be one of \['female', 'male'\]"):
        answer({"region": "Male", "age": 40})


@pytest.mark.parametrize("page", ["shortlist.md", "8_a_shortlist_against_limits.ipynb"])
def test_margins_with_gaps_and_open_sides(page):
    margins = function(page, "margins")
    lower, upper = [-np.inf, -np.inf], [10, np.inf]
    values = [[7, np.nan], [np.nan, 1], [-np.inf, np.inf], [np.inf, 0], [12, 0]]
    assert_array_equal(
        margins(values, lower, upper, [2, 1]), [1.5, -np.inf, np.inf, -np.inf, -1]
    )
    for settings in ([lower, [np.nan, 1]], [lower, upper, [np.nan, 1]]):
        with pytest.raises(ValueError, match="must not be NaN"):
            margins(values, *settings)
    with pytest.raises(ValueError, match="need values with named columns"):
        margins(values, lower, pd.Series(upper, ["b", "a"]))


def test_the_shortlists_limits_skip_the_gaps_in_the_training_rows():
    y = Data(False, has_gaps=True).measured(TRUTH)
    found = run("shortlist.md", "limits = ", "model = ", Y_train=y)["limits"]
    assert_allclose(found, y.quantile([0.02, 0.98]))


def test_the_monitor_counts_only_the_rows_that_were_measured():
    raises_alarm = function("serving.md", "raises_alarm")
    y = np.where(np.arange(N)[:, np.newaxis] % 10 == 0, TRUTH + 50, np.nan)
    monitor = RiskMonitoring("accuracy", threshold=0.12, warn=False)
    assert not raises_alarm(monitor, y[1:10], BOUNDS[1:10])
    assert raises_alarm(monitor, y, BOUNDS)


def test_the_outer_folds_come_back_in_the_order_of_the_rows():
    regressor = JointCrossConformalRegressor(random_state=0)
    X = Data(False).other(POINTS)
    found = function("check.md", "held_out_intervals")(regressor, X, TRUTH)
    train, test = next(KFold(5, shuffle=True, random_state=0).split(X))
    expected = regressor.fit(X.iloc[train], TRUTH[train]).predict_frame(X.iloc[test])
    assert found.index.equals(X.index) and found.iloc[test].equals(expected)
