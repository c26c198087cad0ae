"""The kernel feature map: coordinates in the span of a dictionary of past rows, its atoms.

The atoms' kernel matrix is kept as a factor U' D U. A row's features are D^-1/2 U^-T k, and
admitting the row appends one more, the root of its residual. Earlier rows keep 0 there.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...columns.axis import NUDGE
from ...runtime.compiler import Array, vectorised
from ...runtime.saving import Part, expect, require
from ..linear import givens
from ..linear.frozen import inverse_root, times_triangle
from . import functions
from .functions import SMOOTHNESS, Kernel, has_width, matern_similarities, similarities

#: Added to each atom's own similarity, so the factor stays accurate however close atoms are.
NUGGET = 1e-12
#: Under a budget, a row with a smaller residual than this share is not worth an atom.
LEAST_NOVELTY = (1 + NUDGE) * 1e-5
#: The weight of the latest row in moving averages.
RATE = 0.02


@vectorised
def _project(matern: tuple, factor: Array, u: Array, unit: float, features: Array) -> float:
    """Turn similarities `u` into features, and a new column of U. Return the part explained.

    If the smoothness in `matern` is positive, that kernel gives the similarities first.
    """
    smoothness, width, atoms, z = matern
    if smoothness > 0:
        matern_similarities(smoothness, width, atoms, z, u)
    explained, features[0] = givens.sweep(factor, u, 0.0, 0.0)[1], 1.0
    for i in range(len(u)):
        features[i + 1] = u[i] / math.sqrt(factor[i, i]) / math.sqrt(unit)
        u[i] /= factor[i, i]
    return explained


def _check_residual(residual: float, own: float) -> None:
    if not residual >= -1e-6 * abs(own):
        raise functions.not_positive_definite("the rows give a matrix with a negative eigenvalue")


class Dictionary(Part):
    _triangular, _derived = ("factor",), ("_last",)
    #: The last row that was only forecast, and its projection, which learning that row can use.
    _last: tuple[bytes, tuple] | None = None

    def __init__(self, kernel: Kernel, width: float, budget: int | None, n_features: int) -> None:
        self.kernel, self.width, self.budget = kernel, width, budget
        self.size = 0
        self.atoms = np.zeros((1, n_features))
        self.factor = np.zeros((1, 2))
        #: k(x, x) of the first row for which it is positive. Features are in units of its root.
        self.unit = 0.0
        #: The usual share of a row that the atoms leave unexplained, until they are complete.
        self.novelty = 0.0
        #: Once they are, how many of the latest rows were far less explained than that.
        self.strangers = 0.0

    def _check(self) -> None:
        expect(self.atoms, self.capacity, self.atoms.shape[1])
        expect(self.factor, self.capacity, self.capacity + 1)
        require(
            0 <= self.size < self.capacity + (self.size == self.budget), "the atoms and their room"
        )

    def _derive(self) -> None:
        self._last = None

    @property
    def capacity(self) -> int:
        """How many features there is room for; always enough for the next row."""
        return len(self.atoms)

    def widened(self, n_features: int) -> Dictionary:
        extra = n_features - self.atoms.shape[1]
        return self.replaced(atoms=np.pad(self.atoms, [(0, 0), (0, extra)]))

    def embed(self, z: Array, learn: bool) -> tuple[Array, float, float]:
        """Return 1 and a row's features, its squared length, and the part left out of them.

        The features are the same whether or not the row is learned.
        """
        size, key, last = self.size, z.tobytes(), self._last
        projection = last[1] if learn and last and last[0] == key else self._projected(z)
        self._last = None if learn or callable(self.kernel) else (key, projection)
        features, u, own, residual = projection
        if own == 0:
            return np.append(1.0, np.zeros(size)), 0.0, 0.0

        unit = self.unit or own
        admit, pivot = self._admits(z, residual / own), residual + NUGGET * own
        features[-1] = math.sqrt(pivot / unit)
        if learn:
            self.unit = unit
            self._track(residual / own)
            if admit:
                self._append(z, u, pivot)
        return features if admit else features[:-1], own / unit, 0.0 if admit else residual / unit

    def _projected(self, z: Array) -> tuple[Array, Array, float, float]:
        size, smoothness = self.size, 0.0
        if has_width(self.kernel):
            u, own, smoothness = np.empty(size), 1.0, SMOOTHNESS[str(self.kernel)]
        else:
            u, own = similarities(self.kernel, self.width, self.atoms[:size], z)
        features, unit = np.empty(size + 2), self.unit or own
        residual = own - _project.direct(
            (smoothness, self.width, self.atoms, z), self.factor, u, unit, features
        )
        _check_residual(residual, own)
        return features, u, own, max(residual, 0.0)

    def frozen(self) -> Callable[[Array], Array]:
        """Return `embed` for many rows that are not learned. It pads the features with 0."""
        size = self.size
        root = inverse_root(self.factor[:size, : size + 1]) if size else np.zeros((0, 0))

        def embed(Z: Array) -> Array:
            pairs = [similarities(self.kernel, self.width, self.atoms[:size], z) for z in Z]
            whitened = times_triangle(np.array([u for u, _ in pairs]), root)
            features = np.zeros((len(Z), self.capacity + 1))
            features[:, 0], features[:, 1 : size + 1] = 1.0, whitened / math.sqrt(self.unit or 1)
            for t, explained in enumerate(np.einsum("ti,ti->t", whitened, whitened).tolist()):
                own = pairs[t][1]
                _check_residual(own - explained, own)
                if own and self._admits(Z[t], (residual := max(own - explained, 0.0)) / own):
                    features[t, size + 1] = math.sqrt(
                        (residual + NUGGET * own) / (self.unit or own)
                    )
            return features

        return embed

    def _admits(self, z: Array, novelty: float) -> bool:
        if self.budget is None and self.kernel != "linear":
            return novelty > LEAST_NOVELTY or not (self.atoms[: self.size] == z).all(axis=1).any()
        budget = self.budget or math.inf
        # The second half of the budget is saved for rows that are at least as new as usual.
        worthy = 2 * self.size < budget or novelty > self.novelty / (1 + NUDGE / 10)
        return self.size < budget and novelty > LEAST_NOVELTY and worthy

    def _track(self, novelty: float) -> None:
        if self.size != self.budget:
            self.novelty += RATE * (novelty - self.novelty)
        else:
            stranger = novelty * (1 - self.novelty) > 3 * self.novelty * (1 - novelty)  # by odds
            self.strangers += RATE * (stranger - self.strangers)

    def _append(self, z: Array, column: Array, pivot: float) -> None:
        size = self.size
        self.atoms[size], self.factor[:size, size], self.factor[size, size] = z, column, pivot
        self.size += 1
        if self.size == self.capacity != self.budget:
            capacity = min(self.size + max(self.size // 4, 16), self.budget or 2**62)
            self.atoms = np.pad(self.atoms, [(0, capacity - self.size), (0, 0)])
            self.factor = givens.widened(self.factor[None], np.zeros(1), capacity)[0]

    def make_room(self) -> bool:
        """Drop the later half of the atoms if the inputs have left them behind; say if so."""
        if self.strangers < 0.75:
            return False
        self.size //= 2
        self.strangers, self._last = 0.0, None
        return True

    def size_after(self, X: Array) -> int:
        """Return the most atoms that there could be once these rows are learned."""
        most = min(self.budget or math.inf, X.shape[1] if self.kernel == "linear" else math.inf)
        return int(min(self.size + X.shape[0], most))
