import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from benchmarks import cases, factor, speed, verify
from benchmarks.harness import benchmark
from benchmarks.synthetic import SparseModel
from skdash import FactorCovariance


def test_a_run_has_one_thread_and_writes_its_report(tmp_path, capsys, two_blas_threads):
    with benchmark("demo", None, ["--out", str(tmp_path)], warm=False) as run:
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        table = pd.DataFrame({"k": [1, 2], "objective": [0.5, 2.0], "best": [1.0, 2.0]})
        table = run.save(table.assign(excess=[-0.5, 0.0], support=["7", "3 4"]))
        run.beaten(table, ["k"])
        run.target("fast", "2 s", True)
        run.target("good", "5%", False)
    report = (tmp_path / "demo.md").read_text(encoding="utf-8")
    assert report in capsys.readouterr().out
    assert "| fast | 2 s | yes |" in report and "| good | 5% | **no** |" in report
    assert "| 1 | 0.5 | 1 | 7 |" in report and "3 4" not in report
    assert pd.read_csv(tmp_path / "demo.csv")["objective"].tolist() == [0.5, 2.0]


@pytest.mark.parametrize("x", [[0.4, 0.3, 0.3], [0.9, 0.1, 0], [0.5, 0.4, 0], [np.nan, 0.5, 0]])
def test_an_infeasible_answer_is_refused(x):
    with pytest.raises(verify.InfeasibleAnswer):
        verify.checked_objective(np.eye(3), np.ones(3), np.array(x), 2, lower=0.2, budget=1)


def test_the_objective_of_both_forms():
    x, mu, loadings = np.array([2.0, 0, -1]), np.array([1.0, 5, 3]), np.array([[1.0], [4], [-1]])
    for sigma in (FactorCovariance(loadings, 2.0), loadings @ loadings.T + 2 * np.eye(3)):
        assert verify.checked_objective(sigma, mu, x, 2) == 9 + 10 + 1


@pytest.mark.usefixtures("shared")
def test_the_reference_supports_give_the_reference_rss():
    for case in cases.regression_reference().drop_duplicates("data").itertuples():
        X, y = (part.to_numpy(dtype=float) for part in cases.load_regression(case.data))
        coef = np.isin(np.arange(X.shape[1]), case.support)
        assert verify.refitted_rss(X, y, coef, case.k) == pytest.approx(case.best_rss, rel=1e-8)


def test_the_exact_test_error_is_that_on_many_rows():
    model = SparseModel.evenly_spaced(8, 3, 0.7, 2.0)
    X, y = model.draw(100_000, np.random.default_rng(0))
    coef = np.linspace(0, 1, 8)
    sampled = np.mean((y - X @ coef - 0.5) ** 2) / np.var(y - X @ model.beta)
    assert model.test_error(coef, 0.5) == pytest.approx(sampled, rel=0.02)


@pytest.mark.usefixtures("shared")
def test_a_quick_benchmark_runs_and_judges_nothing(tmp_path):
    pytest.importorskip("matplotlib")
    factor.main(["--quick", "--parts", "default", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "factor.csv")
    assert len(table) == 9 and (table["excess"].abs() < 0.2).all()
    assert (tmp_path / "factor.png").exists()
    report = (tmp_path / "factor.md").read_text(encoding="utf-8")
    assert "not judged" in report and "| yes |" not in report


def test_two_builds_are_compared_case_by_case(tmp_path):
    fits = pd.DataFrame(
        [
            ("this", "a", 1.0, 1.0, 1.0),
            ("other", "a", 1.0, 1.0, 2.0),
            ("this", "b", 2.2, 2.0, 0.5),
            ("other", "b", 2.0, 2.0, 1.0),
        ],
        columns=["build", "case", "objective", "best", "seconds"],
    )
    fits = fits.assign(suite="demo", excess=verify.excess(fits["objective"], fits["best"]))
    argv = ["--out", str(tmp_path), "--against", "elsewhere"]
    with benchmark("speed", None, argv, speed.options, warm=False) as run:
        speed.report(run, fits)
    report = (tmp_path / "speed.md").read_text(encoding="utf-8")
    assert "| demo | 2 | 1 of 2 | 10 | 1.5 | 1 |" in report
    assert "| +5.0000%, from +0.000% to +10.000% by case | **no** |" in report
    assert "| 1.50 s against 3.00 s: 0.50 | yes |" in report
