"""The default adaptive VAW and A-KAAR: practical and certified experts, within a regret budget."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..columns.axis import fixed_coordinates, to_coordinates, to_user_units
from ..columns.encoder import Encoder
from ..columns.outliers import believable
from ..columns.roles import CLOCK, MEASURE, NUMBER
from ..columns.rows import ANY_ROWS, Rows
from ..columns.scaler import RANGE, fit_columns
from ..experts.family import Family
from ..experts.linear.frozen import FrozenFactors
from ..experts.linear.givens import minimiser
from ..experts.pool import ExpertPool
from ..experts.vaw import VAWExperts
from ..mixtures.ends import near_end
from ..mixtures.fast import RATE
from ..mixtures.regret_budget import budget_cost
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture
from ..quantiles.doubt import add_doubt, knowledge
from ..quantiles.inverse import inverse
from ..runtime.compiler import Array, Indices, Records
from ..runtime.parts import array, field, lazy_field
from ..runtime.stages import python_stage
from . import regressor_stages as stages
from .aggregator import NumberAggregator
from .bounds import (
    FAST_HAS_NO_PROOF,
    MERGED,
    OVERFLOWED,
    UNEVEN,
    UnknownRegretError,
    despite_rounding,
    scaling_rounding,
)
from .hindsight import least_squares_loss
from .interface import Regressor, named_weights
from .mixed import NOWHERE, Mixed
from .route import Task, play_one

LEVEL_EFFECTS = {
    False: ((0.003, 0, 0), (0.03, 0, 0), (0.3, 0, 0), (1, 0, 1)),
    True: ((0.003, 1e-4, 0), (0.03, 1e-4, 0), (0.3, 0.01, 0), (1, 1e-4, 1)),
}
CERTIFIED_PENALTIES = np.array([2.0**-20, 2.0**-4, 2.0**4])
#: A tail is heavy if the targets' root mean square is this many times their mean size. Both are
#: measured from the median. A normal law has 1.25, and an exponential one 1.5.
HEAVY = 2.0


class MixedRegressor(Mixed, Regressor):
    level_settings, rate = LEVEL_EFFECTS, RATE
    state: Records = array(1, dtype=stages.STATE)
    certified: VAWExperts = field()
    safe_mixture: Records = array("n_certified", dtype=EXPERT_WEIGHT)

    def __init__(self, families: Sequence[Family], certify: bool) -> None:
        super().__init__(families, certify)
        self.state = np.zeros(1, stages.STATE)
        self.state["target"]["column"]["axis"]["centre"] = math.nan
        self.certified = VAWExperts(CERTIFIED_PENALTIES[: None if certify else 0], 1)
        self.safe_mixture = new_mixture(np.ones(len(self.certified.penalties)))
        self.aggregator = NumberAggregator(self._n_forecasts)
        self.aggregator.sketch.errors["steady"] = not self.pool.linear.drifts
        self._derive()

    def _check(self) -> None:
        super()._check()
        self.aggregator.check_sizes(n_experts=self._n_forecasts)
        self.certified.check_sizes(n_certified=len(self.safe_mixture), n_inputs=self.n_columns + 1)

    def _without_rows(self) -> dict[str, Any]:
        """A knot's first mean is a target, and pulls on no forecast."""
        state = self.state.copy()
        state["knots"]["mean"][state["knots"]["gain"] == 0] = 0.0
        return super()._without_rows() | {"state": state}

    @lazy_field
    def is_nonlinear(self) -> bool:
        return not self.pool.is_linear

    @lazy_field
    def is_constrained(self) -> bool:
        return self.pool.monotone is not None

    @property
    def _n_forecasts(self) -> int:
        return self.pool.size + len(self.safe_mixture)

    def new_rows(self, X: Array) -> Rows:
        rows = super().new_rows(X)
        rows.solved = np.empty((len(X), len(self.safe_mixture), 2))
        return rows

    def predict_one(self, x: Array) -> float:
        route = self._new_row_route() if self.fallible else self._row_route
        return play_one.direct(route, x, 0.0, 0.0, NOWHERE)[0]

    def task(self, in_blocks: bool) -> Task:
        task = Task.of(
            self,
            scale=stages.scale_block if in_blocks else stages.scale,
            blend=stages.blend,
            certify=stages.certify,
            mix=stages.mix,
            score=stages.score_with_levels if self.encoder.levels else stages.score,
        )
        factors, axes = self.certified.factors, self.fixed_axes
        if not (in_blocks and len(factors)) or self.state["retired"][0]:
            return task
        frozen = FrozenFactors(factors, [True] * len(factors))

        def certify(rows: Any) -> None:
            Z, rows.notes["proven"] = fixed_coordinates(axes, rows.X)
            rows.solved[:] = frozen.solve(Z, rows.n_in_table)

        return task._replace(certify=python_stage(certify, ANY_ROWS))

    def _restarted(self, encoder: Encoder, pool: ExpertPool, columns: Array, y: Array) -> Self:
        fresh = super()._restarted(encoder, pool, columns, y)
        fresh.state["target"]["column"] = fit_columns(y[:, None])
        return fresh

    def _dry_run(self, columns: Array, X: Array, y: Array, weights: Array) -> tuple[Self, Array]:
        """Means are of what slopes leave. Plain ones go first, lest slopes keep their part."""
        plain, columns = super()._dry_run(columns, X, y, weights)
        teacher = self._restarted(plain.encoder, plain.pool, columns, y)
        teacher._renew_slopes(plain)
        return teacher, teacher._rehearse(X, y, weights)

    @np.errstate(all="ignore")
    def _renew_slopes(self, teacher: Self) -> None:
        encoder, roles = self.encoder, self.encoder.roles
        # On a timed stream, plain means are what the experts that forget fall back on.
        if not encoder.levels or (CLOCK in roles and self.pool.linear.drifts):
            return
        own, theirs = encoder.columns, teacher.encoder.columns
        stretches = np.nan_to_num(own["axis"]["scale"] / theirs["axis"]["scale"], posinf=0.0)
        slopes = stretches * minimiser(teacher.pool.linear.factors[0])[1:]
        own["slope"] = slopes * np.isin(roles, (NUMBER, CLOCK, MEASURE))
        scale = self.state["target"]["column"]["axis"]["scale"][0] or math.inf
        for family in self.pool.families:
            family.follow_trend(slopes * (roles == CLOCK) / scale)

    def _with_experts_of(self, fresh: Self) -> Self:
        state = self.state.copy()
        state["target"] = target = fresh.state["target"]
        # One wild target among the first would otherwise dull the fast mixture for long.
        scale, spreads = target["column"]["axis"]["scale"][0], self.aggregator.strata["spread"]
        spreads[(scale > 0) & (scale < spreads / RANGE)] = scale
        return super()._with_experts_of(fresh).replaced(state=state)

    def settle(self, X: Array, y: Any, weights: Array, order: Indices, forecast: Callable) -> None:
        """Stretch the forecasts of a heavy tail, so that they add up to its total.

        Where its few largest targets come in the order would otherwise decide that.
        """
        kept = weights > 0
        kept[kept] = believed = believable(y[kept])
        if (~believed).sum() > 1:  # the experts may have learned some of those
            return
        shares, gaps = weights[kept] / weights[kept].sum(), y[kept] - np.median(y[kept])
        size = shares @ np.abs(gaps)
        if size == 0 or shares @ (gaps / size) ** 2 < HEAVY**2:
            return
        plain = shares @ forecast()[kept]
        if abs(shortfall := shares @ y[kept] - plain) > size / 100:
            self.state["stretch"] = 1.0
            rise = shares @ forecast()[kept] - plain
            self.state["stretch"] = max(shortfall / rise, -1.0) if rise else 0.0

    def _rescale(self, factor: float) -> None:
        super()._rescale(factor)
        self.certified.rescale(factor)
        self.state["target"]["mass"] *= factor

    def quantiles(self, X: Array, levels: Array) -> Array:
        self.route.forecast(rows := self.new_rows(X))
        return self.quantile_reader(levels)(rows)

    def quantile_reader(self, levels: Array) -> Callable[[Rows], Array]:
        """Return what gives the quantiles of rows that were forecast, until a row is learned."""
        targets, aggregator, known = self.state[0]["target_range"], self.aggregator, knowledge(self)
        table = self.encoder.levels and self.encoder.levels.table.handle
        invert = inverse(aggregator.sketch.errors, targets, levels)

        def read(rows: Rows) -> Array:
            outlooks, unknown = aggregator.outlooks(
                targets,
                strata=rows.notes["stratum"],
                forecasts=rows.notes["limited"],
                rows=(rows.codes, rows.X, rows.Z),
                table=table,
            )
            add_doubt(self.handle, known, rows.handle, unknown, outlooks)
            return invert(outlooks)

        return read

    def _certifying(self, n_columns: int) -> Self:
        return self.replaced(certified=self.certified.widened(n_columns + 1))

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self.pool.names() + self.certified.names(), self.aggregator.weights)

    def _slopes(self) -> Array:
        if self.rows == 0:
            return np.zeros(self.n_columns + 1)
        state, weights = self.state[0], self.aggregator.weights
        paired = self._weighted(weights)[0].reshape(-1, 2).sum(axis=1)
        theta = paired @ self.pool.linear.coefficients()
        theta[0] += paired.sum() * state["target"]["column"]["axis"]["centre"]
        theta[1:] += paired.sum() * self.encoder.columns["effect"]
        total, mass = to_user_units(self.encoder.columns["axis"], theta), paired.sum()
        if not state["retired"]:
            certified = weights[len(weights) - len(self.safe_mixture) :]
            theta = self.certified.mean_coefficients(certified)
            theta[0] += certified.sum() * state["budget"]["origin"]
            total = total + to_user_units(self.fixed_axes["axis"], theta)
            mass = mass + certified.sum()
        total *= (1 + state["stretch"]) / (mass or 1.0)
        total[0] -= state["stretch"] * near_end(state["target_range"])
        return total

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: float) -> float:
        retired = OVERFLOWED if self.state["retired"][0] else None
        self._require_proof(retired if len(self.safe_mixture) else FAST_HAS_NO_PROOF)
        if self.rows == 0:
            return 0.0
        budget, coef = self.state[0]["budget"], self.encoder.by_column(coef)
        theta = to_coordinates(self.fixed_axes["axis"], coef, intercept - budget["origin"])
        bounds = self.certified.bounds(math.hypot(*theta), budget["radius"])
        shift = float(self.certified.rounding(self.rows) @ np.abs(theta))
        shift += math.sqrt(self.rows) * scaling_rounding(self.fixed_axes, coef, intercept)
        bounds += budget_cost(budget, self.safe_mixture)
        return despite_rounding(self.cumulative_loss, bounds, shift)

    @np.errstate(over="ignore", invalid="ignore")
    def regret(self) -> float:
        state, experts = self.state[0], self.certified
        for obstacle, reason in (
            (state["tally"]["merged"], MERGED),
            (not len(self.safe_mixture), FAST_HAS_NO_PROOF),
            (state["tally"]["uneven"], UNEVEN),
            (state["retired"], OVERFLOWED),
            (
                math.isnan(state["minimum"]),
                "the model was saved by a release that did not track it",
            ),
        ):
            if obstacle:
                raise UnknownRegretError(reason)
        scales = self.fixed_axes["axis"]["scale"], self.encoder.columns["axis"]["scale"]
        ridge = experts.factors[0], experts.penalties[0], float(state["minimum"])
        return self.cumulative_loss - least_squares_loss(*ridge, *scales)
