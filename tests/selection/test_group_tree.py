"""The enumeration of groups when it is paused, shared out, and given rules on the choice."""

import pickle
from dataclasses import replace

import joblib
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
from skdash.core import run
from skdash.core.problem.selection import Rule
from skdash.core.proof import team
from skdash.core.proof.trees.groups.blueprint import Blueprint
from skdash.core.proof.trees.groups.tree import GroupEnumeration
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.search.moves.groups import neighbourhood
from skdash.exceptions import InfeasibleError
from skdash.regression import subsets
from skdash.selection import grouped
from tests.draws import batches, check_each, in_miniature
from tests.selection.test_against_enumeration import Case

pytestmark = pytest.mark.filterwarnings(
    "ignore:The best k", "ignore:.*scores better than every size", "ignore:.*separate the classes"
)


class Stated(Exception):
    """Carries the problem that an estimator was about to solve."""


def problem_of(fit, wanted=lambda problem: True):
    """The first problem of that kind which a fit gives to the core."""

    def intercept(problem, *arguments, **named):
        if wanted(problem):
            raise Stated(problem)
        return run(problem, *arguments, **named)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stated) as caught:
        patch.setattr(grouped, "run", intercept)
        patch.setattr(subsets, "run", intercept)
        fit()
    return caught.value.args[0]


def random_rules(rng, size):
    """Some of: a budget for costs of many sizes, conflicts, and counts between low and high."""
    rules = []
    if rng.random() < 0.5:
        costs = rng.integers(0, 6, size) * 10.0 ** rng.choice([0, 0, 0, 12], size)
        limit, unit = np.array([rng.integers(0, 10)]), rng.choice([0.1, 1e-9, 1e7])
        matrix = sparse.csr_array(unit * costs[None])
        rules.append(Rule("costs", matrix, np.array([-np.inf]), unit * limit))
    if rng.random() < 0.5:
        matrix = sparse.csr_array((rng.random((3, size)) < 0.35).astype(float))
        rules.append(Rule("conflicts", matrix, np.full(3, -np.inf), np.ones(3)))
    if rng.random() < 0.5 or not rules:
        matrix = sparse.csr_array((rng.random((2, size)) < 0.5).astype(float))
        low = rng.integers(0, 3, 2).astype(float)
        rules.append(Rule("counts", matrix, low, low + rng.integers(0, 2, 2)))
    return tuple(rules)


class Drawn:
    """A `GroupProblem`, and the value of each subset that it allows, by the groups' numbers."""

    def __init__(self, seed, *, has_rules, scored=False):
        self.rng, classes = np.random.default_rng([seed, 7]), seed % 4 == 3
        case, self.problem, self.values = Case(3000 + seed, classes, plain=scored), None, {}
        is_plain = not classes and case.width == 1 and len(set(case.labels)) == len(case.labels)
        if is_plain or not case.values:
            return
        self.near, values = case.near, case.values
        if scored:
            kind = DashSubsetClassifierIC if classes else DashSubsetRegressorIC
            problem = problem_of(lambda: case.fit(kind, "all"), lambda problem: problem.score)
        else:
            kind = DashSubsetClassifier if classes else DashSubsetRegressor
            problem = problem_of(lambda: case.fit(kind, case.k))
        # A score does not count a group that a rule holds at a bound of 0, as the values here do.
        has_rules &= not (scored and (problem.lower == 0).any())
        rules = random_rules(self.rng, problem.size) if has_rules else ()
        self.problem = problem = problem.with_selection(replace(problem.selection, rules=rules))
        number = dict(zip(case.labels, problem.groups.of_column.tolist(), strict=True))
        for labels, value in values.items():
            held = np.isin(np.arange(problem.size), [number[label] for label in labels])
            if meets(rules, held) and not (held & problem.exclude).any():
                groups = np.flatnonzero(held)
                if len(groups) >= problem.selection.min_k:
                    self.values[frozenset(groups.tolist())] = problem.scored(value, groups)
        self.best = min(self.values.values(), default=np.inf)

    def is_best(self, value):
        return value == pytest.approx(self.best, rel=1e-6, abs=self.near)

    def holds(self, bound):
        return bound <= self.best + 1e-7 * abs(self.best) + self.near

    def allows(self, x):
        return frozenset(np.flatnonzero(x).tolist()) in self.values


def meets(rules, held):
    sums = [(rule.matrix.toarray()[:, held].sum(axis=1), rule) for rule in rules]
    return all(((s >= rule.lower) & (s <= rule.upper * (1 + 1e-12))).all() for s, rule in sums)


def check_in_pieces(seed, **kind):
    """The tree alone, with no start, is paused, split, pickled and joined at random."""
    drawn = Drawn(seed, **kind)
    if drawn.problem is None:
        return
    rng, incumbent = drawn.rng, Incumbent(drawn.problem, Budget(), 1e-6)
    tree = GroupEnumeration.of(incumbent)
    while tree.is_open:
        assert drawn.holds(tree.bound)
        work = 10 ** rng.uniform(0, 5)
        tree.advance(work)
        for part in tree.split(rng.integers(2, 4)) if rng.random() < 0.4 else ():
            part = pickle.loads(pickle.dumps(part))
            part.advance(work)
            tree.join(pickle.loads(pickle.dumps(part.leftover())))
    assert drawn.is_best(incumbent.value)
    assert drawn.holds(tree.bound)
    if drawn.values:
        assert drawn.allows(incumbent.x)
        incumbent.raise_bound(tree.bound)
        assert incumbent.gap <= 1e-6


@pytest.mark.parametrize("has_rules", [False, True])
@pytest.mark.parametrize("seeds", batches(28))
def test_a_tree_in_pieces(seeds, has_rules):
    check_each(lambda seed: check_in_pieces(seed, has_rules=has_rules), seeds)


