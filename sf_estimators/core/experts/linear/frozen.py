"""`givens.sweep` for a block of rows that are only forecast, by matrix products."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...runtime.compiler import Array, unsigned, vectorised
from .givens import minimiser

#: A triangular product skips its zeros in panels of this many columns.
PANEL = 128
#: Looking for a shared basis pays from this many rows for each column.
PATIENCE = 32
#: The most that such a basis may change a leverage, in proportion.
ROUNDING = 1e-10


def inverse_root(factor: Array) -> Array:
    """Return the upper triangle W for which a row's leverage is |z W|^2."""
    inverse = scipy.linalg.lapack.dtrtri(factor[:, :-1], unitdiag=1)[0]
    return (np.triu(inverse, 1) + np.eye(len(factor))) / np.sqrt(np.diag(factor))


def times_triangle(Z: Array, W: Array) -> Array:
    """NumPy's product, unlike SciPy's, lets other threads run."""
    out = np.empty(Z.shape)
    for start in range(0, len(W), PANEL):
        stop = start + PANEL
        np.matmul(Z[:, :stop], W[:stop, start:stop], out=out[:, start:stop])
    return out


@vectorised
def _combine(Z: Array, weights: Array, whitened: Array, shares: Array, solved: Array) -> bool:
    """Fill in the forecasts and the leverages, and say if those are finite."""
    total = 0.0
    for t in range(len(Z)):
        for e in range(len(weights)):
            forecast, leverage = 0.0, 0.0
            for j in range(unsigned(Z.shape[1])):
                forecast += Z[t, j] * weights[e, j]
                leverage += whitened[t, j] * whitened[t, j] * shares[e, j]
            solved[t, e, 0], solved[t, e, 1] = forecast, leverage
            total += leverage
    return total < np.inf


_combine.fastmath.add("reassoc")


class FrozenFactors:
    """Gives each factor's forecast and leverage. A leverage that is not `wanted` is given as 0."""

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(self, factors: Array, wanted: Any) -> None:
        self.weights = np.reshape([minimiser(factor) for factor in factors], factors.shape[:2])
        self.roots = {e: inverse_root(factors[e]) for e in np.flatnonzero(wanted)}

    @cached_property
    def shared(self) -> tuple[Array, Array] | None:
        """A basis B and shares S for which the leverages are (z B)^2 S, if there is one.

        There is for experts that differ in their penalty alone.
        """
        roots = list(self.roots.values())
        if len(roots) < 2 or not np.isfinite(roots).all():
            return None
        relative = [scipy.linalg.solve_triangular(roots[0], root) for root in roots]
        if not np.isfinite(relative).all():
            return None
        axes, shares = np.linalg.svd(relative[-1])[0], np.zeros(self.weights.T.shape)
        for e, root in zip(self.roots, relative, strict=True):
            turned = axes.T @ root
            shares[:, e] = np.square(turned).sum(axis=1)
            turned /= np.sqrt(shares[:, e, None])
            if not np.linalg.norm(turned @ turned.T - np.eye(len(root)), np.inf) < ROUNDING:
                return None
        return roots[0] @ axes, shares.T.copy()

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def solve(self, Z: Array, n_rows: int) -> Array:
        """Return a forecast and a leverage for each row and factor. `n_rows` are to come in all."""
        solved = np.zeros((len(Z), len(self.weights), 2))
        if n_rows > PATIENCE * Z.shape[1] and self.shared:
            basis, shares = self.shared
            if _combine(Z, self.weights, Z @ basis, shares, solved):
                return solved
        solved[..., 0], solved[..., 1] = Z @ self.weights.T, 0.0
        for e, root in self.roots.items():
            whitened = times_triangle(Z, root)
            solved[:, e, 1] = np.einsum("ti,ti->t", whitened, whitened)
        return solved
