"""A Sphinx extension for the methods that the estimators inherit from scikit-learn."""

import re
from typing import Any

from sphinx.application import Sphinx

ROUTING_METHOD = re.compile(r"get_metadata_routing|set_\w+_request")
# :ref:`text <label>`, :term:`text` and so on. The group is the text.
REFERENCE = re.compile(r":(?:ref|term):`([^`<]+?)\s*(?:<[^`]*>)?`")


def skip_routing(app: Sphinx, what: str, name: str, *_: Any) -> bool | None:
    """These have the same long text on every estimator."""
    return True if ROUTING_METHOD.fullmatch(name) else None


def unlink(app: Sphinx, what: str, name: str, method: Any, options: Any, lines: list[str]) -> None:
    """scikit-learn's docstrings refer to its own manual, which a build with no network lacks."""
    if (getattr(method, "__module__", None) or "").startswith("sklearn."):
        lines[:] = REFERENCE.sub(r"\1", "\n".join(lines)).split("\n")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-skip-member", skip_routing)
    app.connect("autodoc-process-docstring", unlink)
    return {"parallel_read_safe": True}
