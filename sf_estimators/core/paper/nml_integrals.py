"""The normalising integrals of normalised maximum likelihood for a normal mean (Theorem 2)."""

import functools
import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

TAIL = 8.0  # Standard deviations beyond which a Gaussian is cut off.
_FLAT = 40.0  # The value of ln(1 + z) from which `_sphere_table` is constant.


def log_sum(terms: np.ndarray) -> np.ndarray:
    """Log-sum-exp over the last axis; SciPy's has too much overhead for these small arrays."""
    top = terms.max(axis=-1)
    return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))


def minimax_regret(dim: int, u: np.ndarray) -> np.ndarray:
    """Return ln Z of Theorem 2 for u = radius sqrt(horizon) / sigma, by binomial expansion."""
    k = np.arange(1, dim + 1)
    coefficients = special.comb(dim, k) * 2 ** (k / 2) * special.gamma(k / 2 + 1)
    terms = np.log(np.r_[1.0, coefficients]) + np.log(u)[:, None] * np.arange(dim, -1, -1)
    return log_sum(terms) - dim / 2 * math.log(2) - math.lgamma(dim / 2 + 1)


@functools.cache
def _sphere_table(dim: int) -> CubicSpline:
    """Tabulate ln(z^-v I_v(z) e^-z (1 + z)^(v + 1/2)) against ln(1 + z), for v = dim / 2 - 1.

    This is the slowly varying part of the noncentral chi density. The table is several times
    faster than the Bessel function, which also fails for very small and very large z.
    """
    v = dim / 2 - 1
    x = np.linspace(0, _FLAT, 2**14)
    z = np.expm1(x)
    small, middle, large = z[z < 1], z[(z >= 1) & (z < 1e8)], z[z >= 1e8]
    pieces = (
        np.log(special.hyp0f1(v + 1, small**2 / 4) / 2**v) - small - math.lgamma(v + 1),
        np.log(special.ive(v, middle)) - v * np.log(middle),
        (1 - 4 * v**2) / (8 * large) - np.log(2 * np.pi * large) / 2 - v * np.log(large),
    )
    return CubicSpline(x, np.concatenate(pieces) + (v + 0.5) * x)


@functools.cache
def _legendre_rule(dim: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_sh_legendre(40 + dim // 2)
    return nodes, np.log(weights)


def _log_radial_integral(
    dim: int, b: np.ndarray, mean: np.ndarray, sd: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return ln of the integral of exp(-s^2 / 2) w(r) dr, r = mean + sd s, low < s < high.

    Here exp(-(r - b)^2 / 2) w(r) is the density of |N(b e_1, I)|. Arguments have one shape.
    """
    # w grows no faster than r^(dim - 1), which limits how far it can push the mode up.
    shift = (np.hypot(mean / sd, 2 * math.sqrt(dim - 1)) - mean / sd) / 2
    start = np.maximum(low, -np.hypot(np.minimum(high, 0), TAIL))
    stop = np.minimum(high, shift + np.hypot(np.maximum(low - shift, 0), TAIL))
    # Rounding can close an interval, but only one that is too remote or too short to matter.
    width = np.maximum(stop - start, 1e-300)

    nodes, log_weights = _legendre_rule(dim)
    s = start[:, None] + width[:, None] * nodes
    r = np.maximum(mean[:, None] + sd[:, None] * s, 1e-300)
    x = np.log1p(r * b[:, None])
    log_w = (dim - 1) * (np.log(r) - x / 2) + _sphere_table(dim)(np.minimum(x, _FLAT))
    return log_sum(log_weights - s**2 / 2 + log_w) + np.log(width) + np.log(sd)


def log_g(dim: int, b: np.ndarray, c: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return ln E exp(-v max(R - c, 0)^2 / 2), where R = |N(b e_1, I)|."""
    inside = _log_radial_integral(dim, b, b, np.ones_like(b), -b, c - b)
    # Beyond c the integrand is a product of two Gaussians, so again a Gaussian.
    sd = 1 / np.sqrt(1 + v)
    low = (c - b) * sd
    outside = _log_radial_integral(dim, b, c - low * sd, sd, low, np.full_like(b, np.inf))
    return np.logaddexp(inside, outside - v * low**2 / 2)
