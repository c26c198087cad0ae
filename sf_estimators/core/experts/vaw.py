"""Vovk-Azoury-Warmuth forecasters: the certified experts for the square loss."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, compiled
from ..runtime.parts import Part, array
from .linear import givens
from .linear.givens import sweep


@compiled
def vaw_sweeps(
    factors: Array, z: Array, target: float, weight: float, row: Array, solved: Array
) -> None:
    """Write each expert's ridge forecast and leverage, and learn if `weight` is positive.

    `row` is room to work in.
    """
    for e in range(len(factors)):
        for i in range(len(z)):
            row[i] = z[i]
        solved[e, 0], solved[e, 1] = sweep(factors[e], row, target, weight)


@compiled
def vaw_forecasts(
    solved: Array, log_dets: Array, origin: float, y: float, weight: float, forecasts: Array
) -> float:
    """Write the forecasts of experts that model y - `origin`.

    Returns how much a row of weight 1 raises the minimum of the first expert's ridge objective.
    """
    for e in range(len(solved)):
        forecasts[e] = origin + solved[e, 0] / (1 + solved[e, 1])
        if weight > 0:
            log_dets[e] += math.log1p(solved[e, 1])
    error = y - origin - solved[0, 0]
    return error / (1 + solved[0, 1]) * error / 2


class VAWExperts(Part):
    """One expert for each penalty."""

    penalties: Array = array("n_certified")
    factors: Array = array("n_certified", "n_inputs", "n_inputs + 1", triangular=True)
    log_dets: Array = array("n_certified")

    def __init__(self, penalties: Array, n: int) -> None:
        self.penalties = penalties
        self.factors = givens.fresh(penalties, n)
        self.log_dets = np.zeros(len(penalties))

    def widened(self, n: int) -> VAWExperts:
        return self.replaced(factors=givens.widened(self.factors, self.penalties, n))

    def extended(self, before: Array, after: Array) -> VAWExperts:
        """Return these experts between fresh ones with those penalties."""
        grown = VAWExperts(np.r_[before, self.penalties, after], self.factors.shape[1])
        old = slice(len(before), len(before) + len(self.penalties))
        grown.factors[old], grown.log_dets[old] = self.factors, self.log_dets
        return grown

    def rescale(self, factor: float) -> None:
        givens.rescale(self.factors, self.penalties[:, None], factor)

    def names(self) -> list[str]:
        return [f"VAW(penalty={penalty:.3g})" for penalty in self.penalties]

    def mean_coefficients(self, weights: Array) -> Array:
        mean = np.zeros(self.factors.shape[1])
        for e in np.flatnonzero(weights):
            mean += weights[e] * givens.minimiser(self.factors[e])
        return mean

    @np.errstate(over="ignore")
    def bounds(self, norm: float, radius: float) -> Array:
        """Return each expert's regret bound against comparators of this norm."""
        norm = math.inf if math.isnan(norm) else norm  # a comparator that overflowed
        return (self.penalties * norm * norm + radius * radius * self.log_dets) / 2

    def rounding(self, rows: int) -> Array:
        """Return for each column the norm of the change that rounding in the factors amounts to."""
        factor = self.factors[self.log_dets.argmax()]
        return np.finfo(float).eps * (rows + len(factor)) * givens.column_norms(factor)
