"""The kernel feature map: coordinates in the span of a dictionary of past rows, its atoms.

The atoms' kernel matrix is kept as a factor U' D U. A row's features are D^-1/2 U^-T k, and
admitting the row appends one more, the root of its residual. Earlier rows keep 0 there.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...columns.axis import NUDGE
from ...runtime.compiler import Array, Records, compiled, vectorised
from ...runtime.parts import Part, array, field, record, require
from ..linear import givens
from ..linear.frozen import inverse_root, times_triangle
from .functions import (
    SMOOTHNESS,
    KernelFunction,
    given_similarities,
    not_positive_definite,
    similarities,
)

#: Added to each atom's own similarity, so the factor stays accurate however close atoms are.
NUGGET = 1e-12
#: Under a budget, a row with a smaller residual than this share is not worth an atom.
LEAST_NOVELTY = (1 + NUDGE) * 1e-5
#: The weight of the latest row in moving averages.
RATE = 0.02
#: The share of strangers at which the later half of the atoms is dropped.
ESTRANGED = 0.75

FILLING = record(
    size=np.int64,
    unit=float,  # the first positive k(x, x); features are in units of its root
    novelty=float,  # the usual share of a row that the atoms leave unexplained, until they are full
    strangers=float,  # after that, the share of the latest rows that were far less explained
)


@vectorised
def whiten(own: Dictionary, u: Array, square: float, features: Array) -> float:
    """Turn a row's similarities `u` into 1 and its features, and into a new column of U.

    `square` is k(x, x). Return the residual: the part of that which the features leave out.
    """
    explained, features[0] = givens.sweep(own.factor, u, 0.0, 0.0)[1], 1.0
    root = math.sqrt(own.filling[0].unit or square)
    for i in range(len(u)):
        features[i + 1] = u[i] / math.sqrt(own.factor[i, i]) / root if square else 0.0
        u[i] /= own.factor[i, i]
    return square - explained


@compiled
def _admits(own: Dictionary, z: Array, novelty: float) -> bool:
    filling = own.filling[0]
    if filling.size == len(own.atoms):
        return False
    if novelty > LEAST_NOVELTY:
        # The second half of the budget is saved for rows that are at least as new as usual.
        return 2 * filling.size < own.most or novelty > filling.novelty / (1 + NUDGE / 10)
    if own.most < math.inf or own.smoothness == 0:
        return False
    for atom in own.atoms[: filling.size]:
        n_equal = 0
        for j in range(len(z)):
            n_equal += atom[j] == z[j]
        if n_equal == len(z):
            return False
    return True


@compiled
def extend(
    own: Dictionary, z: Array, u: Array, square: float, residual: float, learn: bool
) -> float:
    """Follow `whiten`. Return the row's last feature: 0 unless it is, or would be, admitted."""
    if square == 0:
        return 0.0
    filling, size, novelty = own.filling[0], own.filling[0].size, max(residual, 0.0) / square
    unit, pivot = filling.unit or square, max(residual, 0.0) + NUGGET * square
    admitted = _admits(own, z, novelty)
    if learn:
        filling.unit = unit
        if size < own.most:
            filling.novelty += RATE * (novelty - filling.novelty)
        else:
            stranger = novelty * (1 - filling.novelty) > 3 * filling.novelty * (1 - novelty)  # odds
            filling.strangers += RATE * (stranger - filling.strangers)
    if learn and admitted:
        for j in range(len(z)):
            own.atoms[size, j] = z[j]
        for i in range(size):
            own.factor[i, size] = u[i]
        own.factor[size, size], filling.size = pivot, size + 1
    return math.sqrt(pivot / unit) if admitted else 0.0


@compiled
def needs_upkeep(own: Dictionary) -> bool:
    return own.most > len(own.atoms) == own.filling[0].size or own.filling[0].strangers >= ESTRANGED


def _check_residual(residual: float, square: float) -> None:
    if not residual >= -1e-6 * abs(square):
        raise not_positive_definite("the rows give a matrix with a negative eigenvalue")


