"""The direct entry points trust the types of their arrays, so those must never vary."""

import pickle

import numba
import numpy as np
import pytest

from sf_estimators import river as sf
from sf_estimators.core.runtime.compiler import compiled
from sf_estimators.core.runtime.parts import Part, array, field
from sf_estimators.core.runtime.stages import call, python_stage, stage
from tests import streams


def part_types(model):
    return numba.typeof(getattr(model._learner, "parts", None) or model._learner.handle)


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
    namespace = {"__name__": __name__}
    exec("def double(x): return 2 * x", namespace)  # numba can cache nothing for this source
    assert compiled(namespace["double"]).direct(2.0) == 4.0


class Inner(Part):
    values = array("n", 2)

    def __init__(self, n):
        self.values = np.zeros((n, 2))


class Outer(Part):
    total, rate, inner = array(1), field(), field()

    def __init__(self):
        self.total, self.rate, self.inner = np.zeros(1), 0.5, Inner(3)


@compiled
def _add(own, times):
    own.total[0] += own.rate * times * own.inner.values.size


@compiled
def _call_twice(step, times):
    call(step, times)
    call(step, times)


def test_a_kernel_changes_the_part_behind_a_handle_and_a_copy_has_its_own():
    own = Outer()
    _add(own.handle, 1)
    _add((twin := own.copy()).handle, 2)
    assert (own.total[0], twin.total[0]) == (3, 9)
    with pytest.raises(ValueError, match="contiguous"):
        _add(own.replaced(total=np.zeros(4)[::2]).handle, 1)


def test_a_stage_follows_a_part_that_has_become_another():
    own = Outer()
    step = stage(_add, own.handle, 1)
    own.inner.become(Inner(5))
    _call_twice(step, 1)
    assert own.total[0] == 10


def test_what_a_python_stage_raises_stops_the_kernel_and_reaches_its_caller():
    def refuse(times):
        calls.append(times)
        raise KeyError("refused")

    calls = []
    with pytest.raises(KeyError, match="refused"):
        _call_twice(python_stage(refuse, 1), 7)
    assert calls == [7]
