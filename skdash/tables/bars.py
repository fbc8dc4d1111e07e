"""One asset's open, high, low and close, known by their numbers and not by their names.

The high is never below the other three, the low never above, and each open is near the close
before it. Distinct assets can lie in that order too, as the yields of a curve do. So four such
columns count as bars only if that explains them far better than separate prices would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skdash.core import Floats, Indices, Mask

# The rows that are judged, the rows that shortlist pairs of columns, and the shortlist's length.
SAMPLE_ROWS, _SHORTLIST_ROWS, _SHORTLIST = 400, 24, 40
_MOST_COLUMNS = 256
# Vendors' files have a few closes outside the day's range.
_BAD_ROWS = 0.03
# In mean moves of the close: the widest mean range, and the smallest difference that matters.
_WIDEST_RANGE, _RESOLUTION = 10.0, 0.03
# Log likelihood ratios: what four columns need to be bars, and what a column of volumes adds.
_CERTAIN, _VOLUME = 5.0, 12.0
# Neither model is exact, so a slight lead in each of many rows proves nothing.
_LEAD_A_ROW = 0.15
# Bars with more evidence than this are worth a warning, whatever their shape.
_POSSIBLE = -3.5
# In few rows real bars can have less, down to `_UNLIKELY`, and their shape decides. Among more
# prices than bars and an adjusted close have, some four would have that shape by chance.
_FEW_ROWS, _FEW_PRICES, _UNLIKELY = 60, 5, -21.0
# That shape. The mean range is at most so many mean moves of the close, and from open to close is
# at least this share of it. The high's and the low's margins vary by this share of their mean.
_USUAL_RANGE, _LEAST_BODY, _LEAST_VARIATION = 4.5, 0.18, 0.3


class Steps(NamedTuple):
    """Some rows of a table, and for each the row of the period before."""

    now: Floats
    before: Floats

    def logs(self) -> Steps:
        """Their logarithms, with NaN for what is no price."""
        return Steps(*(np.log(np.where((x > 0) & (x < np.inf), x, np.nan)) for x in self))


class Bars(NamedTuple):
    """The columns' positions. `evidence` is positive if they are surely bars."""

    evidence: float
    open: int
    high: int
    low: int
    close: int


def spread_rows(count: int, most: int = SAMPLE_ROWS) -> Indices:
    """At most so many positions, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)


def find_bars(steps: Steps) -> list[Bars]:
    """Each set of four columns that has the shape of bars, the likeliest first."""
    columns = np.flatnonzero(are_like_prices(steps))[:_MOST_COLUMNS]
    if len(columns) < 4 or len(steps.now) < 2:
        return []
    logs = Steps(steps.now[:, columns], steps.before[:, columns]).logs()
    # The more columns there are, the more sets of four look like bars by chance.
    needed = _CERTAIN + 4 * np.log(len(columns) / 4)
    moves, volume = _moves(logs), _moves(steps.logs())[is_like_volume(steps)].max(initial=0)
    found = []
    for open_, close in _shortlist(logs):
        if (bounds := _bounds(logs, [open_, close])) is None:
            continue
        four = [open_, *bounds, close]
        evidence = _log_likelihood_ratio(logs.now[:, four], logs.before[:, four])
        # A fund's bars have one price four times, and a volume of 0.
        is_flat = not (logs.now[:, bounds[0]] > logs.now[:, bounds[1]]).any()
        if volume > 2 * moves[close] or (is_flat and (steps.now == 0).all(axis=0).any()):
            evidence = max(evidence, 0) + _VOLUME
        found.append(Bars(evidence - needed, *columns[four].tolist()))
    return sorted(found, reverse=True)


def doubtful_bars(steps: Steps, found: list[Bars]) -> Bars | None:
    """The likeliest of `found` that could well be bars, where none is surely so."""
    if found and found[0].evidence > _POSSIBLE:
        return found[0]
    if len(steps.now) > _FEW_ROWS or are_like_prices(steps).sum() > _FEW_PRICES:
        return None
    possible = (bars for bars in found if bars.evidence > _UNLIKELY)
    return next((bars for bars in possible if _has_usual_shape(steps, bars)), None)


def high_and_low(steps: Steps, close: int) -> tuple[int, int] | None:
    """The columns that enclose a known close, if any do."""
    return _bounds(steps.logs(), [close]) if len(steps.now) else None


def are_between(values: Floats, low: Floats, high: Floats) -> Mask:
    """Which columns of `values` stay in each row's range."""
    outside = (values < low[:, None]) | (values > high[:, None])
    known = ~np.isnan(values + (low + high)[:, None])
    enough = 2 * known.sum(axis=0) > (~np.isnan(low + high)).sum()
    return enough & (outside.sum(axis=0) <= _BAD_ROWS * known.sum(axis=0) + 0.5)


