"""skfolio's MeanRisk with SCIP on reference/portfolio.csv, for the portfolio and proof tables.

At 60 s a case this is the slowest benchmark, so each result is kept in skfolio_runs.csv and used
again while the hardware, the versions and the time limit are the same. Delete the file to start
afresh. The other benchmarks run any case that is missing, so this command is optional.

The time is that of `fit`, which includes building the model; SCIP's limit does not. OR-Library
gives moments only, so there skfolio gets returns made to have exactly those moments. Its answer is
scored in its favour: the k largest weights are kept and optimised again.
"""

import numpy as np
import pandas as pd

from benchmarks import cases, peers
from benchmarks.harness import Run, benchmark, machine
from benchmarks.verify import checked_portfolio

CASE = ["data", "objective", "k"]


def options(parser) -> None:
    """The arguments of every benchmark that compares with skfolio."""
    parser.add_argument("--data", nargs="+", help="data sets, such as port1 (default: all)")
    parser.add_argument("--peer-seconds", type=float, help="SCIP's limit for a case (default: 60)")


def chosen_cases(run: Run) -> pd.DataFrame:
    """The rows of the portfolio reference that the command line asks for."""
    table = cases.portfolio_reference()
    names = run.args.data or (["port1"] if run.quick else table["data"])
    return table[table["data"].isin(names)]


def time_limit(run: Run) -> float:
    """SCIP's seconds for a case."""
    return run.args.peer_seconds or (2.0 if run.quick else 60.0)


def _measure(case, limit: float) -> dict:
    weights, seconds, proved = peers.skfolio_scip(case, limit)
    value = np.inf
    if weights is not None:
        sigma, mu, _ = cases.portfolio_quadratic(case.data, case.objective, case.risk_aversion)
        value = checked_portfolio(
            case, peers.polished(sigma, mu, weights, case.k, case.lower, case.upper)
        )
    result = {"skfolio_value": value, "skfolio_seconds": seconds, "skfolio_proved": proved}
    return {name: getattr(case, name) for name in CASE} | result


def with_skfolio(run: Run, chosen: pd.DataFrame) -> pd.DataFrame:
    """The cases, with columns skfolio_value (inf for no answer), _seconds and _proved."""
    path = run.folder / "skfolio_runs.csv"
    setting = f"{time_limit(run):g} s on {machine()}"
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    rows = [row for row in rows if row["setting"] == setting]
    done = {tuple(row[name] for name in CASE) for row in rows}
    missing = [c for c in chosen.itertuples() if (c.data, c.objective, c.k) not in done]
    for case in run.progress(missing, "skfolio with SCIP"):
        rows.append(_measure(case, time_limit(run)) | {"setting": setting})
        pd.DataFrame(rows).to_csv(path, index=False)
    run.note(
        f"SCIP was stopped at {time_limit(run):g} s a case. {len(chosen) - len(missing)} of "
        f"skfolio's {len(chosen)} results are from an earlier run on the same hardware."
    )
    return chosen.merge(pd.DataFrame(rows).drop(columns="setting"), on=CASE)


def main(argv=None) -> None:
    with benchmark("skfolio_runs", __doc__, argv, options, warm=False) as run:
        table = with_skfolio(run, chosen_cases(run))
        run.show(table.drop(columns=["risk_aversion", "lower", "upper"]), "skfolio with SCIP")


if __name__ == "__main__":
    main()
