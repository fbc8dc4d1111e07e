"""Warnings about returns that can be used, but look wrong."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skdash.labels import listing
from skdash.tables.closes import require_no_bars
from skdash.tables.messages import in_checked_window, label, warn

# A single period's return above +1,000% is more often a bad price than a gain.
_LARGEST_RETURN = 10.0


def warn_of_doubts(frame: pd.DataFrame, target: np.ndarray | None, window: int) -> None:
    """One warning for X and one for y. Each fit will see `window` of the rows."""
    if in_checked_window():
        return
    require_no_bars(frame)
    if doubts := _wrong_scale(frame, "X") + _stale_prices(frame, window):
        warn(" ".join(doubts))
    if target is not None and (
        doubts := _wrong_scale(pd.DataFrame({"y": target}, frame.index), "y")
    ):
        warn(" ".join(doubts))


def _wrong_scale(frame: pd.DataFrame, name: str) -> list[str]:
    """Numbers that are prices, percentages or mistakes."""
    values = frame.to_numpy()
    lowest, highest = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    # No asset gains in every period, and at times by a fifth; cash gains far less.
    levels = (lowest > 0) & (highest > 0.2) & ((len(values) >= 8) | (lowest > 0.5))
    if 2 * levels.sum() >= len(levels) or (lowest > 1).any():
        where = f" for {listing(frame.columns[levels], 5)}" if name == "X" else ""
        return [
            f"{name} looks like prices, not returns: every value{where} is positive and some are "
            f"large. Pass {name}.pct_change()."
        ]
    doubts = []
    losses = int((values < -1).sum())
    if losses:
        doubts.append(
            f"{name} has {losses} returns below -100%, down to {_at(frame, np.nanmin(lowest))}. "
            f"If they are in percent, pass {name} / 100; first replace any code for a missing "
            f"value, as in {name}.replace(-99.99, np.nan)."
        )
    gains = np.flatnonzero(highest > _LARGEST_RETURN)
    if len(gains) and losses <= 0.01 * values.size:
        worst = gains[np.argsort(-highest[gains], kind="stable")[:5]]
        cases = "; ".join(_at(frame.iloc[:, [i]], highest[i]) for i in worst)
        more = f"; and {len(gains) - len(worst)} more assets" if len(gains) > len(worst) else ""
        doubts.append(
            f"{name} has returns above {_LARGEST_RETURN:+,.0%}: {cases}{more}. They are used as "
            "they are: check for a bad price or an unadjusted split."
        )
    return doubts


def _stale_prices(frame: pd.DataFrame, window: int) -> list[str]:
    """Runs of zeros that end the table, or fill a quarter of a window."""
    at_the_end, anywhere = int(np.clip(window // 4, 5, 10)), max(window // 4, 10)
    zeros = frame.to_numpy() == 0
    runs = {}
    for asset in np.flatnonzero(zeros[-at_the_end:].all(axis=0) | (zeros.sum(axis=0) >= anywhere)):
        edges = np.flatnonzero(np.diff(zeros[:, asset], prepend=False, append=False))
        starts, stops = edges[::2], edges[1::2]
        long = stops - starts >= np.where(stops == len(zeros), at_the_end, anywhere)
        if long.any():
            runs[frame.columns[asset]] = starts[long][0], stops[long][0]
    if not runs:
        return []
    first, (start, stop) = next(iter(runs.items()))
    return [
        f"The price of {listing(runs, 25)} stopped moving, as forward filling leaves it: "
        f"{listing([first])} returns exactly 0 for {stop - start} periods from "
        f"{label(frame.index[start])}. That looks free of risk. Unless it is cash, exclude it, "
        "or mark those returns as missing."
    ]


def _at(frame: pd.DataFrame, value: float) -> str:
    row, column = np.argwhere(frame.to_numpy() == value)[0]
    return f"{value:+,.0%} for {listing([frame.columns[column]])} in row {label(frame.index[row])}"
