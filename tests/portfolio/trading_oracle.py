"""The best rebalancing of a small book, found without any of skdash.

Each asset is out, kept, long or short. Every choice that the counts allow is a conic program for
Clarabel, in the weights w, d ≥ |w − w₀| and g ≥ |w|. All of them are multiples t of the portfolio:
t is 1, except for the Sharpe ratio, where the volatility is fixed in its place.
"""

from itertools import product

import clarabel
import numpy as np
import pandas as pd

from tests.oracle import as_csc

DEFAULTS = {
    "min_weights": 0.0, "max_weights": 1.0, "budget": 1.0, "min_position": 0.0, "min_assets": 0,
    "transaction_costs": 0.0, "holding_periods": 1, "risk_aversion": 1.0, "risk_free_rate": 0.0,
    "include": [], "exclude": [], "exposure_limits": {}, "group_limits": {},
    "cost_aversion": 0.0, "fixed_cost": 0.0, "conflicts": [], "group_counts": {},
}  # fmt: skip


class Book:
    """The arguments of an estimator, by position, on the returns X and perhaps an index y."""

    def __init__(self, X, y, arguments):
        self.given = DEFAULTS | {
            key: v for key, v in arguments.items() if v is not None or key in DEFAULTS
        }
        self.X, self.y, self.p = np.asarray(X), y, X.shape[1]
        self.previous = np.asarray(self.given.get("previous_weights", np.zeros(self.p)))
        self.rates = np.full(self.p, self["transaction_costs"]) / self["holding_periods"]
        self.lower = np.full(
            self.p, -np.inf if self["min_weights"] is None else self["min_weights"]
        )
        self.upper = np.full(self.p, np.inf if self["max_weights"] is None else self["max_weights"])
        self.least = np.full(self.p, self["min_position"])
        if "previous_weights" not in self.given:
            self.given |= {"max_turnover": None, "max_trades": None, "max_trade": None}
        self.fee = self["fixed_cost"] / self["holding_periods"]
        self.reach = np.full(self.p, np.inf if self["max_trade"] is None else self["max_trade"])
        self.is_free = np.isin(range(self.p), self["exclude"]) & (self.previous != 0)
        self.is_free &= self["forced_sales"] == "free"

    def __getitem__(self, name):
        return self.given.get(name)

    def rows(self):
        """(coefficients, low, high), with None for an open end."""
        yield np.ones(self.p), self["budget"], self["budget"]
        for factor, ends in self["exposure_limits"].items():
            yield np.asarray(self["exposures"])[:, factor], *ends
        for group, ends in self["group_limits"].items():
            yield 1.0 * (np.array(self["groups"]) == group), *ends

    def meets_rules(self, held):
        """Whether these assets meet `conflicts` and `group_counts`."""
        counts = [(held[rivals].sum(), 0, 1) for rivals in self["conflicts"]]
        for group, ends in self["group_counts"].items():
            counts.append((held[np.array(self["groups"]) == group].sum(), *ends))
        return all(low <= count <= high for count, low, high in counts)

    def costs(self, w):
        return self.rates @ np.abs(w - self.previous) + self.fee * (w != self.previous).sum()

    def counted_turnover(self, w):
        """The proceeds of the free sales pay for purchases, and those of free covers for sales."""
        trades, proceeds = (w - self.previous)[~self.is_free], self.previous[self.is_free].sum()
        bought, sold = trades.clip(min=0).sum(), -trades.clip(max=0).sum()
        return max(bought - max(proceeds, 0), 0) + max(sold - max(-proceeds, 0), 0)

    def net(self, w):
        return self.X.mean(axis=0) @ w - self.costs(w)

    def objective(self, w):
        """With an index, the risk is that of the return less the index's."""
        risk = (self.X @ w - (0 if self.y is None else self.y)).var(ddof=1)
        charged = risk + self["cost_aversion"] * self.costs(w)
        return {
            "utility": lambda: self["risk_aversion"] * risk - self.net(w),
            "min_variance": lambda: charged,
            "max_return": lambda: -self.net(w),
            "max_sharpe": lambda: -(self.net(w) - self["risk_free_rate"]) / risk**0.5,
            "min_tracking_error": lambda: charged,
        }[self["objective"]]()

    def violations(self, w, tolerance=2e-8):
        """The names of the constraints that w breaks. Counts and bounds are judged exactly."""
        held, size = (w != 0) | np.isin(range(self.p), self["include"]), np.abs(w).sum()
        unit = self.X.std()
        limited = {
            "k": (held.sum(), 0),
            "max_trades": (np.count_nonzero(w != self.previous) - 2 * self.is_free.sum(), 0),
            "max_turnover": (self.counted_turnover(w), tolerance * size),
            "max_leverage": (size, tolerance * size),
            "max_short": (-w.clip(max=0).sum(), tolerance * size),
            "max_volatility": ((self.X @ w).std(ddof=1), tolerance * unit),
            "max_tracking_error": (
                (self.X @ w - (0 if self.y is None else self.y)).std(ddof=1),
                tolerance * unit,
            ),
        }
        broken = {
            name: self[name] is not None and value > self[name] + room
            for name, (value, room) in limited.items()
        }
        broken |= {
            "min_assets": held.sum() < self["min_assets"],
            "rules": not self.meets_rules(held),
            "max_trade": (np.abs(w - self.previous) > self.reach + 1e-12).any(),
            "exclude": held[self["exclude"]].any(),
            "bounds": (
                held & ((w < self.lower) | (w > self.upper) | (np.abs(w) < self.least))
            ).any(),
            "min_return": self["min_return"] is not None
            and self.net(w) < self["min_return"] - tolerance * unit,
            "rows": any(
                (low is not None and a @ w < low - tolerance * size)
                or (high is not None and a @ w > high + tolerance * size)
                for a, low, high in self.rows()
            ),
        }
        return [name for name, is_broken in broken.items() if is_broken]

    def choices(self, i):
        """(low, high, held, traded) for one asset."""
        low, high, least, old = self.lower[i], self.upper[i], self.least[i], self.previous[i]
        found = [] if i in self["include"] else [(0.0, 0.0, 0, old != 0)]
        if i in self["exclude"]:
            return found
        spans = [(max(low, least), high), (low, min(high, -least))] if least else [(low, high)]
        found += [(a, b, 1, 1) for a, b in spans if a <= b]
        if (self["max_trades"] is not None or self.fee) and any(a <= old <= b for a, b in spans):
            found += [(old, old, 1, 0)] if old or i in self["include"] else []
        return found

    def best(self):
        """The least objective: inf if nothing is feasible."""
        program, best = _Program(self), np.inf
        trades = self.p if self["max_trades"] is None else self["max_trades"]
        trades += 2 * self.is_free.sum()
        for choice in product(*map(self.choices, range(self.p))):
            low, high, held, traded = np.array(choice, dtype=float).T
            low = np.maximum(low, self.previous - self.reach)
            high = np.minimum(high, self.previous + self.reach)
            if (low > high).any() or not self.meets_rules(held):
                continue
            budget = self["budget"]
            if budget is not None and not low.sum() - 1e-9 <= budget <= high.sum() + 1e-9:
                continue
            if self["min_assets"] <= held.sum() <= self["k"] and traded.sum() <= trades:
                best = min(best, program.least(low, high, traded.sum()))
        return best


