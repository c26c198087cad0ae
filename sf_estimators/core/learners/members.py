"""The core's mixtures, over forecasts that were made elsewhere."""

import math

import numpy as np

from ..columns.repeats import recognise
from ..mixtures.bayes import bayes_mean, score_shared, shared_cost
from ..mixtures.fast import fast_mean
from ..mixtures.regret_budget import REGRET_BUDGET, budget_cost, within_budget
from ..mixtures.softmax import FLOOR
from ..mixtures.target_range import TARGET_RANGE, clip_to_edges, keep_positive
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture, temper
from ..runtime.compiler import Array, Records, compiled
from ..runtime.parts import array, record
from .aggregator import NumberAggregator, score_forecasts
from .interface import Learner
from .tally import TALLY, beside_mean, count_row, relative_weight

REGRESSION = record(tally=TALLY, budget=REGRET_BUDGET, target_range=TARGET_RANGE)
CLASSIFICATION = record(tally=TALLY)
#: The latest rows whose copies a regression mixture recognises, once it has seen a few hundred.
ROWS_TO_RECOGNISE = 2**13


@compiled
def _regression_step(
    state: Records,
    aggregator: NumberAggregator,
    safe_mixture: Records,
    key: int,
    forecasts: Array,
    y: float,
    weight: float,
) -> tuple[float, int]:
    tally, target_range = state[0].tally, state[0].target_range
    repeat = recognise(aggregator.repeats, key)
    w = relative_weight(tally, weight)
    wish = fast_mean(target_range, aggregator.mixtures[repeat.stratum], forecasts)
    wish = keep_positive(target_range, clip_to_edges(target_range, wish))
    played = within_budget(state[0].budget, safe_mixture, forecasts, wish, y, w, not tally.uneven)
    if weight > 0:
        score_forecasts(
            aggregator, target_range, repeat, forecasts, y, w, beside_mean(tally, weight)
        )
        count_row(tally, weight, (played - y) ** 2 / 2)
    return played, repeat.stratum


@compiled
def _classification_step(
    state: Records, mixture: Records, forecasts: Array, y: int, weight: float, p: Array
) -> None:
    tally = state[0].tally
    bayes_mean(mixture, forecasts, 0.0, p)
    if weight > 0:
        score_shared(mixture, forecasts, y, relative_weight(tally, weight), tally.mass)
        count_row(tally, weight, -math.log(p[y]))


class RegressionMixture(Learner):
    """Takes a hash of the features and the members' forecasts as its row.

    A forecast that is not finite counts as the worst.
    """

    state: Records = array(1, dtype=REGRESSION)
    safe_mixture: Records = array("n_members", dtype=EXPERT_WEIGHT)

    def __init__(self, n_members: int) -> None:
        self.state, self.aggregator = np.zeros(1, REGRESSION), NumberAggregator(n_members)
        self.safe_mixture = new_mixture(np.ones(n_members))

    def _check(self) -> None:
        self.aggregator.check_sizes(n_columns=0, n_experts=len(self.safe_mixture))

    @property
    def weights(self) -> Array:
        return self.aggregator.weights

    def _rescale(self, factor: float) -> None:
        self.aggregator.rescale(factor)

    def _step(self, row: tuple[int, Array], y: float, weight: float) -> float:
        return self._play(row, y, weight)[0]

    def _play(self, row: tuple[int, Array], y: float, weight: float) -> tuple[float, int]:
        """Return the forecast, and the row's stratum."""
        if weight > 0 and ROWS_TO_RECOGNISE > self.aggregator.repeats.size <= self.rows:
            self.aggregator = self.aggregator.recognising(ROWS_TO_RECOGNISE)
        key, x = row
        sound = np.isfinite(x)
        if not sound.all():
            # Clipping keeps a diverged member near the targets. Put it on the losing side of the
            # rest, or in the middle if none is left, without looking at this row's target.
            target_range = self.state[0]["target_range"]
            middle = (target_range["low"] + target_range["high"]) / 2
            stand_in = (
                math.copysign(math.inf, middle - np.median(x[sound])) if sound.any() else middle
            )
            x = np.where(sound, x, stand_in)
        return _regression_step.direct(
            self.state, self.aggregator.handle, self.safe_mixture, key, x, y, weight
        )

    def quantiles_one(self, row: tuple[int, Array], levels: Array) -> Array:
        forecasts, strata = (np.array([part]) for part in self._play(row, 0.0, 0.0))
        targets = self.state[0]["target_range"]
        return self.aggregator.quantiles(targets, strata, forecasts, levels)[0]

    def member_bound(self) -> float:
        self._require_proof()
        return float(budget_cost(self.state[0]["budget"], self.safe_mixture)[0])


class ClassificationMixture(Learner):
    """Takes a row of probabilities from each member. One that is not valid counts as uniform.

    Its bound rests on its only weights, so a repeated row scores them as any other does.
    """

    no_target = 0
    state: Records = array(1, dtype=CLASSIFICATION)
    mixture: Records = array("n_members", dtype=EXPERT_WEIGHT)

    def __init__(self, n_members: int) -> None:
        self.state = np.zeros(1, CLASSIFICATION)
        self.mixture = new_mixture(np.ones(n_members))

    @property
    def weights(self) -> Array:
        return self.mixture["weight"]

    def _rescale(self, factor: float) -> None:
        temper(self.mixture, factor)

    def _step(self, x: Array, y: int, weight: float) -> Array:
        valid = ((x >= 0) & (x < math.inf)).all(axis=1, keepdims=True)
        x = np.where(valid & x.any(axis=1, keepdims=True), x, 1.0)
        x = np.maximum(x / x.sum(axis=1, keepdims=True), FLOOR)
        p = np.empty(x.shape[1])
        _classification_step(self.state, self.mixture, x, y, weight, p)
        return p

    def skip(self, weight: float) -> None:
        """Count a row whose label no member had announced."""
        count_row(self.state[0]["tally"], weight, 0.0)

    def member_bound(self) -> float:
        self._require_proof()
        return shared_cost(len(self.mixture), self.rows)
