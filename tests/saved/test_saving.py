import copy
import gzip
import json
import pickle
import re
from pathlib import Path

import joblib
import numpy as np
import pytest

from sf_estimators import core, river, sklearn
from sf_estimators.core.runtime import saving
from tests.saved import released
from tests.saved.models import (
    FIRST_FORMAT,
    MODELS,
    SAVED_AT,
    as_well_as,
    half_trained,
    teach,
    teach_table,
)

FIXTURES = sorted(Path(__file__).parent.glob("format_*/*.pkl"))
RECORDED = {
    f"{age}/{name}": (n_rows, *case)
    for age, n_rows in released.AGES.items()
    for name, case in pickle.loads(
        gzip.decompress((released.FOLDER / f"{age}.pkl.gz").read_bytes())
    ).items()
}
TABLES = pickle.loads(
    gzip.decompress((Path(__file__).parent / "format_2/tables.pkl.gz").read_bytes())
)
REST = slice(SAVED_AT, None)


def as_released(name, loss):
    """The regressors' mixture has since learned to stop at edges and to follow clear laws."""
    corrected = re.search("(VAW|AKAAR|Aggregated)Regressor", name) and "paper" not in name
    return as_well_as(loss, name, rel=0.02 if corrected else 1e-9)


@pytest.mark.parametrize("number", range(1, saving.FORMAT + 1))
def test_a_format_has_a_fixture_of_every_model_of_its_time(number):
    saved = {path.stem for path in FIXTURES if path.parent.name == f"format_{number}"}
    assert saved == {name for name in MODELS if FIRST_FORMAT.get(name.split("-")[1], 1) <= number}


def test_every_public_class_is_among_the_models():
    public = {getattr(module, name) for module in (core, river, sklearn) for name in module.__all__}
    assert {type(model) for model in MODELS.values()} == public


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_fixture_goes_on_as_in_its_release(path):
    loss = teach(pickle.loads(path.read_bytes()), REST)
    if path.parent.name == "format_1":
        expected = json.loads((released.FOLDER / "losses.json").read_text())[path.stem]
        assert loss == as_released(path.stem, expected)
    else:
        expected = json.loads((path.parent / "losses.json").read_text())[path.stem]
        # The forecaster has further views of a series than it had in format 3.
        assert loss == as_well_as(expected, path.stem, rel=0.05 if "Series" in path.stem else 1e-6)


@pytest.mark.parametrize("name", TABLES)
def test_a_saved_model_of_a_table_goes_on_as_well_as_in_its_release(name):
    """Its level means now learn by today's rules."""
    data, n_classes, loss = TABLES[name]
    assert teach_table(pickle.loads(data), n_classes, 1) == as_well_as(loss, name, rel=5e-3)


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_model_forecasts_as_it_did_and_goes_on_learning(name):
    n_rows, data, forecasts, loss = RECORDED[name]
    # Not bit for bit: the fixture may come from a processor that rounds differently.
    for model in (pickle.loads(data), pickle.loads(pickle.dumps(pickle.loads(data)))):
        assert released.forecasts(model) == pytest.approx(forecasts, rel=1e-9)
        assert released.teach(model, slice(n_rows, 680)) == as_released(name, loss)


@pytest.mark.parametrize("age", released.AGES)
@pytest.mark.parametrize("old_first", [True, False])
def test_a_released_regressor_merges_with_a_new_one(age, old_first):
    n_rows, data, *_ = RECORDED[f"{age}/river-AdaptiveVAWRegressor-auto"]
    old, new, whole = pickle.loads(data), *(river.AdaptiveVAWRegressor() for _ in range(2))
    released.teach(new, slice(n_rows, 680))
    released.teach(whole, slice(680))
    merged = pickle.loads(pickle.dumps(old.merge(new) if old_first else new.merge(old)))
    assert merged.expert_weights.keys() <= whole.expert_weights.keys()
    assert released.forecasts(merged) == pytest.approx(released.forecasts(whole), abs=0.3)


def places(state):
    """Yield the container and key of each array in a state."""
    for key, value in state.items() if isinstance(state, dict) else enumerate(state):
        if isinstance(value, np.ndarray) and value.size:
            yield state, key
        elif type(value) in (dict, list):
            yield from places(value)


@pytest.mark.parametrize("name", MODELS)
def test_any_array_of_the_wrong_shape_or_type_is_refused(name):
    model = half_trained(name)
    state = model.__getstate__()
    for container, key in list(places(state)):
        array = container[key]
        spoiled = [array[None], *([array[:-1], np.append(array, array, 0)] if array.ndim else [])]
        spoiled += [array[..., :-1]] if array.ndim else []
        spoiled += [np.zeros(array.shape, np.float16)] if key != "classes_" else []
        for container[key] in spoiled:
            with pytest.raises(ValueError, match="damaged"):
                type(model).__new__(type(model)).__setstate__(state)
        container[key] = array


@pytest.mark.parametrize("marker", ["part", "dict", "attributes", "arguments", "__part__"])
@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_keys_and_labels_may_look_like_markers(marker, protocol):
    model = river.AdaptiveLogisticClassifier(classes=[marker, "other"])
    for label in (marker, "other", marker):
        model.learn_one({marker: len(label)}, label)
    loaded = pickle.loads(pickle.dumps(model, protocol))
    assert loaded.predict_proba_one({marker: 2}) == model.predict_proba_one({marker: 2})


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
