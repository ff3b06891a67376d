"""A model may write into mapped files and sliding windows, at little cost in memory."""

import mmap
import os
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVR

from benchmarks.common import peak_bytes
from mapie_maxrank import JointSplitConformalRegressor
from mapie_maxrank._models.private_arrays import private_array
from tests.regression.helpers import Predictor, make, make_data, train

_, Y = make_data(120, m=2)
X = np.random.default_rng(0).uniform(size=(120, 4000))  # This is 3.8 MB.
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def mapped(folder, mode, values=X):
    np.save(folder / "X.npy", values)
    return np.load(folder / "X.npy", mmap_mode=mode)


def from_buffer(folder):
    X.tofile(folder / "X")
    with open(folder / "X", "r+b") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 0)).reshape(X.shape)


def changed_in_memory(folder):
    x = mapped(folder, "c")
    x[7, 1] = 50
    return x


def after_a_long_header(folder):
    x = np.memmap(folder / "X", np.float32, "w+", offset=70_004, shape=X.shape)
    x[:] = X
    return x


def removed(folder):
    x = mapped(folder, "r+")
    os.remove(folder / "X.npy")
    return x


def replaced(folder, values):
    x = removed(folder)
    np.save(folder / "X.npy", values)
    return x


def with_one_other_value(values):
    values = values.copy("K")
    values[7, 1] = 50
    return values


CHEAP = {
    "read-only": lambda folder: mapped(folder, "r"),
    "writable": lambda folder: mapped(folder, "r+"),
    "changed in memory": changed_in_memory,
    "offset": after_a_long_header,
    "strided": lambda folder: np.asarray(mapped(folder, "r+"))[::-1, 1::2],
    "later rows": lambda folder: mapped(folder, "r", np.vstack([-X, X]))[120:],
    "by columns": lambda folder: mapped(folder, "r", np.asfortranarray(X))[:, 900:],
}
ARRAYS = CHEAP | {
    "plain": lambda folder: X.copy(),
    "small": lambda folder: mapped(folder, "r+")[:, :3],
    "from a buffer": from_buffer,
    "masked": lambda folder: np.ma.masked_greater(mapped(folder, "r+"), 2, copy=False),
    "windows": lambda folder: sliding_window_view(X[0, :482], 6)[::4],
    "windows of a file": lambda folder: sliding_window_view(
        mapped(folder, "r+")[0], 3881, writeable=True
    ),
    "repeated": lambda folder: np.broadcast_to(X[:, :1], (120, 3)),
}
LOST = {
    "removed": removed,
    "replaced": lambda folder: replaced(folder, X[::-1]),
    "replaced by a like one": lambda folder: replaced(folder, with_one_other_value(X)),
    "replaced by a shorter one": lambda folder: replaced(folder, X[:9]),
}


def square_in_place(x):
    x **= 2
    return x[:, :3]


def writer(model=None):
    return make_pipeline(FunctionTransformer(square_in_place), model or SVR())


def tidy():
    return make_pipeline(FunctionTransformer(lambda x: x[:, :3] ** 2), SVR())


@pytest.mark.parametrize("kind", ["split", "cross"])
@pytest.mark.parametrize(
    "name", [*ARRAYS, *(pytest.param(name, marks=needs_posix) for name in LOST)]
)
def test_a_model_that_writes_equals_the_one_that_does_not(name, kind, tmp_path):
    x = (ARRAYS | LOST)[name](tmp_path)
    values = np.array(x)
    found = train(make(kind, writer()), x, Y).predict_interval(x)
    expected = train(make(kind, tidy()), values, Y).predict_interval(values)
    assert_allclose(found[1], expected[1])
    assert_array_equal(x, values)


@pytest.mark.parametrize("name", ["plain", "read-only", "writable"])
def test_fits_in_workers_do_not_see_each_others_changes(name, tmp_path):
    x = ARRAYS[name](tmp_path)
    y = np.tile(Y, 3)
    found = train(make("split", writer(), n_jobs=2), x, y).predict(x)
    assert_allclose(found, train(make("split", tidy()), X, y).predict(X))
    assert_array_equal(x, X)


def test_the_models_own_workers_see_what_it_has_written(tmp_path):
    def scores(x):
        square = FunctionTransformer(lambda x: np.square(x, out=x))
        search = GridSearchCV(Ridge(), {"alpha": [1]}, cv=2, n_jobs=2)
        (model,) = make("split", make_pipeline(square, search)).fit(x, Y).estimators_
        return model[-1].best_score_

    bare = GridSearchCV(Ridge(), {"alpha": [1]}, cv=2).fit(X**2, Y)
    assert_allclose(scores(mapped(tmp_path, "r")), bare.best_score_)


def given_to_a_model(x):
    seen = []

    def predict(given):
        seen.append(given)
        return Y

    JointSplitConformalRegressor(Predictor(predict)).conformalize(x, Y)
    return seen.pop()


@pytest.mark.parametrize("name", CHEAP)
def test_a_mapped_file_is_not_read_into_memory(name, tmp_path):
    x = CHEAP[name](tmp_path)
    assert_array_equal(given_to_a_model(x), x)
    assert peak_bytes(lambda: given_to_a_model(x)) < x.nbytes / 4


@needs_posix
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("mode", ["r", "r+", "c"])
@pytest.mark.parametrize("shape", [(120, 4000), (120, 2, 40_000), (240_000, 2)])
def test_a_model_never_gets_another_files_values(shape, mode, order, tmp_path):
    values = np.random.default_rng(0).uniform(size=shape).copy(order)
    x = mapped(tmp_path, mode, values)
    os.remove(tmp_path / "X.npy")
    np.save(tmp_path / "X.npy", with_one_other_value(values))
    assert_array_equal(private_array(x), values)
    assert peak_bytes(private_array, x) < 1e6


@pytest.mark.skipif(sys.platform != "linux", reason="needs a sparse file")
def test_a_file_that_is_larger_than_the_memory_still_reaches_the_model(tmp_path):
    # This file of 4 TB is all holes, and so takes no space on the disk.
    x = np.memmap(tmp_path / "X", np.float64, "w+", shape=(120, 2**32))
    x[:, 0] = Y[:, 0]
    assert_array_equal(given_to_a_model(x)[:, 0], Y[:, 0])
    os.remove(tmp_path / "X")


@pytest.mark.parametrize(("width", "is_shared"), [(104_000, False), (105_000, True)])
def test_sliding_windows_are_copied_up_to_100_megabytes(width, is_shared):
    windows = sliding_window_view(np.ones(width + 119), width)
    assert np.may_share_memory(given_to_a_model(windows), windows) == is_shared


@pytest.mark.parametrize(("width", "is_shared"), [(2, False), (210_000, True)])
def test_the_same_holds_for_a_tensor(width, is_shared):
    torch = pytest.importorskip("torch")
    windows = torch.ones(width + 119).unfold(0, width, 1)
    assert np.may_share_memory(given_to_a_model(windows), windows) == is_shared


def test_large_sliding_windows_are_not_expanded_for_a_fit():
    windows = sliding_window_view(np.arange(30_511.0), 512)
    model = make_pipeline(FunctionTransformer(lambda x: x[:, -1:]), Ridge())
    peak = peak_bytes(lambda: make("split", model).fit(windows, windows[:, :2]))
    assert peak < windows.nbytes / 4
