"""Vectors give what NumPy gives, and leave other compiled code alone."""

import math

import numba
import numpy as np
import pytest

from sf_estimators.core.runtime.compiler import compiled
from sf_estimators.core.runtime.vectors import at_most, decay, load, store


@compiled
def _exercise(values, out):
    vector = load(values, 1, 8)
    store(out[0], 0, min(math.sqrt(abs(2 - vector)) * vector, 3.0))
    store(out[1], 0, decay(abs(vector)))
    return sum(vector), at_most(vector, 0.5)


@pytest.mark.parametrize("scale", [1e-9, 1, 690])
def test_each_operation(scale):
    values, out = scale * np.random.default_rng(0).uniform(-1, 1, 9), np.empty((2, 8))
    (total, bits), own = _exercise(values, out), values[1:]
    assert out[0] == pytest.approx(np.minimum(np.sqrt(abs(2 - own)) * own, 3), rel=1e-15, abs=0)
    assert out[1] == pytest.approx(np.exp(-abs(own)), rel=1e-13, abs=0)
    assert total == pytest.approx(own.sum())
    assert bits == (own <= 0.5) @ 2 ** np.arange(8)


def test_the_built_ins_still_take_other_arguments():
    assert numba.njit(lambda a: min(a, 2, 3) + min((a, 7)) + sum([a, a], 1))(5) == 18
