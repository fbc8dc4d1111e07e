"""Bad arguments to `solve` and `DashSolver`."""

import numpy as np
import pytest
from sklearn.base import clone

from skdash import DashSolver, DashSubsetRegressor, FactorCovariance, solve
from skdash.core.problem import spectrum
from skdash.datasets import make_factor_problem

GOOD = {"sigma": np.eye(3), "mu": np.ones(3), "k": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k": -1}, "k must be a whole number"),
        ({"k": 1.5}, "k must be a whole number"),
        ({"sigma": np.ones((3, 2))}, "square"),
        ({"sigma": np.diag([1, np.nan, 1])}, r"nan at position \[1, 1\]"),
        ({"sigma": np.triu(np.ones((3, 3)))}, "not symmetric.*differ by 1"),
        ({"sigma": np.diag([1, 1, -0.25])}, "smallest eigenvalue is -0.25"),
        ({"sigma": FactorCovariance(np.ones((3, 1)), [1, -1, 1])}, "cannot be negative"),
        ({"sigma": FactorCovariance(np.ones(3), 1)}, "n_factors"),
        ({"mu": np.ones(4)}, "mu has shape"),
        ({"mu": ["a", "b", "c"]}, "numbers only"),
        ({"lower": 1, "upper": 0}, "No number lies between"),
        ({"budget": np.inf}, "budget must be a finite number"),
        ({"A_eq": np.ones((1, 3))}, "go together"),
        ({"A_ub": np.ones((1, 2)), "b_ub": [1]}, "one column for each"),
        ({"include": [3]}, "positions from 0 to 2"),
        ({"include": [0], "exclude": [0]}, "both include and exclude"),
        ({"min_k": 1}, "bounds that exclude 0"),
        ({"x0": np.ones(2)}, "x0 has shape"),
        ({"solver": "scip"}, r"DashSolver\(backend="),
        ({"solver": DashSolver(backend="cplex")}, "backend must be one of"),
        ({"solver": DashSolver(effort=-1)}, "effort must be"),
        ({"solver": DashSolver(step_size=1)}, "step_size must be"),
        ({"solver": DashSolver(time_limit="1s")}, "time_limit must be"),
        ({"solver": DashSolver(n_jobs=0)}, "n_jobs must be"),
        ({"solver": DashSolver(random_state=-1)}, "random_state must be"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve(**GOOD | change)


def test_rounding_in_sigma_is_mended():
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((4, 10))
    sigma, mu = factor.T @ factor, rng.standard_normal(10)
    rounded = sigma + 1e-7 * rng.standard_normal((10, 10))
    assert np.linalg.eigvalsh(rounded)[0] < -1e-8
    exact, mended = (solve(matrix, mu, 3, lower=-1, upper=1) for matrix in (sigma, rounded))
    assert mended.x == pytest.approx(exact.x, abs=1e-4)


def test_a_problem_past_the_limit_is_refused_from_its_shape():
    huge = np.broadcast_to(1.0, (100_000, 100_000))
    with pytest.raises(ValueError, match=r"about 223\.5 GiB"):
        solve(huge, 0.0, 10)


def test_spikes_are_found_only_where_they_explain_every_entry():
    sigma, _ = make_factor_problem(400, kappa=1e6)
    factor, level = spectrum.spikes(sigma)
    assert len(factor) == 40
    assert level == pytest.approx(1e-4, rel=1e-6)
    sigma[1, 2] = sigma[2, 1] = sigma[1, 2] + 1e-6
    assert spectrum.spikes(sigma) is None


def test_nested_parameters_reach_a_default_solver():
    model = clone(DashSubsetRegressor().set_params(solver__effort=2))
    assert model.solver.get_params() == DashSolver(effort=2).get_params()
