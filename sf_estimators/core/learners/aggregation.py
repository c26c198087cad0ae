"""The core's mixtures, over forecasts that were made elsewhere."""

from __future__ import annotations

import math

import numpy as np

from ..experts.softmax import FLOOR
from ..mixtures.bayes import bayes_mean, score_shared, shared_cost
from ..mixtures.guard import GUARD, guarded_cost, guarded_forecast
from ..mixtures.votes import VOTE, new_votes
from ..runtime.compiler import Array, Entry, Records, compiled
from ..runtime.saving import expect, record
from . import intervals
from .interface import Learner
from .intervals import score_forecast
from .tally import TALLY, count_row, relative_weight

REGRESSION = record(tally=TALLY, guard=GUARD)
CLASSIFICATION = record(tally=TALLY)


@compiled
def _regression_step(
    state: Records,
    errors: Array,
    votes: Records,
    safe_votes: Records,
    forecasts: Array,
    y: float,
    weight: float,
) -> float:
    tally = state[0].tally
    w, enforce = relative_weight(tally, weight), tally.uneven == 0
    played = guarded_forecast(state[0].guard, votes, safe_votes, forecasts, y, w, w, enforce)
    if weight > 0:
        score_forecast(tally, errors, weight, played - y)
    return played


@compiled
def _classification_step(
    state: Records, votes: Records, forecasts: Array, y: int, weight: float, p: Array
) -> None:
    tally, everyone = state[0].tally, 0.0
    bayes_mean(votes, forecasts, everyone, p)
    if weight > 0:
        score_shared(votes, forecasts, y, relative_weight(tally, weight), tally.rows)
        count_row(tally, weight, -math.log(p[y]))


REGRESS, CLASSIFY, COUNT = map(Entry, (_regression_step, _classification_step, count_row))


class RegressionMixture(Learner):
    """Takes the members' forecasts as its row. One that is not finite counts as the worst."""

    def __init__(self, n_members: int) -> None:
        self.state, self.errors = np.zeros(1, REGRESSION), np.zeros(intervals.WINDOW)
        self.votes, self.safe_votes = new_votes(np.ones(n_members)), new_votes(np.ones(n_members))

    def _check(self) -> None:
        expect(self.state, 1, dtype=REGRESSION)
        expect(self.errors, intervals.WINDOW)
        expect(self.votes, len(self.safe_votes), dtype=VOTE)
        expect(self.safe_votes, len(self.votes), dtype=VOTE)

    def _step(self, x: Array, y: float, weight: float) -> float:
        sound = np.isfinite(x)
        if not sound.all():
            # Clipping keeps a diverged member near the targets. Put it on the losing side of the
            # rest, or in the middle if none is left, without looking at this row's target.
            fast = self.state[0]["guard"]["fast"]
            middle = (fast["low"] + fast["high"]) / 2
            stand_in = (
                math.copysign(math.inf, middle - np.median(x[sound])) if sound.any() else middle
            )
            x = np.where(sound, x, stand_in)
        return REGRESS.checked(self.state, self.errors, self.votes, self.safe_votes, x, y, weight)

    def half_width(self, coverage: float) -> Array:
        return intervals.half_width(self.errors, self.rows, coverage)

    def member_bound(self) -> float:
        self._require_proof()
        return float(guarded_cost(self.state[0]["guard"], self.safe_votes)[0])


class ClassificationMixture(Learner):
    """Takes a row of probabilities from each member. One that is not valid counts as uniform."""

    no_target = 0

    def __init__(self, n_members: int) -> None:
        self.state = np.zeros(1, CLASSIFICATION)
        self.votes = new_votes(np.ones(n_members))

    def _check(self) -> None:
        expect(self.state, 1, dtype=CLASSIFICATION)
        expect(self.votes, len(self.votes), dtype=VOTE)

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