def possible_closes(steps: Steps, found: list[Bars]) -> list[int]:
    """The column that the next open follows best, then those that could be the close as well."""
    logs, best = steps.logs(), found[0]
    inside = are_between(logs.now, logs.now[:, best.low], logs.now[:, best.high])
    inside[[best.high, best.low]] = False
    gaps = {
        (o, c): np.abs(logs.now[:, o] - logs.before[:, c])
        for o in np.flatnonzero(inside).tolist()
        for c in np.flatnonzero(inside).tolist()
        if not np.array_equal(logs.now[:, o], logs.now[:, c], equal_nan=True)
    }
    if not gaps:
        return [best.close]
    least = min(gaps, key=lambda pair: float(_mean(np.minimum(gaps[pair], 0.2))))
    rivals = [pair[1] for pair, gap in gaps.items() if not _is_clearly_less(gaps[least], gap)]
    # Bars outside this range are another asset's.
    others = [bars.close for bars in found if bars.evidence > 0 and not inside[bars.close]]
    others = [column for column in others if column not in (best.high, best.low)]
    closes = [least[1]]
    for column in (*rivals, *others):
        if not any(move_together(steps, column, close) for close in closes):
            closes.append(column)
    return closes


def move_together(steps: Steps, first: int, second: int) -> bool:
    """Whether two columns have the same return in most rows, as a close and its adjustment do."""
    now, before = Steps(*(x[:, [first, second]] for x in steps)).logs()
    ours, theirs = (now - before).T
    moved = np.abs(ours) + np.abs(theirs) > 0
    same = np.abs(ours - theirs) <= 0.1 * np.abs(theirs)
    return first == second or same[moved].sum() > 0.6 * moved.sum()


def are_like_prices(steps: Steps) -> Mask:
    """The columns that are positive, and usually near their last value."""
    now, before = steps.logs()
    known = (~np.isnan(now - before)).sum(axis=0)
    signed = (steps.now < 0).sum(axis=0) > _BAD_ROWS * known
    return ~signed & (2 * (np.abs(now - before) < 0.3).sum(axis=0) > known)


def is_like_volume(steps: Steps) -> Mask:
    """The columns of large numbers that jump in most rows. For whole numbers less will do."""
    now, before = steps.logs()
    whole = ~(np.floor(steps.now) < steps.now).any(axis=0)
    least = np.where(whole, 0.1, 0.25 if len(now) >= 5 else np.inf)
    jumps = (np.abs(now - before) > least).sum(axis=0)
    return ~(steps.now < 0).any(axis=0) & (_mean(now) > np.log(100)) & (2 * jumps > len(now))


def volumes_among_prices(steps: Steps) -> list[int]:
    """The columns that are like volumes, and move several times as far as the prices do."""
    volumes = is_like_volume(steps)
    if len(steps.now) < 10 or not volumes.any():
        return []
    moves, prices = _moves(steps.logs()), are_like_prices(steps) & ~volumes
    usual = np.median(moves[prices]) if prices.any() else np.inf
    return np.flatnonzero(volumes & (moves > 4 * usual)).tolist()


