"""Vovk-Azoury-Warmuth forecasters: the certified experts for the square loss."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, compiled
from ..runtime.saving import Part, expect
from . import givens
from .givens import sweep


@compiled
def vaw_forecasts(
    factors: Array,
    log_dets: Array,
    z: Array,
    origin: float,
    y: float,
    weight: float,
    forecasts: Array,
    leverages: Array,
) -> float:
    """Write each expert's forecast and leverage, and learn y - `origin` if `weight` is positive.

    Returns how much a row of weight 1 raises the minimum of the first expert's ridge objective.
    """
    row, rise = np.empty(len(z)), 0.0
    for e in range(len(factors)):
        for i in range(len(z)):
            row[i] = z[i]
        ridge, leverage = sweep(factors[e], row, y - origin, weight)
        forecasts[e], leverages[e] = origin + ridge / (1 + leverage), leverage
        if weight > 0:
            log_dets[e] += math.log1p(leverage)
            if e == 0:
                rise = (y - origin - ridge) / (1 + leverage) * (y - origin - ridge) / 2
    return rise


class VAWExperts(Part):
    """One expert for each penalty."""

    def __init__(self, penalties: Array, n: int) -> None:
        self.penalties = penalties
        self.factors = givens.fresh(penalties, n)
        self.log_dets = np.zeros(len(penalties))

    def _check(self) -> None:
        experts, n, _ = self.factors.shape
        expect(self.factors, experts, n, n + 1)
        expect(self.penalties, experts)
        expect(self.log_dets, experts)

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
