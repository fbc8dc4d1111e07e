"""Each version of the hot loops that this processor can run."""

import numpy as np
import pytest

from skdash import DashSolver, solve
from skdash.core.kernels import _loops
from skdash.datasets import make_factor_problem
from tests.core.test_solve import PAPER, assert_agrees_with_enumeration
from tests.oracle import random_problem


@pytest.fixture(params=["baseline", "avx2"])
def version(request):
    if request.param not in _loops.AVAILABLE:
        pytest.skip("this processor has no AVX2")
    before = _loops.in_use
    _loops.use(request.param)
    yield request.param
    _loops.use(before)


def test_small_problems_agree_with_enumeration(version):
    for seed in range(5000, 5025):
        assert_agrees_with_enumeration(
            random_problem(np.random.default_rng(seed)), DashSolver(certify=True)
        )


def test_annealing_finds_what_a_descent_misses(version):
    sigma, mu = make_factor_problem(400, kappa=1e6, seed=3)
    descent = solve(sigma, mu, 70, **PAPER, solver=DashSolver(effort=0, certify=False))
    annealed = solve(sigma, mu, 70, **PAPER, solver=DashSolver(effort=0.1, certify=False))
    assert "annealing" in [step.stage for step in annealed.history]
    assert annealed.objective < descent.objective


def test_an_unknown_version_is_refused():
    with pytest.raises(ValueError, match="SKDASH_LOOPS must be one of"):
        _loops.use("avx1024")
