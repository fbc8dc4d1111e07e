"""The manual's code and the examples run, and the manual covers the public names."""

import inspect
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import skdash
from skdash import plotting

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.S)


def name_of(path):
    return path.name


@pytest.fixture(autouse=True)
def no_windows_and_no_litter(monkeypatch, tmp_path):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=name_of)
def test_a_pages_code_runs(page):
    namespace = {}
    for block in code_of(page):
        exec(compile(block, str(page), "exec"), namespace)


def run_example(example, monkeypatch, *arguments):
    """Run it as a script, and return the number of times that it would have waited on a window."""
    windows = []
    monkeypatch.setattr(sys, "argv", [str(example), *arguments])
    monkeypatch.setattr(pyplot, "show", lambda: windows.append(example))
    runpy.run_path(str(example), run_name="__main__")
    return len(windows)


@pytest.mark.parametrize("example", EXAMPLES, ids=name_of)
def test_an_example_prints_and_draws(example, monkeypatch, capsys):
    windows = run_example(example, monkeypatch)
    assert capsys.readouterr().out
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
    assert figures
    for figure in figures:
        assert all(ax.has_data() and ax.get_ylabel() for ax in figure.axes)
        assert figure.axes[-1].get_xlabel()
    # The README's first command must finish by itself, so it saves its picture instead.
    is_quickstart = example.name == "quickstart.py"
    assert (windows, Path("quickstart.png").exists()) == (0 if is_quickstart else 1, is_quickstart)


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("small_model.py", [], "120 rows, 7 columns"),
        ("file_to_backtest.py", [], "Over 80 periods"),
        ("replicate_index.py", ["SPX"], "Turnover"),
    ],
)
def test_an_example_takes_a_users_file(name, arguments, expected, monkeypatch, capsys):
    returns = np.random.default_rng(0).normal(0, 0.02, (120, 6))
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), columns=list("ABCDEF"))
    prices["SPX"] = prices.mean(axis=1)
    prices.index = pd.date_range("2020", periods=120, freq="W-FRI", name="date")
    prices.to_csv("prices.csv")
    run_example(ROOT / "examples" / name, monkeypatch, "prices.csv", *arguments)
    assert expected in capsys.readouterr().out


def test_the_gallery_lists_each_example_by_its_question():
    text = (ROOT / "examples" / "README.md").read_text(encoding="utf-8")
    titles = [(path.read_text(encoding="utf-8").splitlines()[1], path.name) for path in EXAMPLES]
    assert sorted(re.findall(r"^- \[(.*\?)\]\((.*)\)$", text, flags=re.M)) == sorted(titles)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    public = [*skdash.__all__, *skdash.exceptions.__all__, *plotting.__all__]
    assert [name for name in public if name not in text] == []


def test_the_sites_reference_has_everything_public():
    text = (ROOT / "docs" / "site" / "reference.rst").read_text(encoding="utf-8")
    entries = re.findall(r"^   ~?([\w.]+)$", text, flags=re.M)
    listed = {pkgutil.resolve_name(f"skdash.{name}") for name in entries}
    modules = (skdash, skdash.datasets, skdash.exceptions, skdash.interop, plotting)
    public = {getattr(module, name) for module in modules for name in module.__all__} - {*modules}
    assert public - listed == set()

    # What the functions return is public too.
    functions = [getattr(skdash, name) for name in skdash.__all__]
    returned = {f.__annotations__["return"] for f in functions if inspect.isfunction(f)}
    names = {getattr(result, "__name__", result).split(".")[-1] for result in returned}
    assert names - {entry.__name__ for entry in listed} == {"DataFrame"}
