"""What the examples in the package's docstrings need. The tests' own fixtures are in tests/."""

import pytest


@pytest.fixture(autouse=True)
def _plot_examples_open_no_window(request):
    if isinstance(request.node, pytest.DoctestItem) and request.path.parent.name == "plotting":
        pyplot = pytest.importorskip("matplotlib.pyplot")
        pyplot.switch_backend("Agg")
        request.addfinalizer(lambda: pyplot.close("all"))
