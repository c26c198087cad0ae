"""Practical ridge experts, which may forget. Each gives a plain and a shrunk forecast."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..columns.frame import Move
from ..runtime.compiler import Array, Entry, Records, compiled
from ..runtime.saving import Part, expect
from . import givens
from .frozen import FrozenFactors
from .givens import INTERCEPT_PENALTY, forget, sweep
from .group import Block, Row


@compiled
def ridge_pair(
    plain: float, leverage: float, caution: float, centre: float, mean: float
) -> tuple[float, float]:
    """An expert models y - `centre`, and may shrink towards `centre` + `mean`."""
    return centre + plain, centre + (mean + (plain - mean) / (1 + caution * leverage))


@compiled
def ridge_pairs(solved: Array, cautions: Array, centre: float, mean: float, out: Array) -> None:
    for t in range(len(solved)):
        for e in range(solved.shape[1]):
            out[t, 2 * e], out[t, 2 * e + 1] = ridge_pair(
                solved[t, e, 0], solved[t, e, 1], cautions[t], centre, mean
            )


@compiled
def ridge_forecasts(
    settings: Array,
    factors: Array,
    votes: Records,
    lazy: bool,
    caution: float,
    z: Array,
    centre: float,
    mean: float,
    y: float,
    weight: float,
    forecasts: Array,
) -> None:
    """Write two forecasts for each expert, and learn the row if `weight` is positive.

    If `lazy`, experts whose votes have weight 0 are skipped. `z` starts with 1.
    """
    row = np.empty(len(z))
    for e in range(len(factors)):
        plain = leverage = 0.0
        if not lazy or votes[2 * e].weight + votes[2 * e + 1].weight > 0:
            for i in range(len(z)):
                row[i] = z[i]
            plain, leverage = sweep(factors[e], row, y - centre, weight)
        forecasts[2 * e], forecasts[2 * e + 1] = ridge_pair(plain, leverage, caution, centre, mean)
        forget(factors[e], settings[e, 0], settings[e, 1], weight)


_FORECASTS, _PAIRS = Entry(ridge_forecasts), Entry(ridge_pairs)


class RidgeExperts(Part):
    """One expert for each (memory, penalty), on rows that start with 1."""

    n_classes = 0

    def __init__(self, settings: Sequence[Sequence[float]]) -> None:
        self.settings = np.array(settings, dtype=float)
        self.factors = givens.fresh(np.full(len(settings), INTERCEPT_PENALTY), 1)

    def _check(self) -> None:
        expect(self.settings, len(self.factors), 2)
        expect(self.factors, len(self.settings), self.n_columns, self.n_columns + 1)

    @property
    def n_columns(self) -> int:
        return self.factors.shape[1]

    @property
    def n_matrices(self) -> int:
        return len(self.settings)

    @property
    def drifts(self) -> bool:
        return bool((self.settings[:, 0] < 1).any())

    def fresh(self, n: int) -> RidgeExperts:
        return RidgeExperts(self.settings.tolist()).resized(n)

    def resized(self, n: int, n_classes: int = 0) -> RidgeExperts:
        return self.replaced(factors=givens.widened(self.factors, self.settings[:, 1], n))

    def step(self, z: Array, row: Row, votes: Records, forecasts: Array) -> None:
        parts = self.settings, self.factors, votes, row.lazy, 1.0
        _FORECASTS.direct(*parts, z, row.centre, row.mean, row.y, row.weight, forecasts)

    def frozen(self, weights: Array) -> Callable[[Array, Block], Array]:
        """Return `step` for many rows that are only forecast. A weight of 0 skips a forecast."""
        factors = FrozenFactors(self.factors, weights[1::2] > 0)

        def forecast(Z: Array, block: Block) -> Array:
            out = np.empty((len(Z), len(weights)))
            _PAIRS.checked(factors.solve(Z), block.cautions, block.centre, block.mean, out)
            return out

        return forecast

    def rescale(self, factor: float) -> None:
        penalties = self.settings[:, 1:].repeat(self.n_columns, axis=1)
        penalties[:, 0] = INTERCEPT_PENALTY
        givens.rescale(self.factors, penalties, factor)

    def names(self) -> list[str]:
        return [
            f"{kind}(penalty={penalty:.3g}" + (f", memory={memory:g})" if memory < 1 else ")")
            for memory, penalty in self.settings
            for kind in ("ridge", "shrunk ridge")
        ]

    def coefficients(self) -> Array:
        return np.array([givens.minimiser(factor) for factor in self.factors])

    def truncate(self, n: int) -> None:
        """Forget all but the first `n` columns. What is left is ridge on those alone."""
        fresh = givens.fresh(self.settings[:, 1], self.factors.shape[1])
        self.factors[:, n:], self.factors[:, :n, n:-1] = fresh[:, n:], 0.0

    def follow(self, move: Move) -> None:
        """Carry the experts over to a column's new coordinates."""
        j = move.position
        for factor, (_, penalty) in zip(self.factors, self.settings, strict=True):
            if move.admitted:
                factor[0, j] -= move.shift
            if move.keeps_the_past:
                factor[:j, j] /= move.stretch
                factor[j, j + 1 :] *= move.stretch
                factor[j, j] = max(factor[j, j] / move.stretch**2, 1e-100)
            else:
                # What was learned of this column no longer applies, nor does the intercept.
                factor[:j, -1] -= factor[:j, j] * givens.minimiser(factor)[j]
                factor[:j, j] = factor[j, j + 1 :] = 0.0
                factor[j, j], factor[0, 0] = penalty, INTERCEPT_PENALTY
