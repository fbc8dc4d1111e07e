import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.cases import factor_reference
from skdash.core.filter import frank_wolfe_filter, run_filter
from skdash.core.filter.relaxation import relaxation
from skdash.core.problem.checks import checked_problem
from skdash.core.problem.quadratic import Dense, FactorCovariance, LowRank
from skdash.core.runtime.budget import Budget
from skdash.datasets import make_factor_problem
from skdash.exceptions import InfeasibleError
from tests.oracle import random_problem

BOX = {"lower": -0.3, "upper": 1.0, "budget": 1.0}


def run(problem, gradient="closed_form", clock=None, **options):
    return run_filter(
        problem, step_size=0.05, gradient=gradient, budget=clock or Budget(), **options
    )


def as_printed(sigma, mu, k, step_size, rounds):
    """Algorithms 1 and 2 in the paper's own variables, with a budget of 1."""
    kept = np.arange(len(mu))
    for _ in range(rounds):
        p, block, mean = len(kept), sigma[np.ix_(kept, kept)], mu[kept]
        delta = 0.01 * min(np.linalg.eigvalsh(block)[0], block.diagonal().min())
        t = np.full(p, k / p)
        while (t > 0.5 * k / p).all():
            tilde = np.outer(t, t) * block + np.diag(delta * (1 - t**2))
            system = np.block([[2 * tilde, t[:, None]], [t, 0]])
            *x, nu = np.linalg.solve(system, np.r_[t * mean, 1])
            x = np.array(x)
            gradient = x * (2 * (block - delta * np.eye(p)) @ (t * x) - mean + nu)
            t = (1 - step_size) * t + step_size * np.isin(np.arange(p), gradient.argsort()[:k])
        attention = np.zeros(len(mu))
        attention[kept] = t
        kept = kept[t > 0.5 * k / p]
    return kept, attention


@pytest.mark.parametrize("rounds", [1, 2])
@pytest.mark.parametrize("step_size", [0.03, 0.05, 0.2])
def test_it_is_the_papers_algorithm(step_size, rounds):
    sigma, mu = make_factor_problem(150, kappa=1e3, seed=5)
    kept, attention = as_printed(sigma, mu, 3, step_size, rounds)
    result = frank_wolfe_filter(sigma, mu, 3, step_size=step_size, rounds=rounds, **BOX)
    np.testing.assert_array_equal(result.kept, kept)
    np.testing.assert_allclose(result.attention, attention)


@pytest.mark.usefixtures("shared")
def test_the_kept_sizes_are_the_reference_ones():
    cases = factor_reference().query("p <= 500 or (p == 1500 and seed == 0)")
    for (kappa, p, seed), rows in cases.groupby(["kappa", "p", "seed"]):
        sigma, mu = make_factor_problem(p, kappa=kappa, seed=seed)
        sizes = [len(frank_wolfe_filter(sigma, mu, k, **BOX).kept) for k in rows["k"]]
        assert sizes == rows["kept"].tolist(), (kappa, p, seed)


@pytest.mark.parametrize("gradient", ["closed_form", "box"])
@pytest.mark.parametrize("p", [60, 260])
def test_the_history_is_the_relaxation_step_by_step(gradient, p):
    sigma, mu = make_factor_problem(p, kappa=1e4, seed=2)
    result = frank_wolfe_filter(sigma, mu, 6, delta=1e-5, gradient=gradient, **BOX)
    np.testing.assert_array_equal(result.step_round, np.repeat([0, 1], 14))
    np.testing.assert_allclose(np.nansum(result.attention_history, axis=1), 6)
    assert result.attention.sum() == pytest.approx(6)
    constraints = BOX if gradient == "box" else {"budget": 1.0}
    terms = np.empty((5, p))
    for step in (0, 13, 14, 27):
        t = result.attention_history[step]
        part = ~np.isnan(t)
        np.testing.assert_array_equal(~np.isnan(result.gradient_history[step]), part)
        exact = relaxation(sigma, mu, np.nan_to_num(t), 1e-5, **constraints)
        np.testing.assert_allclose(
            result.gradient_history[step, part], exact.gradient[part], rtol=1e-5, atol=1e-9
        )
        terms[:, part] = exact.terms[:, part]
    np.testing.assert_allclose(result.terms, terms, rtol=1e-5, atol=1e-6)
    assert part.sum() < p and part[result.kept].all()


@pytest.mark.parametrize("gradient", ["closed_form", "box"])
def test_any_problem_keeps_enough_allowed_candidates(gradient):
    for seed in range(250 if gradient == "closed_form" else 80):
        problem = random_problem(np.random.default_rng(seed), max_p=14)
        result = run(problem, gradient)
        kept = np.isin(np.arange(problem.size), result.kept)
        fixed_at_zero = (problem.lower == 0) & (problem.upper == 0)
        allowed = (~problem.exclude & ~fixed_at_zero) | problem.include
        assert kept[problem.include].all() and not kept[~allowed].any(), seed
        assert kept.sum() >= min(problem.k, allowed.sum()), seed
        assert np.isnan(result.gradient_history[:, problem.exclude]).all()
        took_part = ~np.isnan(result.attention_history)
        assert (result.gradient_history[took_part] <= 0).all(), seed


@pytest.mark.parametrize(("k", "kept"), [(0, []), (4, [0, 1, 2, 3]), (9, [0, 1, 2, 3])])
def test_nothing_to_choose(k, kept):
    result = frank_wolfe_filter(np.eye(4), np.ones(4), k)
    assert result.kept.tolist() == kept
    assert result.attention.tolist() == [min(k, 1)] * 4
    assert result.attention_history.shape == result.gradient_history.shape == (0, 4)


