"""`givens.sweep` for a block of rows that are only forecast, by matrix products."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...runtime.compiler import Array
from .givens import minimiser

#: A triangular product skips its zeros in panels of this many columns.
PANEL = 128
#: Looking for a shared basis pays after this many rows for each column.
PATIENCE = 32
#: The most that such a basis may change a leverage, in proportion.
ROUNDING = 1e-10
#: Stands in for what `solve` gives, where each row is to be swept instead.
UNSOLVED = np.zeros((0, 0, 3))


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


class FrozenFactors:
    """Gives each factor's forecast and leverage. A leverage that is not `wanted` is given as 0."""

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(self, factors: Array, wanted: Any) -> None:
        self.weights = np.reshape([minimiser(factor) for factor in factors], factors.shape[:2])
        self.roots = {e: inverse_root(factors[e]) for e in np.flatnonzero(wanted)}
        self.n_solved = 0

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
        return roots[0] @ axes, shares

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def solve(self, Z: Array) -> Array:
        """Return a forecast, a leverage and a spare place for each row and factor."""
        solved = np.zeros((len(Z), len(self.weights), 3))
        solved[..., 0] = Z @ self.weights.T
        self.n_solved += len(Z)
        if self.n_solved > PATIENCE * Z.shape[1] and self.shared:
            whitened = Z @ self.shared[0]
            solved[..., 1] = np.square(whitened, out=whitened) @ self.shared[1]
            return solved
        for e, root in self.roots.items():
            whitened = times_triangle(Z, root)
            solved[:, e, 1] = np.einsum("ti,ti->t", whitened, whitened)
        return solved
