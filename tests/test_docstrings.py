"""Every public name is documented in full, and what is documented agrees with the code."""

import ast
import builtins
import dataclasses
import doctest
import inspect
import math
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString, get_doc_object
from numpydoc.validate import validate

import skdash
from skdash._docstrings import PLACEHOLDER, filled_from
from skdash.core.filter.frank_wolfe import FilterResult
from skdash.core.filter.relaxation import RelaxationResult
from skdash.portfolio import Backtest, Frontier
from skdash.regression import SubsetPath

IGNORED = {
    "ES01",  # An extended summary: one line can say it all.
    "SA01",  # A See Also section: it is there where it helps.
}
IGNORED_IN_MEMBERS = {"EX01"}  # An example: the class has it.
IGNORED_IN_RESULTS = {"PR01"}  # Parameters: nobody constructs one, so its fields are Attributes.

RESULTS = [skdash.Solution, SubsetPath, Backtest, Frontier, FilterResult, RelaxationResult]


def exported(module):
    for name in module.__all__:
        value = getattr(module, name)
        yield from exported(value) if inspect.ismodule(value) else [value]


def members_of(cls):
    """The public methods and properties that skdash defines, by their qualified names."""
    for name, member in inspect.getmembers(cls):
        function = member.fget if isinstance(member, property) else member
        is_ours = inspect.isfunction(function) and function.__module__.startswith("skdash")
        if is_ours and not name.startswith("_"):
            yield function.__qualname__, member


NAMES = {value.__name__: value for value in [*exported(skdash), *RESULTS]}
MEMBERS = dict(pair for cls in NAMES.values() if inspect.isclass(cls) for pair in members_of(cls))
PUBLIC = NAMES | MEMBERS
WITH_ARGUMENTS = [
    name
    for name, value in PUBLIC.items()
    if callable(value) and value not in RESULTS and name not in skdash.exceptions.__all__
]


def entries(value, section):
    return NumpyDocString(inspect.getdoc(value))[section]


def test_the_inherited_and_the_conditional_methods_are_found():
    assert {"FixedSize.fit", "DashStabilitySelector.predict_proba", "Backtest.wealth"} <= {*MEMBERS}
    assert {"plot_cv", "SkfolioOptimizer", "make_factor_problem", "DataWarning"} <= {*NAMES}


@pytest.mark.parametrize("name", PUBLIC)
def test_numpydoc_accepts_the_docstring(name):
    value = PUBLIC[name]
    ignored = IGNORED | (IGNORED_IN_MEMBERS if name in MEMBERS else set())
    ignored |= IGNORED_IN_RESULTS if value in RESULTS else set()
    errors = validate(get_doc_object(value))["errors"]
    assert not [error for error in errors if error[0] not in ignored]
    assert not PLACEHOLDER.search(value.__doc__)


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_each_argument_has_its_own_entry_with_its_default(name):
    documented = entries(PUBLIC[name], "Parameters")
    arguments = dict(inspect.signature(PUBLIC[name]).parameters)
    arguments.pop("self", None)
    assert [entry.name.lstrip("*") for entry in documented] == list(arguments)
    for entry, argument in zip(documented, arguments.values(), strict=True):
        _, has_default, text = entry.type.partition(", default=")
        stated = eval(text, {"inf": math.inf}) if has_default else argument.empty
        assert repr(stated) == repr(argument.default), entry.name


def fitted(name):
    """Fitted to a small table, with the arguments under which it has all its attributes."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(0, 0.01, (40, 3)), columns=list("abc"))
    y, cls = rng.poisson(3 * np.exp(60 * X["a"])), NAMES[name]
    if name == "DashStabilitySelector":
        return cls(skdash.DashSubsetClassifier(1), n_splits=1).fit(X, y > 2)
    if name == "SkfolioOptimizer":
        return cls(skdash.DashPortfolio(2)).fit(X)
    if not name.startswith("DashSubset"):
        return cls().fit(X, X.mean(axis=1))
    if "Cox" in name:
        y = pd.DataFrame({"time": y, "event": X["b"] < 0.01})
    return cls().fit(X, y > 2 if "Classifier" in name else y)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name, cls in NAMES.items() if hasattr(cls, "fit")])
def test_the_fitted_attributes_are_those_documented(name):
    model = fitted(name)
    found = {a for a in dir(model) if re.fullmatch(r"[a-z]\w*_", a) and hasattr(model, a)}
    documented = entries(NAMES[name], "Attributes")
    assert sorted(entry.name for entry in documented) == sorted(found)
    for entry in documented:
        value = getattr(model, entry.name)
        assert entry.type and entry.desc, entry.name
        if isinstance(value, np.ndarray | pd.Series | pd.Index):
            shapes = re.findall(r"\((.*?),?\)", entry.type)
            assert type(value).__name__ in entry.type, entry.name
            assert value.ndim in [shape.count(",") + 1 for shape in shapes], entry.name


@pytest.mark.parametrize("cls", RESULTS)
def test_a_results_fields_are_those_documented(cls):
    properties = [name for name, member in vars(cls).items() if isinstance(member, property)]
    fields = [field.name for field in dataclasses.fields(cls)]
    documented = entries(cls, "Attributes")
    assert sorted(entry.name for entry in documented) == sorted(fields + properties)
    assert all(entry.type and entry.desc for entry in documented)


def examples_of(value):
    return doctest.DocTestParser().get_examples(value.__doc__)


@pytest.mark.parametrize("name", NAMES)
def test_doctest_collects_the_example_as_it_was_composed(name):
    """This is the finder that `pytest --doctest-modules` uses."""
    value = NAMES[name]
    found = doctest.DocTestFinder().find(inspect.getmodule(value))
    (collected,) = (test for test in found if test.name == f"{value.__module__}.{name}")
    assert collected.examples == examples_of(value) != []
    assert not any(example.options.get(doctest.SKIP) for example in collected.examples)


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if examples_of(value)])
def test_an_example_imports_all_that_it_uses(name):
    """Doctest lends it the names of its module, which a reader who pastes it does not have."""
    tree = ast.parse("".join(example.source for example in examples_of(PUBLIC[name])))
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    bound = {node.asname or node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
    bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    assert not {node.id for node in names} - bound - set(dir(builtins))


def test_fragments_are_indented_and_may_name_others():
    fragments = SimpleNamespace(ENTRY="\nk : int\n    {SIZE}\n", SIZE="\nA size.\n\nA small one.\n")

    def function():
        pass

    function.__doc__ = "Use {ENTRY}.\n  {ENTRY}\n      More."
    assert filled_from(fragments)(function) is function
    assert function.__doc__ == (
        "Use {ENTRY}.\n  k : int\n      A size.\n\n      A small one.\n      More."
    )


def test_a_missing_fragment_is_an_error():
    def function():
        """{ABSENT}"""

    with pytest.raises(LookupError, match=r"function names the fragment ABSENT"):
        filled_from(SimpleNamespace(PRESENT="Text."))(function)


def test_an_object_with_no_docstring_is_left_alone():
    """That is every one of them under `python -OO`."""

    def function():
        pass

    assert filled_from()(function).__doc__ is None
