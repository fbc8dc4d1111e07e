"""A dozen rebalancings on real markets, and an independent check of their answers.

Each book was bought halfway through its market's history and has drifted for 26 weeks since, by a
factor of 0.7 to 1.4 at most, as the tables have bad prices. No solver chose it.
It is the stocks that were least volatile until then, weighted by the inverse of
their variance; or for a tracker those most correlated with the index, in equal weights; or for a
long-short book 130% of the least volatile against 30% of the most. The fit sees the whole history.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import skdash
from benchmarks.cases import load_returns

TRADING = (
    *("previous_weights", "transaction_costs", "holding_periods", "max_turnover", "max_trades"),
    *("max_leverage", "max_short", "min_position"),
)
_COSTS = {"transaction_costs": 0.002, "holding_periods": 13}
_UTILITY = {"objective": "utility", "risk_aversion": 10.0, "max_weights": 0.15}
_SAFEST = {"objective": "min_variance", "max_weights": 0.15}
_TRACK = {"objective": "min_tracking_error", "max_weights": 0.15}
_SHORT = {"min_weights": -0.1, "max_leverage": 1.6}


@dataclass(frozen=True, eq=False)
class Rebalancing:
    """`held` stocks are rebalanced under the estimator's `terms`. `seed` 0 uses all the weeks."""

    name: str
    market: str
    held: int
    terms: dict[str, Any]
    seed: int = 0

    @property
    def tracks(self) -> bool:
        return self.terms["objective"] == "min_tracking_error"

    @cached_property
    def data(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The returns, and the index's for a tracker. Another seed draws 80% of the weeks."""
        X, y = load_returns(self.market)
        rows = np.random.default_rng(self.seed).random(len(X)) < (0.8 if self.seed else 1)
        return X.to_numpy()[rows], y.to_numpy()[rows] if self.tracks else None

    @cached_property
    def previous(self) -> np.ndarray:
        (X, y), held = self.data, self.held
        half, weights = len(X) // 2, np.zeros(X.shape[1])
        variance = X[:half].var(axis=0)
        order = np.argsort(variance, kind="stable")
        if self.tracks:
            closeness = np.corrcoef(X[:half].T, y[:half])[-1, :-1]
            weights[np.argsort(-closeness, kind="stable")[:held]] = 1 / held
        else:
            shorts = held // 4 * (self.terms.get("min_weights", 0) < 0)
            longs = order[: held - shorts]
            weights[longs] = (1.3 if shorts else 1) / variance[longs] / (1 / variance[longs]).sum()
            weights[order[len(order) - shorts :]] = -0.3 / max(shorts, 1)
        weights *= (1 + X[half : half + 26]).prod(axis=0).clip(0.7, 1.4)
        return weights / weights.sum()

    def estimator(self, *, trading: bool = True, **settings: Any) -> Any:
        """With the terms of trading or without them."""
        terms = self.terms | {"previous_weights": self.previous}
        terms = {name: v for name, v in terms.items() if trading or name not in TRADING}
        kind = skdash.DashIndexTracker if self.tracks else skdash.DashPortfolio
        return kind(**terms, solver=skdash.DashSolver(verbose=False, **settings))

    def objective(self, w: np.ndarray) -> float:
        """From the returns themselves."""
        (X, y), terms = self.data, self.terms
        cost = terms.get("transaction_costs", 0) * np.abs(w - self.previous).sum()
        cost += terms.get("fixed_cost", 0) * np.count_nonzero(w != self.previous)
        cost /= terms.get("holding_periods", 1)
        net = X.mean(axis=0) @ w - cost
        risk = (X @ w - (y if self.tracks else 0)).var(ddof=1)
        if terms["objective"] == "utility":
            return terms["risk_aversion"] * risk - net
        charged = risk + terms.get("cost_aversion", 0) * cost
        return -net if terms["objective"] == "max_return" else charged

    def check(self, w: np.ndarray, tolerance: float = 1e-8) -> None:
        """Raise if w breaks a constraint."""
        terms, held = self.terms, w[w != 0]
        used = {
            "k": len(held),
            "max_weights": held.max(),
            "max_turnover": np.abs(w - self.previous).sum(),
            "max_trades": np.count_nonzero(w != self.previous),
            "max_leverage": np.abs(w).sum(),
            "max_volatility": (self.data[0] @ w).std(ddof=1),
        }
        broken = [n for n, value in used.items() if value > terms.get(n, np.inf) * (1 + tolerance)]
        broken += ["min_weights"] * bool(held.min() < terms.get("min_weights", 0))
        broken += ["min_position"] * bool(np.abs(held).min() < terms.get("min_position", 0))
        broken += ["budget"] * bool(abs(w.sum() - 1) > tolerance)
        if broken:
            raise AssertionError(f"{self.name} breaks {broken}")


CASES = [
    Rebalancing("costs", "sp500_weekly", 20, {"k": 20, **_UTILITY, **_COSTS}),
    Rebalancing("turnover", "sp500_weekly", 15, {"k": 15, **_SAFEST, "max_turnover": 0.5}),
    Rebalancing("trades", "sp500_weekly", 25, {"k": 25, **_UTILITY, **_COSTS, "max_trades": 8}),
    Rebalancing(
        "130/30",
        "sp500_weekly",
        28,
        {"k": 28, **_UTILITY, **_COSTS, **_SHORT, "min_position": 0.02},
    ),
    Rebalancing("tracker", "indtrack6", 20, {"k": 20, **_TRACK, "max_turnover": 0.4}),
    Rebalancing(
        "tracker, trades",
        "indtrack6",
        30,
        {"k": 30, **_TRACK, "max_trades": 10, "min_position": 0.01},
    ),
    Rebalancing("selling down", "indtrack6", 40, {"k": 20, **_SAFEST, "max_turnover": 1.0}),
    Rebalancing(
        "volatility",
        "indtrack6",
        15,
        {"k": 15, "objective": "max_return", "max_weights": 0.15, **_COSTS, "max_volatility": 0.02},
    ),
    Rebalancing("large tracker", "indtrack7", 40, {"k": 40, **_TRACK, "max_turnover": 0.5}),
    Rebalancing(
        "large, costs", "indtrack7", 30, {"k": 30, **_UTILITY, **_COSTS, "max_turnover": 0.8}
    ),
    Rebalancing(
        "large, trades",
        "indtrack7",
        20,
        {"k": 20, **_SAFEST, "max_trades": 12, "max_turnover": 0.7},
    ),
    Rebalancing(
        "large, long-short", "indtrack7", 24, {"k": 24, **_SAFEST, **_SHORT, "max_turnover": 1.0}
    ),
]
