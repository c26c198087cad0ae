import copy
import pickle
from pathlib import Path

import joblib
import pytest

from sf_estimators import core, river, sklearn
from sf_estimators.core.runtime import saving
from tests.saved.models import MODELS, SAVED_AT, half_trained, teach

FIXTURES = sorted(Path(__file__).parent.glob("format_*/*.pkl"))
REST = slice(SAVED_AT, None)


def test_every_public_class_has_a_fixture():
    saved = {path.stem for path in FIXTURES if path.parent.name == f"format_{saving.FORMAT}"}
    assert saved == set(MODELS)
    public = {getattr(module, name) for module in (core, river, sklearn) for name in module.__all__}
    assert {type(model) for model in MODELS.values()} == public


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_fixture_goes_on_as_an_unbroken_run(path):
    # Not bit for bit: the fixture may come from a processor that rounds differently.
    loaded = pickle.loads(path.read_bytes())
    assert teach(loaded, REST) == pytest.approx(teach(half_trained(path.stem), REST), rel=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_every_way_of_loading_goes_on_bit_for_bit(name, tmp_path):
    model = half_trained(name)
    joblib.dump(model, tmp_path / "model")
    twins = [
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
        joblib.load(tmp_path / "model"),
        joblib.load(tmp_path / "model", mmap_mode="r"),
    ]
    assert {teach(twin, REST) for twin in twins} == {teach(model, REST)}


@pytest.mark.parametrize("name", [name for name in MODELS if not name.startswith("core")])
def test_a_pickle_names_no_internal_module(name):
    data = pickle.dumps(half_trained(name))
    assert b"sf_estimators.core" not in data
    assert b"river._" not in data


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
        data = pickle.dumps(river.AdaptiveVAWRegressor())
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(data)
