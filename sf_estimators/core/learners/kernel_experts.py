"""Practical experts behind kernel feature maps, as an addition to a linear learner."""

from __future__ import annotations

import math
from typing import Any, ClassVar, Self

import numpy as np

from ..columns.frame import Move, clipped_coordinates
from ..experts.dictionary import Dictionary
from ..experts.kernels import Kernel, has_width, width_of
from ..experts.relevance import emphasis
from ..runtime.compiler import Array, Indices, Records
from .interface import Learner
from .warm_up import FramedLearner


class KernelLearner(FramedLearner):
    """Keeps a dictionary for each width, and a bank of experts behind each dictionary.

    Kernel rows cost far more than a Python call, so they are stepped from Python, which also
    lets the kernel be any callable.
    """

    #: Multiples of the root of the number of columns that vary. The last is for the map that
    #: emphasises the relevant columns.
    WIDTHS: ClassVar[tuple[float, ...]]
    fallible = True

    def _new_bank(self) -> Any:
        raise NotImplementedError

    def _sized(self, bank: Any, n: int) -> Any:
        """Return the bank with room for rows of length `n`."""
        raise NotImplementedError

    def _outputs(self, y: Array) -> Array:
        """Return the targets as unit-free columns, by which to judge relevance."""
        raise NotImplementedError

    def _floats_per_pair(self) -> int:
        """Return how many numbers a bank keeps for each pair of atoms."""
        raise NotImplementedError

    @classmethod
    def _n_maps(cls, kernel: Kernel, gamma: float | None) -> int:
        return len(cls.WIDTHS) if gamma is None and has_width(kernel) else 1

    def _configure(self, kernel: Kernel, gamma: float | None, budget: int | None) -> None:
        self.kernel, self.gamma, self.budget = kernel, gamma, budget
        self.emphasis = np.ones(0)
        self._start_maps()

    def _start_maps(self) -> None:
        varying = int(np.count_nonzero(self.frame.columns["axis"]["scale"])) or 1
        self.dictionaries = [
            Dictionary(
                self.kernel,
                width_of(self.gamma) if self.gamma else multiple * math.sqrt(varying),
                self.budget,
                self.n_features,
            )
            for multiple in self.WIDTHS[: self._n_maps(self.kernel, self.gamma)]
        ]
        self.banks = [self._sized(self._new_bank(), 2) for _ in self.dictionaries]

    def _features(self, m: int, z: Array, learn: bool) -> Array:
        """Return 1 and the features of a row under map `m`, whose bank then has room for them."""
        dictionary = self.dictionaries[m]
        capacity = dictionary.capacity
        features = dictionary.embed(z * self.emphasis if m == len(self.WIDTHS) - 1 else z, learn)[0]
        if dictionary.capacity > capacity:
            self.banks[m] = self._sized(self.banks[m], dictionary.capacity + 1)
        return np.concatenate([(1.0,), features])

    def _make_room(self) -> None:
        for dictionary, bank in zip(self.dictionaries, self.banks, strict=True):
            if dictionary.make_room():
                bank.truncate(dictionary.size + 1)

    def check_room(self, X: Array) -> None:
        floats = len(self.dictionaries) * (1 + self._floats_per_pair())
        fullest = max(self.dictionaries, key=lambda dictionary: dictionary.size)
        fullest.check_room(np.atleast_2d(X), floats)

    def _may_fail_halfway(self, X: Array) -> bool:
        return callable(self.kernel) or super()._may_fail_halfway(X)

    def learn(self, X: Array, y: Array | Indices, weights: Array) -> None:
        Learner.learn(self, X, y, weights)

    def _widened(self, n_features: int) -> Self:
        wide = super()._widened(n_features)
        wide.dictionaries = [dictionary.widened(n_features) for dictionary in self.dictionaries]
        wide.banks = list(self.banks)
        wide.emphasis = np.append(self.emphasis, np.ones(n_features - self.n_features))
        return wide

    def _understudy(self, columns: Records, X: Array, y: Array) -> Self:
        understudy = super()._understudy(columns, X, y)
        if len(self.banks) == len(self.WIDTHS):
            understudy.emphasis = emphasis(clipped_coordinates(columns, X), self._outputs(y))
        understudy._start_maps()
        return understudy

    def _adopt(self, understudy: Self) -> None:
        super()._adopt(understudy)
        self.dictionaries, self.banks = understudy.dictionaries, understudy.banks
        self.emphasis = understudy.emphasis

    def _follow(self, move: Move) -> None:
        super()._follow(move)
        self._start_maps()  # distances have changed, and the atoms' kernel matrix with them

    def _expert_names(self) -> list[str]:
        kernel = self.kernel if isinstance(self.kernel, str) else "kernel"
        widths = [f"(width={w:g})" for w in self.WIDTHS[:-1]] + ["(widths by relevance)"]
        return super()._expert_names() + [
            f"{kernel}{width if len(self.banks) > 1 else ''} {name}"
            for width, bank in zip(widths, self.banks, strict=False)
            for name in bank.names()
        ]