@pytest.mark.parametrize("p", [6, 400])
def test_a_zero_sigma_ranks_by_mu(p):
    mu = np.r_[np.full(p - 2, 1e-4), 5.0, -5.0]
    for sigma in (np.zeros((p, p)), FactorCovariance(np.zeros((p, 0)), 0.0)):
        assert frank_wolfe_filter(sigma, mu, 2).kept.tolist() == [p - 2, p - 1]


@pytest.mark.parametrize("p", [30, 300])
def test_rounding_does_not_break_ties(p):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        half, y = rng.standard_normal((15, p // 2)), rng.standard_normal(15)
        results = []
        for _ in range(3):
            order = rng.permutation(15)
            X = np.hstack([half, half])[order] * (1 + 1e-16 * rng.integers(-2, 3, (15, p)))
            results.append(frank_wolfe_filter(FactorCovariance(X.T, 0.0), 2 * y[order] @ X, 3))
        assert results[0].kept.tolist() == results[1].kept.tolist() == results[2].kept.tolist()
        assert set(results[0].kept[results[0].kept >= p // 2] - p // 2) <= set(results[0].kept)


def test_every_form_of_a_wide_matrix_keeps_the_same():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 280)) * (rng.random((40, 280)) < 0.4)
    offset, specific = (np.ones(40), X.mean(axis=0)), rng.uniform(0.5, 2, 280)
    centred = LowRank(X - X.mean(axis=0), specific)
    mu = 2 * centred.lift(X[:, :4].sum(axis=1) + 0.1 * rng.standard_normal(40))
    problem = checked_problem(centred.expand(), mu, 4, include=[200], exclude=[0, 9])
    forms = centred, LowRank(sparse.csc_array(X), specific, offset)
    expected = run(problem, delta=0.005).kept
    assert 200 in expected and len(expected) < 40
    for sigma in forms:
        np.testing.assert_array_equal(
            run(replace(problem, sigma=sigma), delta=0.005).kept, expected
        )


def test_excluding_is_removing_and_inequalities_are_left_out():
    sigma, mu = make_factor_problem(80, seed=1)
    exclude = frank_wolfe_filter(sigma, mu, 5, budget=1).kept[::2]
    rest = np.setdiff1d(np.arange(80), exclude)
    problem = checked_problem(sigma, mu, 5, budget=1, exclude=exclude, A_ub=[mu], b_ub=[-1])
    removed = frank_wolfe_filter(sigma[np.ix_(rest, rest)], mu[rest], 5, budget=1)
    np.testing.assert_array_equal(run(problem).kept, rest[removed.kept])


class Countdown(Budget):
    def __init__(self, polls):
        super().__init__()
        self.polls = polls

    def expired(self):
        self.polls -= 1
        return self.polls < 0


def test_the_clock_ends_it_with_what_is_known():
    sigma, mu = make_factor_problem(80, seed=1)
    problem = checked_problem(sigma, mu, 5, budget=1)
    first_round = frank_wolfe_filter(sigma, mu, 5, budget=1, rounds=1).kept
    assert len(run(problem, clock=Budget(0.0)).kept) == 80
    early = run(problem, clock=Countdown(3))
    assert len(early.step_round) == 2 and 5 <= len(early.kept) <= 10
    np.testing.assert_array_equal(run(problem, clock=Countdown(20)).kept, first_round)


def test_the_units_of_the_objective_do_not_matter_even_when_singular():
    factor = np.random.default_rng(0).standard_normal((10, 50))
    problem = checked_problem(factor.T @ factor, factor[0], 3)
    tiny = replace(problem, sigma=Dense(1e-20 * factor.T @ factor), mu=1e-20 * factor[0])
    np.testing.assert_array_equal(run(tiny).kept, run(problem).kept)


def test_constraints_that_clash():
    sigma, mu = make_factor_problem(20, seed=1)
    with pytest.raises(InfeasibleError, match="at once"):
        frank_wolfe_filter(sigma, mu, 2, budget=1, A_eq=np.ones((1, 20)), b_eq=[2])
    with pytest.raises(InfeasibleError, match="within the bounds"):
        frank_wolfe_filter(sigma, mu, 2, budget=1, upper=0.01, gradient="box")


def test_the_result_pickles():
    result = frank_wolfe_filter(*make_factor_problem(20), 2)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).terms, result.terms)


@pytest.mark.parametrize(
    ("name", "value"),
    [("step_size", 0), ("step_size", 1), ("gradient", "exact"), ("rounds", 0), ("delta", -1.0)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        frank_wolfe_filter(np.eye(3), np.ones(3), 1, **{name: value})


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", [0, 1, 3])
def test_the_compiled_solves_give_the_relaxations_gradient(order, rows):
    rng = np.random.default_rng(rows)
    loadings, mu = np.asarray(rng.normal(size=(160, 12)), order=order), rng.normal(size=160)
    limits = {"A_eq": rng.normal(size=(rows, 160)), "b_eq": np.ones(rows)} if rows else {}
    dense = loadings @ loadings.T + 0.3 * np.eye(160)
    for sigma in (FactorCovariance(loadings, 0.3), dense):
        result = frank_wolfe_filter(sigma, mu, 8, delta=0.01, rounds=1, **limits)
        exact = relaxation(dense, mu, result.attention_history[-1], 0.01, **limits)
        np.testing.assert_allclose(result.gradient_history[-1], exact.gradient, rtol=1e-6)
        np.testing.assert_allclose(result.terms, exact.terms, rtol=1e-5, atol=1e-9)
