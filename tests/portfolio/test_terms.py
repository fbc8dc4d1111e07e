"""A term is one object: listing it is enough for the fit, the reports and the backtest."""

from dataclasses import fields

import numpy as np
import pytest

from skdash import DashIndexTracker, DashPortfolio, walk_forward
from skdash.core import Limit
from skdash.portfolio.terms import catalogue
from skdash.portfolio.terms.term import Term
from skdash.portfolio.terms.usage import of_limits


class TradeInTheFirstAsset(Term):
    argument, depends_on_holdings = "first_trade", True

    def is_set(self, optimiser):
        return isinstance(optimiser, DashPortfolio)

    def state(self, problem, context):
        if not context.account.is_given:
            return problem
        first = np.eye(problem.size)[0]
        limit = Limit.of(self.argument, 0.1, problem.size, traded=first, quantity="a trade")
        return context.with_limit(problem, limit)

    def usages(self, problem, x):
        return of_limits(problem, x, self.argument)


def test_a_listed_term_is_met_reported_and_told_what_is_held(X, monkeypatch):
    monkeypatch.setattr(catalogue, "ALL_TERMS", [*catalogue.ALL_TERMS, TradeInTheFirstAsset()])
    model = DashPortfolio(3, objective="min_variance", previous_weights={X.columns[0]: 1.0})
    assert model.fit(X).weights_[0] == pytest.approx(0.9)
    assert "first_trade" in model.explain().attrs["binding"]
    assert "0.1 (at most 0.1)" in model.summary()
    result = walk_forward(model, X, train_size=60, test_size=20)
    assert result.weights.iloc[:, 0].tolist() == pytest.approx([0.9, 0.8, 0.7])


def test_each_term_has_an_argument_of_its_own():
    arguments = [term.argument for term in catalogue.ALL_TERMS]
    assert len(set(arguments)) == len(arguments)
    assert set(arguments) <= {field.name for field in fields(DashIndexTracker)}
