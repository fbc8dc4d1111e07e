from dataclasses import replace

import numpy as np
import pytest

from skdash.core.filter import ridge_qp
from skdash.core.filter.relaxation import TERMS, relaxation
from skdash.core.problem import QuadraticProblem, Rows, Selection
from skdash.core.problem.quadratic import Dense, FactorCovariance
from skdash.datasets import make_factor_problem
from skdash.exceptions import InfeasibleError, UnboundedError
from tests.oracle import best_on_support, random_problem, solve_arguments

EQUALITIES = ("none", "budget", "zero_budget", "equalities")
AROUND_ZERO = ("free", "long_only", "box", "tight_cap")


@pytest.fixture(params=["active set", "interior point"])
def box_method(request, monkeypatch):
    if request.param == "interior point":
        monkeypatch.setattr(ridge_qp, "_DAQP_SIZE", 0)


def draw(seed, **options):
    """A random problem, and the arguments of `relaxation` for it."""
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, rows=EQUALITIES, bounds=AROUND_ZERO, counts=False, **options)
    arguments = solve_arguments(problem)
    del arguments["k"], arguments["min_k"]
    return rng, problem, arguments


def smooth_case(seed):
    """Three bounds or so bind, and the optimum is not degenerate."""
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((rng.integers(3, 12), 8))
    arguments = {"sigma": factor.T @ factor, "mu": 4 * rng.standard_normal(8), "delta": 0.05}
    if seed % 2:
        arguments.update(lower=-0.3, upper=0.6)
    if seed % 3:
        arguments.update(budget=1.0)
    if seed % 3 == 2:
        arguments.update(A_eq=rng.standard_normal((1, 8)), b_eq=[0.1])
    return rng.uniform(0.1, 0.9, 8), arguments


@pytest.mark.usefixtures("box_method")
@pytest.mark.parametrize("seed", range(18))
def test_the_gradient_equals_finite_differences(seed):
    t, arguments = smooth_case(seed)
    result = relaxation(t=t, **arguments)
    differences = [
        (relaxation(t=t + h, **arguments).value - relaxation(t=t - h, **arguments).value) / 2e-5
        for h in 1e-5 * np.eye(8)
    ]
    np.testing.assert_allclose(result.gradient, differences, rtol=1e-5, atol=1e-6)
    assert (result.gradient <= 0).all()


@pytest.mark.usefixtures("box_method")
@pytest.mark.parametrize("seed", range(18))
def test_the_terms_are_table_1(seed):
    t, arguments = smooth_case(seed)
    result = relaxation(t=t, **arguments)
    sigma, mu, delta, x = arguments["sigma"], arguments["mu"], arguments["delta"], result.x
    terms = dict(zip(TERMS, result.terms, strict=True))
    w, own = t * x, sigma.diagonal()
    np.testing.assert_allclose(terms["idiosyncratic_risk"], 2 * x**2 * (own - delta) * t)
    np.testing.assert_allclose(terms["return"], -x * mu)
    np.testing.assert_allclose(terms["diversification"], 2 * x * (sigma @ w - own * w), atol=1e-7)
    np.testing.assert_allclose(result.terms.sum(axis=0), result.gradient, atol=1e-9)
    binds = np.isclose(w, arguments.get("lower", 9e9)) | np.isclose(w, arguments.get("upper", 9e9))
    np.testing.assert_array_equal(terms["box_sensitivity"] > 0, binds)
    assert not terms["box_sensitivity"][~binds].any()
    if seed % 3 == 1:
        more, less = (relaxation(t=t, **{**arguments, "budget": 1 + h}) for h in (1e-5, -1e-5))
        nu = (less.value - more.value) / 2e-5
        np.testing.assert_allclose(terms["budget_sensitivity"], x * nu, rtol=1e-4, atol=1e-6)


@pytest.mark.usefixtures("box_method")
@pytest.mark.parametrize("seed", range(40))
def test_the_value_is_that_of_the_papers_form_in_x(seed):
    rng, problem, arguments = draw(seed, units=False)
    p = problem.size
    t, delta = rng.uniform(0.05, 1, p), 10 ** rng.uniform(-4, 0)
    tilde = t[:, None] * problem.sigma.block(np.arange(p)) * t + np.diag(delta * (1 - t**2))
    rows = replace(problem.rows, matrix=problem.rows.matrix * t)
    in_x = replace(problem, sigma=Dense(tilde), mu=t * problem.mu, rows=rows)
    in_x = replace(in_x, lower=problem.lower / t, upper=problem.upper / t)
    value, x = best_on_support(in_x, range(p))
    if value == np.inf:
        with pytest.raises(InfeasibleError):
            relaxation(t=t, delta=delta, **arguments)
        return
    result = relaxation(t=t, delta=delta, **arguments)
    assert result.value == pytest.approx(value, rel=1e-7, abs=1e-9)
    np.testing.assert_allclose(result.x, x, rtol=1e-4, atol=1e-4)
    assert (result.gradient <= 0).all()