def returns_of_bars(returns: Floats) -> list[int]:
    """The columns that are the changes in one asset's open, high, low and close, if any are.

    The levels are lost, and with them the order of the four. What remains is that they never
    drift apart, and that one of them repeats another's return a period later.
    """
    rows = returns[-SAMPLE_ROWS:]
    columns = np.flatnonzero((np.abs(rows) < 1).all(axis=0))
    if len(rows) < 40 or not 4 <= len(columns) <= _MOST_COLUMNS:
        return []
    changes = np.log1p(rows[:, columns])
    changes -= changes.mean(axis=0)
    scaled = changes / np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
    lagged = scaled[1:].T @ scaled[:-1]
    lead = (lagged - lagged.T).max(axis=0)
    levels = changes.cumsum(axis=0)
    # About the most that any pair of independent columns leads by.
    chance = np.sqrt((4 + 8 * np.log(len(columns))) / len(rows))
    for close in np.flatnonzero(lead > max(0.25, chance)):
        apart = levels - levels[:, [close]]
        spread = apart.std(axis=0)
        # A difference without memory has 0.71 of the spread of its steps. A random walk has more.
        near = (spread <= 0.9 * np.diff(apart, axis=0).std(axis=0)) & (
            spread < 1.5 * changes[:, close].std()
        )
        gaps = (levels[1:, near] - levels[:-1, [close]]).std(axis=0)
        if near.sum() >= 4 and gaps.min() < 0.9 * changes[:, close].std():
            return columns[near].tolist()
    return []


def _mean(values: Floats) -> Floats:
    """Down the rows, without the NaN; infinite where there is nothing else."""
    known = ~np.isnan(values)
    total, count = np.where(known, values, 0).sum(axis=0), known.sum(axis=0)
    return np.where(count > 0, total / np.maximum(count, 1), np.inf)


def _moves(logs: Steps) -> Floats:
    """Each column's mean move, in which a split counts for little."""
    return _mean(np.minimum(np.abs(logs.now - logs.before), 0.2))


def _shortlist(logs: Steps) -> list[tuple[int, int]]:
    """Pairs of an open and a close: the first is near the second's value in the row before."""
    rows = spread_rows(len(logs.now), _SHORTLIST_ROWS)
    moves = _moves(logs)
    gaps = np.array([_moves(Steps(logs.now[rows], last[:, None])) for last in logs.before[rows].T])
    gaps /= np.where(moves > 0, moves, np.nan)[:, None]
    np.fill_diagonal(gaps, np.nan)
    close, open_ = np.nonzero((gaps < 2) & (gaps * moves[:, None] < 0.19))
    best = np.argsort(gaps[close, open_], kind="stable")[:_SHORTLIST]
    return list(zip(open_[best].tolist(), close[best].tolist(), strict=True))


def _bounds(logs: Steps, inner: list[int]) -> tuple[int, int] | None:
    """The nearest column that is never below the `inner` ones, and the nearest never above."""
    now, bounds = logs.now, list(inner)
    top, bottom = now[:, inner].max(axis=1), now[:, inner].min(axis=1)
    far = np.where(np.isnan(top), np.nan, np.inf)
    for edge, holds in (
        (top, are_between(now, top, far)),
        (bottom, are_between(now, -far, bottom)),
    ):
        holds[bounds] = False
        if not holds.any():
            return None
        # A copy of the close bounds it on both sides, and is the last resort.
        distance = np.where(holds, _mean(np.abs(now - edge[:, None])), np.inf)
        bounds.append(int(np.argmin(np.where(distance > 0, distance, 1e9))))
    high, low = bounds[-2:]
    move = _moves(Steps(now[:, inner[-1]], logs.before[:, inner[-1]]))
    is_tight = _mean(now[:, high] - now[:, low]) <= _WIDEST_RANGE * move
    return (high, low) if is_tight else None


