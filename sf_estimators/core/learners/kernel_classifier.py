"""Kernel logistic regression: the linear classifier, with kernel experts in its mixture."""

from __future__ import annotations

from typing import Self

import numpy as np

from ..columns.frame import RANGE
from ..experts.filters import FilterExperts, filter_forecasts
from ..experts.kernels import Kernel
from ..runtime.compiler import Array
from ..runtime.validation import check_memory
from .classifier import NO_FORECASTS, TRUST, LinearClassifier, practical_row
from .interface import Classifier
from .kernel_experts import KernelLearner

#: The experts behind each map, as (prior variance, drift rate, doubt).
SETTINGS = ((10.0, 0.0, TRUST), (300.0, 0.0, TRUST))
#: Wider than the linear experts' range, since any shift short of a review must stay visible.
CLIP = 1.5 * RANGE


class KernelClassifier(KernelLearner, LinearClassifier):
    WIDTHS = (0.5, 2.0, 1.0)

    def __init__(
        self, certify: bool, drift: bool, kernel: Kernel, gamma: float | None, budget: int | None
    ) -> None:
        LinearClassifier.__init__(self, certify, drift, len(SETTINGS) * self._n_maps(kernel, gamma))
        self._configure(kernel, gamma, budget)

    def _new_bank(self) -> FilterExperts:
        # Kernel features are correlated by design, so diagonal covariances would not do.
        return FilterExperts(SETTINGS, always_full=True)

    def _sized(self, bank: FilterExperts, n: int) -> FilterExperts:
        return bank.resized(self.n_classes, n)

    def _outputs(self, y: Array) -> Array:
        return 1.0 * (y[:, None] == np.unique(y))

    def _floats_per_pair(self) -> int:
        return len(SETTINGS) * self.banks[0].means.shape[1]

    def _with_classes(self, n_classes: int) -> Self:
        columns = [bank.means.shape[2] for bank in self.banks]
        check_memory(
            len(SETTINGS) * n_classes * sum(n * n for n in columns),
            f"Kernel experts for {n_classes:,} classes",
            "Use a smaller budget, or AdaptiveLogisticClassifier.",
        )
        grown = super()._with_classes(n_classes)
        grown.banks = [b.resized(n_classes, n) for b, n in zip(self.banks, columns, strict=True)]
        return grown

    def _step(
        self, x: Array, y: int, weight: float, extra: Array = NO_FORECASTS
    ) -> tuple[Array, bool]:
        z = np.empty(len(x) + 1)
        w = practical_row(self.state, self.frame.columns, x, weight, z)
        z = z[1:].clip(-CLIP, CLIP)
        forecasts = np.empty((len(self.banks), len(SETTINGS), self.n_classes))
        for m, own_forecasts in enumerate(forecasts):
            row, bank = self._features(m, z, w > 0), self.banks[m]
            filter_forecasts(bank.settings, bank.means, bank.covariances, row, y, w, own_forecasts)
        if w > 0:
            self._make_room()
        return super()._step(x, y, weight, forecasts.reshape(-1, self.n_classes))

    def predict(self, X: Array) -> Array:
        return Classifier.predict(self, X)