class _Program:
    """Each constraint is a row r with r @ (w, d, g, t) in a cone. Returns are over `unit`."""

    def __init__(self, book):
        self.book, p, self.unit = book, book.p, book.X.std()
        basis = np.eye(3 * p + 1)
        self.w, self.t = w, t = basis[:p], basis[-1]
        d, g = basis[p : 2 * p], basis[2 * p : -1]
        moved = w - np.outer(book.previous, t)
        net = (book.X.mean(axis=0) @ w - book.rates @ d) / self.unit
        self.equal, self.above = [], [t, *(d - moved), *(d + moved), *(g - w), *(g + w)]
        for a, low, high in book.rows():
            if low == high and low is not None:
                self.equal.append(a @ w - low * t)
            else:
                self.above += [
                    sign * (a @ w - end * t)
                    for sign, end in ((1, low), (-1, high))
                    if end is not None
                ]
        if book["max_turnover"] is not None:
            proceeds, counts = book.previous[book.is_free].sum(), ~book.is_free
            bought = (d + moved)[counts].sum(axis=0) / 2 - max(proceeds, 0) * t
            sold = (d - moved)[counts].sum(axis=0) / 2 - max(-proceeds, 0) * t
            parts = [bought + sold, bought, sold] if proceeds else [bought + sold]
            self.above += [book["max_turnover"] * t - used for used in parts]
        for name, used in (("max_leverage", g), ("max_short", (g - w) / 2)):
            self.above += [] if book[name] is None else [book[name] * t - used.sum(axis=0)]
        floor = book["min_return"]
        self.floors = [] if floor is None else [net - floor / self.unit * t]
        # d and g need no more than this, and an interior-point method likes a bounded set.
        self.above += [100 * t - row for row in (*d, *g)]

        table = pd.DataFrame(book.X).assign(y=0.0 if book.y is None else book.y)
        root = np.linalg.qr((table - table.mean()) / self.unit / np.sqrt(len(table) - 1), "r")
        risk = root[:, :p] @ w
        lag = risk - np.outer(root[:, p], t)
        self.cones = [
            np.vstack([book[name] / self.unit * t, rows])
            for name, rows in (("max_volatility", risk), ("max_tracking_error", lag))
            if book[name] is not None
        ]
        self.risk, aversion = risk, book["risk_aversion"] * self.unit
        charge = book["cost_aversion"] * book.rates @ d / self.unit**2
        self.P, self.q, self.scale = {
            "utility": (2 * aversion * lag.T @ lag, -net, self.unit),
            "min_variance": (2 * risk.T @ risk, charge, self.unit**2),
            "max_return": (0 * basis, -net, self.unit),
            "max_sharpe": (0 * basis, book["risk_free_rate"] / self.unit * t - net, 1.0),
            "min_tracking_error": (2 * lag.T @ lag, charge, self.unit**2),
        }[book["objective"]]
        # The weight of a fee in the objective, which is over `scale`.
        is_pure_risk = book["objective"] in ("min_variance", "min_tracking_error")
        self.fee_weight = book["cost_aversion"] / self.unit if is_pure_risk else 1.0
        self.P = as_csc(np.triu(self.P))
        self.settings = clarabel.DefaultSettings()
        self.settings.verbose = False
        self.settings.tol_gap_abs = self.settings.tol_gap_rel = self.settings.tol_feas = 1e-10

    def least(self, low, high, trades):
        w, t, fixed = self.w, self.t, low == high
        equal, above = [*self.equal, *(w[fixed] - np.outer(low[fixed], t))], list(self.above)
        fees = trades * self.book.fee / self.unit * t
        above += [floor - fees for floor in self.floors]
        q = self.q + self.fee_weight * fees
        for sign, end in ((1, low), (-1, high)):
            chosen = ~fixed & np.isfinite(end)
            above += list(sign * (w[chosen] - np.outer(end[chosen], t)))
        is_ratio = self.book["objective"] == "max_sharpe"
        blocks = [np.reshape(equal, (-1, len(t))), np.array(above), *self.cones]
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above))]
        cones += [clarabel.SecondOrderConeT(len(cone)) for cone in self.cones]
        # The last block fixes the multiple: t = 1, or a volatility of at most 1.
        last = np.vstack([0 * t, self.risk]) if is_ratio else -t[None]
        cones.append(clarabel.SecondOrderConeT(len(last)) if is_ratio else clarabel.ZeroConeT(1))
        matrix = np.vstack([*blocks, last])
        b = np.zeros(len(matrix))
        b[-len(last)] = 1.0
        found = clarabel.DefaultSolver(self.P, q, as_csc(-matrix), b, cones, self.settings).solve()
        if "Solved" not in str(found.status) or (is_ratio and found.obj_val > -1e-7):
            return np.inf
        return found.obj_val * self.scale


