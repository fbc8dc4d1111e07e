"""`feature_costs`, `max_cost` and `conflicts`, against a fit of every subset that meets them."""

import pickle
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold

from skdash import (
    DashSolver,
    DashStabilitySelector,
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
    DashSubsetCox,
    DashSubsetPoisson,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each, in_miniature
from tests.selection import enumeration

pytestmark = pytest.mark.filterwarnings(
    "ignore:The best (k|alpha)",
    "ignore:.*scores better than every size",
    "ignore:.*separate the classes",
)


class Case:
    """A random problem with rules, and the value of every subset that meets them.

    A third have single columns, a half have groups, and the rest have groups and two classes.
    The costs are whole numbers of a unit that floats round, so that many sums are at the limit.
    """

    def __init__(self, seed, *, for_criterion=False):
        self.rng = rng = np.random.default_rng([seed, 24])
        self.is_plain, self.classes = seed % 3 == 0, seed % 6 == 5
        self.labels, ties = enumeration.structure(rng, *((5, 2) if self.classes else (7, 2)))
        if self.is_plain:
            self.labels = [f"g{j}" for j in range(rng.integers(8, 10))]
            ties["requires"] = {}
        names, p = list(dict.fromkeys(self.labels)), len(self.labels)
        n = 80 if for_criterion or self.classes else rng.choice([7, 30, 100])
        X = enumeration.columns(rng, n, p)
        signal = X @ (rng.standard_normal(p) * (rng.random(p) < 0.7))
        noise = rng.choice([0.1, 2]) * rng.standard_normal(n)
        is_positive = signal / (signal.std() or 1) + rng.logistic(size=n) > 0
        self.y = np.r_[0, 1, is_positive[2:]] if self.classes else signal + noise
        self.X = pd.DataFrame(X, columns=self.labels if self.is_plain else None)

        units = dict(zip(names, rng.integers(0, 7, len(names)).tolist(), strict=True))
        units[names[rng.integers(len(names))]] *= int(rng.choice([1, 1, 10**12]))
        unit, most = Fraction(str(rng.choice(["0.1", "7e-9", "1e7"]))), int(rng.integers(0, 16))
        self.costs = {name: float(count * unit) for name, count in units.items()}
        most = most if rng.random() < 0.8 else np.inf
        conflicts = [
            rng.choice(names, rng.integers(2, 4), replace=False).tolist()
            for _ in range(rng.integers(0, 4))
        ]
        lower, upper = enumeration.box(rng)
        alpha = 0.0 if for_criterion else rng.choice([0, 0, 5.0])
        self.arguments = ties | {
            "feature_groups": None if self.is_plain else self.labels,
            "feature_costs": self.costs,
            "max_cost": float(most * unit) if most < np.inf else None,
            "conflicts": conflicts,
            "alpha": alpha,
            "bounds": (lower, upper),
        }
        self.include, self.k = set(ties["include"]), int(rng.integers(2, len(names) + 2))
        loss = enumeration.logistic if self.classes else enumeration.squares
        options = {"alpha": alpha, "lower": lower, "upper": upper}
        self.values = {
            held: loss(self.columns(held), self.y, np.ones(n), **options)
            for held in enumeration.subsets(self.labels, len(names), **ties)
            if sum(units[name] for name in held) <= most
            and all(len(held.intersection(rivals)) <= 1 for rivals in conflicts)
        }
        self.near = 1e-5 if self.classes else 1e-9

    def columns(self, held):
        return self.X.to_numpy()[:, [label in held for label in self.labels]]

    def best(self, k):
        values = [value for held, value in self.values.items() if len(held) <= k]
        return min(values, default=np.inf)

    def fit(self, *, n_best=1, **settings):
        kind = DashSubsetClassifier if self.classes else DashSubsetRegressor
        model = kind(self.k, n_best=n_best, solver=DashSolver(**settings), **self.arguments)
        return model.fit(self.X, self.y)

    def check(self, chosen, solution, k):
        """The subset is allowed and has its value, the bound holds, and "optimal" is true."""
        held, best = frozenset(chosen) | self.include, self.best(k)
        assert len(held) <= k
        assert solution.objective == pytest.approx(self.values[held], rel=1e-6, abs=self.near)
        assert solution.lower_bound <= best * (1 + 1e-7) + self.near
        if solution.status == "optimal":
            assert solution.objective == pytest.approx(best, rel=2e-6, abs=self.near)


def check_answers_and_bounds(seed):
    case = Case(seed)
    if case.best(case.k) == np.inf:
        with pytest.raises(InfeasibleError, match="include"):
            case.fit()
        return
    with in_miniature(case.rng):
        proved = case.fit(certify=True, effort=0, n_jobs=int(case.rng.integers(1, 3)))
    assert proved.solution_.status == "optimal"
    others = ({"certify": False}, {"method": "two_stage"}, {"time_limit": 0})
    for model in (proved, *(case.fit(**settings) for settings in others)):
        case.check(model.selected_groups_, model.solution_, case.k)
        assert model.cost_ == pytest.approx(sum(case.costs[g] for g in model.selected_groups_))


@pytest.mark.parametrize("seeds", batches(48))
def test_answers_and_bounds(seeds):
    check_each(check_answers_and_bounds, seeds)


@pytest.mark.parametrize("backend", ["scip", "gurobi"])
@pytest.mark.parametrize("seeds", batches(8))
def test_an_outside_solver(backend, seeds):
    pytest.importorskip({"scip": "pyscipopt", "gurobi": "gurobipy"}[backend])

    def check(seed):
        case = Case(seed)
        if not case.classes and case.best(case.k) < np.inf:
            model = case.fit(backend=backend, certify=True, effort=0)
            case.check(model.selected_groups_, model.solution_, case.k)
            assert model.solution_.objective == pytest.approx(case.best(case.k), 1e-4, 1e-6)

    check_each(check, seeds)


def check_the_best_few(seed):
    case = Case(1002 + seed)
    if not 1e-3 < case.best(case.k) < np.inf:
        return
    model = case.fit(n_best=4, certify=True)
    table = model.best_subsets_
    chosen = table["features" if case.is_plain else "groups"]
    listed = [case.values[frozenset(held) | case.include] for held in chosen]
    assert model.solution_.status == "optimal"
    assert table["objective"].tolist() == pytest.approx(listed, rel=1e-6)
    for value in (value for held, value in case.values.items() if len(held) <= case.k):
        assert value > listed[-1] * (1 - 1e-6) or np.isclose(value, listed, rtol=1e-6).any()


@pytest.mark.parametrize("seeds", batches(24))
def test_the_best_few(seeds):
    check_each(check_the_best_few, seeds)


def check_a_path(seed):
    case = Case(2004 + seed)
    if case.classes or not case.values:
        return
    ks = "all" if seed % 2 else range(min(map(len, case.values)), 12)
    for certify in (False, True):
        path = subset_path(case.X, case.y, ks, solver=DashSolver(certify=certify), **case.arguments)
        chosen = path.to_frame()["features" if case.is_plain else "groups"]
        for k, held, solution in zip(path.ks, chosen, path.solutions, strict=True):
            case.check(held, solution, k)
            assert solution.status == "optimal" or not certify
    if len(case.y) > len(case.labels):
        assert path.ks[-1] >= max(map(len, case.values))


@pytest.mark.parametrize("seeds", batches(24))
def test_a_path(seeds):
    check_each(check_a_path, seeds)


def check_a_criterion(seed):
    case = Case(3000 + seed, for_criterion=True)
    if not case.values:
        return

    def aic(held, value):
        columns = case.columns(held)
        rank = np.linalg.matrix_rank(columns - columns.mean(axis=0), tol=1e-9) if held else 0
        return 2 * (rank + 1) + (value if case.classes else 80 * np.log(np.pi * value / 40) + 80)

    case.arguments["bounds"] = None
    loss = enumeration.logistic if case.classes else enumeration.squares
    scores = {h: aic(h, loss(case.columns(h), case.y, np.ones(80))) for h in case.values}
    kind = DashSubsetClassifierIC if case.classes else DashSubsetRegressorIC
    model = kind("all", criterion="aic", n_best=1 + 2 * (seed % 2), **case.arguments)
    model.set_params(solver=DashSolver(certify=True)).fit(case.X, case.y)
    table, least = model.best_models_, min(scores.values())
    chosen = table["features" if case.is_plain else "groups"]
    listed = [scores[frozenset(held) | case.include] for held in chosen]
    assert scores[frozenset(model.selected_groups_) | case.include] == pytest.approx(least)
    assert least - 1e-3 <= model.criterion_bound_ <= least + 1e-6
    assert table["criterion"].tolist() == pytest.approx(listed, abs=1e-4)
    if table.attrs["is_proved"] and np.linalg.matrix_rank(np.cov(case.X.T)) == len(case.labels):
        assert listed == pytest.approx(sorted(scores.values())[: model.n_best], abs=1e-4)


@pytest.mark.parametrize("seeds", batches(18))
def test_a_criterion(seeds):
    check_each(check_a_criterion, seeds)


X, Y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
COSTS = {"bmi": 2, "bp": 3, "s1": 10, "s2": 10, "s3": 12, "s4": 12, "s5": 25, "s6": 8}
RULES = {"feature_costs": COSTS, "max_cost": 25, "conflicts": [["bmi", "bp"], ["s3", "s4"]]}


def meets_rules(held):
    is_apart = all(len(set(held) & set(rivals)) <= 1 for rivals in RULES["conflicts"])
    return is_apart and sum(COSTS.get(name, 0) for name in held) <= RULES["max_cost"]


def test_the_folds_score_the_best_subsets_that_are_allowed():
    ks, cv = [1, 2, 3, 4, 5, 6, 9], KFold(2)
    model = DashSubsetRegressorCV(ks, cv=cv, **RULES).fit(X, Y)
    allowed = [list(held) for held in enumeration.subsets(list(X), 9) if meets_rules(held)]
    for split, (train, test) in enumerate(cv.split(X)):
        fits = []
        for held in allowed:
            A = np.column_stack([np.ones(len(X)), X[held]])
            squares = (A @ np.linalg.lstsq(A[train], Y[train], rcond=None)[0] - Y.to_numpy()) ** 2
            fits.append((squares[train].sum(), squares[test].mean(), len(held)))
        expected = [-min(fit for fit in fits if fit[2] <= k)[1] for k in ks]
        assert model.cv_results_[f"split{split}_test_score"] == pytest.approx(expected)


@pytest.mark.parametrize("kind", [DashSubsetRegressorCV, DashSubsetClassifierCV])
def test_automatic_penalties(kind):
    y = Y if kind is DashSubsetRegressorCV else Y.median() < Y
    model = kind(alphas="auto", cv=3, **RULES).fit(X, y)
    assert meets_rules(model.selected_groups_)
    assert all(map(meets_rules, model.path_.to_frame()["features"]))
    assert model.path_.ks.tolist() == [1, 2, 3, 4, 5]  # The cheapest six would cost 32.


@pytest.mark.parametrize("kind", [DashSubsetPoisson, DashSubsetCox])
def test_counts_and_survival(kind):
    """The reference is the best of the same estimator's fits to each allowed pair."""
    table = X[["bmi", "bp", "s3", "s4", "s5"]]
    y = Y if kind is DashSubsetPoisson else pd.DataFrame({"time": Y, "event": Y < 300})
    pairs = [list(held) for held in enumeration.subsets(list(table), 2) if held]
    least = min(kind(2).fit(X[held], y).solution_.objective for held in filter(meets_rules, pairs))
    rules = RULES | {"feature_costs": {name: COSTS[name] for name in table}}
    found = kind(2, **rules).fit(table, y).solution_
    assert (found.objective, found.status) == (pytest.approx(least), "optimal")
    assert kind(2).fit(table, y).solution_.objective < least


def test_every_half_of_a_stability_selector_keeps_the_rules():
    selector = DashStabilitySelector(DashSubsetRegressor(5, **RULES), n_splits=4).fit(X, Y)
    shares = selector.frequencies_
    assert shares["bmi"] + shares["bp"] <= 1
    assert 0 < (shares * pd.Series(COSTS)).sum() <= 25


def test_a_dask_table():
    rules = {"feature_costs": [COSTS.get(name, 0) for name in X], "max_cost": 25}
    model = DashSubsetRegressor(5, conflicts=[[2, 3], [6, 7]], **rules)
    model.fit(da.from_array(X.to_numpy(), (150, 10)), da.from_array(Y.to_numpy(), 150))
    assert model.coef_ == pytest.approx(DashSubsetRegressor(5, **RULES).fit(X, Y).coef_)


def test_large_categories_that_cannot_be_held_together():
    rng = np.random.default_rng(0)
    first, second = rng.integers(0, 110, (2, 1500))
    table = pd.DataFrame(rng.normal(size=(1500, 3)), columns=[*"abc"]).assign(u=first, v=second)
    y = table["a"] + rng.normal(size=110)[first] + 2 * rng.normal(size=110)[second]
    model = DashSubsetRegressor(3, categorical_features=["u", "v"], conflicts=[["u", "v"]])
    model.set_params(feature_costs={"b": 1}, max_cost=0).fit(table, y)
    assert model.selected_groups_ == ["a", "c", "v"]
    assert model.solution_.status == "optimal"


@pytest.mark.parametrize("kind", [DashSubsetRegressor, DashSubsetClassifier])
def test_many_cheap_columns_are_found_beside_a_better_one_that_takes_the_whole_budget(kind):
    rng = np.random.default_rng(0)
    table, costs = rng.normal(size=(1000, 60)), np.r_[np.ones(6), np.full(54, 6.0)]
    y = table[:, :12] @ np.repeat([1, 1.6], 6)
    model = kind(6, feature_costs=costs, max_cost=6, solver=DashSolver(effort=0, certify=False))
    model.fit(table, y if kind is DashSubsetRegressor else y > 0)
    assert model.get_support(indices=True).tolist() == list(range(6))
    path = subset_path(table, y, feature_costs=costs, max_cost=6, solver=model.solver)
    assert path.solutions[-1].support.tolist() == list(range(6))


def test_an_exact_fit_of_a_wide_table_keeps_the_rules():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(6, 12))
    y = table[:, :3] @ [9, 5, 2]
    model = DashSubsetRegressor(12, conflicts=[[0, 2], [1, 2]]).fit(table, y)
    assert model.predict(table) == pytest.approx(y)
    assert not (model.support_[2] and model.support_[:2].any())


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_costs_that_sum_to_the_limit(dtype):
    model = DashSubsetRegressor(feature_costs=np.array([0.1, 0.2], dtype), max_cost=0.3)
    assert model.fit(X[["bmi", "bp"]], Y).support_.all()
    assert model.set_params(max_cost=0.29999).fit(X[["bmi", "bp"]], Y).support_.sum() == 1


