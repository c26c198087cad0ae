"""Quadrature for the priors of Bayesian logistic regression: uniform laws on nested balls."""

import numpy as np
from scipy import special

from ..mixtures.weights import grid_log_prior

_MAX_NODES = 8_000_000
#: The radii of the nested balls. The space between two neighbours is a shell.
RADII = 2.0 ** np.arange(-12, 13)

#: Nodes, one a row, and their weights, which sum to 1.
Rule = tuple[np.ndarray, np.ndarray]


def _product(first: Rule, second: Rule) -> Rule:
    """Return the rule for a pair of independent vectors."""
    (a, u), (b, v) = first, second
    return np.hstack([a.repeat(len(b), axis=0), np.tile(b, (len(a), 1))]), np.kron(u, v)


def _shell(dim: int, n: int, inner: float, outer: float) -> Rule:
    """Return a rule for the length of a point that is uniform on a shell."""
    nodes, weights = special.roots_sh_legendre(n)
    lengths = inner + (outer - inner) * nodes
    weights = weights * lengths ** (dim - 1)
    return lengths[:, None], weights / weights.sum()


def _sphere(dim: int, n: int) -> Rule:
    """Return a rule for the uniform law on the unit sphere, with 6 n nodes around."""
    if dim == 1:
        return np.array([[-1.0], [1.0]]), np.full(2, 0.5)
    heights, weights = special.roots_jacobi(3 * n, (dim - 3) / 2, (dim - 3) / 2)
    nodes, weights = _product((heights[:, None], weights / weights.sum()), _sphere(dim - 1, n))
    nodes[:, 1:] *= np.sqrt(1 - nodes[:, :1] ** 2)
    return nodes, weights


def _directions(n_vectors: int, dim: int, n: int) -> Rule:
    """Return a rule for theta / |theta|, with theta uniform on a product of unit balls.

    The norm is that of the longest vector: one lies on its sphere, the others in their balls.
    """
    nodes, weights = sphere = _sphere(dim, n)
    for _ in range(n_vectors - 1):
        polar, ball_weights = _product(_shell(dim, n, 0.0, 1.0), sphere)
        nodes, weights = _product((nodes, weights), (polar[:, :1] * polar[:, 1:], ball_weights))
    nodes = nodes.reshape(-1, n_vectors, dim)
    faces = [np.roll(nodes, k, axis=1) for k in range(n_vectors)]
    return np.concatenate(faces), np.tile(weights, n_vectors) / n_vectors


class NestedBalls:
    """Nodes for `n_vectors` coefficient vectors: every length, in every direction.

    The prior mixes the balls of all `RADII` if it is `adaptive`, and is the largest otherwise.
    """

    def __init__(self, n_vectors: int, n_features: int, n: int, adaptive: bool) -> None:
        n_nodes = len(RADII) * n_vectors * (2 * n * (3 * n) ** (n_features - 1)) ** n_vectors
        if n_nodes > _MAX_NODES:
            raise ValueError(f"resolution={n} needs {n_nodes} nodes; the limit is {_MAX_NODES}.")
        dim, size = n_vectors * n_features, len(RADII)
        prior = np.exp(grid_log_prior(size)) if adaptive else np.eye(size)[-1]
        self._ball_densities = prior / RADII**dim
        # The balls are nested, so their mixture is uniform on each shell and they share nodes.
        self._shell_densities = self._ball_densities[::-1].cumsum()[::-1]
        inner = np.r_[0.0, RADII[:-1]]
        masses = self._shell_densities * (RADII**dim - inner**dim)
        shells = [_shell(dim, n, *ends) for ends in zip(inner, RADII, strict=True)]
        self.lengths = np.concatenate([lengths for lengths, _ in shells])
        radial_weights = masses.repeat(n) * np.concatenate([weights for _, weights in shells])
        self.directions, weights = _directions(n_vectors, n_features, n)
        self.log_prior = np.log(np.kron(radial_weights, weights))

    def ball_weights(self, log_posterior: np.ndarray) -> np.ndarray:
        masses = np.exp(log_posterior).reshape(len(RADII), -1).sum(axis=1)
        return self._ball_densities * (masses / self._shell_densities).cumsum()