@pytest.mark.parametrize("seeds", batches(12))
def test_a_tree_in_pieces_with_a_score(seeds):
    check_each(lambda seed: check_in_pieces(seed, has_rules=seed % 3 == 1, scored=True), seeds)


def check_rules(seed):
    drawn = Drawn(seed, has_rules=True)
    if (problem := drawn.problem) is None:
        return
    if not drawn.values:
        with pytest.raises(InfeasibleError):
            run(problem, DashSolver(certify=False))
        return
    for settings in ({"certify": False}, {"effort": 0, "gap_tol": 0.3}, {"time_limit": 0}):
        found = run(problem, DashSolver(**settings)).solution
        assert drawn.allows(found.x)
        assert drawn.holds(found.lower_bound)
    with in_miniature(drawn.rng):
        outcome = run(problem, DashSolver(certify=True, effort=0, n_jobs=2), n_best=3)
    assert outcome.solution.status == "optimal"
    assert drawn.is_best(outcome.solution.objective)
    assert all(map(drawn.allows, outcome.ranked))
    if drawn.best > 1e-3:  # A subset that is not listed is no better than the last, or is tied.
        listed = [problem.objective(x) for x in outcome.ranked]
        last = listed[-1] * (1 - 1e-6) if len(listed) == 3 else np.inf
        for value in drawn.values.values():
            assert value > last or np.isclose(value, listed, rtol=1e-6).any()


@pytest.mark.parametrize("seeds", batches(28))
def test_a_solve_under_rules(seeds):
    check_each(check_rules, seeds)


def noisy(classes, groups=24):
    """An estimator with groups of two, and its data."""
    rng = np.random.default_rng(5)
    X = rng.standard_normal((120, 2 * groups)) + rng.standard_normal((120, 1))
    y = X[:, :6].sum(axis=1) + 8 * rng.standard_normal(120)
    kind = DashSubsetClassifier if classes else DashSubsetRegressor
    return kind(3 if classes else 5, feature_groups=np.arange(2 * groups) // 2), X, y


def noisy_problem():
    model, X, y = noisy(False)
    return problem_of(lambda: model.fit(X, y))


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize("certify", [False, True])
def test_workers_give_the_serial_answer(classes, certify):
    model, X, y = noisy(classes)

    def solved(backend, n_jobs):
        model.set_params(solver=DashSolver(certify=certify, effort=3, n_jobs=n_jobs))
        with joblib.parallel_config(backend):
            found = model.fit(X, y > 0 if classes else y).solution_
        return found.status, found.x.tolist(), [step[1:] for step in found.history]

    serial, real = solved("threading", 1), team.workers
    with in_miniature(np.random.default_rng(4)) as patch:
        patch.setattr(team, "workers", real)
        assert solved("threading", 2) == solved("loky", 2) == serial
    assert serial[0] == "optimal" or not certify


def test_a_tree_prunes_by_an_answer_that_is_found_during_a_pause():
    problem = noisy_problem()
    best, works = run(problem, DashSolver(certify=True)).solution.x, []
    for is_told in (False, True):
        incumbent = Incumbent(problem, Budget(), 1e-6)
        tree = GroupEnumeration.of(incumbent)
        tree.advance(1.0)
        incumbent.offer(best if is_told else None)
        tree.advance(np.inf)
        works.append(tree.work)
        assert np.array_equal(incumbent.x, best)
    assert works[1] < works[0]


def test_a_tree_stops_with_its_budget():
    problem = noisy_problem()
    incumbent = Incumbent(problem.with_k(10), Budget(), 1e-6)
    tree, polls = GroupEnumeration.of(incumbent), iter(range(10**6))
    incumbent.budget.on_poll = lambda: next(polls) and incumbent.budget.stop()
    tree.advance(np.inf)
    assert tree.is_open
    assert tree.bound < run(incumbent.problem, DashSolver(certify=False)).solution.objective


def test_the_workers_share_the_memory():
    problem = noisy_problem()
    sizes = 1.2 ** np.arange(100)
    copies = [getattr(Blueprint.of(problem, size), "copies", 0) for size in sizes]
    for fitting, expected in ((1, 0), (2, 2), (3, 4)):
        budget = Budget(memory=sizes[copies.index(fitting)], n_jobs=3)
        tree = GroupEnumeration.of(Incumbent(problem, budget, 1e-6))
        for _ in range(4):
            tree.advance(1.0)
        assert len(tree.split(4)) == expected
    assert GroupEnumeration.of(Incumbent(problem, Budget(memory=1e4), 1e-6)) is None


def test_a_walk_repairs_its_start_and_finds_the_best_subset(monkeypatch):
    """Forward selection breaks each rule here, and HiGHS is not there to help."""
    problem = noisy_problem()
    best = run(problem, DashSolver(certify=False)).solution.x
    costs, counted = 1 + 2 * best + np.arange(24) % 3, (1 - best) * (np.arange(24) % 4 == 0)
    rules = (
        Rule("costs", sparse.csr_array(costs[None]), np.zeros(1), np.array([10.0])),
        Rule("conflicts", sparse.csr_array(best[None]), np.zeros(1), np.ones(1)),
        Rule("counts", sparse.csr_array(counted[None]), np.full(1, 2.0), np.full(1, 3.0)),
    )
    problem = problem.with_selection(replace(problem.selection, rules=rules))
    monkeypatch.setattr(neighbourhood, "allowed_subset", None)
    walked, proved = (run(problem, DashSolver(certify=on)).solution for on in (False, True))
    assert meets(rules, walked.x != 0)
    assert proved.status == "optimal"
    assert walked.objective == proved.objective
