"""Kernel functions: the similarity of a row to the rows of a dictionary."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...runtime.compiler import Array, unsigned, vectorised
from ...runtime.vectors import decay, dot

KernelFunction: TypeAlias = str | Callable[[Array, Array], Any]

#: The Matérn kernels by their smoothness; the RBF kernel is their limit. 0 marks the linear one.
SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": math.inf, "linear": 0.0}
NAMES = tuple(SMOOTHNESS)
#: Past this exponent a similarity is 0, which also keeps products clear of denormal numbers.
FARTHEST = 300.0


@vectorised
def _squared_distances(atoms: Array, z: Array, inverse: float, values: Array) -> None:
    for i in range(unsigned(len(values))):
        square = 0.0
        for j in range(unsigned(len(z))):
            gap = (atoms[i, j] - z[j]) * inverse
            square += gap * gap
        values[i] = min(square, 1e6)  # the kernel is 0 by now; avoids infinity times 0


_squared_distances.fastmath.add("reassoc")


@vectorised
def similarities(smoothness: float, width: float, atoms: Array, z: Array, values: Array) -> float:
    """Write k(atom, z) for the first atoms, and return k(z, z)."""
    if smoothness == 0:
        for i in range(len(values)):
            values[i] = dot(atoms[i], z)
        return dot(z, z)
    _squared_distances(atoms, z, 1 / width, values)
    rbf = smoothness == math.inf
    first, second = 1.0 * (1 < smoothness < math.inf), (2 < smoothness < math.inf) / 3
    for i in range(unsigned(len(values))):
        r = values[i] / 2 if rbf else math.sqrt(2 * smoothness * values[i])
        values[i] = (1 + first * r + second * r * r) * decay(min(r, FARTHEST)) * (r < FARTHEST)
    return 1.0


def given_similarities(
    kernel: Callable[[Array, Array], Any], atoms: Array, z: Array
) -> tuple[Array, float]:
    """Return k(atom, z) for each atom, and k(z, z), by the user's function."""
    values = _call(kernel, np.vstack([atoms, z]), z[None].copy())[:, 0].copy()
    if len(atoms):
        mirrored = _call(kernel, z[None].copy(), atoms[:1].copy())[0, 0]
        if abs(mirrored - values[0]) > 1e-6 * np.abs(values).max():
            raise not_positive_definite("it is not symmetric")
    return values[:-1], float(values[-1])


def _call(kernel: Callable[[Array, Array], Any], A: Array, B: Array) -> Array:
    matrix = np.asarray(kernel(A, B), dtype=float)
    if matrix.shape != (len(A), len(B)):
        raise ValueError(
            f"The kernel must map arrays of {len(A)} and {len(B)} rows to a matrix of shape "
            f"{(len(A), len(B))}; it returned shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("The kernel returned NaN or infinity.")
    return matrix


def not_positive_definite(evidence: str) -> ValueError:
    return ValueError(
        f"The kernel is not positive definite: {evidence}. Use a positive definite kernel, "
        f"computed in float64, or one of {', '.join(map(repr, NAMES))}."
    )


def width_of(gamma: float) -> float:
    return 1 / math.sqrt(2 * gamma)
