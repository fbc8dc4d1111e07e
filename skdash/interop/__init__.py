"""skdash's estimators inside other libraries. A library is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skdash.interop.skfolio_optimizer import SkfolioOptimizer

__all__ = ["SkfolioOptimizer"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        import_module("skfolio")
    except ImportError as error:
        raise ImportError(
            f"{name} needs skfolio. Install it with `pip install skfolio`."
        ) from error
    return import_module("skdash.interop.skfolio_optimizer").SkfolioOptimizer
