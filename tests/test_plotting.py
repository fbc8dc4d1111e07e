"""Each picture shows its data, on labelled axes and by name."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.exceptions import NotFittedError

import skdash
from skdash import plotting
from skdash.datasets import make_factor_problem

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

pytestmark = pytest.mark.filterwarnings("ignore:The best k")

X, y = load_diabetes(return_X_y=True, as_frame=True)
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.002, 0.02, (120, 40)),
    index=pd.date_range("2020-01-03", periods=120, freq="W"),
    columns=[f"T{i}" for i in range(40)],
)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def draw(function, *data, **options):
    """The lines by label, and the axes, after checking what every plot promises."""
    given = pyplot.subplots()[1]
    assert function(*data, ax=given, **options) is given
    assert len(pyplot.get_fignums()) == 1
    ax = function(*data, **options)
    ax.figure.canvas.draw()
    assert ax is not given
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    pyplot.close("all")
    return {line.get_label(): line for line in ax.lines}, ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_regression_cv():
    model = skdash.DashSubsetRegressorCV(alphas=[0.0, 1.0]).fit(X, y)
    lines, ax = draw(plotting.plot_cv, model)
    assert_allclose(lines["alpha = 1"].get_ydata(), -model.cv_results_["mean_test_score"][10:])
    assert lines[f"chosen: k = {model.k_}, alpha = 0"].get_xdata()[0] == model.k_
    assert "mean squared error" in ax.get_ylabel()


def test_cv_names_the_loss_of_counts_and_of_survival():
    counts = skdash.DashSubsetPoissonCV([1], cv=2).fit(X, y)
    assert draw(plotting.plot_cv, counts)[1].get_ylabel() == "cross-validated mean deviance"
    pyplot.close("all")
    cox = skdash.DashSubsetCoxCV([1], cv=2).fit(X, pd.DataFrame({"time": y, "event": True}))
    assert draw(plotting.plot_cv, cox)[1].get_ylabel() == "cross-validated partial log loss"


def test_portfolio_cv_with_an_infeasible_size():
    model = skdash.DashPortfolioCV([1, 2, 3], max_weights=0.6, cv=3).fit(RETURNS.iloc[:, :6])
    lines, ax = draw(plotting.plot_cv, model)
    drawn = lines["mean ± standard error"].get_ydata()
    assert_allclose(drawn, model.cv_results_["mean_test_score"])
    assert np.isnan(drawn[0])
    assert "Sharpe" in ax.get_ylabel()


def test_path_shows_awkward_names_as_they_are():
    path = skdash.subset_path(X.rename(columns={"bp": "_bp", "s5": "$_$"}), y, [1, 2, 3])
    lines, ax = draw(plotting.plot_path, path)
    assert_allclose(lines["bmi"].get_ydata(), path.coefs[:, 2])
    assert legend(ax) == ["bmi", r"\$_\$", " _bp"]
    draw(plotting.plot_path, skdash.subset_path(X, y, [0]))


@pytest.mark.parametrize("k", [5, 40])
def test_holdings(k):
    model = skdash.DashPortfolio(k, min_weights=-0.3, objective="min_variance").fit(RETURNS)
    _, ax = draw(plotting.plot_holdings, model)
    tickers = [label.get_text() for label in ax.get_yticklabels()]
    assert set(tickers) == set(model.holdings_.abs().nlargest(30).index)
    assert_allclose([bar.get_width() for bar in ax.patches], model.holdings_[tickers])
    assert ("30 of 40" in ax.get_title()) == (k == 40)


def test_history():
    solution = skdash.solve(*make_factor_problem(100, kappa=1e6, seed=0), 10, budget=1.0)
    _, ax = draw(plotting.plot_history, solution)
    assert_allclose(ax.lines[0].get_ydata(), [step.objective for step in solution.history])
    assert {step.stage for step in solution.history} <= set(legend(ax))
    lines, _ = draw(plotting.plot_history, skdash.DashSubsetRegressor(10).fit(X, y))
    assert "lower bound" in lines


@pytest.mark.parametrize("kind", ["attention", "gradient"])
def test_filter_steps(kind):
    result = skdash.frank_wolfe_filter(*make_factor_problem(300, kappa=10, seed=0), 15, budget=1.0)
    function, names = getattr(plotting, f"plot_{kind}"), [f"T{i}" for i in range(300)]
    lines, ax = draw(function, result, names=names)
    top = result.attention.argmax()
    drawn = lines[names[top]].get_ydata()
    assert_allclose(drawn[~np.isnan(drawn)], np.abs(getattr(result, f"{kind}_history")[:, top]))
    assert len(legend(ax)) == 12
    assert f"{300 - len(result.kept)} discarded" in legend(ax)
    assert legend(draw(function, result, names=names, highlight=["T7"])[1])[0] == "T7"
    with pytest.raises(ValueError, match="300 candidates"):
        function(result, names=names[:5])


@pytest.mark.parametrize("dated", [True, False])
def test_wealth(dated):
    table = RETURNS.iloc[:, :6] if dated else RETURNS.to_numpy()[:, :6]
    backtest = skdash.walk_forward(
        skdash.DashPortfolio(2), table, table.mean(axis=1), train_size=60, test_size=30
    )
    lines, ax = draw(plotting.plot_wealth, backtest)
    assert_allclose(lines["portfolio"].get_ydata(), np.cumprod(1 + backtest.returns))
    assert_allclose(lines["benchmark"].get_ydata(), np.cumprod(1 + backtest.benchmark))
    assert ax.get_xlabel() == ("date" if dated else "period")


def test_frontier():
    frontier = skdash.efficient_frontier(skdash.DashPortfolio(2), RETURNS.iloc[:, :8], 6)
    lines, _ = draw(plotting.plot_frontier, frontier)
    assert_allclose(lines["at most 2 assets"].get_xdata() ** 2, frontier.variances)
    assert_allclose(lines["no limit"].get_xdata() ** 2, frontier.unlimited.variances)


def test_trades():
    book = {"T0": 0.6, "T1": 0.4}
    model = skdash.DashPortfolio(4, risk_aversion=9, previous_weights=book, transaction_costs=1e-3)
    ax = draw(plotting.plot_trades, model.fit(RETURNS))[1]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(model.trades_.index)
    assert_allclose([bar.get_width() for bar in ax.patches], model.trades_)
    assert any(text.get_text().startswith("60.0% → ") for text in ax.texts)
    assert f"{model.turnover_:.1%}" in ax.get_title()
    idle = model.set_params(max_trades=0).fit(RETURNS)
    assert plotting.plot_trades(idle).get_title() == "No trades"


def test_drawdown():
    model, index = skdash.DashPortfolio(2), RETURNS.mean(axis=1)
    backtest = skdash.walk_forward(model, RETURNS, index, train_size=60, test_size=30)
    lines = draw(plotting.plot_drawdown, backtest)[0]
    for name, returns in (("portfolio", backtest.returns), ("benchmark", index[60:])):
        wealth = np.cumprod(np.r_[1, 1 + returns])
        assert_allclose(lines[name].get_ydata(), (wealth / np.maximum.accumulate(wealth) - 1)[1:])


@pytest.mark.parametrize("name", plotting.__all__)
def test_the_wrong_object_is_an_error(name):
    with pytest.raises(TypeError, match="This plot needs"):
        getattr(plotting, name)(X)
    assert not pyplot.get_fignums()


def test_an_unfitted_estimator_is_an_error():
    with pytest.raises(NotFittedError):
        plotting.plot_cv(skdash.DashSubsetRegressorCV())


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    path = skdash.subset_path(X, y, [1])
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="pip install matplotlib"):
        patch.setitem(sys.modules, "matplotlib", None)
        plotting.plot_path(path)


def test_criterion():
    model = skdash.DashSubsetRegressorIC("all", criterion="aicc").fit(X, y)
    lines, _ = draw(plotting.plot_criterion, model)
    assert_allclose(lines["AICc"].get_xydata(), np.c_[range(11), model.criterion_])
    assert lines["lower bound"].get_ydata()[0] == model.criterion_bound_
    assert "not proved" not in lines
    model.set_params(solver__certify=False).fit(X, y)
    assert 5 in draw(plotting.plot_criterion, model)[0]["not proved"].get_xdata()
    with pytest.raises(TypeError, match="DashSubsetRegressorIC"):
        plotting.plot_criterion(skdash.DashSubsetRegressor(2).fit(X, y))


def charted(subsets):
    """The features in each row of the chart, from the top."""
    ax = draw(plotting.plot_subsets, subsets)[1]
    names = np.array([label.get_text() for label in ax.get_xticklabels()])
    assert ax.yaxis_inverted()
    return [list(names[~row]) for row in np.ma.getmaskarray(ax.collections[0].get_array())]


def test_subsets():
    rows = charted(skdash.DashSubsetRegressorIC("all").fit(X, y))
    assert (rows[0], rows[-1], len(rows)) == (["sex", "bmi", "bp", "s3", "s5"], [], 11)
    assert charted(skdash.subset_path(X.to_numpy(), y, [1, 2])) == [["x2", "x8"], ["x2"]]
    assert charted(skdash.DashSubsetRegressor(1, n_best=2).fit(X, y)) == [["bmi"], ["s5"]]
    wide = np.random.default_rng(0).standard_normal((30, 500))
    assert charted(skdash.subset_path(wide, wide[:, 77], [0, 1])) == [["x77"], []]
