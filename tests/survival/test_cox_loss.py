"""The compiled loss, against its definition."""

import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdash.core import Cox
from tests.draws import batches, check_each
from tests.survival.partial_likelihood import Definition, outcomes


def drawn(rng, n=25):
    time, event = rng.integers(rng.choice([1, 4, 15, 10**6]), size=n), rng.random(n) < rng.random()
    event[rng.integers(n)] = True
    order, weights = np.lexsort((event, -time)), 10 ** (rng.choice([0, 3]) * rng.uniform(-1, 1, n))
    y = outcomes(time[order], event[order])
    return Cox(time[order], event[order], weights), y, weights


def exactly(y, weights, eta):
    """The deviance and minus half its gradient, as 60-digit decimals."""
    time, event = y["time"].to_numpy(), y["event"].to_numpy()
    weights, eta = (np.array([Decimal(value) for value in each]) for each in (weights, eta))
    deviance, slope = Decimal(0), weights * event
    for when in np.unique(time[event]):
        tied, rows = event & (time == when), np.flatnonzero(time >= when)
        count, top = int(tied.sum()), eta[rows].max()
        mean, hazards = weights[tied].sum() / count, weights[rows] * np.exp(eta[rows] - top)
        for gone in range(count):
            terms = hazards * (1 - tied[rows] * (Decimal(gone) / count))
            deviance += 2 * mean * (terms.sum() / mean).ln()
            slope[rows] -= mean * terms / terms.sum()
        deviance += 2 * weights[tied] @ (top - eta[tied])
    return deviance, slope


@pytest.mark.parametrize("seeds", batches(50))
def test_the_derivatives_are_those_of_the_definition(seeds):
    def check(seed):
        loss, y, weights = drawn(rng := np.random.default_rng(seed))
        eta, X = rng.choice([0, 1, 30, 3000]) * rng.normal(size=25), rng.normal(size=(25, 3))
        definition, close = Definition(y, weights), {"rtol": 1e-9, "atol": 1e-11 * loss.mass}
        deviance, neg_gradient, curvature = pickle.loads(pickle.dumps(loss)).at(eta)
        slope, root = definition.derivatives(eta, X)
        own_root, own_slope = loss.root_times(curvature, X.T.copy())
        assert_allclose(deviance, definition.deviance(eta), **close)
        assert_allclose([neg_gradient[0] @ X, own_slope], [slope, slope], **close)
        assert_allclose(own_root @ own_root.T, root.T @ root, **close)
        product = loss.hessian_times(curvature, X[:, 0].copy())[0]
        assert_allclose(product @ X, root[:, 0] @ root, **close)
        chances = definition.chances(eta)[0]
        losses = (chances @ X[:, 0])[:, None] - X[:, 0]
        shrinkage = loss.shrinkage_at(curvature, X[:, 0].copy())
        assert losses[chances > 1e-300].max() - 1e-9 <= shrinkage
        assert shrinkage <= losses[definition.offsets > -np.inf].max() + 1e-9

    check_each(check, seeds)


@pytest.mark.parametrize("seeds", batches(50))
def test_the_bound_on_the_conjugate_holds_in_exact_arithmetic_and_is_tight(seeds):
    def check(seed):
        loss, y, weights = drawn(rng := np.random.default_rng(seed), 12)
        eta = rng.choice([0, 1, 30, 700]) * rng.normal(size=12) + rng.choice([0, 1e6])
        eta[rng.integers(12)] += rng.choice([0, -1e9, 1e9])
        eta = np.sort(eta) if rng.random() < 0.3 else eta  # It orders the events.
        gradient = loss.gradient_at(eta)[1][0]
        with localcontext(prec=60):
            deviance, slope = exactly(y, weights, eta)
            conjugate = -2 * slope @ [Decimal(value) for value in eta] - deviance
            for u in (rng.normal(size=12), gradient):
                bound, (distance,) = loss.conjugate_near_at(eta, u)
                assert (abs(slope - [Decimal(value) for value in u]) <= distance).all()
                assert conjugate <= bound
        assert distance.max() <= 1e-11 * loss.mass
        assert bound - float(conjugate) <= 1e-10 * loss.mass * (1 + np.abs(eta).max())

    check_each(check, seeds)


@pytest.mark.parametrize("seeds", batches(50))
def test_ignoring_outcomes_only_lowers_the_deviance(seeds):
    def check(seed):
        loss, *_ = drawn(rng := np.random.default_rng(seed))
        marks = loss.marks_at(np.sort(rng.normal(size=25)) + rng.normal(size=25) / 9, 0.9)
        for eta in rng.normal(size=(5, 25)):
            assert 0 <= loss.at(eta, marks)[0] <= loss.at(eta)[0] * (1 + 1e-13)

    check_each(check, seeds)


def test_rows_out_of_order_are_refused():
    for time, event in (([1, 2], [1, 1]), ([1, 1], [1, 0])):
        with pytest.raises(ValueError, match="latest first"):
            Cox(time, event, [1, 1])
