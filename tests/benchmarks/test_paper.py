import numpy as np
import pandas as pd
import pytest

from benchmarks import harness
from benchmarks.paper import experiment, landscape, tables
from skdash.core.solution import Improvement


def test_an_attempt_is_read_at_each_budget():
    history = [Improvement(0.2, 5.0, "native"), Improvement(0.7, 3.0, "native")]
    found = experiment.Attempt(3.0, -np.inf, 1.0, True, history, limit=1.0)
    np.testing.assert_equal([found.at(seconds) for seconds in (0.1, 0.5, 1.0)], [np.nan, 5, 3])


def test_a_cell_needs_every_answer_and_stands_beside_the_printed_one():
    table = pd.DataFrame({"kappa": 1e6, "p": 3000, "k": 300, "budget": 200.0, "seed": [0, 1]})
    table = table.assign(two_stage=[-1.0, -2.0], refined=[-4.0, -3.0], alone=[np.nan, -3.0])
    cell = tables.summarise(table).iloc[0]
    assert np.isnan(cell["alone"])
    assert cell[["two_stage", "two_stage win %", "refined win %"]].tolist() == [-1.5, 50, 100]
    assert cell[["paper: budget", "paper: DASH"]].tolist() == [300, -29.1356]


def test_gurobis_results_stay_out_of_the_results_folder(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    results, private = tmp_path.resolve() / "results", tmp_path / "private"
    monkeypatch.setattr(harness, "warm_up", lambda: None)
    monkeypatch.setattr(experiment, "RESULTS", results)
    monkeypatch.setattr(experiment, "PRIVATE", private)
    landscape.main(["--quick", "--backend", "gurobi", "--out", str(results)])
    assert not list(results.iterdir())
    table = pd.read_csv(private / "paper_landscape_gurobi.csv")
    np.testing.assert_allclose(table["best corner"], table["back end"], rtol=1e-9)
