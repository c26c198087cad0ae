"""The direct entry points trust the types of their arrays, so those must never vary."""

import pickle
import sys

import numba
import numpy as np
import pytest

from sf_estimators import river as sf
from sf_estimators import sklearn as sf_sklearn
from sf_estimators.core.runtime.compiler import Entry, compiled
from tests import streams


def part_types(model):
    return numba.typeof(model._learner.parts)


@pytest.mark.parametrize(
    "make",
    [
        sf.AdaptiveVAWRegressor,
        sf.AKAARRegressor,
        sf.AdaptiveLogisticClassifier,
        sf.KernelLogisticClassifier,
        sf.SparseLinearClassifier,
    ],
)
def test_array_types_survive_growth_replays_and_loading(make):
    model = make()
    expected = part_types(model)
    for t, x in enumerate(streams.rows(np.random.default_rng(0).normal(size=(300, 100)))):
        model.learn_one({j: x[j] for j in range(t // 3)}, t // 60)
        assert part_types(model) == expected
    assert part_types(pickle.loads(pickle.dumps(model))) == expected


def test_compiles_without_a_place_for_the_cache():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # numba can cache nothing for this source
    assert Entry(compiled(namespace["double"])).direct(2.0) == 4.0


def test_each_kernel_has_one_signature():
    """Racing processes could otherwise file one signature's code under another's name."""
    X, y = streams.classification(513, 3, 3)  # the last block has one row
    for name in sf_sklearn.__all__:
        for method in ("auto", "paper") if "Kernel" not in name else ("auto",):
            model = getattr(sf_sklearn, name)()
            model.set_params(**{"method": method} if hasattr(model, "method") else {})
            for table in (X, np.asfortranarray(X, np.float32)):
                model.fit(table, y).predict(table)
    streams.forecasts(sf.SparseLinearClassifier(), X, y)
    streams.forecasts(sf.AggregatedRegressor([sf.AdaptiveMeanRegressor()]), X, y)
    streams.forecasts(sf.AggregatedClassifier([sf.AdaptiveLogisticClassifier()]), X, y)
    counts = {
        f"{module_name}.{name}": len(entry._dispatcher.signatures)
        for module_name, module in list(sys.modules.items())
        if module_name.startswith("sf_estimators.core.")
        for name, entry in vars(module).items()
        if isinstance(entry, Entry) and entry._dispatcher
    }
    assert max(counts.values()) == 1, [name for name, count in counts.items() if count > 1]
