"""A-KAAR as it runs by default: the linear regressor, with kernel ridge experts in its mixture."""

from __future__ import annotations

import numpy as np

from ..columns.frame import clipped_coordinates, fit_columns
from ..experts.kernels import Kernel
from ..experts.ridge import RidgeExperts, ridge_forecasts
from ..runtime.compiler import Array
from .interface import Regressor
from .kernel_experts import KernelLearner
from .regressor import NO_FORECASTS, LinearRegressor, practical_row

#: The experts behind each map, as (memory, penalty).
SETTINGS = ((1.0, 3e-4), (1.0, 0.05))


class KernelRegressor(KernelLearner, LinearRegressor):
    WIDTHS = (0.5, 1.5, 5.0, 1.0)

    def __init__(
        self,
        certify: bool,
        drift: bool,
        alpha: float | None,
        kernel: Kernel,
        gamma: float | None,
        budget: int | None,
    ) -> None:
        self.settings = [*SETTINGS, *([(1.0, alpha)] if alpha else [])]
        n_extra = 2 * len(self.settings) * self._n_maps(kernel, gamma)
        LinearRegressor.__init__(self, certify, drift, None, n_extra)
        self._configure(kernel, gamma, budget)

    def _new_bank(self) -> RidgeExperts:
        return RidgeExperts(self.settings)

    def _sized(self, bank: RidgeExperts, n: int) -> RidgeExperts:
        return bank.widened(n)

    def _outputs(self, y: Array) -> Array:
        return clipped_coordinates(fit_columns(y[:, None]), y[:, None])

    def _floats_per_pair(self) -> int:
        return len(self.settings)

    def _step(
        self, x: Array, y: float, weight: float, extra: Array = NO_FORECASTS
    ) -> tuple[float, bool]:
        z = np.empty(len(x) + 1)
        w, centre, mean = practical_row(self.state, self.frame.columns, x, y, weight, z)
        forecasts = np.zeros((len(self.banks), 2 * len(self.settings)))
        votes = self.votes[2 * len(self.practical.settings) :][: forecasts.size]
        for m, own_votes in enumerate(votes.reshape(forecasts.shape)):
            if w > 0 or own_votes["weight"].any():
                row = self._features(m, z[1:], w > 0)
                settings, factors = self.banks[m].settings, self.banks[m].factors
                ridge_forecasts(settings, factors, own_votes, row, centre, mean, y, w, forecasts[m])
        if w > 0:
            self._make_room()
        return super()._step(x, y, weight, forecasts.ravel())

    def predict(self, X: Array) -> Array:
        return Regressor.predict(self, X)