def random_rebalancing(seed, p=None):
    """(X, y, arguments) that mix every term. y is None unless the objective needs a tracker."""
    rng = np.random.default_rng([13, seed])
    p = p or int(rng.integers(4, 7))
    k, unit = int(rng.integers(2, min(p, 4) + 1)), 10.0 ** rng.choice([-2, -2, -2, -4, 0])
    common = rng.normal(size=(40, 2)) @ rng.normal(0.6, 0.5, (2, p))
    own = rng.uniform(0.3, 1.5, p) * rng.choice([1, 1, 1, 1e-2])
    X = unit * (common + own * rng.normal(size=(40, p)) + rng.normal(0.15, 0.15, p))
    if rng.random() < 0.1:
        X[:, 1] = X[:, 0]

    def maybe(chance, value):
        return value if rng.random() < chance else None

    shorts, tracks = rng.random() < 0.5, rng.random() < 0.25
    y = X @ rng.dirichlet(np.ones(p)) + unit * rng.normal(0, 0.2, 40) if tracks else None
    old = (
        rng.dirichlet(np.ones(p))
        * (rng.random(p) < 0.6)
        * rng.choice([1, 1, 1, -0.5 if shorts else 1], p)
    )
    old = old / old.sum() if old.sum() > 0.2 and rng.random() < 0.9 else old
    typical = X.std(axis=0, ddof=1).mean()
    objectives = (
        ["min_tracking_error", "max_return"]
        if tracks
        else ["utility", "utility", "min_variance", "max_return", "max_sharpe"]
    )
    arguments = {
        "k": k,
        "objective": str(rng.choice(objectives)),
        "previous_weights": maybe(0.85, old),
        "transaction_costs": maybe(0.7, unit * rng.uniform(0, 0.2, p) * (rng.random(p) < 0.8)),
        "holding_periods": maybe(0.3, 4),
        "max_turnover": maybe(0.4, rng.uniform(0.1, 1.6)),
        "max_trades": maybe(0.35, int(rng.integers(1, p))),
        "max_leverage": maybe(0.4 * shorts + 0.05, rng.uniform(0.95, 2)),
        "max_short": maybe(0.3 * shorts, rng.uniform(0, 0.4)),
        "min_position": maybe(0.35, rng.uniform(0.02, 0.25, p)),
        "min_weights": -rng.uniform(0.1, 0.7, p) if shorts else maybe(0.25, 0.08),
        "max_weights": maybe(0.5, rng.uniform(0.35, 1.1, p)),
        "min_return": maybe(0.15, np.quantile(X.mean(axis=0), 0.3)),
        "max_volatility": maybe(0.3, typical * rng.uniform(0.55, 1.1)),
        "include": maybe(0.15, [0]),
        "exclude": maybe(0.15, [p - 1]),
        "exposures": (loadings := rng.normal(size=(p, 2))),
        "exposure_limits": maybe(0.25, {1: (np.median(loadings[:, 1]) - 0.2, maybe(0.5, 0.9))}),
        "groups": [i % 2 for i in range(p)],
        "group_limits": maybe(0.2, {0: (0.2, 0.7)}),
    }
    if tracks:
        arguments["max_tracking_error"] = maybe(0.6, typical * rng.uniform(0.15, 0.7))
    else:
        arguments["risk_aversion"] = rng.choice([0.02, 0.3, 3]) / unit
        arguments["risk_free_rate"] = maybe(0.3, 0.02 * unit)
    if arguments["min_position"] is not None:
        arguments["min_assets"] = maybe(0.3, k)
    arguments = {name: value for name, value in arguments.items() if value is not None}
    if shorts and arguments["objective"] != "max_sharpe":
        arguments |= maybe(0.25, {"budget": maybe(0.6, 0.0)}) or {}
        if (
            arguments["objective"] in ("min_variance", "min_tracking_error")
            or "max_leverage" in arguments
        ):
            arguments |= maybe(0.4, {"min_weights": None, "max_weights": None}) or {}
    return X, y, arguments


