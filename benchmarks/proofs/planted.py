"""Planted regressions: beside OKRidge and L0BnB, and with the default settings."""

from pathlib import Path

import numpy as np
import pandas as pd

import skdash
from benchmarks.harness import Run, solver, timed
from benchmarks.peers import run_script
from benchmarks.synthetic import planted
from benchmarks.verify import checked_rss

K, GAP, LIMIT = 10, 1e-4, 30.0
# n, p, the correlation, alpha, the peer, and the share of its time or gap that is the target.
CASES = [
    (5000, 500, "chain", 0.9, 0.0, "OKRidge", 0.5),
    (20_000, 1000, "equal", 0.5, 0.001, "OKRidge", 0.5),
    (6000, 3000, "equal", 0.5, 0.1, "OKRidge", 0.5),
    (10_000, 3000, "chain", 0.5, 0.001, "OKRidge", 0.5),
    (1000, 10_000, "equal", 0.1, 100.0, "L0BnB", 1.0),
    (1000, 10_000, "equal", 0.1, 1000.0, "L0BnB", 1.0),
]
# n, p, the correlation, alpha and k. The first two have to be proved.
DEFAULTS = [
    (5000, 500, "chain", 0.5, 0.0, 10),
    (5000, 1000, "chain", 0.5, 0.0, 10),
    (5000, 1000, "chain", 0.5, 0.0, 20),
    (2000, 1000, "equal", 0.5, 0.0, 10),
    (500, 20_000, "equal", 0.1, 100.0, 10),
    (200, 3000, "equal", 0.1, 0.0, 10),
]


def run_peer(python: Path, name: str, X, y, alpha: float, model) -> dict[str, float]:
    arrays = {"X": X - X.mean(axis=0), "y": y - y.mean(), "known": model.coef_, "k": K}
    arrays |= {"alpha": alpha, "tolerance": GAP * model.solution_.objective, "limit": LIMIT}
    return run_script(python, Path(__file__).with_name("peer.py"), arrays, name)


def specialists(run: Run) -> None:
    rows = []
    for n, p, kind, rho, alpha, peer, share in run.progress(
        CASES[: 1 if run.quick else 6], "peers"
    ):
        X, y = planted(n, p, kind, rho, run.args.seeds[0])
        how = solver(certify=True, gap_tol=GAP, time_limit=LIMIT)
        model, seconds = timed(skdash.DashSubsetRegressor(K, alpha=alpha, solver=how).fit, X, y)
        value = checked_rss(X, y, model.coef_, model.intercept_, K) + alpha * sum(model.coef_**2)
        gap = 1 - model.solution_.lower_bound / value
        name = f"{n:,} × {p:,}, {kind} {rho}, alpha {alpha:g}"
        rows.append({"case": name, "seconds": seconds, "gap_percent": 100 * gap})
        if run.args.peers is None:
            continue
        found = run_peer(run.args.peers, peer, X, y, alpha, model)
        if found["objective"] < model.solution_.lower_bound:
            raise AssertionError(f"{peer}'s answer to {name} is below the lower bound.")
        theirs = max(1 - found["bound"] / found["objective"], 0.0)
        rows[-1] |= {
            "peer": peer,
            "peer_seconds": found["seconds"],
            "peer_gap_percent": 100 * theirs,
        }
        if min(gap, theirs) <= 1.01 * GAP:
            ratio, what = seconds / found["seconds"] if gap <= GAP else np.inf, "time"
        else:
            ratio, what = gap / theirs, "gap"
        run.target(f"{name}: at most {share:g} of {peer}'s {what}", f"{ratio:.2f}", ratio <= share)
    run.show(run.save(pd.DataFrame(rows), "planted"), "Planted regressions, k = 10")
    if run.args.peers is None:
        run.note("The peers were not run: see --peers.")


def defaults(run: Run) -> None:
    rows = []
    for n, p, kind, rho, alpha, k in run.progress(DEFAULTS[: 1 if run.quick else 6], "defaults"):
        X, y = planted(n, p, kind, rho, run.args.seeds[0])
        seconds: dict[bool | str, list[float]] = {False: [], "auto": []}
        for certify in (False, "auto") * 3:
            model = skdash.DashSubsetRegressor(k, alpha=alpha, solver=solver(certify=certify))
            seconds[certify].append(timed(model.fit, X, y)[1])
        rows.append(
            {"case": f"{n:,} × {p:,}, {kind} {rho}, alpha {alpha:g}", "k": k}
            | {"status": model.solution_.status, "gap_percent": 100 * model.solution_.gap}
            | {"seconds": min(seconds["auto"]), "ratio": min(seconds["auto"]) / min(seconds[False])}
        )
    table = run.save(pd.DataFrame(rows), "defaults")
    run.show(table, "Default fits, and their time over that with certify=False")
    statuses = table["status"][:2]
    run.target("easy tall problems, by default", ", ".join(statuses), (statuses == "optimal").all())
    worst = table["ratio"].max()
    run.target("a default proof adds at most 25%", f"worst: × {worst:.2f}", worst <= 1.25)
