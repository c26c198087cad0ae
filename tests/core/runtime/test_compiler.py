"""The direct entry points trust the types of their arrays, so those must never vary."""

import pickle
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from sf_estimators import river as sf
from sf_estimators.core.runtime.binding import bound
from sf_estimators.core.runtime.compiler import compiled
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
    assert compiled(namespace["double"]).direct(2.0) == 4.0


class Fields(NamedTuple):
    matrix: np.ndarray
    nothing: None
    inner: Any


@compiled
def _bump(own):
    own.matrix[1, 2] += own.inner.inner[1].size + len(own.inner.matrix)


def test_a_kernel_changes_the_arrays_that_are_bound_and_a_copy_has_its_own():
    inner = bound(Fields(np.zeros(5), None, (np.zeros(1), np.zeros((2, 3), np.int64))))
    own = bound(Fields(np.zeros((2, 3)), None, inner))
    twin = pickle.loads(pickle.dumps(own))
    for each in (own, twin, twin):
        _bump(each)
    assert (own.matrix.sum(), twin.matrix[1, 2]) == (11, 22)
    with pytest.raises(ValueError, match="contiguous"):
        bound(Fields(own.matrix.T, None, None))
