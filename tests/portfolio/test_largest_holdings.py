"""Charts and summaries of more holdings than they can show."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from skdash import DashPortfolio, plotting


@pytest.mark.parametrize(
    ("longs", "shorts", "shown"),
    [
        (np.full(35, 0.03), np.full(35, -0.03), 15),
        (np.linspace(0.02, 0.04, 40), np.linspace(-0.015, -0.005, 25), 10),
        (np.linspace(0.02, 0.04, 40), np.full(5, -0.015), 5),
        (np.linspace(0.02, 0.04, 40), np.array([-0.001, -0.002]), 0),
    ],
)
def test_the_largest_of_both_signs_are_shown(longs, shorts, shown):
    book = np.r_[longs, shorts]
    fixed = {"min_weights": book, "max_weights": book, "min_assets": len(book), "budget": None}
    model = DashPortfolio(len(book), **fixed).fit_moments(0 * book, np.eye(len(book)))
    longs, shorts = np.sort(longs)[::-1], np.sort(shorts)
    expected = sorted([*longs[: 30 - shown], *shorts[:shown]])
    for plot in (plotting.plot_holdings, plotting.plot_trades):
        ax = plot(model, ax=Figure().subplots())
        assert sorted(bar.get_width() for bar in ax.patches) == pytest.approx(expected)
        assert f"the rest sum to {longs[30 - shown :].sum():.1%}" in ax.get_title()
    lines = model.summary().split("holdings\n")[1].splitlines()
    assert sum(" -" in line for line in lines) == shown
