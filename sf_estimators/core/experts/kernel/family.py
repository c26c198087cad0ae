"""Linear experts behind a kernel feature map."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from ...columns.rows import Rows
from ...columns.scaler import Move
from ...runtime.compiler import Array, Records
from ...runtime.saving import expect
from ..family import Family
from ..linear.filters import FilterExperts
from ..linear.ridge import RidgeExperts
from .dictionary import Dictionary
from .functions import Kernel, width_of


class KernelMap(Family):
    """Unless `gamma` fixes it, the width is `multiple` times the root of the columns that vary.

    Coordinates stop at `clip`.
    """

    #: In a frozen twin, what gives a block of rows their features.
    embed: Callable[[Array], Array] | None = None

    def __init__(
        self,
        bank: RidgeExperts | FilterExperts,
        kernel: Kernel,
        gamma: float | None,
        budget: int | None,
        clip: float,
        multiple: float,
    ) -> None:
        self.label = kernel if isinstance(kernel, str) else "kernel"
        self.gamma, self.multiple, self.clip = gamma, multiple, clip
        self.fallible = callable(kernel)
        #: A factor for each column. It is 1, but in a model from format 1.
        self.emphasis = np.ones(0)
        self.dictionary = Dictionary(kernel, self._width(1), budget, 0)
        self.bank = bank.resized(1, bank.n_classes)

    def _width(self, varying: int) -> float:
        return width_of(self.gamma) if self.gamma else self.multiple * math.sqrt(varying)

    def _start(self, columns: Records) -> None:
        width, old = self._width(int((columns["axis"]["scale"] > 0).sum()) or 1), self.dictionary
        self.dictionary = Dictionary(old.kernel, width, old.budget, len(columns))
        self.bank = self.bank.restarted(columns).resized(1, self.bank.n_classes)

    def names(self) -> list[str]:
        return [f"{self.label} {name}" for name in self.bank.names()]

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        if not any(wanted.tolist()):
            return
        Z = rows.Z[:, 1:] if self.clip == math.inf else rows.Z[:, 1:].clip(-self.clip, self.clip)
        Z, dictionary = Z * self.emphasis, self.dictionary
        features = self.embed(Z) if self.embed else dictionary.embed(Z[0], rows.weight > 0)[0][None]
        if dictionary.capacity > self.bank.n_features:
            self.bank = self.bank.resized(dictionary.capacity, self.bank.n_classes)
        self.bank.step(Rows(rows.raw, rows.X, features, *rows[3:]), wanted, out)

    def upkeep(self) -> None:
        if self.dictionary.make_room():
            self.bank.truncate(self.dictionary.size + 1)

    def frozen(self, wanted: Array) -> Self:
        if not wanted.any():
            return self
        return self.replaced(embed=self.dictionary.frozen(), bank=self.bank.frozen(wanted))

    def resized(self, n_features: int, n_classes: int) -> Self:
        bank = self.bank
        return self.replaced(
            dictionary=self.dictionary.widened(n_features),
            bank=bank if n_classes == bank.n_classes else bank.resized(bank.n_features, n_classes),
            emphasis=np.append(self.emphasis, np.ones(n_features - len(self.emphasis))),
        )

    def restarted(self, columns: Records) -> Self:
        fresh = self.replaced()
        fresh._start(columns)
        return fresh

    def follow(self, move: Move, columns: Records) -> None:
        self._start(columns)  # distances have changed, and the atoms' kernel matrix with them

    def rescale(self, factor: float) -> None:
        self.bank.rescale(factor)

    def check(self, n_features: int, n_classes: int) -> None:
        expect(self.emphasis, n_features)
        expect(self.dictionary.atoms, self.dictionary.capacity, n_features)
        self.bank.check(self.dictionary.capacity, n_classes)

    def floats_after(self, X: Array) -> int:
        return (1 + self.bank.n_matrices) * self.dictionary.size_after(X) ** 2
