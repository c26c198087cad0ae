"""A group of linear experts behind a kernel feature map."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from ..columns.frame import Move
from ..experts.filters import FilterExperts
from ..experts.group import Block, Forecaster, Row
from ..experts.ridge import RidgeExperts
from ..runtime.compiler import Array, Entry, Indices, Records, compiled
from ..runtime.saving import Part, expect, require
from .dictionary import Dictionary
from .functions import Kernel, width_of


@compiled
def _place(z: Array, emphasis: Array, clip: float, out: Array) -> None:
    for j in range(len(out)):
        out[j] = min(max(z[j + 1], -clip), clip) * emphasis[j]


_PLACE = Entry(_place)


class KernelMap(Part):
    """Unless `gamma` fixes it, the width is `multiple` times the root of the columns that vary.

    Coordinates stop at `clip`.
    """

    builds_on_base = False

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
        self.bank = bank.fresh(2)

    def _width(self, varying: int) -> float:
        return width_of(self.gamma) if self.gamma else self.multiple * math.sqrt(varying)

    def _start(self, columns: Records) -> None:
        width, old = self._width(int((columns["axis"]["scale"] > 0).sum()) or 1), self.dictionary
        self.dictionary = Dictionary(old.kernel, width, old.budget, len(columns))
        self.bank = self.bank.fresh(2)

    def names(self) -> list[str]:
        return [f"{self.label} {name}" for name in self.bank.names()]

    def step(self, row: Row, votes: Records, base: Array, forecasts: Array) -> None:
        dictionary, learn = self.dictionary, row.weight > 0
        if row.lazy and not votes["weight"].any():
            return
        z = np.empty(len(self.emphasis))
        _PLACE.direct(row.z, self.emphasis, self.clip, z)
        features = dictionary.embed(z, learn)[0]
        if dictionary.capacity >= self.bank.n_columns:
            self.bank = self.bank.resized(dictionary.capacity + 1, self.bank.n_classes)
        self.bank.step(features, row, votes, forecasts)
        if learn and dictionary.make_room():
            self.bank.truncate(dictionary.size + 1)

    def frozen(self, weights: Array) -> Forecaster:
        if not weights.any():
            return lambda block, bases: np.zeros((len(bases), len(weights), bases.shape[1]))
        embed, bank = self.dictionary.frozen(), self.bank.frozen(weights)

        def forecast(block: Block, bases: Array) -> Array:
            Z = block.Z[:, 1:].clip(-self.clip, self.clip) * self.emphasis
            return bank(embed(Z), block._replace(cautions=np.ones(len(Z))))

        return forecast

    def resized(self, n_features: int, n_classes: int) -> Self:
        bank = self.bank
        return self.replaced(
            dictionary=self.dictionary.widened(n_features),
            bank=bank if n_classes == bank.n_classes else bank.resized(bank.n_columns, n_classes),
            emphasis=np.append(self.emphasis, np.ones(n_features - len(self.emphasis))),
        )

    def with_roles(self, roles: Indices) -> Self:
        return self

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
        expect(self.dictionary.atoms, self.bank.n_columns - 1, n_features)
        require(self.bank.n_classes == n_classes, "the kernel experts and the classes")

    def floats_after(self, X: Array) -> int:
        return (1 + self.bank.n_matrices) * self.dictionary.size_after(X) ** 2
