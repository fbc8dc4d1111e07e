"""Answers, bounds, rankings and criteria with groups, against a fit of every subset."""

import os

import numpy as np
import pytest
from scipy import sparse

from skdash import (
    DashSolver,
    DashSubsetClassifier,
    DashSubsetClassifierIC,
    DashSubsetRegressor,
    DashSubsetRegressorIC,
)
from skdash.exceptions import InfeasibleError
from tests.selection import enumeration

pytestmark = pytest.mark.filterwarnings(
    "ignore:The best k", "ignore:.*scores better than every size", "ignore:.*separate the classes"
)
# More draws, for a longer run by hand.
TIMES = int(os.environ.get("SKDASH_DRAWS", "1"))


class Case:
    """A random problem, the estimator's arguments for it, and the value of every subset."""

    def __init__(self, seed, classes, *, plain=False):
        rng = np.random.default_rng([seed, classes])
        self.labels, self.rules = enumeration.structure(rng, *((6, 2) if classes else (8, 3)))
        p, self.classes = len(self.labels), classes
        n = rng.choice([25, 60, 150] if classes else [8, 30, 100]) if not plain else 80
        self.X = X = enumeration.columns(rng, n, p)
        self.width = rng.choice([1, 1, 3])
        signal = X @ (rng.standard_normal((p, self.width)) * (rng.random((p, 1)) < 0.5))
        if classes:
            scores = np.column_stack([np.zeros(n), signal / (signal.std() or 1)])
            self.y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
            self.y[: self.width + 1] = np.arange(self.width + 1)
        else:
            self.y = (signal + rng.choice([0.1, 2]) * rng.standard_normal(signal.shape)).squeeze()
        self.weights = rng.uniform(0.2, 2, n) if rng.random() < 0.3 else np.ones(n)
        lower, upper = enumeration.box(rng)
        alpha, intercept = 0.0 if plain else rng.choice([0, 0, 0.7]), rng.random() < 0.8
        self.k = len(set(self.labels)) if plain else int(rng.integers(1, 6))
        self.arguments = self.rules | {
            "feature_groups": self.labels,
            "alpha": alpha,
            "fit_intercept": intercept,
            "bounds": (lower, upper),
        }
        loss = enumeration.logistic if classes else enumeration.squares
        options = {"alpha": alpha, "intercept": intercept, "lower": lower, "upper": upper}
        self.values = enumeration.values(
            loss, X, self.y, self.weights, self.labels, self.k, **self.rules, **options
        )
        self.given = sparse.csr_array(X) if rng.random() < 0.2 else X
        self.near = 1e-5 if classes else 1e-9

    def fit(self, kind, *size, n_best=1, criterion=None, **settings):
        more = {"criterion": criterion} if criterion else {}
        model = kind(*size, n_best=n_best, solver=DashSolver(**settings), **self.arguments, **more)
        return model.fit(self.given, self.y, self.weights)

    def objective(self, model):
        """Recomputed from the fitted coefficients."""
        ridge = self.arguments["alpha"] * (model.coef_**2).sum()
        if self.classes:
            return (
                enumeration.deviance(model.decision_function(self.X), self.y, self.weights) + ridge
            )
        return np.sum(self.weights @ (model.predict(self.X) - self.y) ** 2) + ridge


def draws(regressions, classifications):
    counts = {False: regressions * TIMES, True: classifications * TIMES}
    cases = [(seed, classes) for classes, count in counts.items() for seed in range(count)]
    return pytest.mark.parametrize(("seed", "classes"), cases)


@draws(80, 20)
def test_answers_and_bounds(seed, classes):
    case = Case(seed, classes)
    kind = DashSubsetClassifier if classes else DashSubsetRegressor
    if not case.values:
        with pytest.raises(InfeasibleError):
            case.fit(kind, case.k)
        return
    best = pytest.approx(min(case.values.values()), rel=1e-6, abs=case.near)
    # With no search to speak of, it is the tree that has to find the answer.
    for settings in ({"certify": True, "effort": 0}, {"certify": False}):
        model = case.fit(kind, case.k, **settings)
        assert model.solution_.objective == best
        assert case.objective(model) == best
        assert frozenset(model.selected_groups_) in case.values
        assert model.support_.tolist() == [g in model.selected_groups_ for g in case.labels]
        lower, upper = case.arguments["bounds"]
        held = model.coef_[..., model.support_]
        assert ((held >= lower) & (held <= upper)).all()
        assert not model.coef_[..., ~model.support_].any()
        assert model.solution_.status == "optimal" or not settings["certify"]
    for settings in ({"method": "two_stage"}, {"gap_tol": 0.3, "effort": 0}, {"time_limit": 0}):
        model = case.fit(kind, case.k, **settings)
        assert frozenset(model.selected_groups_) in case.values
        assert model.solution_.lower_bound <= best.expected * (1 + 1e-7) + case.near


@draws(25, 6)
def test_the_best_few(seed, classes):
    case = Case(1000 + seed, classes)
    if not case.values or min(case.values.values()) < 1e-3:
        return
    kind = DashSubsetClassifier if classes else DashSubsetRegressor
    table = case.fit(kind, case.k, n_best=4, certify=True).best_subsets_
    listed = [case.values[frozenset(groups)] for groups in table["groups"]]
    assert table["objective"].tolist() == pytest.approx(listed, rel=1e-6)
    assert table["groups"].is_unique
    # A subset that is not listed is no better than the last, or ties with one that is.
    for value in case.values.values():
        assert value > listed[-1] * (1 - 1e-6) or np.isclose(value, listed, rtol=1e-6).any()


@draws(25, 6)
def test_the_least_criterion(seed, classes):
    case = Case(2000 + seed, classes, plain=True)
    if not case.values:
        return
    criterion, intercept = ("aic", "bic")[seed % 2], case.arguments["fit_intercept"]
    centred = case.X - intercept * case.X.mean(axis=0)
    n = 80 if classes else 80 * case.width

    def score(subset, value):
        held = centred[:, [g in subset for g in case.labels]]
        m = case.width * (intercept + (np.linalg.matrix_rank(held, tol=1e-9) if subset else 0))
        fit = value if classes else n * np.log(2 * np.pi * value / n) + n
        return fit + m * (2 if criterion == "aic" else np.log(n))

    scores = {subset: score(subset, value) for subset, value in case.values.items()}
    kind = DashSubsetClassifierIC if classes else DashSubsetRegressorIC
    model = case.fit(kind, "all", criterion=criterion, certify=True, effort=0)
    least = pytest.approx(min(scores.values()), abs=1e-4)
    assert model.criterion_.min() == least
    assert model.criterion_bound_ == least
    assert scores[frozenset(model.selected_groups_)] == least
    assert model.solution_.status == "optimal"
