"""What each release stored still opens whole, and what it offered can still be called."""

import json
import pickle
import pkgutil
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from tests.released import record

HERE = Path(__file__).parent
FILES = sorted([*HERE.glob("v*/*.pickle"), *HERE.glob("v*/*.joblib")])
ESTIMATORS = [
    path
    for path in sorted(HERE.glob("v*/*.pickle"))
    if path.stem.startswith(("regressor", "classifier", "portfolio", "tracker"))
    and path.stem != "portfolio_wide"  # It was fitted to the first six rows only.
]
SIGNATURES = [
    pytest.param(name, listed, id=f"{path.parent.name}-{name}")
    for path in sorted(HERE.glob("v*/signatures.json"))
    for name, listed in json.loads(path.read_text()).items()
]

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
each_file = pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}-{p.name}")


def opened(path):
    return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())


def assert_contains(now, then, where):
    """Later versions may add entries, but lose and change none."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where} has lost {key}"
            assert_contains(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        for at, (new, old) in enumerate(zip(now, then, strict=True)):
            assert_contains(new, old, f"{where}[{at}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-7, abs=1e-13, nan_ok=True), where
    else:
        assert now == then, where


@each_file
def test_a_stored_object_opens_whole(path):
    then = json.loads((path.parent / "outputs.json").read_text())[path.stem]
    stored = opened(path)
    for copy in (stored, pickle.loads(pickle.dumps(stored))):
        assert_contains(record.outputs(copy, *record.data_for(path.stem)), then, path.stem)
        assert type(copy).__name__ in repr(copy)
        if hasattr(copy, "solution_"):
            assert copy.solution_.status in copy.summary()


@pytest.mark.filterwarnings("ignore:The best k")
@pytest.mark.parametrize("path", ESTIMATORS, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_stored_estimator_fits_again_to_the_same_answer(path):
    X, y = record.data_for(path.stem)
    stored = opened(path)
    method = "predict_proba" if hasattr(stored, "predict_proba") else "predict"
    now, then = (
        np.asarray(getattr(model, method)(X)) for model in (clone(stored).fit(X, y), stored)
    )
    assert now == pytest.approx(then, abs=1e-8)


@pytest.mark.parametrize(
    "path",
    [path for path in ESTIMATORS if path.stem.startswith(("regressor", "classifier"))],
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_a_stored_model_predicts_from_its_chosen_columns(path):
    X, stored = record.data_for(path.stem)[0], opened(path)
    predict = getattr(stored, "predict_proba", stored.predict)
    assert predict(X.loc[:, stored.support_].iloc[:, ::-1]) == pytest.approx(predict(X))


@pytest.mark.parametrize(("name", "then"), SIGNATURES)
def test_a_released_call_still_works(name, then):
    now = record.parameters(pkgutil.resolve_name(name))
    positional = [entry[0] for entry in then if entry[1] == "POSITIONAL_OR_KEYWORD"]
    assert [entry[:2] for entry in now[: len(positional)]] == [
        [key, "POSITIONAL_OR_KEYWORD"] for key in positional
    ]
    defaults = {key: default for key, _, default in now}
    for key, _, default in then:
        current = defaults.pop(key)
        assert default is None or current == default, key
    kinds = {key: kind for key, kind, _ in now}
    required = [key for key, default in defaults.items() if default is None]
    assert [key for key in required if not kinds[key].startswith("VAR_")] == []