def random_desk(seed, p=None):
    """`random_rebalancing`, with fixed costs, limits on single trades and free forced sales."""
    rng = np.random.default_rng([23, seed])
    X, y, arguments = random_rebalancing(seed, p or int(rng.integers(4, 6)))
    p, unit = X.shape[1], X.std()
    if rng.random() < 0.85:
        arguments["fixed_cost"] = min(unit * 10 ** rng.uniform(-3.5, -1), 0.5)
    if rng.random() < 0.35:
        limits = np.where(rng.random(p) < 0.3, np.inf, rng.uniform(0.05, 0.7, p))
        arguments["max_trade"] = limits if rng.random() < 0.6 else rng.uniform(0.2, 0.7)
    if rng.random() < 0.4:
        arguments |= {"forced_sales": "free", "exclude": [p - 1]}
        arguments |= {"max_turnover": rng.uniform(0, 0.6)} if rng.random() < 0.5 else {}
    if rng.random() < 0.3:
        arguments["min_return"] = np.quantile(X.mean(axis=0), rng.uniform(0, 0.5))
    if arguments["objective"] in ("min_variance", "min_tracking_error") and rng.random() < 0.7:
        arguments["cost_aversion"] = unit * 10 ** rng.uniform(-1, 1)
    if y is not None and rng.random() < 0.3:
        arguments |= {"objective": "utility", "risk_aversion": 1 / unit, "cost_aversion": 0.0}
        arguments["max_weights"] = 1.0
        arguments["min_weights"] = -0.5 * (arguments.get("budget", 1) != 1)
    if arguments["objective"] == "max_sharpe" and rng.random() < 0.4:
        arguments["budget"] = 0.0 if np.min(arguments.get("min_weights", 0)) < 0 else None
    return X, y, arguments
