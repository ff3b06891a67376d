"""Regressors stored by every release still open and predict as they did.

After raising the format version, run ``python -m tests.regression.test_storage`` to
add its files. Never replace an older one.
"""

import io
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_equal
from sklearn.model_selection import KFold

from mapie_maxrank import ResidualSpread, available_corrections
from mapie_maxrank.corrections import MaxRank
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.regression._storage import current as storage
from tests.regression.helpers import (
    GROUPED,
    KINDS,
    PlainQuantile,
    make,
    make_data,
    train,
)
from tests.regression.stored import labelled, resampled, varied

FOLDER = Path(__file__).parent / "stored"
VERSIONS = range(1, storage.FORMAT_VERSION + 1)
X, Y = make_data(150, m=2)
LABELS = np.arange(150) % 2


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def outcome(regressor):
    _, intervals = regressor.predict_interval(X[:4], partition=LABELS[:4])
    return intervals, regressor.thresholds_[0], regressor.adjusted_alphas_[1]


def adaptive():
    """Return a stream with all that format 3 added."""
    model = ResidualSpread(
        PlainQuantile(), spread_estimator=PlainQuantile(), cv=KFold(2)
    )
    options = {"conformity_score": "std_normalized", "side": ["upper", "both"]}
    regressor = make("time_series", model, update_every=4, **options)
    regressor.fit(X[:40], Y[:40]).conformalize(X[40:80], Y[40:80])
    return regressor.update(X[80:83], Y[80:83])


def streaming():
    """Return a stream whose second target went offline, and so has older scores."""
    regressor = make("time_series", PlainQuantile(), delay=5, window=40, update_every=3)
    offline = np.where([False, True], np.nan, Y[50:83])
    return train(regressor, X[:50], Y[:50]).update(X[50:83], offline)


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_regressors_open_whole(version):
    stored = load(f"format_{version}")
    assert len({type(regressor) for regressor, _ in stored}) == (
        3 if version == 1 else 5
    )
    for regressor, expected in stored:
        for each in (regressor, pickle.loads(pickle.dumps(regressor))):
            for actual, then in zip(outcome(each), expected, strict=True):
                assert_allclose(actual, then)
        train(regressor, X, Y, partition=LABELS)
        assert_allclose(outcome(regressor)[0], expected[0], rtol=1e-5)


@pytest.mark.parametrize("version", VERSIONS)
def test_names_prefit_models_and_unfinished_regressors_open_whole(version):
    for name, (regressor, expected) in load(f"format_{version}_varied").items():
        for actual, then in zip(varied.use(name, regressor), expected, strict=True):
            assert_allclose(actual, then, err_msg=name)


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_resamples_scales_and_streams_open_whole(version):
    for name, (regressor, expected) in load(f"format_{version}_resampled").items():
        for each in (pickle.loads(pickle.dumps(regressor)), regressor):
            for actual, then in zip(resampled.use(name, each), expected, strict=True):
                assert_allclose(actual, then, atol=1e-12, err_msg=name)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_regressor_that_format_3_only_fitted_still_knows_its_rows():
    regressor, _ = load("format_3_varied")["fitted"]
    with pytest.warns(CoverageWarning, match="were also training rows"):
        regressor.conformalize(varied.X, varied.TABLE)


def test_format_1_keeps_how_much_a_score_rounds():
    regressor, _ = load("format_1_varied")["own"]
    plain = 4 * np.finfo(float).eps
    assert all(scorer.rounding > plain for scorer in regressor._state.scorers)


def test_format_1_keeps_its_checks():
    stored = {name: pair[0] for name, pair in load("format_1_varied").items()}
    with pytest.raises(ValueError, match="were expected"):
        stored["table"].predict_interval(pd.DataFrame(Y, columns=["u", "v"]))
    with pytest.raises(ValueError, match="conformity_score changed"):
        stored["std"].set_params(conformity_score="gamma").predict_interval(X)
    grouped = load("format_1")[1][0]
    with pytest.raises(ValueError, match="never seen"):
        grouped.predict_interval(X[:1], partition=[7])
    _, found = grouped.predict_interval(
        X[:1], allow_infinite_bounds=True, partition=[7]
    )
    assert np.isinf(found).all()


