"""Linear experts behind a kernel feature map."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from ...columns.rows import Rows
from ...columns.scaler import Move
from ...runtime.compiler import Array, Indices, Kernel, Records, compiled
from ...runtime.parts import array, field, lazy_field, require
from ...runtime.stages import Stage, call
from ..family import Family, Step
from ..linear.filters import FilterExperts
from ..linear.ridge import RidgeExperts
from .dictionary import ESTRANGED, Dictionary, extend, needs_upkeep, whiten
from .functions import KernelFunction, similarities, width_of


@compiled
def _step(own: KernelMap, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
    dictionary, size = own.dictionary, own.dictionary.filling[0].size
    z, u = np.empty(Z.shape[1] - 1), np.empty(size)
    features = np.empty((len(Z), min(size + 1, len(dictionary.atoms)) + 1))
    for t in range(len(Z)):
        for j in range(len(z)):
            z[j] = min(max(Z[t, j + 1], -own.clip), own.clip) * own.emphasis[j]
        square = similarities(dictionary.smoothness, dictionary.width, dictionary.atoms, z, u)
        residual = whiten(dictionary, u, square, features[t])
        last = extend(dictionary, z, u, square, residual, weight > 0)
        if size < len(dictionary.atoms):
            features[t, size + 1] = last
    call(own.bank_step, rows, features, weight, wanted, out)
    rows.notes[0].due |= needs_upkeep(dictionary)


class KernelMap(Family):
    """Unless `gamma` fixes it, the width is `multiple` times the root of the columns that vary.

    Coordinates stop at `clip`.
    """

    dictionary: Dictionary = field()
    clip: float = field()
    #: A factor for each column. Only a model from format 1 has any but 1, and its atoms need them.
    emphasis: Array = array("n_columns")

    def __init__(
        self,
        bank: RidgeExperts | FilterExperts,
        kernel: KernelFunction,
        gamma: float | None,
        budget: int | None,
        clip: float,
        multiple: float,
    ) -> None:
        self.label = kernel if isinstance(kernel, str) else "kernel"
        self.gamma, self.multiple, self.clip = gamma, multiple, clip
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

    @lazy_field
    def bank_step(self) -> Stage:
        return self.bank.stage()

    def step_kernel(self) -> Kernel | None:
        return None if callable(self.dictionary.kernel) else _step

    def _points(self, Z: Array) -> Array:
        return Z[:, 1:].clip(-self.clip, self.clip) * self.emphasis

    def step(self, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
        features = np.zeros((len(Z), self.dictionary.capacity + 1))
        for t, z in enumerate(self._points(Z)):
            own = self.dictionary.embed(z, weight > 0)[0]
            features[t, : len(own)] = own
        self.bank.step_kernel().direct(self.bank.handle, rows, features, weight, wanted, out)
        rows.notes["due"] = True

    def block_step(self, wanted: Array) -> Step | None:
        if not wanted.any():
            return None
        embed, step = self.dictionary.block_embedding(), self.bank.block_step(wanted)
        return lambda rows, Z, *others: step(rows, embed(self._points(Z)), *others)

    def upkeep(self) -> None:
        if self.dictionary.filling["strangers"][0] >= ESTRANGED:
            self.become(self._halved())
        elif (dictionary := self.dictionary.with_room()) is not self.dictionary:
            bank = self.bank.resized(dictionary.capacity, self.bank.n_classes)
            self.become(self.replaced(dictionary=dictionary, bank=bank))

    def _halved(self) -> Self:
        """Return the experts without the later half of the atoms, which rows have left behind."""
        variant = self.copy()
        filling = variant.dictionary.filling[0]
        filling["size"], filling["strangers"] = filling["size"] // 2, 0.0
        variant.bank.truncate(filling["size"] + 1)
        return variant

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        bank, n = self.bank, len(roles)
        return self.replaced(
            dictionary=self.dictionary.widened(n),
            bank=bank if n_classes == bank.n_classes else bank.resized(bank.n_columns, n_classes),
            emphasis=np.append(self.emphasis, np.ones(n - len(self.emphasis))),
        )

    def restarted(self, columns: Records) -> Self:
        fresh = self.replaced()
        fresh._start(columns)
        return fresh

    def follow(self, move: Move, columns: Records) -> None:
        self._start(columns)  # distances have changed, and the atoms' kernel matrix with them

    def rescale(self, factor: float) -> None:
        self.bank.rescale(factor)

    def check_sizes(self, **sizes: int) -> None:
        self.dictionary.check_sizes(**sizes)
        self.bank.check_sizes(**sizes | {"n_columns": self.dictionary.capacity})
        require(len(self.emphasis) == sizes["n_columns"], "the kernel and the columns")

    def floats_after(self, X: Array) -> int:
        return (1 + self.bank.n_matrices) * self.dictionary.size_after(X) ** 2
