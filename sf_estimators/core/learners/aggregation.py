"""The core's mixtures, over forecasts that were made elsewhere."""

from __future__ import annotations

import math

import numpy as np

from ..columns.repeats import recognise
from ..experts.softmax import FLOOR
from ..mixtures.bayes import bayes_mean, score_shared, shared_cost
from ..mixtures.fast import fast_mean
from ..mixtures.guard import GUARD, guarded_cost, guarded_forecast
from ..mixtures.scope import SCOPE, walled
from ..mixtures.votes import VOTE, new_votes, temper
from ..runtime.compiler import Array, Entry, Records, compiled
from ..runtime.saving import expect, record
from .interface import Learner
from .poll import Poll, PollParts, score_numbers
from .tally import TALLY, count_row, relative_weight

REGRESSION = record(tally=TALLY, guard=GUARD, scope=SCOPE)
CLASSIFICATION = record(tally=TALLY)
#: The latest rows whose copies a regression mixture recognises, once it has seen a few hundred.
ROWS_TO_RECOGNISE = 2**13


@compiled
def _regression_step(
    state: Records,
    poll: PollParts,
    safe_votes: Records,
    key: int,
    forecasts: Array,
    y: float,
    weight: float,
) -> float:
    tally, scope, seen = state[0].tally, state[0].scope, recognise(poll.history[0], poll.slots, key)
    w, wish = relative_weight(tally, weight), fast_mean(scope, poll.votes[seen.ballot], forecasts)
    played = guarded_forecast(
        state[0].guard, safe_votes, forecasts, walled(scope, wish), y, w, not tally.uneven
    )
    if weight > 0:
        score_numbers(poll, scope, seen, np.ones(1), forecasts, y, 0.0, w, 1.0)
        count_row(tally, weight, (played - y) ** 2 / 2)
    return played


@compiled
def _classification_step(
    state: Records, votes: Records, forecasts: Array, y: int, weight: float, p: Array
) -> None:
    tally, everyone = state[0].tally, 0.0
    bayes_mean(votes, forecasts, everyone, p)
    if weight > 0:
        score_shared(votes, forecasts, y, relative_weight(tally, weight), tally.mass, len(votes))
        count_row(tally, weight, -math.log(p[y]))


REGRESS, CLASSIFY, COUNT = map(Entry, (_regression_step, _classification_step, count_row))


class RegressionMixture(Learner):
    """Takes a hash of the features and the members' forecasts as its row.

    A forecast that is not finite counts as the worst.
    """

    def __init__(self, n_members: int) -> None:
        self.state, self.poll = np.zeros(1, REGRESSION), Poll(n_members)
        self.safe_votes = new_votes(np.ones(n_members))

    def _check(self) -> None:
        expect(self.state, 1, dtype=REGRESSION)
        expect(self.safe_votes, len(self.safe_votes), dtype=VOTE)
        self.poll.check(len(self.safe_votes))

    @property
    def weights(self) -> Array:
        return self.poll.weights

    def _rescale(self, factor: float) -> None:
        self.poll.rescale(factor)

    def _step(self, row: tuple[int, Array], y: float, weight: float) -> float:
        if weight > 0 and self.rows >= self.poll.repeats.size:
            self.poll.repeats = self.poll.repeats.enlarged(ROWS_TO_RECOGNISE)
        key, x = row
        sound = np.isfinite(x)
        if not sound.all():
            # Clipping keeps a diverged member near the targets. Put it on the losing side of the
            # rest, or in the middle if none is left, without looking at this row's target.
            scope = self.state[0]["scope"]
            middle = (scope["low"] + scope["high"]) / 2
            stand_in = (
                math.copysign(math.inf, middle - np.median(x[sound])) if sound.any() else middle
            )
            x = np.where(sound, x, stand_in)
        return REGRESS.direct(self.state, self.poll.parts, self.safe_votes, key, x, y, weight)

    def interval_one(self, row: tuple[int, Array], coverage: float) -> tuple[Array, Array]:
        keys, forecasts = np.array([row[0]]), np.array([self.predict_one(row)])
        return self.poll.interval(self.state[0]["scope"], keys, forecasts, coverage)

    def member_bound(self) -> float:
        self._require_proof()
        return float(guarded_cost(self.state[0]["guard"], self.safe_votes)[0])


class ClassificationMixture(Learner):
    """Takes a row of probabilities from each member. One that is not valid counts as uniform.

    Its bound rests on its only weights, so a repeated row scores them as any other does.
    """

    no_target = 0

    def __init__(self, n_members: int) -> None:
        self.state = np.zeros(1, CLASSIFICATION)
        self.votes = new_votes(np.ones(n_members))

    def _check(self) -> None:
        expect(self.state, 1, dtype=CLASSIFICATION)
        expect(self.votes, len(self.votes), dtype=VOTE)

    @property
    def weights(self) -> Array:
        return self.votes["weight"]

    def _rescale(self, factor: float) -> None:
        temper(self.votes, factor)

    def _step(self, x: Array, y: int, weight: float) -> Array:
        valid = ((x >= 0) & (x < math.inf)).all(axis=1, keepdims=True)
        x = np.where(valid & x.any(axis=1, keepdims=True), x, 1.0)
        x = np.maximum(x / x.sum(axis=1, keepdims=True), FLOOR)
        p = np.empty(x.shape[1])
        CLASSIFY.checked(self.state, self.votes, x, y, weight, p)
        return p

    def skip(self, weight: float) -> None:
        """Count a row whose label no member had announced."""
        COUNT.checked(self.state[0]["tally"], weight, 0.0)

    def member_bound(self) -> float:
        self._require_proof()
        return shared_cost(len(self.votes), self.rows)
