"""KAAR-sf and A-KAAR as published: the paper's linear regressor behind a kernel feature map."""

import math
from typing import Self

import numpy as np

from ..columns.axis import raw_row
from ..experts.kernel.dictionary import Dictionary
from ..experts.kernel.functions import KernelFunction, width_of
from ..learners.bounds import no_proof
from ..runtime.compiler import Array
from ..runtime.parts import array, require
from ..runtime.validation import check_norm, check_room
from .regressor import PaperRegressor


class PaperKernelRegressor(PaperRegressor):
    #: Projecting f on the dictionary has added at most |f| * cost[0] + |f|^2 * cost[1].
    projection_cost: Array = array(2)

    def __init__(
        self, alpha: float | None, kernel: KernelFunction, gamma: float | None, budget: int | None
    ) -> None:
        super().__init__(alpha)
        self.gamma, self.fallible = gamma, callable(kernel)
        self.dictionary = Dictionary(kernel, width_of(gamma or 1.0), budget, 0)
        self.experts = self.experts.widened(self.dictionary.capacity)
        self.projection_cost = np.zeros(2)

    def _check(self) -> None:
        super()._check()
        sizes = self.dictionary.capacity, self.n_features
        require(self.dictionary.atoms.shape == sizes, "the dictionary and the rows")

    def _n_columns(self) -> int:
        return self.dictionary.capacity

    def _widened(self, n_features: int) -> Self:
        return self.replaced(dictionary=self.dictionary.widened(n_features))

    def check_room(self, X: Array) -> None:
        n_matrices = 1 + len(self.mixture)
        check_room(lambda rows: n_matrices * self.dictionary.size_after(rows) ** 2, X)

    def _step(self, x: Array, y: float, weight: float) -> float:
        if weight > 0:
            self.check_room(x)
        x, dictionary = raw_row(x)[0], self.dictionary
        if self.gamma is None and x.any():
            # The first non-zero row fixes d. Until then all rows are equal, under any width.
            gamma = 1 / int(np.count_nonzero(x))
            dictionary = dictionary.replaced(width=width_of(gamma))
            if weight > 0:
                self.gamma, self.dictionary = gamma, dictionary
        features, own, residual = dictionary.embed(x, weight > 0)
        if weight > 0:
            self.projection_cost[0] += math.sqrt(residual) * abs(y)
            self.projection_cost[1] += math.sqrt(residual * own) + residual / 2
            if (roomy := dictionary.with_room()) is not dictionary:
                self.dictionary, self.experts = roomy, self.experts.widened(roomy.capacity)
        played = self._play(features[1:], y, weight)[0]
        if weight > 0 and own > 0:
            self._grow(own, own)
        return played

    def regret_bound(self, coef: Array, intercept: float) -> float:
        raise no_proof("this kernel's comparators are not linear; call regret_bound(norm=...)")

    def norm_bound(self, norm: float) -> float:
        check_norm(norm)
        norm = min(float(norm), 1e300) * math.sqrt(self.dictionary.unit)
        linear, quadratic = self.projection_cost.tolist()
        return self._bound(norm, extra=(linear + quadratic * norm) * norm)
