"""The package as a whole: extras, the demo, and the examples in the docs."""

import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from mapie_maxrank import available_corrections, compare_corrections, joint_thresholds
from mapie_maxrank.plotting import plot_intervals

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("docs/benchmarks/*.md")]
)
BOOSTERS = ["catboost", "lightgbm", "quantile_forest", "xgboost"]
TOO_HEAVY = ["mlflow", "torch"]  # for the dev extra
SCORES = np.random.default_rng(0).exponential(size=(100, 2))


def test_importing_loads_no_extra():
    code = "import sys, mapie_maxrank.plotting; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT)
    assert not {"copulae", "matplotlib", "dask", "statsforecast", *BOOSTERS} & set(
        loaded.split()
    )


def test_a_missing_extra_gives_the_install_line(monkeypatch):
    for module in ["copulae", "matplotlib.pyplot"]:
        monkeypatch.setitem(sys.modules, module, None)
    for name in ["gumbel_copula", "empirical_copula"]:
        with pytest.raises(ImportError, match=r'pip install "\.\[copula\]"'):
            joint_thresholds(SCORES, 0.9, name)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot_intervals(np.zeros((1, 2, 1)))
    compared = compare_corrections(SCORES, 0 * SCORES, n_splits=1).index
    assert list(compared) == [c for c in available_corrections() if "copula" not in c]


def test_demo_shows_narrower_intervals_at_the_level():
    results = runpy.run_path(str(ROOT / "examples" / "demo.py"))["results"]
    none, bonferroni, max_rank = (np.squeeze(rows).T for rows in results.values())
    error = max_rank[0].std() / np.sqrt(len(max_rank[0]))
    assert abs(max_rank[0].mean() - 0.9) < 4 * error
    assert (none <= max_rank).all() and (max_rank <= bonferroni).all()


def examples_in(page):
    """Return each block of code, with the text block after it that is its output."""
    pattern = r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)


def heavy_import(code):
    return next((name for name in TOO_HEAVY if f"import {name}" in code), None)


def data_files_of(page):
    names = re.findall(r'fetch_mulan\("(\w+)"', page.read_text(encoding="utf-8"))
    return [f"{name}.arff" for name in names]


RUNS = [
    pytest.param(
        page,
        heavy,
        id=f"{page.name}-{heavy}" if heavy else page.name,
        marks=pytest.mark.data(*data_files_of(page)),
    )
    for page in PAGES
    for heavy in dict.fromkeys(heavy_import(code) for code, _ in examples_in(page))
]


@pytest.mark.filterwarnings("error:Many of the calibration rows", "error:.*eval_set")
@pytest.mark.filterwarnings("ignore:::mlflow")
@pytest.mark.parametrize(("page", "heavy"), RUNS)
def test_examples_run(page, heavy, capsys, monkeypatch, tmp_path):
    """A page's examples share a namespace. One with a heavy import has its own run."""
    if heavy:
        pytest.importorskip(heavy)
    monkeypatch.chdir(tmp_path)
    examples, namespace = examples_in(page), {"__name__": "example"}
    if "(intervals.md#a-first-example)" in page.read_text(encoding="utf-8"):
        examples.insert(0, examples_in(ROOT / "docs" / "intervals.md")[0])
    for code, output in examples:
        if heavy_import(code) in (None, heavy):
            exec(code, namespace)
            assert capsys.readouterr().out.split() == output.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_every_public_name_has_a_place_in_the_reference():
    pages = "".join(p.read_text("utf-8") for p in ROOT.glob("docs/reference/*.md"))
    modules = [
        "",
        ".corrections",
        ".datasets",
        ".detection",
        ".diagnostics",
        ".exceptions",
        ".forecasting",
        ".guarantees",
        ".metrics",
        ".plotting",
    ]
    for module in (import_module(f"mapie_maxrank{name}") for name in modules):
        for name in module.__all__:
            assert re.search(rf"^::: \S+\.{name}$", pages, re.MULTILINE), name