class Dictionary(Part):
    filling: Records = array(1, dtype=FILLING)
    atoms: Array = array("capacity", "n_columns")
    factor: Array = array("capacity", "capacity + 1", triangular=True)
    width: float = field()
    #: NaN for the user's own kernel, which takes no width.
    smoothness: float = field(saved=False)
    #: The budget, or infinity.
    most: float = field(saved=False)

    def __init__(
        self, kernel: KernelFunction, width: float, budget: int | None, n_columns: int
    ) -> None:
        self.kernel, self.width, self.budget = kernel, float(width), budget
        self.filling = np.zeros(1, FILLING)
        self.atoms, self.factor = np.zeros((1, n_columns)), np.zeros((1, 2))
        self._derive()

    def _derive(self) -> None:
        self.smoothness = math.nan if callable(self.kernel) else SMOOTHNESS[self.kernel]
        self.most = float(self.budget or math.inf)

    def _check(self) -> None:
        require(0 <= self.size <= self.capacity, "the atoms and their room")

    @property
    def size(self) -> int:
        return int(self.filling["size"][0])

    @property
    def unit(self) -> float:
        return float(self.filling["unit"][0])

    @property
    def capacity(self) -> int:
        """How many features there is room for."""
        return len(self.atoms)

    def widened(self, n_columns: int) -> Dictionary:
        extra = n_columns - self.atoms.shape[1]
        return self.replaced(atoms=np.pad(self.atoms, [(0, 0), (0, extra)]))

    def with_room(self) -> Dictionary:
        """Return a dictionary that can admit the next row, unless the budget is spent."""
        if not self.most > self.capacity == self.size:
            return self
        capacity = int(min(self.size + max(self.size // 4, 16), self.most))
        return self.replaced(
            atoms=np.pad(self.atoms, [(0, capacity - self.size), (0, 0)]),
            factor=givens.widened(self.factor[None], np.zeros(1), capacity)[0],
        )

    def _similarities(self, z: Array) -> tuple[Array, float]:
        if callable(self.kernel):
            return given_similarities(self.kernel, self.atoms[: self.size], z)
        u = np.empty(self.size)
        return u, similarities.direct(self.smoothness, self.width, self.atoms, z, u)

    def embed(self, z: Array, learn: bool) -> tuple[Array, float, float]:
        """Return 1 and a row's features, its squared length, and the part left out of them.

        The features are the same whether or not the row is learned.
        """
        u, square = self._similarities(z)
        features, unit = np.empty(len(u) + 2), self.unit or square or 1.0
        _check_residual(residual := whiten.direct(self.handle, u, square, features), square)
        features[-1] = extend.direct(self.handle, z, u, square, residual, learn)
        if features[-1]:
            return features, square / unit, 0.0
        return features[:-1], square / unit, max(residual, 0.0) / unit

    def block_embedding(self) -> Callable[[Array], Array]:
        """Return `embed` for many rows that are not learned. It pads the features with 0."""
        size = self.size
        root = inverse_root(self.factor[:size, : size + 1]) if size else np.zeros((0, 0))

        def embed(Z: Array) -> Array:
            U, squares = zip(*map(self._similarities, Z), strict=True)
            whitened = times_triangle(np.array(U), root)
            features = np.zeros((len(Z), self.capacity + 1))
            features[:, 0], features[:, 1 : size + 1] = 1.0, whitened / math.sqrt(self.unit or 1)
            residuals = squares - np.einsum("ti,ti->t", whitened, whitened)
            worst = np.argmin(residuals + 1e-6 * np.abs(squares))
            _check_residual(residuals[worst], squares[worst])
            for t in range(len(Z) if size < self.capacity else 0):
                last = extend.direct(self.handle, Z[t], U[t], squares[t], residuals[t], False)
                features[t, size + 1] = last
            return features

        return embed

    def size_after(self, X: Array) -> int:
        """Return the most atoms that there could be once these rows are learned."""
        most = min(self.most, X.shape[1] if self.kernel == "linear" else math.inf)
        return int(min(self.size + X.shape[0], most))
