"""Wild cells and heavy tails, against enumeration in many-digit arithmetic."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from skdash import DashSolver, DashSubsetClassifier, DashSubsetClassifierIC
from skdash.exceptions import DataWarning
from tests.classification.precise import least_objective, objective_of
from tests.draws import batches, check_each


def labels(rng, signal, classes):
    coef = rng.choice([-1, 1], (signal.shape[1], 1)) * np.linspace(-1, 1, classes)
    return (signal @ coef + rng.gumbel(size=(len(signal), classes))).argmax(axis=1)


def drawn(seed):
    """Columns 0 and 1 carry the signal. A wild cell's sign puts it on either side of its class."""
    rng = np.random.default_rng([18, seed])
    n, p, classes = int(rng.integers(30, 60)), 4, 2 + seed % 2
    kind = rng.choice(["one", "several", "code", "row", "cauchy", "lognormal"])
    X = rng.normal(size=(n, p))
    if kind == "cauchy":
        X = rng.standard_cauchy((n, p)) ** rng.choice([1, 3])
    if kind == "lognormal":
        X = np.exp(rng.uniform(2, 6) * X)
    y = labels(rng, np.arcsinh(X[:, :2]), classes)
    y[:classes] = range(classes)
    sizes = rng.choice([-1, 1], 5) * 10 ** rng.uniform(6, 12, 5)
    if kind in ("one", "several"):
        count = 1 if kind == "one" else rng.integers(2, 6)
        X[rng.integers(n, size=count), rng.integers(p, size=count)] = sizes[:count]
    if kind == "code":
        X[rng.random((n, p)) < 0.03] = sizes[0]
    if kind == "row":
        X[rng.integers(n), rng.permutation(p)[:3]] = sizes[0]
    return X, y, int(rng.integers(1, 3)), rng.choice([0.0, 1.0])


def is_separable(X, y):
    """Whether some coefficients lower no margin and raise one (Albert and Anderson, 1984)."""
    Z, coding = np.column_stack([np.ones(len(y)), X]), np.eye(y.max() + 1)
    Z /= np.abs(Z).max(axis=1, keepdims=True)
    margins = np.einsum("ij,iab->iajb", Z, coding[y][:, None] - coding)
    margins = margins.reshape(-1, Z.shape[1] * len(coding))
    return linprog(-margins.sum(axis=0), -margins, 0 * margins[:, 0], bounds=(-1, 1)).fun < -1e-9


def check(seed):
    """Returns whether the fit warned that it had not converged."""
    X, y, k, alpha = drawn(seed)
    best = min(least_objective(X[:, held], y, alpha) for held in combinations(range(4), k))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver = DashSolver(certify=[True, "auto", False][seed % 3])
        model = DashSubsetClassifier(k, alpha=alpha, solver=solver).fit(X, y)
    said, found = " ".join(str(warning.message) for warning in caught), model.solution_
    assert all(warning.category is DataWarning for warning in caught)
    assert found.lower_bound <= best * (1 + 1e-9) + 1e-6
    if "did not converge" in said:
        assert found.status != "optimal"
        return True
    assert found.objective == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert objective_of(model, X, y) == pytest.approx(best, rel=2e-6, abs=1e-6)
    assert found.status == "optimal" or not solver.certify
    if "separate" in said:
        assert not alpha and is_separable(X[:, model.support_], y)
    return False


@pytest.mark.parametrize("seeds", batches(18), ids=str)
def test_the_fit_is_at_the_optimum_or_rarely_warns(seeds):
    warned = []
    check_each(lambda seed: warned.append(check(seed)), seeds)
    assert sum(warned) <= 1 + len(seeds) // 25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(("classes", "p"), [(2, 60), (3, 60), (2, 4000)])
def test_the_search_finds_signal_behind_a_wild_cell(classes, p, form):
    rng = np.random.default_rng(classes)
    X = rng.normal(size=(400, p))
    y = labels(rng, X[:, :3], classes)
    arguments = {"k": 3, "solver": DashSolver(certify=False, effort=0)}
    clean = DashSubsetClassifier(**arguments).fit(X, y)
    # Cells that bear the clean fit out, in one row, so that the columns look collinear too.
    X[y.argmax(), :2] = 1e11 * np.sign(clean.coef_[-1, :2])
    model = DashSubsetClassifier(**arguments).fit(form(X), y)
    assert model.selected_groups_ == clean.selected_groups_
    others = np.arange(len(y)) != y.argmax()
    without = DashSubsetClassifier(3).fit(X[others, :3], y[others])
    assert model.solution_.objective == pytest.approx(without.solution_.objective)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e9, -1e9, 1e12, -1e12, 1e37, -1e37])
def test_a_criterion_is_proved_beside_a_wild_cell(size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 3))
    y = 1 * (2 * X[:, 0] + 2 * X[:, 1] + rng.logistic(size=80) > 0)
    X[y.argmax(), 0] = size
    subsets = [[], [0], [1], [0, 1]]
    best = min(least_objective(X[:, held], y, 0) + np.log(80) * (len(held) + 1) for held in subsets)
    solver = DashSolver(certify=True)
    for positive in (False, True):
        model = DashSubsetClassifierIC("all", positive=positive, solver=solver).fit(X[:, :2], y)
        assert model.criterion_.min() == pytest.approx(best)
        assert best - 1e-3 < model.criterion_bound_ <= best + 1e-9


def test_a_fit_beyond_float64_warns_and_is_neither_optimal_nor_separated():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3))
    y = 1 * (2 * X[:, 0] - 2 * X[:, 1] + rng.logistic(size=100) > 0)
    X[[y.argmin(), y.argmax()], :2] = 1e30  # The coefficients would have to cancel to 30 digits.
    with pytest.warns(DataWarning, match="did not converge") as caught:
        model = DashSubsetClassifier(2, solver=DashSolver(certify=True)).fit(X, y)
    assert len(caught) == 1
    assert model.solution_.status == "feasible"
    assert model.solution_.lower_bound <= least_objective(X[:, :1] - X[:, 1:2], y, 0)
