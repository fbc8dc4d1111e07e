"""Plots of groups, responses and classes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skdash import (
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    plotting,
    subset_path,
)
from skdash.plotting._canvas import readable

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


def test_a_path_from_an_estimator_marks_its_size():
    model = DashSubsetRegressorIC(**OPTIONS).fit(X, y)
    ax = drawn(plotting.plot_path, model, standardize=True)
    lines = {line.get_label(): line for line in ax.lines}
    assert lines[f"chosen: k = {model.k_}"].get_xdata()[0] == model.k_
    assert list(lines["c"].get_ydata()) == list((model.path_.coefs * model.path_.scales)[:, 2])
    with pytest.raises(TypeError, match="with a path_"):
        plotting.plot_path(DashSubsetRegressor(1, **OPTIONS).fit(X, y))


def row_labels(ax):
    return [" ".join(tick.get_text().split()) for tick in ax.get_yticklabels()]


def test_each_subset_has_its_size_and_a_readable_value():
    path = subset_path(X, 1000 * y, [1, 2], **OPTIONS)
    expected = [f"{path.objectives[k - 1]:,.0f} k = {k}" for k in (2, 1)]
    assert row_labels(drawn(plotting.plot_subsets, path)) == expected


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([2500.01, 2500.04], ["2,500.01", "2,500.04"]),
        ([-np.inf, -1.0, -1.0], ["−inf", "−1.000", "−1.000"]),
        ([1e-9, 0.0], ["1.000e−09", "0.000e+00"]),
    ],
)
def test_values_have_the_digits_that_tell_them_apart(values, expected):
    assert readable(np.array(values)) == expected


def test_many_penalties_and_sizes_in_growing_steps():
    wide = np.random.default_rng(1).standard_normal((45, 60))
    target = wide[:, :3].sum(axis=1) + np.random.default_rng(2).standard_normal(45)
    model = DashSubsetRegressorCV(
        [0, 1, 2, 3, 5, 9, 16, 28], alphas=[0, 1 / 3, 12345.6], cv=3, rule="one_se"
    )
    model.set_params(solver__effort=0.05).fit(wide, target)
    losses = -model.cv_results_["mean_test_score"]
    ax = drawn(plotting.plot_cv, model)
    assert ax.get_legend_handles_labels()[1][:3] == ["alpha = 0", "alpha = 0.333", "alpha = 12,300"]
    assert ax.get_xscale() == "symlog" and set(ax.get_xticks()) <= set(model.ks)
    marks = {line.get_marker(): line.get_xydata() for line in ax.lines}
    assert marks["*"].tolist() == [[model.k_, losses[model.best_index_]]]
    assert ax.get_ylim()[0] < losses.min() and losses[0] < ax.get_ylim()[1]

    model.cv_results_["mean_test_score"][[6, 7]] = -1e-3, -1e6
    ax = drawn(plotting.plot_cv, model)
    (ring,) = (line for line in ax.lines if line.get_label() == "best mean score")
    assert ring.get_xydata().tolist() == [[16, 1e-3]]
    assert losses[0] < ax.get_ylim()[1] < 100


def test_the_best_models_of_a_criterion():
    table = {"groups": [("ab", "month"), ("c",)], "k": [2, 1], "criterion": [10.0, 12.2]}
    model = SimpleNamespace(
        best_models_=pd.DataFrame(table).assign(weight=[0.75, 0.25]),
        criterion="bic",
        solution_=None,
        _labels=["ab", "c", "month"],
    )
    ax, best = drawn(plotting.plot_subsets, model, best_models=True), model.best_models_
    for label, row in zip(row_labels(ax), best.itertuples(), strict=True):
        assert label.endswith(f"({row.weight:.0%}) k = {row.k}")
    names = np.array([tick.get_text() for tick in ax.get_xticklabels()])
    held = ~np.ma.getmaskarray(ax.collections[0].get_array())
    assert [tuple(names[row]) for row in held] == list(best["groups"])
