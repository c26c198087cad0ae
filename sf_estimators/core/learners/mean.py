"""Square loss prediction without features (Theorem 12): a mixture of gradient descents.

Gradient descent with steps 1 / (lambda + t) forecasts the sum of the targets over lambda + t.
"""

import math
from typing import Self

import numpy as np

from ..mixtures.clipped import grow_radius, mixing_cost
from ..mixtures.weights import EXPERT_WEIGHT, grid_prior, new_mixture
from ..quantiles.sketch import learn_target
from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import array, record, require
from .bounds import least
from .interface import Regressor, named_weights
from .tally import TALLY, beside_mean, count_row, relative_weight

#: The paper's grid of lambda runs up to the horizon; this one covers 10^12 rows.
LAMBDAS = 2.0 ** np.arange(41)

STATE = record(tally=TALLY, radius=float, mass=float)


@compiled
def _mixed_step_size(mixture: Records, mass: float) -> float:
    size = 0.0
    for e in range(len(mixture)):
        size += mixture[e].weight / (LAMBDAS[e] + mass)
    return size


@compiled
def run(
    state: Records, past: tuple, mixture: Records, total: Array, Y: Array, weights: Array
) -> None:
    tally, (errors, ranges) = state[0].tally, past
    for t in range(len(Y)):
        w, radius, mass = relative_weight(tally, weights[t]), state[0].radius, state[0].mass
        step_size, size, loss = _mixed_step_size(mixture, mass), 0.0, 0.0
        share = beside_mean(tally, weights[t])
        for j in range(len(total)):
            error = Y[t, j] - step_size * total[j]
            learn_target(errors[j], ranges[j], step_size * total[j], Y[t, j], share)
            size, loss = math.hypot(size, Y[t, j]), loss + error * error / 2
        # Only the target needs clipping: the forecasts are within the radius already.
        for e in range(len(mixture) if radius > 0 else 0):
            for j in range(len(total)):
                error = total[j] / radius / (LAMBDAS[e] + mass) - Y[t, j] / max(size, radius)
                mixture[e].loss += w * error * error / 2
        state[0].radius, state[0].mass = grow_radius(mixture, radius, size), mass + w
        for j in range(len(total)):
            total[j] += w * Y[t, j]
        count_row(tally, weights[t], loss)


class MeanRegressor(Regressor):
    """Ignores the rows. Targets have the given `shape`: () for a number, (dim,) for a vector."""

    state: Records = array(1, dtype=STATE)
    total: Array = array(...)
    mixture: Records = array(len(LAMBDAS), dtype=EXPERT_WEIGHT)

    def __init__(self, shape: tuple[int, ...] = ()) -> None:
        super().__init__(STATE, shape)
        self.total = np.zeros(shape)
        self.mixture = new_mixture(grid_prior(np.arange(len(LAMBDAS))))

    def _check(self) -> None:
        super()._check()
        require(self.total.shape == self.target_shape, "the sums and the targets")

    def suited(self, roles: Indices) -> Self:
        return super().suited(0 * roles)

    def mean(self) -> Array:
        return _mixed_step_size(self.mixture, self.state["mass"][0]) * self.total

    def _step(self, x: Array, y: float | Array, weight: float) -> float:
        forecast = self.mean().tolist()
        if weight > 0:
            self._run(x, np.array([y], dtype=float), np.array([weight]))
        return forecast

    def predict(self, X: Array) -> Array:
        return np.full((len(X), *self.target_shape), self.mean())

    def _rescale(self, factor: float) -> None:
        self.total *= factor
        self.state["mass"] *= factor
        self.mixture["loss"] *= factor

    def _run(self, X: Array, y: Array, weights: Array) -> None:
        past, total = (self.sketch.errors, self.ranges), self.total.reshape(-1)
        run(self.state, past, self.mixture, total, y.reshape(-1, len(total)), weights)

    def expert_weights(self) -> dict[str, float]:
        return named_weights((f"mean(lambda={x:.0f})" for x in LAMBDAS), self.mixture["weight"])

    def coefficients(self) -> Array:
        return np.append(self.mean(), np.zeros(self.n_features))

    @np.errstate(over="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        self._require_proof()
        if coef.any():
            return self.cumulative_loss
        constant = np.broadcast_to(intercept, self.target_shape)
        radius, norm = float(self.state["radius"][0]), math.hypot(*constant.ravel())
        descent = LAMBDAS * norm * norm / 2 + 2 * radius * radius * np.log1p(self.rows / LAMBDAS)
        return least(self.cumulative_loss, descent + mixing_cost(self.mixture, radius))
