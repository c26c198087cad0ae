"""The default adaptive and kernel logistic regression: practical and certified experts."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..columns.axis import to_coordinates, to_user_units
from ..columns.rows import Rows
from ..experts.certified.folklore import FolkloreExperts
from ..experts.family import Family
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture
from ..runtime.binding import bound
from ..runtime.compiler import Array, Indices
from ..runtime.saving import expect, require
from .aggregator import Aggregator
from .bounds import EPSILON, FAST_HAS_NO_PROOF, OVERFLOWED, least, scaling_rounding
from .inspection import weighted
from .interface import Classifier, named_weights
from .mixed import Mixed
from .steps import classification
from .steps.fused import CLASSIFY, classify_rows

LEVEL_EFFECTS = {
    False: ((0.01, 0, 0), (0.1, 0, 0), (1, 0, 0)),
    True: ((0.01, 1e-4, 0), (0.1, 1e-4, 0), (1, 1e-4, 0), (1, 0.01, 0)),
}
REACHES = np.array([8.0, 40.0, 256.0])
#: The prior weight of each certified expert, beside 1 for all the practical ones together.
CERTIFIED_PRIOR = 0.025
#: The most (classes - 1) * (features + 1) for which certified experts run.
MOST_CERTIFIED = 256
#: And the most classes. Their cost grows with its cube, and the others' only in proportion.
MOST_CLASSES = 26


class MixedClassifier(Mixed, Classifier):
    level_settings, rate, row_kernels = LEVEL_EFFECTS, 1.0, CLASSIFY

    def __init__(self, families: Sequence[Family], certify: bool) -> None:
        super().__init__(families, certify)
        self.state = np.zeros(1, classification.STATE)
        self.aggregator = Aggregator(self.pool.size, 2)
        #: The sum of `add_tangent` over the scored rows. It is empty if there is to be no bound.
        self.tangents = np.zeros((2 * certify, 2))
        self._start_certified(2, 1)

    def _reaches(self, n_classes: int, n: int) -> Array:
        fits = n_classes <= MOST_CLASSES and (n_classes - 1) * n <= MOST_CERTIFIED
        return REACHES[: None if len(self.tangents) and fits else 0]

    def _start_certified(self, n_classes: int, n: int) -> None:
        reaches = self._reaches(n_classes, n)
        self.certified = FolkloreExperts(reaches, 1 / reaches, n_classes, n)
        self.sizes = np.ones(n)
        self.top_mixture = new_mixture(np.append(1.0, np.full(len(reaches), CERTIFIED_PRIOR)))
        self._derive()

    def _check(self) -> None:
        super()._check()
        n, n_certified = self.n_columns, len(self.top_mixture) - 1
        expect(self.tangents, self.n_classes if len(self.tangents) else 0, n + 2)
        require(self.pool.linear.n_classes == self.n_classes, "the experts and the classes")
        self.certified.check(n_certified, self.n_classes, n + 1)
        expect(self.state, 1, dtype=classification.STATE)
        expect(self.sizes, n + 1)
        self.aggregator.check(self.pool.size, self.n_classes)
        expect(self.top_mixture, 1 + n_certified, dtype=EXPERT_WEIGHT)

    def _derive(self) -> None:
        self.aggregator = self.aggregator.suited(self.encoder.slot_roles)
        n_experts, n_classes = self.aggregator.first.shape
        self.forecast_shape = n_experts + len(self.top_mixture), n_classes
        practical = self.encoder.columns, self.pool.linear.parts, self.aggregator.parts
        certified = self.fixed_axes, self.certified.experts, self.certified.factors, self.sizes
        proof = self.top_mixture, self.tangents
        own = classification.Parts(
            self.state, *practical, *certified, *proof, self.encoder.trials.parts
        )
        self.parts = bound(own)
        super()._derive()
        self.spare = np.empty(n_classes)

    def _scale(self, raw: Array, X: Array, y: int, weight: float, *out: Any) -> tuple[float, float]:
        return classification.scale.direct(self.parts, raw, X, y, weight, *out)

    def _mix(self, n_experts: int, rows: Rows, forecasts: Array) -> None:
        classification.mix.direct(
            self.aggregator.mixtures, n_experts, rows.notes, forecasts, rows.base
        )

    def _aggregate(self, raw: Array, rows: Rows, y: int, weight: float, scoring: tuple) -> tuple:
        P = np.empty(rows.base.shape)
        return P, classification.aggregate.direct(self.parts, raw, rows, weight, scoring, P)

    def predict_one(self, x: Array) -> Array:
        if self.fused:  # as `_play_fused` does, whose call would slow the row
            CLASSIFY[self.has_levels].direct(
                self.room, x, 0, 0.0, 0.0, p := np.empty(self.forecast_shape[1])
            )
            return p
        return super().predict_one(x)

    def _play_fused(self, x: Array, y: int, weight: float, pace: float = 0.0) -> tuple:
        p = np.empty(self.forecast_shape[1])
        return p, CLASSIFY[self.has_levels].direct(self.room, x, y, weight, pace, p)[1]

    def _sweep(self, X: Array, y: Indices, weights: Array, room: Any) -> tuple[Array, int]:
        P = np.empty((len(X), self.n_classes))
        return P, classify_rows(room, X, y, weights, P)

    def _twin(self) -> Self:
        return self._uncertified(self.encoder.copy(), self.pool.copy())

    def _with_columns(self, n_columns: int, **changes: Any) -> Self:
        if (n := n_columns + 1) == len(self.sizes):
            return self.replaced(**changes)
        tangents = np.insert(self.tangents, [-1] * (n - len(self.sizes)), 0.0, axis=1)
        wide = self.replaced(tangents=tangents, **changes)
        if not len(self._reaches(self.n_classes, n)):
            wide._start_certified(self.n_classes, n)
            return wide
        sizes = np.append(self.sizes, np.ones(n - len(self.sizes)))
        return wide.replaced(certified=self.certified.widened(n), sizes=sizes)

    def _with_classes(self, n_classes: int) -> Self:
        extra = n_classes - self.n_classes if len(self.tangents) else 0
        tangents = np.pad(self.tangents, [(0, extra), (0, 0)])
        grown = self.replaced(
            encoder=self.encoder.with_classes(n_classes, self._nonlinear),
            pool=self.pool.changed(lambda family: family.resized(self.n_columns, n_classes)),
            aggregator=self.aggregator.resized(self.n_columns, n_classes),
            tangents=tangents,
        )
        grown._start_certified(n_classes, self.n_columns + 1)
        return grown

    def with_labels(self, n_labels: int) -> Self:
        grown = super().with_labels(n_labels)
        if self.lag is None:
            return grown
        return grown.replaced(lag=self.lag.replaced(twin=self.lag.twin.with_labels(n_labels)))

    def _restart_proof(self) -> None:
        self._start_certified(self.n_classes, self.n_columns + 1)

    def learn_unscored(self, x: Array, y: int, weight: float) -> None:
        tangents = self.tangents.copy()
        super().learn_unscored(x, y, weight)
        self.tangents[:] = tangents

    def _weights(self) -> tuple[Array, Array]:
        """Return the overall weights of the practical experts, and of the certified ones."""
        top = self.top_mixture["weight"]
        if self.state["retired"][0]:
            return self.aggregator.weights, 0 * top[1:]
        return top[0] * self.aggregator.weights, top[1:]

    def expert_weights(self) -> dict[str, float]:
        certified = [f"FOLKLORE(reach={reach:g})" for reach in self.certified.experts["reach"]]
        return named_weights(self.pool.names() + certified, np.concatenate(self._weights()))

    def _slopes(self) -> Array:
        practical, certified = self._weights()
        theta = np.tensordot(weighted(self, practical)[0][1], self.pool.linear.coefficients(), 1)
        total = to_user_units(self.encoder.columns["axis"], theta - theta.mean(axis=0))
        if certified.any():
            theta = self.certified.mean_coefficients(certified)
            total += to_user_units(self.fixed_axes["axis"], theta)
        return total

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        retired = OVERFLOWED if self.state["retired"][0] else None
        self._require_proof(retired if len(self.tangents) else FAST_HAS_NO_PROOF)
        if self.rows == 0 or self.n_labels < 2:
            return 0.0
        coef, intercept = self._centred(self.encoder.by_column(coef)), self._centred(intercept)
        theta = to_coordinates(self.fixed_axes["axis"], coef, intercept)
        low, high = np.append(1.0, self.fixed_axes["low"]), np.append(1.0, self.fixed_axes["high"])
        # Each floor is under the comparator's loss.
        floors = [self.tangents[:, -1].sum() + (self.tangents[:, :-1] * theta).sum()]
        if len(self.certified.experts):
            # The largest gap between two classes' scores, over the box that holds the rows seen.
            gaps = theta[:, None] - theta
            spread = np.maximum(gaps * low, gaps * high).sum(axis=-1).max()
            floors += self.certified.floors(theta, spread, self.sizes, self.top_mixture["loss"][1:])
        largest, rows = (np.abs(theta) @ np.maximum(high, -low)).max(), self.rows
        rounding = EPSILON * rows * (1 + largest) + scaling_rounding(
            self.fixed_axes, coef, intercept
        )
        loss = self.cumulative_loss
        return least(loss, loss - np.array(floors) + 2 * rows * rounding)
