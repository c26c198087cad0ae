import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.saved import mature
from tests.saved.models import as_well_as, teach_table

TABLES = pickle.loads(
    gzip.decompress((Path(__file__).parent / "format_3/tables.pkl.gz").read_bytes())
)
#: Its `cumulative_loss` is about fresh labels, which it does not serve.
LATE = "sklearn-AdaptiveClassifier-late"


def reloaded(data):
    """Return a saved model after it has also been through today's format."""
    return pickle.loads(pickle.dumps(pickle.loads(data)))


@pytest.mark.parametrize("name", dict(mature.models()))
def test_a_mature_model_forecasts_as_it_did_and_goes_on_learning(name):
    record = mature.read(name)
    model = reloaded(record["model"])
    now, then = mature.answers(name, model), record["answers"]
    # That release multiplied large batches in 32 bits.
    assert now["forecasts"] == pytest.approx(then["forecasts"], rel=1e-6, abs=1e-6)
    if "quantiles" in then:  # they are read from the same errors, in a new way
        widths = np.ptp(then["quantiles"], axis=1)
        assert (np.abs(now["quantiles"] - then["quantiles"])[:, 1] < 0.05 * widths.mean()).all()
        # The rows are from a later time, which the nonlinear models now doubt.
        widest = 2.0 if "AdaptiveRegressor" in name or "AKAAR" in name else 1.01
        assert 0.99 < np.median(np.ptp(now["quantiles"], axis=1) / widths) < widest
    if name == LATE:
        return
    before = getattr(model, "cumulative_loss" + "_" * name.startswith("sklearn"))
    loss = mature.teach(name, model, slice(mature.SAVED_AT, None)) - before
    assert loss == as_well_as(record["loss"], name, rel=1e-4)


def test_a_mature_classifier_of_late_labels_goes_on_no_worse():
    X, y, weights = mature.table(LATE)
    model, loss = reloaded(mature.read(LATE)["model"]), 0.0
    for t in range(mature.SAVED_AT, mature.N_ROWS - 20, 10):
        model.partial_fit(X[t : t + 10], y[t : t + 10], sample_weight=weights[t : t + 10])
        ahead = slice(t + 25, t + 35)
        loss -= model.predict_log_proba(X[ahead])[y[ahead, None] == model.classes_].sum()
    assert loss < 257.5  # as in commit f5183b1


def test_a_mature_forecaster_forecasts_as_it_did_and_goes_on_learning():
    record = mature.read("river-SeriesForecaster")
    model = reloaded(record["model"])
    assert model.seasons == (5, 260)
    # The first forecast and the bands are made in new ways, from the same history and regressors.
    for kind, tolerance in {"forecasts": 0.04, "quantiles": 0.16}.items():
        assert mature.outlook(model)[kind] == pytest.approx(record["answers"][kind], rel=tolerance)
    assert mature.go_on_selling(model) < 1.15 * record["loss"]  # which is mostly the counts' noise


@pytest.mark.parametrize("name", TABLES)
def test_a_model_of_a_table_in_format_3_goes_on_as_in_its_release(name):
    data, n_classes, loss = TABLES[name]
    assert teach_table(reloaded(data), n_classes, 1) == as_well_as(loss, name)
