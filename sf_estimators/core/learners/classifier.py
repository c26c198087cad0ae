"""The default adaptive and kernel logistic regression: practical and certified experts."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..columns.axis import to_coordinates, to_user_units
from ..experts.family import Family
from ..experts.folklore import FolkloreExperts
from ..experts.linear.refit import refit
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture
from ..runtime.chunks import dense
from ..runtime.compiler import Array, Indices, Records
from ..runtime.parts import array, field, lazy_field, require
from . import classifier_stages as stages
from .aggregator import ClassAggregator
from .bounds import EPSILON, FAST_HAS_NO_PROOF, OVERFLOWED, least, scaling_rounding
from .interface import Classifier, named_weights
from .lag import Lag
from .mixed import Mixed
from .route import Task, play_one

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
#: Experts take late labels that come in runs for independent ones. Their scores are halved while
#: the rows are worth this many independent observations, and less so after that.
DOUBT = 8.0
#: The most rows whose order is worth a refit, and the most of them times an expert's covariances.
MOST_REFITTED, MOST_WORK = 4096, 2**25


class MixedClassifier(Mixed, Classifier):
    level_settings, rate = LEVEL_EFFECTS, 1.0
    state: Records = array(1, dtype=stages.STATE)
    certified: FolkloreExperts = field()
    #: The size by which each column's penalty is multiplied.
    sizes: Array = array("n_columns + 1")
    #: Mixes the practical experts' mixture with the certified experts.
    top_mixture: Records = array("n_certified + 1", dtype=EXPERT_WEIGHT)
    #: The sum of `add_tangent` over the scored rows. It is empty if there is to be no bound.
    tangents: Array = array("n_tangents", "n_columns + 2")
    #: The power to which the practical mixture's probabilities are raised.
    confidence: Array = array(1)

    def __init__(self, families: Sequence[Family], certify: bool) -> None:
        super().__init__(families, certify)
        self.state = np.zeros(1, stages.STATE)
        self.aggregator = ClassAggregator(self.pool.size)
        self.tangents, self.confidence = np.zeros((2 * certify, 2)), np.ones(1)
        self.become(self._with_fresh_proof(n_classes=2, n_inputs=1))

    def _check(self) -> None:
        super()._check()
        require(len(self.tangents) in (0, self.n_classes), "the tangents and the classes")
        self.aggregator.check_sizes(n_experts=self.pool.size)
        n_certified, n_inputs = len(self.top_mixture) - 1, len(self.sizes)
        self.certified.check_sizes(
            n_certified=n_certified, n_weights=n_certified and (self.n_classes - 1) * n_inputs
        )

    @lazy_field
    def n_linear(self) -> int:
        return len(self.pool.linear.means)

    @property
    def _n_forecasts(self) -> int:
        return self.pool.size + len(self.top_mixture)

    def task(self, in_blocks: bool) -> Task:
        return Task.of(self, stages.scale, stages.blend, stages.certify, stages.mix, stages.score)

    def predict_one(self, x: Array) -> Array:
        route = self._new_row_route() if self.fallible else self._row_route
        play_one.direct(route, x, 0.0, 0.0, p := np.empty(self.n_outputs))
        return p

    def settle(self, X: Array, y: Any, weights: Array, order: Indices, forecast: Callable) -> None:
        """Refit the linear experts to a small table."""
        linear = self.pool.linear
        is_small = len(order) <= min(MOST_REFITTED, MOST_WORK / linear.covariances[0].size)
        if not is_small or linear.covariances.shape[2] == 1:  # diagonals are not worth it
            return
        X, y, weights = dense(X[order]), y[order], weights[order]
        rows = self.route.read(self.new_rows(X))
        if self.encoder.levels:  # a row's level means are to be those of the rows before it
            rows.X[:] = self._dry_run(rows.X, X, y, weights)[1]
            stages.scale(self.handle, rows.handle)
        refit(linear, rows.Z, y, weights / self.state["tally"]["unit"])

    def _step_late(self, lag: Lag, x: Array, y: int, weight: float) -> None:
        super()._step_late(lag, x, y, weight)
        if self._is_late:
            self.confidence[0] = lag.n_independent / (lag.n_independent + DOUBT)
            if len(self.top_mixture) > 1:
                self._restart_proof()

    @property
    def _is_late(self) -> bool:
        """Certified experts are judged on fresh labels, and would win by trusting the last one."""
        return self.lag is not None and self.lag.matters

    def _reaches(self, n_classes: int, n_inputs: int) -> Array:
        fits = n_classes <= MOST_CLASSES and (n_classes - 1) * n_inputs <= MOST_CERTIFIED
        return REACHES[: None if len(self.tangents) and fits and not self._is_late else 0]

    def _with_fresh_proof(self, n_classes: int, n_inputs: int) -> Self:
        reaches = self._reaches(n_classes, n_inputs)
        return self.replaced(
            certified=FolkloreExperts(reaches, 1 / reaches, n_classes, n_inputs),
            sizes=np.ones(n_inputs),
            top_mixture=new_mixture(np.append(1.0, np.full(len(reaches), CERTIFIED_PRIOR))),
        )

    def _twin(self) -> Self:
        return self._uncertified(self.encoder.copy(), self.pool.copy())

    def _certifying(self, n_columns: int) -> Self:
        if not (extra := n_columns + 1 - len(self.sizes)):
            return self
        wide = self.replaced(tangents=np.insert(self.tangents, [-1] * extra, 0.0, axis=1))
        if not len(self._reaches(self.n_classes, n_columns + 1)):
            return wide._with_fresh_proof(self.n_classes, n_columns + 1)
        sizes = np.append(self.sizes, np.ones(extra))
        return wide.replaced(certified=self.certified.widened(n_columns + 1), sizes=sizes)

    def _with_classes(self, n_classes: int) -> Self:
        extra = n_classes - self.n_classes if len(self.tangents) else 0
        sizes = self.encoder.roles.copy(), self.encoder.slot_roles, n_classes
        grown = self.replaced(
            encoder=self.encoder.with_classes(n_classes, counted=not self.pool.is_linear),
            pool=self.pool.changed(lambda family: family.laid_out(*sizes)),
            aggregator=self.aggregator.resized(self.n_columns, n_classes),
            tangents=np.pad(self.tangents, [(0, extra), (0, 0)]),
        )
        return grown._with_fresh_proof(n_classes, self.n_columns + 1).copy(sharing=("lag",))

    def with_labels(self, n_labels: int) -> Self:
        lag = self.lag and self.lag.replaced(twin=self.lag.twin.with_labels(n_labels))
        return super().with_labels(n_labels).replaced(lag=lag and lag.copy(sharing=("twin",)))

    def _restart_proof(self) -> None:
        self.become(self._with_fresh_proof(self.n_classes, self.n_columns + 1))

    def learn_unscored(self, x: Array, y: int, weight: float) -> None:
        tangents = self.tangents.copy()
        super().learn_unscored(x, y, weight)
        self.tangents[:, : tangents.shape[1] - 1] = tangents[:, :-1]
        self.tangents[:, -1] = tangents[:, -1]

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
        theta = np.tensordot(self._weighted(practical)[0], self.pool.linear.coefficients(), 1)
        total = to_user_units(self.encoder.columns["axis"], theta - theta.mean(axis=0))
        if certified.any():
            theta = self.certified.mean_coefficients(certified)
            total += to_user_units(self.fixed_axes["axis"], theta)
        return self.confidence * total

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