@pytest.mark.parametrize(
    "name",
    [f"{v}_stream" for v in VERSIONS[1:]] + [f"{v}_adaptive" for v in VERSIONS[2:]],
)
def test_a_stream_carries_on(name):
    regressor, expected = load(f"format_{name}")
    assert_allclose(regressor.backtest(X[83:], Y[83:])[1], expected)


def test_a_stream_that_0_5_0_stored_with_gaps_carries_on():
    """That release held zeros for gaps, which stay until they leave the window."""
    regressor, expected = load("release_0_5_0_stream")
    assert regressor.get_params()["nan_policy"] == "raise"
    assert_allclose(regressor.backtest(X[83:], Y[83:])[1], expected)
    assert (regressor.conformity_scores[-33:, 1] == 0).all()
    offline = np.where([True, False], np.nan, Y[83:])
    scores = regressor.update(X[83:], offline).conformity_scores
    assert np.isnan(scores[:, 0]).all() and (scores[:, 1] > 0).all()


def test_a_wrapper_that_0_7_0_stored_matches_its_labels_as_it_did():
    stored = load("release_0_7_0_labels")
    regressor = stored["conformalized"]
    for each in (regressor, pickle.loads(pickle.dumps(regressor))):
        assert_allclose(labelled.use(each), stored["intervals"])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_regressor_that_0_7_0_fitted_on_labels_still_knows_its_rows():
    stored = load("release_0_7_0_labels")
    with pytest.warns(CoverageWarning, match="were also training rows"):
        stored["fitted"].conformalize(labelled.X[:200], labelled.Y[:200])
    regressor = stored["fitted"].conformalize(labelled.X[200:], labelled.Y[200:])
    assert_allclose(labelled.use(regressor), stored["intervals"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_names_no_private_class(kind):
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("mapie_maxrank"):
                assert "._" not in f"{module}.{name}"
            return super().find_class(module, name)

    scores = {"conformity_score": ["gamma", "residual_normalized"]}
    regressor = make(kind, correction="none", **scores if kind == "split" else {})
    train(regressor, X, Y)
    copy = Watchful(io.BytesIO(pickle.dumps(regressor))).load()
    assert_equal(copy.predict_interval(X), regressor.predict_interval(X))


def in_a_fresh_process(code, *arguments):
    command = [sys.executable, "-c", f"import pickle, sys\n{code}", *arguments]
    return subprocess.check_output(command, cwd=FOLDER.parents[2])


@pytest.mark.parametrize("version", VERSIONS)
def test_a_file_opens_if_pickle_makes_the_first_import(version):
    code = (
        "regressor, _ = pickle.load(open(sys.argv[1], 'rb'))[0]\n"
        "sys.stdout.buffer.write(pickle.dumps(regressor))"
    )
    stored_again = in_a_fresh_process(code, FOLDER / f"format_{version}.pickle")
    _, expected = load(f"format_{version}")[0]
    assert_allclose(outcome(pickle.loads(stored_again))[0], expected[0])


def test_a_removed_module_may_be_the_first_that_a_pickle_names():
    code = r"print(pickle.loads(b'cmapie_maxrank.regression._folds\nFolds\n.'))"
    assert b"StandIn" in in_a_fresh_process(code)


def test_tools_can_look_up_every_module_of_the_package():
    for name in [name for name in sys.modules if name.startswith("mapie_maxrank")]:
        assert find_spec(name).name == name


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(storage, "FORMAT_VERSION", 99)
        stored = pickle.dumps(make("split"))
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        pickle.loads(stored)


if __name__ == "__main__":
    model = PlainQuantile()
    scores = ["gamma", ResidualNormalisedScore(model, random_state=0)]
    regressors = [make(kind, model, confidence_level=0.8) for kind in GROUPED] + [
        make(
            "split", model, confidence_level=0.8, conformity_score=scores, correction=c
        )
        for c in [*available_corrections(), MaxRank([1, 2])]
    ]
    contents = {
        "": [(r, outcome(train(r, X, Y, partition=LABELS))) for r in regressors],
        "_varied": varied.examples(),
        "_resampled": resampled.examples(),
        "_adaptive": (adaptive(), adaptive().backtest(X[83:], Y[83:])[1]),
        "_stream": (streaming(), streaming().backtest(X[83:], Y[83:])[1]),
    }
    for suffix, content in contents.items():
        with open(
            FOLDER / f"format_{storage.FORMAT_VERSION}{suffix}.pickle", "xb"
        ) as file:
            pickle.dump(content, file, protocol=4)
