import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import train_test_split
from sklearn.multioutput import MultiOutputRegressor

from benchmarks import detection, time_series
from benchmarks.common import data_path, with_medians
from mapie_maxrank import JointSplitConformalRegressor, compare_corrections
from mapie_maxrank.datasets import fetch_mulan
from mapie_maxrank.metrics import joint_coverage_score, mean_width_score


@pytest.mark.parametrize(
    ("name", "shape", "has_gaps"),
    [
        pytest.param(name, shape, gaps, marks=pytest.mark.data(f"{name}.arff"))
        for name, shape, gaps in [
            ("scpf", (1137, 23, 3), True),
            ("rf1", (9125, 64, 8), True),
            ("scm20d", (8966, 61, 16), False),
            ("enb", (768, 8, 2), False),
            ("jura", (359, 15, 3), False),
            ("atp1d", (337, 411, 6), False),
            ("oes97", (334, 263, 16), False),
            ("wq", (1060, 16, 14), False),
        ]
    ],
)
def test_mulan_files_load(name, shape, has_gaps):
    X, Y = fetch_mulan(name)
    assert (*X.shape, Y.shape[1]) == shape
    assert X.isna().any(axis=None) == has_gaps


@pytest.mark.data("scpf.arff")
def test_scpf_is_within_the_spread_of_table_1():
    X, Y = fetch_mulan("scpf")
    results = {"max_rank": [], "bonferroni": []}
    for seed in range(15):
        X_train, X_rest, Y_train, Y_rest = train_test_split(
            X, Y, train_size=0.6, random_state=seed
        )
        model = with_medians(
            MultiOutputRegressor(RandomForestRegressor(random_state=seed))
        )
        joint = JointSplitConformalRegressor(model, prefit=False).fit(X_train, Y_train)
        for name, rows in results.items():
            joint.set_params(correction=name).conformalize(X_rest[:227], Y_rest[:227])
            _, found = joint.predict_interval(X_rest[227:])
            rows.append(
                [*joint_coverage_score(Y_rest[227:], found), *mean_width_score(found)]
            )
    # The paper's means and standard deviations.
    assert (abs(np.mean(results["max_rank"], 0) - [0.91, 32.28]) < [0.03, 6.26]).all()
    assert (
        abs(np.mean(results["bonferroni"], 0) - [0.95, 46.73]) < [0.02, 13.39]
    ).all()


@pytest.mark.data(*detection.FILES)
def test_kitti_boxes_match_and_are_covered_per_class():
    tables = [table.sample(frac=1, random_state=0) for table in detection.read_tables()]
    for label, count in [("person", 417), ("vehicle", 12_609)]:
        predicted, true, images = detection.matched(*tables, label)
        assert len(true) == count
        table = compare_corrections(
            true, predicted, 0.9, "max_rank", calibration_size=0.7, random_state=0
        )
        assert 0.89 <= table.loc["max_rank", "joint_coverage"] <= 0.915
    _, _, empty, *by_quartile = detection.by_size(predicted, true, images, 0.75, 20)
    assert empty < 0.02 and min(by_quartile) >= 0.84


@pytest.mark.data("ETTh1.csv")
@pytest.mark.parametrize(("every", "tolerance"), [(1, 0.01), (24, 0.02)])
def test_forecast_bands_hold_on_the_column_that_drifts_most(every, tolerance):
    series = pd.read_csv(data_path("ETTh1.csv"))["HUFL"].to_numpy()
    found = time_series.measure(time_series.tracked, series, 24, every, None)
    assert abs(float(found["coverage"]) - 0.9) <= tolerance
    assert found["infinite bounds"] == "0.0%"
