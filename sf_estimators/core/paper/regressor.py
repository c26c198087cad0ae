"""A-KAAR with the linear kernel, as published: VAW experts on raw rows, in the clipped mixture."""

import math
from typing import Self

import numpy as np

from ..columns.axis import HUGE, raw_row
from ..experts.certified.vaw import VAWExperts, vaw_forecasts, vaw_sweeps
from ..learners.bounds import despite_rounding, no_proof
from ..learners.interface import Regressor, named_weights
from ..learners.tally import TALLY, count_row, relative_weight
from ..mixtures.clipped import clipped_mean, mixing_cost, score_clipped
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture
from ..quantiles.sketch import learn_target
from ..runtime.compiler import Array, Records, compiled
from ..runtime.saving import expect, record, require
from ..runtime.validation import MAX_BYTES, check_norm
from . import grid

STATE = record(tally=TALLY, radius=float)


@compiled
def step(
    state: Records,
    errors: Records,
    ranges: Records,
    factors: Array,
    log_dets: Array,
    mixture: Records,
    z: Array,
    y: float,
    weight: float,
) -> float:
    tally, radius = state[0].tally, state[0].radius
    w, forecasts = relative_weight(tally, weight), np.empty(len(mixture))
    origin, solved = 0.0, np.empty((len(mixture), 2))
    vaw_sweeps(factors, z, y, w, np.empty(len(z)), solved)
    vaw_forecasts(solved, log_dets, origin, y, w, forecasts)
    # A single expert is KAAR-sf, which is not clipped.
    played = clipped_mean(mixture, forecasts, origin, radius) if len(mixture) > 1 else forecasts[0]
    if weight > 0:
        state[0].radius = score_clipped(mixture, forecasts, origin, radius, y, w)
        learn_target(errors[0], ranges[0], played, y)
        count_row(tally, weight, (y - played) ** 2 / 2)
    return played


class PaperRegressor(Regressor):
    #: A model from format 1 keeps its grid, as growing it would restart a seasoned mixture.
    grows = True

    def __init__(self, alpha: float | None) -> None:
        super().__init__(STATE)
        alphas = np.array([alpha], dtype=float) if alpha else grid.FIRST_GRID.copy()
        self.experts = VAWExperts(alphas, 0)
        self.mixture = new_mixture(grid.prior(alphas))
        #: For each expert: our loss before it joined, and its prior cost in earlier mixtures.
        self.charged, self.spent = np.zeros(len(alphas)), np.zeros(len(alphas))
        #: The norm of the first non-zero row. Rows are divided by it, in place of the penalties.
        self.unit = 0.0
        self.restarted = False

    def _check(self) -> None:
        super()._check()
        expect(self.state, 1, dtype=STATE)
        expect(self.mixture, len(self.experts.penalties), dtype=EXPERT_WEIGHT)
        expect(self.charged, len(self.mixture))
        expect(self.spent, len(self.mixture))
        require(self.experts.factors.shape[1] == self._n_columns(), "the experts and the rows")

    def _n_columns(self) -> int:
        return self.n_features

    def _widened(self, n_features: int) -> Self:
        return self.replaced(experts=self.experts.widened(n_features))

    def _rescale(self, factor: float) -> None:
        self.experts.rescale(factor)
        self.mixture["loss"] *= factor

    def _step(self, x: Array, y: float, weight: float) -> float:
        played, z = self._play(x, y, weight)
        if weight > 0 and self.grows:
            # A small value matters only in a column that even the least penalty still dominates.
            starved = self.experts.factors[0].diagonal() < grid.SLACK * self.experts.penalties[0]
            self._grow(np.square(z).min(where=starved & (z != 0), initial=math.inf), float(z @ z))
        return played

    def _play(self, x: Array, y: float, weight: float) -> tuple[float, Array]:
        """Return the forecast, and the row in units of the first."""
        x, norm = raw_row(x)
        experts, mixture, unit = self.experts, self.mixture, self.unit or norm
        overflows = norm > HUGE * unit * self._headroom()
        if overflows:
            experts = VAWExperts(experts.penalties, experts.factors.shape[1])
            mixture, unit = new_mixture(np.exp(-mixture["prior_cost"])), norm
        if weight > 0:
            self.experts, self.mixture, self.unit = experts, mixture, unit
            self.restarted |= overflows
        parts = self.sketch.errors, self.ranges, experts.factors, experts.log_dets, mixture
        z = x / (unit or 1.0)
        return step(self.state, *parts, z, y, weight), z

    def _headroom(self) -> float:
        """Leverages overflow sooner, by this factor, once the grid has smaller penalties."""
        least = self.experts.penalties[0]
        return math.sqrt(least / grid.FIRST_GRID[0]) if len(self.mixture) > 1 else 1.0

    def _grow(self, faintest: float, largest: float) -> None:
        """Add experts if these squares are out of the grid's range, and restart the mixture."""
        new = len(self.mixture) > 1 and grid.extension(self.experts.penalties, faintest, largest)
        if not new or 2 * self.experts.factors.nbytes > MAX_BYTES:
            return
        self.experts, room = self.experts.extended(*new), tuple(map(len, new))
        self.charged = np.pad(self.charged, room, constant_values=self.cumulative_loss)
        self.spent = np.pad(self.spent + self.mixture["prior_cost"], room)
        self.mixture = new_mixture(grid.prior(self.experts.penalties))

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self.experts.names(), self.mixture["weight"])

    def coefficients(self) -> Array:
        theta = self.experts.mean_coefficients(self.mixture["weight"])
        return np.concatenate([[0.0], theta / (self.unit or 1.0)])

    def regret_bound(self, coef: Array, intercept: float) -> float:
        return self._bound(math.inf if intercept else math.hypot(*coef), coef)

    def norm_bound(self, norm: float) -> float:
        check_norm(norm)
        return self._bound(float(norm))

    @np.errstate(over="ignore", invalid="ignore")
    def _bound(self, norm: float, coef: Array | None = None, extra: float = 0.0) -> float:
        self._require_proof()
        if self.restarted:
            raise no_proof(
                "the experts were retired and restarted, since the rows' range grew so wide that "
                "it would overflow"
            )
        radius, mixture = float(self.state["radius"][0]), self.mixture
        bounds = self.experts.bounds(norm * self.unit, radius) + extra
        if len(mixture) > 1:
            bounds += self.charged + 4 * radius * radius * self.spent + mixing_cost(mixture, radius)
        errors = self.experts.rounding(self.rows) * self.unit
        shift = math.hypot(*errors) * norm if coef is None else float(errors @ np.abs(coef))
        return despite_rounding(self.cumulative_loss, bounds, shift)
