"""The perspective tree for groups and losses, against a fit of every subset."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse, special

from skdash import DashSolver, DashSubsetClassifier, DashSubsetRegressor
from skdash.core.problem.selection import Rule
from skdash.core.proof.trees.dual import kernels, tree
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.selection import design, grouped
from tests.draws import batches, check_each, in_miniature
from tests.selection import enumeration

pytestmark = pytest.mark.filterwarnings("ignore::skdash.exceptions.DataWarning")


class Stated(Exception):
    """Carries the problem that an estimator hands to the core."""


def problem_of(model, X, y, weights=None, *, in_place=False):
    def run(problem, *arguments, **options):
        raise Stated(problem)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stated) as stated:
        patch.setattr(grouped, "run", run)
        if in_place:
            patch.setattr(design, "_ALWAYS_COPIED", 0)
        model.fit(X, y, weights)
    return stated.value.args[0]


def awkward(rng, X):
    """As it is; or nearly collinear, badly scaled, far from 0, with a wild cell, or half zeros."""
    (n, p), X = X.shape, X.copy()
    match rng.integers(8):
        case 0:
            X = X[:, :1] + 10 ** rng.uniform(-7, -1) * X
        case 1:
            X *= 10 ** rng.uniform(-4, 4, p)
        case 2:
            X += 10 ** rng.uniform(1, 4)
        case 3:
            X[rng.integers(n), rng.integers(p)] = rng.choice([-1, 1]) * 10 ** rng.uniform(3, 9)
        case 4:
            X *= rng.random(X.shape) < 0.5
    return X


def drawn(rng, classes):
    """A problem and the value of each subset that it allows; None if it allows none."""
    labels, rules = enumeration.structure(rng, *((6, 2) if classes else (9, 3)))
    p, n, width = len(labels), rng.choice([8, 30, 100]), rng.choice([1, 1, 3])
    X = enumeration.columns(rng, n, p)
    signal = X @ (rng.standard_normal((p, width)) * (rng.random((p, 1)) < 0.5))
    if classes:
        scores = np.column_stack([np.zeros(n), 2 * signal / (signal.std() or 1)])
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        y[: width + 1] = np.arange(width + 1)
    else:
        y = (signal + rng.choice([1e-4, 0.1, 2]) * rng.standard_normal(signal.shape)).squeeze()
    X, weights = awkward(rng, X), 10 ** (rng.choice([0, 0, 0.5, 3]) * rng.uniform(-1, 1, n))
    alpha = 10 ** rng.uniform(*((-8, 8) if rng.random() < 0.3 else (-1, 2.5)))
    (lower, upper), intercept, k = enumeration.box(rng), rng.random() < 0.7, rng.integers(1, 5)
    options = {"alpha": alpha, "intercept": intercept, "lower": lower, "upper": upper}
    loss = enumeration.logistic if classes else enumeration.squares
    values = enumeration.values(loss, X, y, weights, labels, k, **rules, **options)
    if not values:
        return None
    model = (DashSubsetClassifier if classes else DashSubsetRegressor)(
        k, alpha=alpha, fit_intercept=intercept, bounds=(lower, upper), feature_groups=labels
    )
    given = sparse.csr_array(X) if rng.random() < 0.25 else X
    model.set_params(**rules)
    if not classes and width == 1 and p == len(set(labels)) and not rules["requires"]:
        return None  # It is a problem of single columns.
    problem = problem_of(model, given, y, weights, in_place=rng.random() < 0.25)
    number = dict(zip(labels, problem.groups.of_column.tolist(), strict=True))
    return problem, {tuple(sorted(number[g] for g in s)): v for s, v in values.items()}


def with_further_rules(rng, problem, values):
    """A budget on random costs and a least count, which the relaxation knows nothing of."""
    costs, most, fewest = rng.uniform(0.2, 2, problem.size), rng.uniform(1, 4), rng.integers(3)
    rule = Rule("costs", sparse.csr_array(costs[None]), np.array([-np.inf]), np.array([most]))
    selection = replace(problem.selection, rules=(rule,), min_k=int(fewest))
    allowed = {s: v for s, v in values.items() if costs[list(s)].sum() <= most and len(s) >= fewest}
    # The estimator excludes a constant column, which a least count would otherwise make useful.
    allowed = {s: v for s, v in allowed.items() if not problem.exclude[list(s)].any()}
    return problem.with_selection(selection), allowed


def check_tree(seed, classes):
    rng = np.random.default_rng([seed, classes])
    if (case := drawn(rng, classes)) is None:
        return
    has_rules = rng.random() < 0.2
    problem, values = with_further_rules(rng, *case) if has_rules else case
    with pytest.MonkeyPatch.context() as patch:
        if rng.random() < 0.3:  # A working set with no storage to spare.
            patch.setattr(kernels, "_SPARE_GROUPS", 0)
            patch.setattr(kernels, "_GROUPS_A_SLOT", 1)
        made = kernels.Kernels(problem, 2**30)
    if not values or not len(problem.candidates):
        return
    assert made.can_bound
    # The independent fitter's values are those of real coefficients, so no bound is above them.
    ranked = sorted(values, key=values.get)
    ceiling = values[ranked[0]] * (1 + 1e-9)
    for start in (None, ranked[-1], ranked[min(1, len(ranked) - 1)]):
        incumbent = Incumbent(problem, Budget(memory=rng.choice([1, 3000, 2**30])), 1e-6)
        if start is not None and problem.allows(x := problem.answer(np.array(start, np.intp))):
            incumbent.offer(x)
        proof = tree.DualTree.planted(incumbent, made)
        while proof.is_open:
            if rng.random() < 0.8:
                proof.advance(10 ** rng.uniform(0, 5))
            else:
                parts = pickle.loads(pickle.dumps(proof.split(rng.integers(1, 4))))
                for part in parts:
                    part.advance(10 ** rng.uniform(0, 5))
                    proof.join(pickle.loads(pickle.dumps(part.leftover())))
            assert proof.bound <= ceiling
        assert incumbent.x is None or tuple(np.flatnonzero(incumbent.x)) in values
        fits = {s: problem.data.fit(np.array(s, np.intp)) for s in values}
        least = min(fit.bound for fit in fits.values())
        assert proof.bound >= least * (1 - 1e-8) - incumbent.resolution
        if not has_rules:  # A fit leaves out the groups without effect, which a rule may not allow.
            least = min(fit.objective for fit in fits.values())
            assert incumbent.value <= least * (1 + 1e-6) + incumbent.resolution


@pytest.mark.parametrize("seeds", batches(50))
def test_squares(seeds):
    check_each(lambda seed: check_tree(seed, False), seeds)


@pytest.mark.parametrize("seeds", batches(15))
def test_classes(seeds):
    check_each(lambda seed: check_tree(seed, True), seeds)


def wide(classes, n=40, p=300):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    signal = X[:, :3] @ rng.standard_normal((3, max(classes, 2)))
    return X, (2 * signal + rng.gumbel(size=signal.shape)).argmax(axis=1) if classes else signal


@pytest.mark.parametrize("classes", [0, 2, 3])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_wide_table_is_proved_however_it_is_stored(classes, intercept):
    X, y = wide(classes)
    kind = DashSubsetClassifier if classes else DashSubsetRegressor
    model = kind(5, alpha=100, fit_intercept=intercept, requires={0: [7]})
    values = []
    for given, in_place in ((X, False), (X, True), (sparse.csr_array(X), False)):
        problem = problem_of(model, given, y, in_place=in_place)
        incumbent = Incumbent(problem, Budget(), 1e-6)
        proof = tree.DualTree.planted(incumbent, kernels.Kernels(problem, 2**30))
        proof.advance(2e9)
        assert not proof.is_open
        values += [proof.bound, incumbent.value]
    found = model.set_params(solver=DashSolver(certify=True)).fit(X, y).solution_
    assert found.status == "optimal"
    assert values == pytest.approx([found.objective] * 6, rel=1e-7)


@pytest.mark.parametrize("p", [60, 300])
def test_the_quickest_fit_has_a_bound(p):
    """It is at least that of the relaxation, as SciPy solves its dual."""
    (X, y), k, alpha = wide(2, p=p), 8, 10.0
    signed = X * (2 * y - 1)[:, None]

    def negated_dual(wrong):
        prices = wrong @ signed
        top = np.argsort(-np.abs(prices))[:k]
        value = prices[top] @ prices[top] / alpha - 2 * special.entr([wrong, 1 - wrong]).sum()
        return value, 2 * signed[:, top] @ prices[top] / alpha + 2 * special.logit(wrong)

    box = [(1e-9, 1 - 1e-9)] * len(y)
    root = -optimize.minimize(negated_dual, np.full(len(y), 0.3), jac=True, bounds=box).fun
    model = DashSubsetClassifier(k, alpha=alpha, fit_intercept=False, solver=DashSolver(effort=0))
    found = model.fit(X, y).solution_
    assert found.objective - found.lower_bound <= 1.25 * (found.objective - root) < root / 4


def test_workers_prove_the_same():
    X, y = wide(2)
    alone = DashSubsetClassifier(5, alpha=8, solver=DashSolver(certify=True)).fit(X, y).solution_
    with in_miniature(np.random.default_rng(3)):
        solver = DashSolver(certify=True, effort=0, n_jobs=2)
        shared = DashSubsetClassifier(5, alpha=8, solver=solver).fit(X, y).solution_
    assert alone.status == shared.status == "optimal"
    assert shared.objective == pytest.approx(alone.objective, rel=1e-9)


def test_a_stopped_tree_keeps_its_nodes_and_its_bound():
    problem = problem_of(DashSubsetClassifier(8, alpha=0.5), *wide(2))
    incumbent = Incumbent(problem, Budget(), 1e-6)
    proof = tree.DualTree.planted(incumbent, kernels.Kernels(problem, 2**30))
    proof.advance(1e7)
    before = proof.work, proof.bound
    incumbent.budget.stop()
    proof.advance(np.inf)
    assert proof.is_open
    assert (proof.work, proof.bound) == before