def check_vertex(seed):
    rng, problem, arguments = draw(seed)
    t = (rng.random(problem.size) < 0.6).astype(float)
    value, _ = best_on_support(problem, np.flatnonzero(t))
    if np.isinf(value):
        with pytest.raises(InfeasibleError if value > 0 else UnboundedError):
            relaxation(t=t, delta="auto", **arguments)
        return
    result = relaxation(t=t, delta="auto", **arguments)
    assert result.value == pytest.approx(value, rel=1e-7, abs=1e-7 * problem.scaling.value)
    assert not result.x[t == 0].any() and not result.gradient[t == 0].any()


@pytest.mark.usefixtures("box_method")
@pytest.mark.parametrize("seed", range(120))
def test_at_a_vertex_it_is_the_discrete_problem(seed):
    check_vertex(seed)


@pytest.mark.parametrize("form", ["dense", "factor"])
def test_a_larger_ill_conditioned_box_problem_equals_the_oracle(form):
    sigma, mu = make_factor_problem(320, kappa=1e6, seed=1, form=form)
    matrix, _ = make_factor_problem(320, kappa=1e6, seed=1)
    t = np.random.default_rng(0).uniform(0.02, 0.6, 320)
    result = relaxation(sigma, mu, t, 1e-6, lower=-0.3, upper=1, budget=1)
    nobody = np.zeros(320, dtype=bool)
    ridge = QuadraticProblem(
        Dense(matrix + np.diag(1e-6 * (1 / t**2 - 1))), mu, Selection(320, nobody, nobody),
        np.full(320, -0.3), np.ones(320), Rows.of(320, [("budget", np.ones(320), 1, 1)]),
    )  # fmt: skip
    value, w = best_on_support(ridge, range(320))
    assert result.value == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(t * result.x, w, atol=1e-5)


def test_a_singular_factor_form_with_full_attention_on_some():
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((200, 12))
    mu = loadings @ rng.standard_normal(12)
    t = np.r_[np.ones(5), rng.uniform(0.01, 0.5, 195)]
    result = relaxation(FactorCovariance(loadings, 0.0), mu, t, 0.1)
    tilde = np.outer(t, t) * (loadings @ loadings.T) + np.diag(0.1 * (1 - t**2))
    np.testing.assert_allclose(result.x, np.linalg.solve(2 * tilde, t * mu), atol=1e-9)


def test_the_box_is_widened_to_zero():
    sigma, mu, t = np.eye(3), [4.0, -1.0, 0.2], [0.5, 0.5, 0.5]
    result = relaxation(sigma, mu, t, 0.01, lower=0.4, upper=1)
    np.testing.assert_allclose(result.x / 2, [1.0, 0.0, 0.1 / 1.03], atol=1e-12)


def test_redundant_rows_change_nothing_and_contradictory_ones_are_refused():
    t, arguments = smooth_case(1)
    twice = {"A_eq": np.full((1, 8), 2.0), **arguments}
    once = relaxation(t=t, **arguments)
    np.testing.assert_allclose(relaxation(t=t, b_eq=[2], **twice).terms, once.terms, atol=1e-8)
    with pytest.raises(InfeasibleError, match="the budget, row 0 of A_eq"):
        relaxation(t=t, b_eq=[3], **twice)


@pytest.mark.parametrize(
    ("t", "delta", "message"),
    [
        ([0.5], 0.1, "shape"),
        ([0.5, 1.5], 0.1, r"t\[1\] is 1.5"),
        ([np.nan, 0.5], 0.1, r"t\[0\] is nan"),
        ([0.5, 0.5], 0.0, "delta"),
        ([0.5, 0.5], "small", "delta"),
    ],
)
def test_bad_arguments(t, delta, message):
    with pytest.raises(ValueError, match=message):
        relaxation(np.eye(2), [1.0, 1.0], t, delta)
