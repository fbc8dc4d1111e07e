"""The import paths by which stored objects name classes that have since moved."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# A module that is gone: the class that pickles look for in it, and where that class is now.
OLD_PATHS = {
    "skdash.core.quadratic": ("FactorCovariance", "skdash.core.problem.quadratic"),
    "skdash.core.relaxation": ("RelaxationResult", "skdash.core.filter.relaxation"),
    "skdash.portfolio.account": ("Account", "skdash.portfolio.terms.account"),
}


class _OldModule(ModuleType):
    """Stands in for a module that is gone. The new one is imported only when a pickle asks."""

    def __getattr__(self, name: str) -> Any:
        moved, home = OLD_PATHS[self.__name__]
        if name != moved:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(home), name)


def register() -> None:
    """Let the old paths be imported."""
    for path in OLD_PATHS:
        sys.modules.setdefault(path, _OldModule(path))
