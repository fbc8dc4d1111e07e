"""The rules of imports, over the Python and the Cython alike."""

import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import skdash

ROOT = Path(skdash.__file__).parent
STAGES = ("filter", "search", "proof")
# Each of these may import only those before it.
PORTFOLIO = ("risk", "terms", "sharpe", "orders", "dated", "base", "backtest")
STATEMENT = re.compile(
    r"^ *(?:from ([\w.]+) c?import (\([^)]*\)|.*)|c?import ([\w.]+)(?: as \w+)?$)", re.MULTILINE
)
# Imports for a type checker alone never run.
FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?:(?: .*)?\n)+", re.MULTILINE)


def module_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def imports():
    """Each module's imports, by dotted name: a module's where there is one, else a name's."""
    paths = [path for path in ROOT.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pxi")]
    found = {module_of(path): set() for path in paths}
    for path in paths:
        text = FOR_TYPES.sub("", path.read_text(encoding="utf-8"))
        for source, names, whole in STATEMENT.findall(text):
            for name in re.findall(r"(\w+)(?: as \w+)?", names) or [""]:
                full = whole or f"{source}.{name}"
                found[module_of(path)].add(
                    source if source in found and full not in found else full
                )
    assert "skdash.core.kernels._pivots" in found["skdash.core.search.moves.columns._tabu"]
    return found


def test_there_is_no_cycle(imports):
    own = {module: (used & imports.keys()) - {module} for module, used in imports.items()}
    assert len(list(TopologicalSorter(own).static_order())) == len(imports)


@pytest.mark.parametrize(
    ("part", "barred"),
    [
        *(
            (f"core.{stage}", [f"core.{other}" for other in STAGES if other != stage])
            for stage in STAGES
        ),
        *(
            (f"core.{base}", [f"core.{stage}" for stage in STAGES])
            for base in ("problem", "kernels", "feasibility", "runtime")
        ),
        *((f"core.{part}", ["core.outer", "core.solver"]) for part in (*STAGES, "kernels")),
        ("core", ["selection", "regression", "classification", "portfolio", "tables", "plotting"]),
        *((part, ["counts"]) for part in ("core", "selection", "stability", "classification")),
        ("counts", ["regression", "classification", "survival", "stability", "portfolio"]),
        *((part, ["survival"]) for part in ("core", "selection", "stability", "classification")),
        ("survival", ["regression", "classification", "counts", "stability", "portfolio"]),
        ("tables", ["selection", "regression", "classification", "portfolio", "plotting"]),
        *(
            (f"portfolio.{part}", [f"portfolio.{other}" for other in PORTFOLIO[i + 1 :]])
            for i, part in enumerate(PORTFOLIO[:-1])
        ),
        ("selection", ["regression", "classification", "stability", "portfolio"]),
        ("stability", ["regression", "classification", "portfolio"]),
        ("portfolio", ["regression", "classification"]),
        ("regression", ["classification", "portfolio"]),
    ],
)
def test_a_part_imports_only_what_lies_under_it(imports, part, barred):
    def is_in(module, package):
        return f"{module}.".startswith(f"skdash.{package}.")

    inside = {module: used for module, used in imports.items() if is_in(module, part)}
    assert inside
    pairs = [(module, name) for module, used in inside.items() for name in used]
    assert not [pair for pair in pairs if any(is_in(pair[1], other) for other in barred)]


def test_the_estimators_enter_the_core_by_one_door(imports):
    outside = {m: used for m, used in imports.items() if not f"{m}.".startswith("skdash.core.")}
    assert "skdash.core" in outside["skdash.regression.subsets"]
    pairs = [(module, name) for module, used in outside.items() for name in used]
    inside = {pair for pair in pairs if pair[1].startswith("skdash.core.")}
    # A compiled module cannot take its C declarations through a package.
    assert {name for _, name in inside} <= {"skdash.core.kernels._memory"}


def test_nothing_private_is_imported_from_a_library(imports):
    outside = {name for used in imports.values() for name in used if not name.startswith("skdash")}
    assert "sklearn.base.BaseEstimator" in outside
    assert not [name for name in outside if re.search(r"\._[a-zA-Z]", name)]


@pytest.mark.parametrize("first", ["DashSubsetRegressor", "plotting"])
def test_the_public_names_load_on_demand_in_any_order(first):
    code = f"""
import sys, skdash
assert "skdash.portfolio" not in sys.modules and set(skdash.__all__) <= set(dir(skdash))
skdash.{first}
from skdash import *
assert skdash.portfolio.DashPortfolio is DashPortfolio and not hasattr(skdash, "DashNothing")
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT.parent)
