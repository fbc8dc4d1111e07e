"""The Cox estimators: published fits, their arguments, their inputs and their reports."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.base import clone
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.duration.hazard_regression import PHReg

from skdash import (
    DashSolver,
    DashStabilitySelector,
    DashSubsetCox,
    DashSubsetCoxCV,
    DashSubsetCoxIC,
    plotting,
)
from skdash.exceptions import BackendError, DataWarning
from skdash.selection.significance import new_directions, standardised
from skdash.stability.splits import Splitter
from skdash.survival.significance import partial_likelihood_test
from tests.survival.partial_likelihood import Definition, outcomes, simulated

pytestmark = pytest.mark.filterwarnings("error", "ignore:The best k")

N = 120
A, y = simulated(np.random.default_rng(0), N, 6, times=40)
X = pd.DataFrame(A, columns=list("abcdef"))
WEIGHTS = np.random.default_rng(1).uniform(0.2, 3, N)


def table(shared, name):
    frame = pd.read_csv(shared / "data" / "survival" / f"{name}.csv")
    return frame.drop(columns=["time", "event"]), frame[["time", "event"]]


def test_veteran_has_the_published_likelihood(shared):
    model = DashSubsetCox(8).fit(*table(shared, "veteran"))
    assert round(-model.solution_.objective / 2, 4) == -474.3971
    assert "likelihood ratio 62.1)" in model.summary()


@pytest.mark.parametrize("name", ["veteran", "pbc", "gbsg"])
def test_all_the_columns_give_statsmodels_fit(shared, name):
    X, y = table(shared, name)
    model = DashSubsetCox(X.shape[1]).fit(X, y)
    # From 0, its Newton steps overshoot on pbc.
    peer = PHReg(y["time"], X.to_numpy(float), y["event"], ties="efron")
    peer = peer.fit(start_params=0.8 * model.coef_)
    assert_allclose(model.coef_, peer.params, rtol=1e-6)
    assert_allclose(model.solution_.objective, -2 * peer.llf, rtol=1e-12)
    assert_allclose(model.predict(X), X @ model.coef_)
    assert model.solution_.status == "optimal"


def test_survival_is_from_breslows_hazard():
    model, times = DashSubsetCox(3).fit(X + 1e4, y, WEIGHTS), [0, 0.5, 7, 39, np.inf]
    hazards, (time, event) = np.exp(A @ model.coef_), y.to_numpy(float).T
    jumps = WEIGHTS * event / ((time >= time[:, None]) @ (WEIGHTS * hazards))
    expected = np.exp(-np.outer(hazards, (time <= np.c_[times]) @ jumps))
    assert_allclose(model.predict_survival(X + 1e4, times), expected, rtol=1e-8)
    assert model.predict_survival(X, 3).shape == (N, 1)
    for bad in ([-1], [np.nan], [[1]], ["1"]):
        with pytest.raises(ValueError, match="times must be"):
            model.predict_survival(X, bad)


@pytest.mark.parametrize("weights", [np.ones(N), WEIGHTS * (np.arange(N) % 7 > 0)])
def test_the_score_counts_the_concordant_pairs(weights):
    model, (time, event) = DashSubsetCox(2).fit(X.round(), y), y.to_numpy(float).T
    risk = model.predict(X.round())
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = np.outer(weights * event, weights) * outlasts
    expected = np.sum(pairs * (np.sign(risk[:, None] - risk) + 1) / 2) / pairs.sum()
    assert model.score(X.round(), y, weights) == pytest.approx(expected, rel=1e-12)
    with pytest.warns(UndefinedMetricWarning, match="No row of y outlasts"):
        assert np.isnan(model.score(X, y.assign(event=0)))


def test_every_form_of_x_and_y_gives_the_same_fit():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    expected, (time, event) = DashSubsetCox(3).fit(X, y).coef_, (y[name].to_numpy() for name in y)
    for given in (
        y.astype({"event": int}).assign(note="ignored"),
        y.astype({"event": "boolean", "time": "Int64"}),
        {"time": list(time), "event": list(event)},
        polars.DataFrame({"event": event, "time": time}),
        arrow.table({"event": event, "time": time}),
        np.rec.fromarrays([event, time], names="dead,days"),
        np.rec.fromarrays([1 * event, time], names="dead,days"),
        np.rec.fromarrays([time, event], names="days,dead"),
    ):
        assert_array_equal(DashSubsetCox(3).fit(X, given).coef_, expected)
    for given in (sparse.csr_array(A), sparse.csc_matrix(A), A.astype(np.float32), A.tolist()):
        assert_allclose(DashSubsetCox(3).fit(given, y).coef_, expected, rtol=1e-5)
    assert_allclose(DashSubsetCox(3).fit(X * 5e3 + 9e3, y).coef_ * 5e3, expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (y.assign(time=y["time"].mask(y.index == 7, -1.0)), "negative, NaN .* rows 7"),
        (y.assign(time=y["time"].mask(y.index == 9)), "negative, NaN .* rows 9"),
        (y.assign(time=pd.to_timedelta(y["time"], "D")), "dt.days"),
        (y.assign(event=False), "every row is censored"),
        (y.assign(event=y["event"] + 1), "have 2.0. Recode"),
        (y.assign(event="dead"), "event has the type"),
        (y.rename(columns={"event": "status"}), "it has .*status.* Rename"),
        (y.to_numpy(float), "ndarray with no names"),
        (y["time"], "Series with no names"),
        (None, "got None"),
        (y[1:], "inconsistent numbers of samples"),
    ],
)
def test_a_bad_y_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        DashSubsetCox(2).fit(X, given)


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match="every event has a weight of 0"):
        DashSubsetCox(2).fit(X, y, ~y["event"])
    with pytest.raises(BackendError, match="Cox loss"):
        DashSubsetCox(2, solver=DashSolver(backend="scip")).fit(X, y)
    with pytest.raises(ValueError, match="training rows of a split have no event"):
        DashSubsetCoxCV([1]).fit(X, y.assign(event=y.index == 3))
    with pytest.warns(DataWarning, match="another order") as caught:
        DashSubsetCox(2).fit(X, y[::-1])
    assert [warning.filename for warning in caught] == [__file__]
    assert "fit_intercept" not in DashSubsetCoxCV().get_params()


@pytest.mark.parametrize("options", [{}, {"positive": True}], ids=str)
@pytest.mark.parametrize("kind", ["order", "order with ties", "first", "never"])
def test_a_column_that_orders_the_events_gets_finite_coefficients_and_a_warning(kind, options):
    target = y.assign(time=np.arange(N)) if kind == "order" else y
    column = {"first": y["time"] < 10, "never": -1.0 * (~y["event"] & (y.index % 2 == 0))}
    given = X.assign(f=column.get(kind, -target["time"]))
    with pytest.warns(DataWarning, match="order the events perfectly") as caught:
        model = DashSubsetCox(3, include=["f"], **options).fit(given, target)
    assert [warning.filename for warning in caught] == [__file__]
    assert model.solution_.status == "optimal"
    assert np.isfinite(model.predict_survival(given, [0, 5, 50])).all()
    assert model.coef_[-1] > 10
    assert DashSubsetCox(3, alpha=1.0).fit(given, target).solution_.status == "optimal"


@pytest.mark.parametrize("decimals", [2, 20], ids=["tied", "distinct"])
def test_the_warning_comes_with_many_rows_whose_times_are_close(decimals):
    X, y = simulated(np.random.default_rng(0), 20_000, 1)
    X = X.round(decimals)
    y.loc[X.argmin(), "event"] = False
    with pytest.warns(DataWarning, match="order the events perfectly"):
        assert DashSubsetCox(1).fit(X, y.assign(time=np.exp(X))).solution_.status == "optimal"


def test_rules_on_the_choice_are_obeyed():
    model = DashSubsetCox(2, conflicts=[["a", "b"]], feature_costs={"f": 2}, max_cost=1).fit(X, y)
    allowed = [pair for pair in Definition(y).enumerated(A[:, :5], 2) if pair[1] != (0, 1)]
    assert tuple(model.solution_.support) == allowed[0][1]


def test_a_column_that_differs_only_outside_the_risk_sets_separates_nothing():
    target = y.assign(event=y["event"] & (y["time"] > 1))
    model = DashSubsetCox(6).fit(X.assign(f=y["time"] == 0), target)
    assert model.solution_.objective == pytest.approx(Definition(target).fit(A[:, :5])[0])


@pytest.mark.parametrize("event", [y["event"], True], ids=["some", "all"])
def test_all_times_tied(event):
    target = outcomes(np.ones(N), event)
    found = DashSubsetCox(2).fit(X, target).solution_
    assert found.objective == pytest.approx(Definition(target).enumerated(A, 2)[0][0])
    assert found.status == "optimal"


def test_weights_of_zero_drop_rows_and_a_common_factor_changes_no_coefficient():
    kept = np.arange(N) % 3 > 0
    model = DashSubsetCox(3).fit(X, y, 1e-6 * WEIGHTS * kept)
    expected = Definition(y[kept], WEIGHTS[kept]).fit(A[kept][:, model.support_])
    assert_allclose(model.coef_[model.support_], expected[1], rtol=1e-6)
    assert model.solution_.objective == pytest.approx(1e-6 * expected[0])


def test_bounds_and_a_standardised_ridge():
    model = DashSubsetCox(6, alpha=5.0, standardize=True, bounds=(0, 0.05)).fit(X * 10, y)
    definition, units = Definition(y), 10 * A.std(axis=0)
    peer = optimize.minimize(
        lambda coef: definition.deviance(10 * A @ coef) + 5 * np.sum((units * coef) ** 2),
        np.zeros(6),
        bounds=[(0, 0.05)] * 6,
    )
    assert model.solution_.objective == pytest.approx(peer.fun, rel=1e-7)
    assert_allclose(model.coef_, peer.x, atol=1e-4)


def test_groups_categories_and_hierarchy_are_ranked_as_by_enumeration():
    level = pd.qcut(X["a"], 4, labels=list("wxyz"))
    blocks = {"a": pd.get_dummies(level).to_numpy(float)[:, 1:], "b": A[:, 1:2]}
    blocks |= {"pair": A[:, 2:4], "e": A[:, 4:5], "f": A[:, 5:]}
    allowed = [("a", "pair"), ("a", "e"), ("a", "f"), ("a",), ("b", "e"), ("pair", "e")]
    ranked = sorted(
        (Definition(y).fit(np.hstack([blocks[name] for name in held]))[0], held) for held in allowed
    )
    model = DashSubsetCox(2, n_best=3, categorical_features=["a"], requires={"b": ["e"]})
    model.set_params(feature_groups={"pair": ["c", "d"]}).fit(given := X.assign(a=level), y)
    assert model.best_subsets_["objective"].tolist() == pytest.approx([v for v, _ in ranked[:3]])
    assert set(model.selected_groups_) == set(ranked[0][1])
    assert Definition(y).deviance(model.predict(given)) == pytest.approx(ranked[0][0])
    assert model.intercept_ == 0


def test_a_tall_table_is_searched_on_the_newton_model():
    X, y = simulated(np.random.default_rng(2), 9000, 30, true=22, times=500)
    model = DashSubsetCox(22, solver=DashSolver(effort=0, certify=False)).fit(X / 3, y)
    assert model.support_.tolist() == [True] * 22 + [False] * 8


def test_a_folds_loss_is_what_its_rows_add_to_the_training_rows():
    rows = slice(20)
    model = DashSubsetCoxCV([1, 2], cv=LeaveOneOut(), alphas=[1.0]).fit(X[rows], y[rows])
    for test in (0, 11):
        train = np.delete(np.arange(20), test)
        eta = DashSubsetCox(2, alpha=1.0).fit(A[train], y.iloc[train]).predict(A[rows])
        added = Definition(y[rows]).deviance(eta) - Definition(y.iloc[train]).deviance(eta[train])
        assert model.cv_results_[f"split{test}_test_score"][1] == pytest.approx(-added / 2, 1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "one_se", "ks": [2, 4]},
        {"alphas": "auto"},
        {"cv": StratifiedKFold(3), "scoring": lambda model, X, y: model.score(X, y)},
    ],
    ids=["default", "auto", "scorer"],
)
def test_cross_validation_finds_the_true_columns(options):
    model = DashSubsetCoxCV(**{"ks": [1, 2, 3]} | options).fit(X, y)
    assert model.selected_groups_[:2] == ["a", "b"]
    assert not model.path_.intercepts.any()
    if "alphas" in options:
        assert model.cv_results_["param_alpha"].max() == 3 * y["event"].sum()


def test_a_grid_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), DashSubsetCox())
    search = GridSearchCV(pipeline, {"dashsubsetcox__k": [1, 2]}, cv=3).fit(X, y)
    assert search.best_params_ == {"dashsubsetcox__k": 2}
    assert 0.7 < search.best_score_ < 0.9


def test_scikit_survivals_metrics_and_fit():
    metrics = pytest.importorskip("sksurv.metrics")
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    target, times = Surv.from_arrays(y["event"], y["time"] + 1, "dead", "days"), [5, 15, 25]
    model = DashSubsetCox(6, alpha=2.0).fit(X, target)
    peer = CoxPHSurvivalAnalysis(alpha=2.0, ties="efron", tol=1e-13).fit(X, target)
    curves = model.predict_survival(X, times)
    assert_allclose(model.coef_, peer.coef_, rtol=1e-6)
    assert_allclose(curves, [curve(times) for curve in peer.predict_survival_function(X)], 1e-5)
    assert model.score(X, target) == pytest.approx(peer.score(X, target))
    assert metrics.integrated_brier_score(target, target, curves, times) < 0.16
    wrapped = metrics.as_concordance_index_ipcw_scorer(DashSubsetCox(), tau=25)
    search = GridSearchCV(wrapped, {"estimator__k": [1, 2]}, cv=KFold(3)).fit(X, target)
    assert search.best_params_ == {"estimator__k": 2}


def test_stability_keeps_the_true_columns_and_deals_the_events_evenly():
    selector = DashStabilitySelector(DashSubsetCox(2), n_splits=4).fit(X, y, WEIGHTS)
    assert selector.get_feature_names_out().tolist() == ["a", "b"]
    assert (selector.p_values_ < 0.05).tolist() == [True, True] + [False] * 4
    assert selector.score(X, y) > 0.7
    assert "hazard ratio" in selector.summary()
    sample = DashSubsetCox()._prepare(X, y, None)[0]
    for events in (np.arange(N) < 6, np.arange(N) > 0):
        first = Splitter(sample, None, False, events).draw(np.random.RandomState(0))
        assert abs(events[first].sum() - events[~first].sum()) <= 1
    with pytest.raises(ValueError, match="Both halves of the rows need an event"):
        selector.fit(X, y.assign(event=y.index == 3))


def test_the_test_of_a_noise_column_keeps_its_level_and_has_its_score_residuals():
    p_values = []
    for seed in range(200):
        X, y = simulated(np.random.default_rng(seed), 40, 3, times=15 if seed % 2 == 0 else None)
        columns = standardised(np.column_stack([X[:, :2], np.exp(X[:, 2])]), ones := np.ones(40))
        others = np.column_stack([ones / 40**0.5, new_directions(columns[:, :2], X[:, :0])])
        tested = new_directions(columns[:, 2:], others)
        evidence = partial_likelihood_test(others, tested, y.to_numpy(float), ones)
        assert evidence.scores.sum() == pytest.approx(np.vdot(tested, evidence.residuals), abs=1e-6)
        p_values.append(evidence.p_value)
    assert 0.01 <= np.mean(np.array(p_values) < 0.05) <= 0.07

    # A row's score residual is the slope of the score in its weight.
    eta = others[:, 1:] @ Definition(y).fit(others[:, 1:])[1]
    columns = np.hstack([others[:, 1:], tested])
    slope, root = Definition(y).derivatives(eta, columns)
    left = np.append(-np.linalg.lstsq(root[:, :2], root[:, 2], rcond=None)[0], 1)
    moved = [Definition(y, ones + step).derivatives(eta, columns)[0] for step in 1e-6 * np.eye(40)]
    assert_allclose(evidence.scores[:, 0], (moved - slope) @ left / 1e-6, atol=1e-5)


def test_the_summary_has_hazard_ratios_and_no_intercept():
    model = DashSubsetCoxIC().fit(X, y)
    *_, heading, first, _ = (summary := model.summary()).splitlines()
    assert heading.split() == ["feature", "coefficient", "hazard", "ratio"]
    assert float(first.split()[-1]) == pytest.approx(np.exp(model.coef_[0]), 1e-5)
    assert f"events     {y['event'].sum()}\n" in summary
    assert "intercept" not in summary
    with pytest.warns(DataWarning, match="The model with no column scores better"):
        clone(model).fit(X[["d", "e", "f"]], y)


def test_the_plots_draw():
    by_criterion = DashSubsetCoxIC([1, 2, 3], n_best=3).fit(X, y)
    selector = DashStabilitySelector(DashSubsetCoxCV([2], cv=2), n_splits=1).fit(X, y)
    for plot, fitted in (
        (plotting.plot_cv, DashSubsetCoxCV([1, 2, 3], cv=2).fit(X, y)),
        (plotting.plot_criterion, by_criterion),
        (plotting.plot_path, by_criterion.path_),
        (plotting.plot_subsets, by_criterion),
        (plotting.plot_history, by_criterion.solution_),
        (plotting.plot_stability, selector),
    ):
        assert plot(fitted, ax=Figure().subplots()).has_data()