def _has_usual_shape(steps: Steps, bars: Bars) -> bool:
    """Whether the four are in order on every row, and move about within a narrow range.

    Distinct assets that are in order keep their distances, and the middle two keep their order.
    """
    now, before = (x[:, list(bars[1:])] for x in steps)
    known = ~np.isnan(now + before).any(axis=1)
    if known.sum() < 2:
        return False
    (open_, high, low, close), last_close = now[known].T, before[known, 3]
    margins = np.array([high - np.maximum(open_, close), np.minimum(open_, close) - low])
    width, body = (high - low).mean(), np.abs(close - open_).mean()
    is_in_order = (margins >= 0).all()
    is_narrow = width <= min(_USUAL_RANGE * np.abs(close - last_close).mean(), body / _LEAST_BODY)
    margins_vary = (margins.std(axis=1) >= _LEAST_VARIATION * margins.mean(axis=1)).all()
    change_order = (open_ < close).any() and (open_ > close).any()
    open_follows = np.abs(open_ - last_close).mean() < 0.8 * body
    return bool(is_in_order and is_narrow and margins_vary and (change_order or open_follows))


def _log_likelihood_ratio(now: Floats, before: Floats) -> float:
    """Of bars against separate assets, for the logarithms of an open, high, low and close.

    As bars, the gap from the last close and the move from open to close are normal, and the
    distances from there to the high and the low are half normal. As separate assets, the four are
    correlated random walks, or else one random walk and three spreads around their means.
    """
    used = ~np.isnan(now + before).any(axis=1) & (now[:, 1] > now[:, 2])
    size = np.abs(now - before).max(axis=1)
    if used.sum() < 2:
        return 0.0 if (now[:, 1] == now[:, 2]).all() else -np.inf
    # Splits and bad prices would swamp the variances.
    used &= size <= 8 * np.median(size[used])
    now, before, n = now[used], before[used], int(used.sum())
    open_, high, low, close = now.T
    gap, move = open_ - before[:, 3], close - before[:, 3]
    if not move.any():
        return -np.inf
    # Prices that move by a tick or two often tie, which proves nothing.
    tick = np.diff(np.unique(now)).min()
    floor = max(_RESOLUTION * np.abs(move).mean(), tick) ** 2
    parts = [gap, close - open_, high - np.maximum(open_, close), np.minimum(open_, close) - low]
    variances = np.mean(np.square(parts), axis=1)
    # Being never negative doubles a density, where the distance is large enough to show it.
    variances[2:] /= 4
    as_bars = np.log(variances + floor).sum()
    spreads = now[:, :3] - now[:, 3:]
    as_assets = min(
        _log_determinant(now - before, floor),
        _log_determinant(np.c_[move, spreads - spreads.mean(axis=0)], floor),
    )
    ratio = n * ((as_assets - as_bars) / 2 - _LEAD_A_ROW)
    # An open that repeats the close to the last digit, after moves of many sizes, is no chance.
    if (gap == 0).mean() > 0.8:
        sizes = np.log(np.abs(move[(gap == 0) & (np.abs(move) > 1.5 * tick)]))
        ratio = max(ratio, 4.0 * (len(np.unique(sizes.round(1))) - 1))
    return float(ratio)


def _log_determinant(rows: Floats, floor: float) -> float:
    """Of the second moments, with a correction for their bias in few rows."""
    moments = rows.T @ rows / len(rows)
    shrunk = moments + np.diag(floor + np.diag(moments) / len(rows) ** 2)
    return float(np.linalg.slogdet(shrunk)[1])


def _is_clearly_less(ours: Floats, theirs: Floats) -> bool:
    """A paired t-test on the relative differences, which large moves do not swamp."""
    used = ours + theirs > 0
    gains = (theirs - ours)[used] / (theirs + ours)[used]
    n = len(gains)
    return n > 2 and gains.mean() * np.sqrt(n - 1) > (2 + 8 / n) * gains.std()
