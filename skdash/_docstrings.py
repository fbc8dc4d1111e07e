"""Fills docstrings from shared fragments, so that each argument is described once.

A fragment is a string constant in a module. A line of a docstring that holds only its name in
braces is replaced by it, at the indentation of that line. Fragments may name other fragments.
"""

import re
from collections.abc import Callable, Mapping
from textwrap import indent
from types import ModuleType
from typing import Any, TypeVar

Documented = TypeVar("Documented")

PLACEHOLDER = re.compile(r"^( *)\{([A-Z][A-Z_]*)\}$", re.MULTILINE)


def filled_from(*modules: ModuleType) -> Callable[[Documented], Documented]:
    """A decorator that fills a docstring in place. The class or function is otherwise unchanged."""
    fragments = {name: value for module in modules for name, value in vars(module).items()}

    def fill(target: Documented) -> Documented:
        if target.__doc__:  # There is none under `python -OO`.
            target.__doc__ = _expanded(target.__doc__, fragments, target)
        return target

    return fill


def _expanded(text: str, fragments: Mapping[str, str], target: Any) -> str:
    def fragment(placeholder: re.Match[str]) -> str:
        margin, name = placeholder.groups()
        if name not in fragments:
            raise LookupError(
                f"The docstring of {target.__qualname__} names the fragment {name}, which none of "
                "the modules given to filled_from defines."
            )
        return indent(_expanded(fragments[name].strip("\n"), fragments, target), margin)

    return PLACEHOLDER.sub(fragment, text)
