"""The default adaptive VAW and A-KAAR: practical and certified experts, within a regret budget."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ..columns.axis import fixed_coordinates, to_coordinates, to_user_units
from ..columns.level_table import TableParts
from ..columns.roles import CLOCK, MEASURE, NUMBER
from ..columns.rows import Rows
from ..columns.scaler import RANGE, fit_columns
from ..experts.certified.vaw import VAWExperts
from ..experts.family import Family
from ..experts.linear.frozen import FrozenFactors
from ..experts.linear.givens import minimiser
from ..mixtures.fast import RATE
from ..mixtures.regret_budget import budget_cost
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture
from ..runtime.binding import bound
from ..runtime.compiler import Array
from ..runtime.saving import expect
from .aggregator import Aggregator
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
from .inspection import weighted
from .interface import Regressor, named_weights
from .mixed import Mixed
from .steps import regression
from .steps.fused import REGRESS, regress_rows
from .unknown import widened_sizes

LEVEL_EFFECTS = {
    False: ((0.003, 0, 0), (0.03, 0, 0), (0.3, 0, 0), (1, 0, 1)),
    True: ((0.003, 1e-4, 0), (0.03, 1e-4, 0), (0.3, 0.01, 0), (1, 1e-4, 1)),
}
CERTIFIED_PENALTIES = np.array([2.0**-20, 2.0**-4, 2.0**4])


class MixedRegressor(Mixed, Regressor):
    level_settings, rate, row_kernels, spare = LEVEL_EFFECTS, RATE, REGRESS, True

    def __init__(self, families: Sequence[Family], certify: bool) -> None:
        super().__init__(families, certify)
        self.state = np.zeros(1, regression.STATE)
        self.state["target"]["column"]["axis"]["centre"] = math.nan
        self.certified = VAWExperts(CERTIFIED_PENALTIES[: None if certify else 0], 1)
        self.safe_mixture = new_mixture(np.ones(len(self.certified.penalties)))
        self.aggregator = Aggregator(self.pool.size + len(self.safe_mixture))
        self.aggregator.sketch.errors["steady"] = not self.pool.linear.drifts
        self._derive()

    def _check(self) -> None:
        super()._check()
        n, n_certified = self.n_columns, len(self.certified.penalties)
        self.aggregator.check(self.pool.size + n_certified, n_features=n)
        expect(self.state, 1, dtype=regression.STATE)
        expect(self.certified.factors, n_certified, n + 1, n + 2)
        expect(self.safe_mixture, n_certified, dtype=EXPERT_WEIGHT)

    def _derive(self) -> None:
        self.aggregator = self.aggregator.suited(self.encoder.slot_roles)
        self.forecast_shape = len(self.aggregator.first), 1
        practical = self.encoder.columns, self.pool.linear.parts, self.aggregator.parts
        certified = self.fixed_axes, self.certified.factors, self.certified.log_dets
        own = regression.Parts(
            self.state, *practical, *certified, self.safe_mixture, self.encoder.trials.parts
        )
        self.parts = bound(own)
        super()._derive()

    def _scale(
        self, raw: Array, X: Array, y: float, weight: float, *out: Any
    ) -> tuple[float, float]:
        if len(X) == 1:
            return regression.scale.direct(self.parts, raw[0], X[0], y, weight, *out)
        room = np.empty((3, X.shape[1])), np.empty(len(X), bool)
        regression.scale_block.direct(self.parts, raw, X, out[0], out[1], room)
        return 0.0, 0.0

    def _mix(self, n_experts: int, rows: Rows, forecasts: Array) -> None:
        regression.mix.direct(
            self.state, self.aggregator.mixtures, n_experts, rows.notes, forecasts, rows.base
        )

    def _consult(self, rows: Rows, wanted: Array, forecasts: Array) -> None:
        """Nonlinear experts fade to the mean far from their rows, so linear ones carry the trend.

        The others are asked at the nearest point of the rows' box, and learn at the row itself.
        """
        has_levels = outside = False
        if len(self.pool.families) > 1:
            bare, inside = np.empty(rows.Z.shape), np.empty(rows.Z.shape)
            has_levels, outside = regression.probe.direct(self.encoder.columns, rows, bare, inside)
        if not (outside or self.encoder.levels):
            super()._consult(rows, wanted, forecasts)
            return
        pool, first = self.pool, self.pool.places[0][1].stop
        at_bare = self._linear_base(rows, bare, 0.0, forecasts) if has_levels else None
        at_inside = self._linear_base(rows, inside, 0.0, forecasts) if outside else None
        base = self._linear_base(rows, rows.Z, rows.weight * rows.trust, forecasts)
        if at_bare is not None:
            rows.notes["level_offset"] = (base - at_bare)[:, 0]
        if at_inside is None:
            pool.step(rows, wanted, forecasts, self._mix, 1)
            return
        held = forecasts - (trend := base - at_inside)
        pool.step(rows._replace(Z=inside, weight=0.0), wanted, held, self._mix, 1)
        if rows.weight > 0:
            pool.step(rows, wanted, forecasts, self._mix, 1)
        forecasts[first:] = held[first:] + trend

    def _aggregate(self, raw: Array, rows: Rows, y: float, weight: float, scoring: tuple) -> tuple:
        solved, played = np.empty((1, len(self.safe_mixture), 3)), np.empty(len(rows.X))
        if self.certified.solver is not None and len(played) > 1:
            Z, fits = fixed_coordinates(self.fixed_axes, rows.X)
            solved = self.certified.solver.solve(Z)
            solved[~fits, :, 1] = -1.0
        work = np.empty((2, rows.Z.shape[1]))
        own, room = (self.parts, self._level_table), (work, solved, played)
        aggregate = regression.AGGREGATE[own[1] is not None]
        return played, aggregate.direct(*own, raw, rows, y, weight, room, scoring)

    @property
    def _level_table(self) -> TableParts | None:
        return self.encoder.levels.table.parts if self.encoder.levels else None

    def frozen(self) -> Self:
        twin, factors = super().frozen(), self.certified.factors
        if self.fused and len(factors) and not self.state["retired"][0]:
            twin.certified = self.certified.replaced(
                solver=FrozenFactors(factors, [True] * len(factors))
            )
        return twin

    def predict_one(self, x: Array) -> float:
        if self.fused:  # as `_play_fused` does, whose call would slow the row
            return REGRESS[self.has_levels].direct(self.room, x, 0.0, 0.0, 0.0, True)[0]
        return super().predict_one(x)

    def _play_fused(self, x: Array, y: float, weight: float, pace: float = 0.0) -> tuple:
        return REGRESS[self.has_levels].direct(self.room, x, y, weight, pace, not self.is_twin)

    def _sweep(self, X: Array, y: Array, weights: Array, room: Any) -> tuple[Array, int]:
        out = np.empty(len(X))
        return out, regress_rows(room, X, y, weights, out)

    def _restarted(self, X: Array, y: Array) -> Self:
        fresh = super()._restarted(X, y)
        fresh.state["target"]["column"] = fit_columns(y[:, None])
        return fresh

    @np.errstate(all="ignore")
    def _renew_slopes(self, teacher: Self) -> None:
        encoder, roles = self.encoder, self.encoder.roles
        # On a timed stream, plain means are what the experts that forget fall back on.
        if not (encoder.levels and encoder.derives) or (CLOCK in roles and self.pool.linear.drifts):
            return
        own, theirs = encoder.columns, teacher.encoder.columns
        stretches = np.nan_to_num(own["axis"]["scale"] / theirs["axis"]["scale"], posinf=0.0)
        slopes = stretches * minimiser(teacher.pool.linear.factors[0])[1:]
        own["slope"] = slopes * np.isin(roles, (NUMBER, CLOCK, MEASURE))
        scale = self.state["target"]["column"]["axis"]["scale"][0] or math.inf
        for family in self.pool.families:
            family.follow_trend(slopes * (roles == CLOCK) / scale)

    def _take_over(self, fresh: Self) -> None:
        super()._take_over(fresh)
        self.state["target"] = target = fresh.state["target"]
        # One wild target among the first would otherwise dull the fast mixture for long.
        scale, spreads = target["column"]["axis"]["scale"][0], self.aggregator.strata["spread"]
        spreads[(scale > 0) & (scale < spreads / RANGE)] = scale

    def _rescale(self, factor: float) -> None:
        super()._rescale(factor)
        self.certified.rescale(factor)
        self.state["target"]["mass"] *= factor

    def quantiles(self, X: Array, forecasts: Array, levels: Array) -> Array:
        rows, targets = self._encode(X, 0.0, 0.0), self.state[0]["target_range"]
        own = rows.raw, rows.Z, rows.notes["stratum"].copy(), forecasts
        widen = partial(widened_sizes, self, X)
        return self.aggregator.row_quantiles(targets, self._level_table, own, levels, widen)

    def _with_columns(self, n_columns: int, **changes: Any) -> Self:
        return self.replaced(certified=self.certified.widened(n_columns + 1), **changes)

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self.pool.names() + self.certified.names(), self.aggregator.weights)

    def _slopes(self) -> Array:
        if self.rows == 0:
            return np.zeros(self.n_columns + 1)
        state, weights = self.state[0], self.aggregator.weights
        paired = weighted(self, weights)[0][1].reshape(-1, 2).sum(axis=1)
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
        return total / (mass or 1.0)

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
