"""Kernel ridge among a few rows, and the gradient of its error in the expert's settings.

Settings are the logarithm of the noise; rho, the share of the base forecast that is built on; and
the logarithm of each coordinate's weight.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, Records, compiled, unsigned
from .coordinates import LEVEL

NOISE, RHO, WIDTHS = range(3)
RATE = 0.1


@compiled
def _gap(difference: float, cap: float, smooth: bool) -> float:
    gap = min(abs(difference), cap)
    return gap * gap if smooth else gap


@compiled
def similarities(
    coordinates: Records, near: Array, weights: Array, smooth: bool, kernel: Array, slopes: Array
) -> None:
    """Fill the upper triangles with the kernel, and its derivative in the weighted sum of gaps.

    `near` has a column for each neighbour, and a last one for the row itself.
    """
    m = near.shape[1]
    for a in range(m):
        for c in range(unsigned(m)):
            kernel[a, c] = slopes[a, c] = 0.0
    for j in range(len(near)):
        if coordinates[j].live:
            cap, weight = 1.0 if coordinates[j].kind == LEVEL else math.inf, weights[j]
            for a in range(m - 1):
                value = near[j, a]
                for c in range(unsigned(m)):
                    kernel[a, c] += weight * _gap(near[j, c] - value, cap, smooth)
    for a in range(m - 1):
        kernel[a, a] = 1.0
        for c in range(unsigned(a + 1), unsigned(m)):
            r = min(math.sqrt(3 * kernel[a, c]) if smooth else kernel[a, c], 100.0)
            e = math.exp(-r)
            kernel[a, c], slopes[a, c] = ((1 + r) * e, -1.5 * e) if smooth else (e, -e)


@compiled
def factorise(kernel: Array) -> None:
    """Eliminate in place, down all rows but the last. That leaves D U, where K = U' D U."""
    m = len(kernel)
    for a in range(m - 1):
        kernel[a, a] = max(kernel[a, a], 1e-9)
        inverse = 1 / kernel[a, a]
        for b in range(a + 1, m):
            ratio = kernel[a, b] * inverse
            for c in range(unsigned(b), unsigned(m)):
                kernel[b, c] -= ratio * kernel[a, c]


@compiled
def back_substitute(factor: Array, v: Array) -> None:
    for a in range(len(factor) - 2, -1, -1):
        v[a] /= factor[a, a]
        for b in range(unsigned(a)):
            v[b] -= factor[b, a] * v[a]


@compiled
def solve(factor: Array, v: Array) -> None:
    k = len(factor) - 1
    for a in range(k):
        ratio = v[a] / factor[a, a]
        for b in range(unsigned(a + 1), unsigned(k)):
            v[b] -= factor[a, b] * ratio
    back_substitute(factor, v)


@compiled
def width_gradient(
    coordinates: Records,
    near: Array,
    weights: Array,
    smooth: bool,
    slopes: Array,
    alpha: Array,
    beta: Array,
    out: Array,
) -> None:
    """The forecast moves by alpha' (dv - dK beta). The last entries of these two are 0 and -1."""
    m = near.shape[1]
    sums = np.empty(m)
    for a in range(m - 1):
        for c in range(unsigned(m)):
            slopes[a, c] *= -(alpha[a] * beta[c] + alpha[c] * beta[a])
    for j in range(len(near)):
        out[j] = 0.0
        if coordinates[j].live:
            cap = 1.0 if coordinates[j].kind == LEVEL else math.inf
            for c in range(unsigned(m)):
                sums[c] = 0.0
            for a in range(m - 1):
                value = near[j, a]
                for c in range(unsigned(m)):
                    sums[c] += slopes[a, c] * _gap(near[j, c] - value, cap, smooth)
            for c in range(unsigned(m)):
                out[j] += weights[j] * sums[c]


@compiled
def descend(settings: Array, squares: Array, gradient: Array, steps: float, weight: float) -> None:
    """Take a step that is divided by the gradient's running root mean square."""
    rate, floor, live = RATE * weight * max(1 / math.sqrt(1 + steps / 200), 0.15), 0.0, 1e-9
    for j in range(WIDTHS, len(settings)):
        floor, live = floor + squares[j], live + (squares[j] > 0)
    for j in range(len(settings)):
        slope = min(max(gradient[j], -1e100), 1e100)
        squares[j] += weight * max(1 / steps, 0.005) * (slope * slope - squares[j])
        # Mere rounding must not be blown up to a whole step.
        size = math.sqrt(squares[j] + (j >= WIDTHS) * 0.01 * floor / live) + 1e-7
        move = rate * min(max(slope / size, -6.0), 6.0)
        if j == RHO:
            settings[j] = min(max(settings[j] - 0.2 * move, 0.0), 1.2)
        else:
            settings[j] = min(max(settings[j] - move, -12.0), 8.0)
