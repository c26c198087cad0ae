"""A-KAAR with the linear kernel, as published: VAW experts on raw rows, in the clipped mixture."""

import math
from typing import Self

import numpy as np

from ..columns.axis import HUGE, raw_row
from ..experts.vaw import VAWExperts, vaw_forecasts, vaw_sweeps
from ..learners.bounds import despite_rounding, no_proof
from ..learners.interface import Regressor, named_weights
from ..learners.tally import TALLY, beside_mean, count_row, relative_weight
from ..mixtures.clipped import clipped_mean, mixing_cost, score_clipped
from ..mixtures.weights import EXPERT_WEIGHT, grid_prior, new_mixture
from ..quantiles.sketch import learn_target
from ..runtime.compiler import Array, Records, compiled
from ..runtime.parts import array, record, require
from ..runtime.validation import MAX_BYTES, check_norm

#: The grid of penalties grows with the range of the rows.
FIRST_GRID = 2.0 ** np.arange(-30.0, 11.0, 2.0)
#: The grid is extended once the penalties are off by this factor, and by at most this many.
SLACK, MOST_NEW = 16.0, 8
#: Leverages would overflow below this penalty.
SMALLEST = 1e-130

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
        learn_target(errors[0], ranges[0], played, y, beside_mean(tally, weight))
        count_row(tally, weight, (y - played) ** 2 / 2)
    return played


def _prior(penalties: Array) -> Array:
    return grid_prior(np.abs(np.arange(len(penalties)) - np.searchsorted(penalties, 1.0)))


def _towards(end: float, goal: float) -> Array:
    steps = min(math.ceil(abs(math.log(goal / end, SLACK))), MOST_NEW)
    return np.geomspace(end, goal, steps + 1)[1:]


def _extension(penalties: Array, faintest: float, largest: float) -> tuple[Array, Array] | None:
    """Return penalties to put before and after the grid, given two squared sizes of a row."""
    low, high = float(penalties[0]), float(penalties[-1])
    down, up = SMALLEST < low > faintest, largest > SLACK * high
    if not (down or up):
        return None
    before = _towards(low, max(faintest * 2**-20, SMALLEST))[::-1] if down else np.zeros(0)
    return before, _towards(high, largest * 2**10) if up else np.zeros(0)


class PaperRegressor(Regressor):
    state: Records = array(1, dtype=STATE)
    mixture: Records = array("n_experts", dtype=EXPERT_WEIGHT)
    #: For each expert: our loss before it joined, and its prior cost in earlier mixtures.
    charged: Array = array("n_experts")
    spent: Array = array("n_experts")
    #: A model from format 1 keeps its grid, as growing it would restart a seasoned mixture.
    grows = True

    def __init__(self, alpha: float | None) -> None:
        super().__init__(STATE)
        alphas = np.array([alpha], dtype=float) if alpha else FIRST_GRID.copy()
        self.experts = VAWExperts(alphas, 0)
        self.mixture = new_mixture(_prior(alphas))
        self.charged, self.spent = np.zeros(len(alphas)), np.zeros(len(alphas))
        #: The norm of the first non-zero row. Rows are divided by it, in place of the penalties.
        self.unit = 0.0
        self.restarted = False

    def _check(self) -> None:
        super()._check()
        sizes = len(self.mixture), self._n_columns()
        require(self.experts.factors.shape[:2] == sizes, "the experts, the mixture and the rows")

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
            starved = self.experts.factors[0].diagonal() < SLACK * self.experts.penalties[0]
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
        return math.sqrt(least / FIRST_GRID[0]) if len(self.mixture) > 1 else 1.0

    def _grow(self, faintest: float, largest: float) -> None:
        """Add experts if these squares are out of the grid's range, and restart the mixture."""
        new = len(self.mixture) > 1 and _extension(self.experts.penalties, faintest, largest)
        if not new or 2 * self.experts.factors.nbytes > MAX_BYTES:
            return
        self.experts, room = self.experts.extended(*new), tuple(map(len, new))
        self.charged = np.pad(self.charged, room, constant_values=self.cumulative_loss)
        self.spent = np.pad(self.spent + self.mixture["prior_cost"], room)
        self.mixture = new_mixture(_prior(self.experts.penalties))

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
