"""A-KAAR with the linear kernel, as published: VAW experts on raw rows, in the clipped mixture."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from ..columns.axis import HUGE, raw_row
from ..experts.vaw import VAWExperts, vaw_forecasts
from ..learners.interface import Regressor, named_weights, no_proof
from ..learners.intervals import WINDOW, score_forecast
from ..learners.tally import TALLY, relative_weight
from ..mixtures.clipped import clipped_mean, mixing_cost, score_clipped
from ..mixtures.votes import VOTE, grid_prior, new_votes
from ..runtime.compiler import Array, Entry, Records, compiled
from ..runtime.saving import expect, record, require
from ..runtime.validation import check_norm

#: The grid of alpha, as powers of 2.
EXPONENTS = np.arange(-30.0, 11.0, 2.0)

STATE = record(tally=TALLY, radius=float)


@compiled
def step(
    state: Records,
    errors: Array,
    factors: Array,
    log_dets: Array,
    votes: Records,
    z: Array,
    y: float,
    weight: float,
) -> float:
    tally, radius = state[0].tally, state[0].radius
    w, forecasts = relative_weight(tally, weight), np.empty(len(votes))
    origin = 0.0
    vaw_forecasts(factors, log_dets, z, origin, y, w, forecasts, np.empty(len(votes)))
    # A single expert is KAAR-sf, which is not clipped.
    played = clipped_mean(votes, forecasts, origin, radius) if len(votes) > 1 else forecasts[0]
    if weight > 0:
        state[0].radius = score_clipped(votes, forecasts, origin, radius, y, w)
        score_forecast(tally, errors, weight, played - y)
    return played


STEP = Entry(step)


class PaperRegressor(Regressor):
    def __init__(self, alpha: float | None) -> None:
        super().__init__(STATE)
        alphas = np.array([alpha], dtype=float) if alpha else 2.0**EXPONENTS
        prior = np.ones(1) if alpha else grid_prior(np.abs(EXPONENTS) / 2)
        self.experts = VAWExperts(alphas, 0)
        self.votes = new_votes(prior)
        #: The norm of the first non-zero row. Rows are divided by it, in place of the penalties.
        self.unit = 0.0
        self.restarted = False

    def _check(self) -> None:
        expect(self.state, 1, dtype=STATE)
        expect(self.errors, WINDOW)
        expect(self.votes, len(self.experts.penalties), dtype=VOTE)
        require(self.experts.factors.shape[1] == self._n_columns(), "the experts and the rows")

    def _n_columns(self) -> int:
        return self.n_features

    def _widened(self, n_features: int) -> Self:
        return self.replaced(experts=self.experts.widened(n_features))

    def _rescale(self, factor: float) -> None:
        self.experts.rescale(factor)
        self.votes["loss"] *= factor

    def _step(self, x: Array, y: float, weight: float) -> float:
        x, norm = raw_row(x)
        experts, votes, unit = self.experts, self.votes, self.unit or norm
        overflows = norm > HUGE * unit
        if overflows:
            experts = VAWExperts(experts.penalties, experts.factors.shape[1])
            votes, unit = new_votes(np.exp(-votes["surprise"])), norm
        if weight > 0:
            self.experts, self.votes, self.unit = experts, votes, unit
            self.restarted |= overflows
        parts = self.state, self.errors, experts.factors, experts.log_dets, votes
        return STEP.checked(*parts, x / (unit or 1.0), y, weight)

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self.experts.names(), self.votes["weight"])

    def coefficients(self) -> Array:
        theta = self.experts.mean_coefficients(self.votes["weight"])
        return np.concatenate([[0.0], theta / (self.unit or 1.0)])

    def regret_bound(self, coef: Array, intercept: float) -> float:
        bound = self.norm_bound(math.hypot(*coef))
        return math.inf if intercept else bound

    def norm_bound(self, norm: float) -> float:
        check_norm(norm)
        self._require_proof()
        if self.restarted:
            raise no_proof(
                "the experts were retired and restarted, since a row grew past 1e100 times the "
                "first one and would overflow"
            )
        radius, votes = float(self.state["radius"][0]), self.votes
        bounds = self.experts.bounds(float(norm) * self.unit, radius)
        return float((bounds + mixing_cost(votes, radius)).min() if len(votes) > 1 else bounds[0])
