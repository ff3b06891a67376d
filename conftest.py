"""Set-up shared by the tests and the package's doctests."""

import os
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

from mapie_maxrank.corrections import registry

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"  # for subprocesses too
plt.switch_backend("agg")


def pytest_runtest_setup(item):
    """Skip what needs a data file, the example in ``fetch_mulan`` too, without it."""
    if ".copula." in item.name:  # These examples would report the error as a failure.
        pytest.importorskip("copulae")
    names = [name for mark in item.iter_markers("data") for name in mark.args]
    if item.name.endswith("datasets.fetch_mulan"):
        names.append("jura.arff")
    folder = os.environ.get("MAPIE_MAXRANK_DATA")
    for name in names:
        if not (folder and Path(folder, name).exists()):
            pytest.skip(f"needs {name} in the folder MAPIE_MAXRANK_DATA")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip what needs the copula extra if that is absent, as it is with pandas 3."""
    try:
        return (yield)
    except ImportError as error:
        if ".[copula]" in str(error) and not find_spec("copulae"):
            pytest.skip("needs the copula extra")
        raise


@pytest.fixture(autouse=True)
def _leave_no_trace(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", dict(registry._REGISTRY))
    yield
    plt.close("all")
