"""The direct entry points trust the types of their arrays, so those must never vary."""

import pickle

import numba
import numpy as np
import pytest

from sf_estimators import river as sf
from tests import streams


def part_types(model):
    parts = model._learner._parts
    return numba.typeof(parts() if callable(parts) else parts)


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
