from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from mapie_maxrank import (
    _progress,
    available_corrections,
    compare_corrections,
    joint_thresholds,
)
from mapie_maxrank.corrections import MaxRank

Y = np.random.default_rng(0).normal(size=(200, 3)) * [1, 2, 3]
ZERO = np.zeros_like(Y)


def test_table_equals_a_loop_by_hand():
    table = compare_corrections(
        Y, ZERO, 0.8, n_splits=3, calibration_size=0.7, random_state=1
    )
    usable = [
        c for c in available_corrections() if find_spec("copulae") or "copula" not in c
    ]
    assert list(table.index) == usable
    rng, rows = np.random.default_rng(1), []
    for _ in range(3):
        errors = abs(Y[rng.permutation(200)])
        limits = joint_thresholds(errors[:140], 0.8, "min_p").thresholds
        inside = errors[140:] <= limits
        rows.append(
            [
                inside.all(1).mean(),
                inside.mean(0).min(),
                2 * limits.mean(),
                np.log(2 * limits).sum(),
            ]
        )
    expected = np.column_stack([np.mean(rows, axis=0), np.std(rows, axis=0)]).ravel()
    assert table.loc["min_p"].tolist() == pytest.approx(["finite-sample", *expected])


def test_labels_and_too_few_rows():
    rules = {"plain": "max_t", "weighted": MaxRank([1, 2, 3])}
    table = compare_corrections(Y[:30], ZERO[:30], 0.9, rules, n_splits=2)
    assert np.isinf(table["mean_width"]).to_dict() == {"plain": False, "weighted": True}


def test_tables_are_matched_by_name():
    true = pd.DataFrame(Y, columns=list("abc"))
    table = compare_corrections(true, true[list("cba")], 0.9, "max_rank", n_splits=1)
    assert table.loc["max_rank", "mean_width"] == pytest.approx(0)


def test_only_long_runs_show_a_bar(monkeypatch, capsys):
    def printed(seconds, **options):
        monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", seconds)
        compare_corrections(Y, ZERO, 0.9, "max_rank", n_splits=2, **options)
        return capsys.readouterr().err

    assert "2/2" in printed(0)
    assert printed(3600) == printed(0, progress=False) == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y_pred": ZERO[:9]}, "y_pred has 9 rows, but y_true has 200"),
        ({"y_pred": ZERO[:, :2]}, "y_pred has 2 target"),
        ({"calibration_size": 50}, "calibration_size must be"),
        ({"calibration_size": 0.001}, "leaves none"),
        ({"n_splits": 0}, "n_splits must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        compare_corrections(**{"y_true": Y, "y_pred": ZERO, **options})
