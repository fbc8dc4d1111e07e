"""What the windows of a backtest see of X and y, which depends on whether the estimator uses y."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags

from skdash.core import Indices
from skdash.portfolio.backtest.nested import parts_of
from skdash.portfolio.benchmark import Benchmark, checked_with_index
from skdash.tables.messages import label, warn
from skdash.tables.returns import Returns, checked_returns

# Estimators from these modules use y only where their tags or signatures say so.
_DECLARE_THEIR_Y = ("skdash.", "sklearn.", "skfolio.pre_selection.")


@dataclass(frozen=True, eq=False)
class Windows:
    """All the periods of a backtest, and its benchmark.

    With `pairs`, the estimator needs y, and trains on the periods that X and y share.
    """

    returns: Returns
    benchmark: Benchmark | None = None
    pairs: bool = False

    @classmethod
    def of(cls, estimator: BaseEstimator, X: Any, y: Any, missing: str) -> Windows:
        """Check X and y."""
        if y is None:
            return cls(checked_returns(X, missing=missing))
        takers = list(_takers_of_y(estimator))
        if any(is_required for _, is_required in takers):
            return cls(*checked_with_index(X, y, missing), pairs=True)
        returns, benchmark = checked_returns(X, missing=missing), Benchmark.of(X, y)
        if takers:
            returns = _with_optional_y(returns, benchmark, takers[0][0])
        return cls(returns, benchmark)

    def training(self, rows: Indices) -> Returns:
        """A view where the rows are adjacent, since all the windows may be held at once."""
        adjacent = np.ptp(rows) < len(rows)
        window = self.returns.take(slice(rows[0], rows[-1] + 1) if adjacent else rows)
        return self.benchmark.paired(window) if self.benchmark and self.pairs else window


def _takers_of_y(estimator: BaseEstimator) -> Iterator[tuple[str, bool]]:
    """The name of each part that could use y, and whether it cannot do without."""
    for part in parts_of(estimator):
        if not (isinstance(part, BaseEstimator) or part is estimator) or not hasattr(part, "fit"):
            continue
        name, needs = type(part).__name__, _needs_argument(part.fit, 1)
        if needs or (isinstance(part, BaseEstimator) and get_tags(part).target_tags.required):
            yield name, True
        elif not part.fit.__module__.startswith(_DECLARE_THEIR_Y):
            yield name, False
        scoring = getattr(part, "scoring", None)
        for scorer in parts_of(list(scoring) if isinstance(scoring, set) else scoring):
            if isinstance(scorer, str):
                yield name, True
            elif callable(scorer) and (needs := _needs_argument(scorer, 2)) is not None:
                yield f"The scoring of {name}", needs


def _needs_argument(function: Callable[..., Any], place: int) -> bool | None:
    """Whether the argument at this place has no default; None if the function takes none there."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # Compiled code need not have a signature.
        return False
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters[: place + 1]):
        return False
    if len(parameters) <= place or parameters[place].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        return None
    return parameters[place].default is inspect.Parameter.empty


def _with_optional_y(returns: Returns, benchmark: Benchmark, name: str) -> Returns:
    """All the rows from y's first return to its last, with a y of 0 where the index is closed."""
    own = benchmark.on_dates_of(returns)
    known = np.flatnonzero(~np.isnan(own))
    if len(known) < 2:
        raise ValueError(f"y has a return for {len(known)} of the periods of X, but needs 2.")
    index, first, last = returns.frame.index, known[0], known[-1]
    changes = []
    if last - first + 1 < len(returns):
        changes.append(f"only the rows from {label(index[first])} to {label(index[last])} are used")
    if holidays := last - first + 1 - len(known):
        changes.append(f"it is given a y of 0 in {holidays} periods")
    if changes:
        warn(
            f"y lacks some periods of X. {name} may use y, so {' and '.join(changes)}. If it does "
            "use y, make y an argument with no default: X is then compounded over the gaps. If "
            "it does not, the zeros change nothing."
        )
    target = np.nan_to_num(benchmark.over(returns)[0])
    return replace(returns, target=target).take(slice(first, last + 1))
