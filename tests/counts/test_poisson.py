"""The Poisson estimators: other fitters, their arguments, and awkward input."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import PoissonRegressor
from statsmodels.api import GLM, add_constant, families

from skdash import (
    DashSolver,
    DashStabilitySelector,
    DashSubsetPoisson,
    DashSubsetPoissonCV,
    DashSubsetPoissonIC,
    plotting,
)
from skdash.exceptions import BackendError, DataWarning
from tests.counts import reference

pytestmark = pytest.mark.filterwarnings("error")

X, y, exposure = reference.planted()
ONES = np.ones(len(y))


@pytest.mark.parametrize("name", ["insurance", "biochemists", "recreation", "nmes"])
def test_all_the_columns_give_the_published_fit(shared, name):
    table = pd.read_csv(shared / "data" / "counts" / f"{name}.csv").astype(float)
    counts, sizes = table.pop("y"), table.pop("exposure") if "exposure" in table else None
    model = DashSubsetPoisson(20).fit(table, counts, exposure=sizes)
    theirs = GLM(counts, add_constant(table), families.Poisson(), exposure=sizes).fit(tol=1e-12)
    assert_allclose([model.intercept_, *model.coef_], theirs.params, rtol=1e-6)
    deviance, means = model.solution_.objective, model.predict(table, sizes)
    assert deviance == pytest.approx(theirs.deviance) and model.solution_.status == "optimal"
    assert model.score(table, counts, exposure=sizes) == pytest.approx(
        1 - theirs.deviance / theirs.null_deviance
    )
    published = {
        "insurance": round(deviance, 2) == 51.42,
        "biochemists": round(deviance, 1) == 1634.4,
        "recreation": round(reference.log_likelihood(counts, means)) == -1529,
    }
    assert published.get(name, True)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("alpha", [0.0, 30.0])
def test_with_no_limit_it_is_scikit_learns(alpha, fit_intercept):
    weights = np.arange(len(y)) % 4 / 2
    model = DashSubsetPoisson(6, alpha=alpha, fit_intercept=fit_intercept)
    model.fit(X, y, weights, exposure)
    rates, sizes = y / exposure, weights * exposure
    theirs = PoissonRegressor(
        alpha=alpha / sizes.sum(), fit_intercept=fit_intercept, solver="newton-cholesky", tol=1e-10
    ).fit(X, rates, sizes)
    assert_allclose(model.coef_, theirs.coef_, atol=1e-8)
    assert_allclose(model.predict(X), theirs.predict(X))
    assert model.score(X, y, weights, exposure) == pytest.approx(theirs.score(X, rates, sizes))


def test_the_unit_of_exposure_moves_only_the_intercept():
    first, second = (DashSubsetPoissonIC().fit(X, y, exposure=exposure * u) for u in (1, 1e9))
    assert_allclose(first.coef_, second.coef_)
    assert_allclose(first.criterion_, second.criterion_)
    assert first.intercept_ - second.intercept_ == pytest.approx(np.log(1e9))
    assert first.criterion_.min() == pytest.approx(first.solution_.objective + 3 * np.log(len(y)))


def test_standardize_is_a_scaler_before_the_fit():
    raw = X * 10.0 ** np.arange(6)
    model = DashSubsetPoisson(3, alpha=200, standardize=True).fit(raw, y, exposure=exposure)
    scaled = DashSubsetPoisson(3, alpha=200).fit(raw / raw.std(axis=0), y, exposure=exposure)
    assert_allclose(model.coef_ * raw.std(axis=0), scaled.coef_)


def test_the_rankings_are_those_of_enumeration():
    subsets = [held for k in range(7) for held in itertools.combinations(range(6), k)]
    losses = {held: reference.fit(X[:, held], y, exposure, ONES) for held in subsets}
    pairs = sorted((held for held in subsets if len(held) <= 2), key=losses.get)[:4]
    model = DashSubsetPoisson(2, n_best=4).fit(sparse.csc_array(X), y, exposure=exposure)
    assert model.best_subsets_["features"].tolist()[:3] == pairs[:3]
    scores = {held: loss + 2 * len(held) + 2 for held, loss in losses.items()}
    model = DashSubsetPoissonIC("all", criterion="aic", n_best=5).fit(X, y, exposure=exposure)
    assert model.best_models_["features"].tolist() == sorted(scores, key=scores.get)[:5]
    assert_allclose(model.best_models_["criterion"], sorted(scores.values())[:5])


def test_categories_and_a_hierarchy():
    table = pd.DataFrame(X).add_prefix("x").assign(kind=np.resize(list("abc"), len(y)))
    counts = y * np.where(table["kind"] == "b", 3, 1)
    model = DashSubsetPoisson(3, categorical_features=["kind"], requires={"x1": ["x0"]})
    model.fit(table, counts, exposure=exposure)
    levels = pd.get_dummies(table["kind"], drop_first=True)
    losses = {
        pair: reference.fit(np.column_stack([X[:, pair], levels]), counts, exposure, ONES)
        for pair in itertools.combinations(range(6), 2)
    }
    best, pair = min((loss, pair) for pair, loss in losses.items() if 1 not in pair or 0 in pair)
    assert best > losses[1, 4] and model.selected_groups_ == [*(f"x{j}" for j in pair), "kind"]
    assert model.solution_.objective == pytest.approx(best)
    logs = np.log(model.predict(table, exposure))
    assert reference.deviance(counts, logs, ONES) == pytest.approx(best)


def test_a_rule_on_the_choice_is_obeyed():
    model = DashSubsetPoisson(2, conflicts=[(1, 4)]).fit(X, y, exposure=exposure)
    pairs = [pair for pair in itertools.combinations(range(6), 2) if pair != (1, 4)]
    best = min(reference.fit(X[:, pair], y, exposure, ONES) for pair in pairs)
    assert model.solution_.objective == pytest.approx(best) and model.solution_.status == "optimal"


def test_a_ridge_proves_a_wide_table():
    wide, counts, sizes = reference.planted(80, 1500)
    solver = DashSolver(certify=True, time_limit=60)
    model = DashSubsetPoisson(6, alpha=1000, solver=solver).fit(wide, counts, exposure=sizes)
    best = reference.fit(wide[:, model.support_], counts, sizes, np.ones(80), 1000)
    assert model.solution_.status == "optimal" and model.solution_.lower_bound <= best
    assert model.solution_.objective == pytest.approx(best)


def test_the_summary_has_rate_ratios():
    model = DashSubsetPoisson(2).fit(X, y, exposure=exposure)
    head, first, *_ = model.summary().split("\n\n")[1].splitlines()
    assert head.split() == ["feature", "coefficient", "rate", "ratio"]
    assert float(first.split()[2]) == pytest.approx(np.exp(model.coef_[1]), rel=1e-5)
    assert f"D^2 {model.score(X, y, exposure=exposure):.4f}" in model.summary()


def test_automatic_penalties_follow_the_number_of_events():
    model = DashSubsetPoissonCV(alphas="auto", cv=3).fit(X, y, exposure=exposure)
    assert float(f"{y.sum():.3g}") in model.cv_results_["param_alpha"]
    assert {1, 4} <= set(model.selected_groups_)


def test_the_plots_draw():
    by_folds = DashSubsetPoissonCV(cv=3, rule="one_se").fit(X, y, exposure=exposure)
    by_criterion = DashSubsetPoissonIC().fit(X, y, exposure=exposure)
    selector = DashStabilitySelector(DashSubsetPoisson(2), n_splits=2).fit(X, y, exposure=exposure)
    for plot, fitted in (
        (plotting.plot_cv, by_folds),
        (plotting.plot_path, by_folds.path_),
        (plotting.plot_criterion, by_criterion),
        (plotting.plot_subsets, by_criterion),
        (plotting.plot_stability, selector),
    ):
        axes = Figure().subplots()
        plot(fitted, ax=axes)
        assert axes.has_data()


def test_an_outside_solver_is_refused_by_name():
    with pytest.raises(BackendError, match="Poisson"):
        DashSubsetPoisson(2, solver=DashSolver(backend="scip", certify=True)).fit(X, y)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.where(np.arange(300) == 7, -1, y)}, r"negative, but y is in the rows 7 "),
        ({"y": 0 * y}, "no event at all"),
        ({"sample_weight": 1.0 * (y == 0)}, "no event at all: every count with a weight"),
        ({"y": np.column_stack([y, exposure])}, "one column of counts"),
        ({"exposure": np.r_[1, 0, -2, np.nan, np.inf, ONES[5:]]}, "in the rows 1, 2, 3.* 4"),
        ({"exposure": exposure[1:]}, "exposure has shape"),
        ({"exposure": np.where(y == y.max(), 1e-200, 1)}, "orders of magnitude"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        DashSubsetPoisson().fit(**{"X": X, "y": y} | changes)


def test_the_exposure_is_not_a_columns_name():
    with pytest.raises(TypeError, match=r"exposure=X\['years'\]"):
        DashSubsetPoisson().fit(X, y, exposure="years")


@pytest.mark.parametrize("bounds", [None, (None, 5)])
@pytest.mark.parametrize("level", [1, 1e6])
def test_a_column_that_marks_only_zeros_is_warned_of(level, bounds):
    marked = np.arange(len(y)) < 20
    counts = np.random.default_rng(0).poisson(level * np.exp(X[:, 1])) * ~marked
    table = np.column_stack([X, marked])
    with pytest.warns(DataWarning, match="separate some rows") as caught:
        model = DashSubsetPoisson(2, bounds=bounds).fit(table, counts)
    assert caught[0].filename == __file__
    assert model.selected_groups_ == [1, 6] and -100 < model.coef_[6] < -10
    best = reference.fit(X[20:, [1]], counts[20:], ONES[20:], ONES[20:])
    assert model.solution_.objective == pytest.approx(best) and model.solution_.status == "optimal"
    assert DashSubsetPoisson(2, alpha=1.0).fit(table, counts).solution_.status == "optimal"


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_huge_counts_on_raw_columns(fit_intercept):
    raw = 5000 + 1000 * X
    counts = np.random.default_rng(0).poisson(np.exp(0.002 * raw[:, 1] + 0.001 * raw[:, 4]))
    model = DashSubsetPoisson(2, fit_intercept=fit_intercept).fit(raw, counts)
    assert_allclose(model.coef_, [0, 0.002, 0, 0, 0.001, 0], rtol=1e-4)
    assert counts.max() > 1e8 and model.solution_.status == "optimal"


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_an_exact_fit_is_no_separation(alpha):
    model = DashSubsetPoisson(2, alpha=alpha).fit(X, 3 * exposure, exposure=exposure)
    assert_allclose(model.predict(X), 3)
    assert model.solution_.status == "optimal" and "D^2" in model.summary()
    model = DashSubsetPoissonIC().fit(X, np.exp(1 + X[:, 2] - X[:, 3]))
    assert model.selected_groups_ == [2, 3] and model.solution_.status == "optimal"
    assert_allclose(model.coef_[2:4], [1, -1], rtol=1e-7)


def test_a_fold_may_have_no_event():
    counts = np.r_[2, 1, 3, np.zeros(27)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = DashSubsetPoissonCV([0, 1], alphas=[0, 1], cv=3).fit(X[:30], counts)
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()


def test_a_criterion_warns_of_overdispersion():
    rng = np.random.default_rng(0)
    counts = rng.poisson(5 * exposure * np.exp(X[:, 1] / 2) * rng.gamma(1, 1, len(y)))
    with pytest.warns(DataWarning, match="choose too many columns. Cross-validation will not"):
        DashSubsetPoissonIC().fit(X, counts, exposure=exposure)
    DashSubsetPoissonCV(cv=3, rule="one_se").fit(X, counts, exposure=exposure)
    # Rates with their exposure as weights are no more spread than the counts.
    DashSubsetPoissonIC().fit(X, y / exposure, sample_weight=exposure)
