"""Plots of groups, responses and classes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skdash import (
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
    DashSubsetRegressor,
    DashSubsetRegressorIC,
    plotting,
)

pytestmark = pytest.mark.filterwarnings("ignore:The best k")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((150, 3)), columns=list("abc"))
X["month"] = rng.choice(["mar", "apr", "may"], 150)
y = X["a"] + 2.0 * (X["month"] == "mar") + rng.standard_normal(150)
OPTIONS = {"feature_groups": {"ab": ["a", "b"]}, "categorical_features": ["month"]}


def drawn(plot, value, **options):
    return plot(value, ax=Figure().subplots(), **options)


@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        (DashSubsetRegressorIC, y),
        (DashSubsetRegressorIC, np.column_stack([y, -y + X["c"]])),
        (DashSubsetClassifierIC, y > 0),
        (DashSubsetClassifierIC, np.digitize(y, [0, 1])),
    ],
)
def test_plots_name_the_groups(estimator, target):
    model = estimator(**OPTIONS).fit(X, target)
    ax = drawn(plotting.plot_path, model.path_, standardise=True)
    assert sorted(ax.get_legend_handles_labels()[1]) == ["ab", "c", "month"]
    assert len(ax.lines) == 1 + 6  # The axis, and a line for each encoded column.
    for value in (model, model.path_):
        ticks = drawn(plotting.plot_subsets, value).get_xticklabels()
        assert [tick.get_text() for tick in ticks] == ["ab", "c", "month"]
    assert drawn(plotting.plot_criterion, model).get_ylabel() == "BIC"


def test_the_best_few_groups_and_a_classifiers_curve():
    ax = drawn(plotting.plot_subsets, DashSubsetRegressor(2, n_best=2, **OPTIONS).fit(X, y))
    assert ax.get_xlabel() == "group" and len(ax.get_yticks()) == 2
    model = DashSubsetClassifierCV(cv=2, **OPTIONS).fit(X, y > 0)
    assert drawn(plotting.plot_cv, model).get_ylabel() == "cross-validated log loss"