def test_the_spellings_of_a_group_s_cost():
    groups = ["age", "sex", "body", "body", *["blood"] * 6]
    for costs in (
        {"body": 5, "blood": 60},
        {"bmi": 2, "bp": 3, "blood": 50, "s5": 10},
        pd.Series({"blood": 60, "body": 5}),
        [0, 0, 2, 3, *[10] * 6],
        [0, 0, 5, 60],
    ):
        model = DashSubsetRegressor(2, feature_groups=groups, feature_costs=costs).fit(X, Y)
        assert (model.selected_groups_, model.cost_) == (["body", "blood"], 65)
        assert model.set_params(max_cost=64).fit(X, Y).cost_ == 5
    assert "cost       5 (max_cost = 64)" in pickle.loads(pickle.dumps(model)).summary()
    assert DashSubsetRegressor(2).fit(X, Y).cost_ == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"include": ["s5", "s6"]}, "include names 's5', 's6', whose feature_costs come to 33"),
        ({"include": ["bmi", "bp"]}, "include names 'bmi', 'bp', but conflicts"),
        ({"include": "s5", "requires": {"s5": "s6"}}, "include and requires.*max_cost is 25"),
        ({"include": "s3", "requires": {"s3": "s4"}}, "include and requires.*conflicts"),
    ],
)
def test_rules_that_clash_are_named(arguments, message):
    with pytest.raises(InfeasibleError, match=message):
        DashSubsetRegressor(**RULES, **arguments).fit(X, Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_cost": 3}, "max_cost needs feature_costs"),
        ({"feature_costs": 1, "max_cost": -1}, "max_cost"),
        ({"feature_costs": 1, "max_cost": np.nan}, "max_cost is NaN"),
        ({"feature_costs": {"bp": -1}}, "at least 0, and is not for 'bp'"),
        ({"feature_costs": {"bp": np.nan}}, "at least 0, and is not for 'bp'"),
        ({"feature_costs": {"BMI": 1}}, "Did you mean 'bmi'"),
        ({"feature_costs": [1, 2]}, "feature_costs has shape"),
        ({"feature_costs": [1, 2], "feature_groups": [1] * 5 + [0] * 5}, "as a dict by label"),
        ({"conflicts": ["bmi", "bp"]}, "list of lists"),
        ({"conflicts": {"bmi": "bp"}}, "list of lists"),
        ({"conflicts": [["bmi", "BP"]]}, "Did you mean 'bp'"),
        ({"conflicts": [["s1", "s2"]], "feature_groups": {"g": ["s1", "s2"]}}, "Name it once"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        DashSubsetRegressor(**arguments).fit(X, Y)


def test_the_fitted_cost_is_not_a_parameter():
    X, y = load_diabetes(return_X_y=True)
    model = DashSubsetRegressor(k=2, feature_costs=1.5)
    params, shown = model.get_params(), repr(model)
    assert model.fit(X, y).cost_ == 3.0
    assert (model.get_params(), repr(model)) == (params, shown)
