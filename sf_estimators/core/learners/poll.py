"""The heuristic mixtures, with a ballot for each kind of repeated row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..columns.repeats import (
    FRESH,
    LAST,
    MEMORY,
    N_BALLOTS,
    Repeats,
    Sighting,
    is_common,
    recognise,
    remember,
    row_key,
    share,
)
from ..columns.warm_up import WARM_UP
from ..mixtures.bayes import score_shared
from ..mixtures.fast import fast_mean, score_fast
from ..mixtures.scope import WALL, observe, walled
from ..mixtures.votes import VOTE, new_votes, temper
from ..runtime.compiler import Array, Entry, Indices, Record, Records, compiled
from ..runtime.saving import Part, expect, record
from . import intervals
from .intervals import WINDOW
from .noise import error_size, learn_size, new_clues

#: `mass` is the weight of the rows scored. The rest is for regression: the typical error, and a
#: ring of the latest errors, each over its row's `error_size`.
BALLOT = record(mass=float, spread=float, n_errors=np.int64, errors=(float, WINDOW))


class PollParts(NamedTuple):
    history: Records
    slots: Records
    ballots: Records
    #: A row for each ballot.
    votes: Records
    #: The forecasts that the last row scored when it first came.
    first: Array
    #: For each class: a fading count of its rows, and the share of the latest that were fresh.
    classes: Array
    #: For regression: what is known of the errors' sizes.
    clues: Array


@compiled
def sight(poll: PollParts, x: Array, weight: float) -> Sighting:
    if weight == 0 and not poll.history[0].split:
        return Sighting(0, FRESH, FRESH, math.nan, 1.0, 1.0)
    return recognise(poll.history[0], poll.slots, row_key(x))


@compiled
def _judge(
    poll: PollParts,
    scope: Record,
    keys: Indices,
    Z: Array,
    forecasts: Array,
    ballots: Indices,
    sizes: Array,
) -> None:
    values = np.empty(poll.clues.shape[1])
    for t in range(len(keys)):
        ballots[t] = recognise(poll.history[0], poll.slots, keys[t]).ballot
        sizes[t] = error_size(poll.clues, scope, Z[t], forecasts[t], values)


_JUDGE = Entry(_judge)


@compiled
def _begin(poll: PollParts, seen: Sighting, forecasts: Array, y: float) -> None:
    history = poll.history[0]
    if seen.kind != FRESH and not history.split:
        for b in range(1, N_BALLOTS):
            poll.ballots[b] = poll.ballots[0]
            for e in range(poll.votes.shape[1]):
                poll.votes[b, e] = poll.votes[0, e]
    remember(history, poll.slots, seen, y)
    for i in range(poll.first.size if history.run == 1 else 0):
        poll.first.flat[i] = forecasts.flat[i]


@compiled
def score_numbers(
    poll: PollParts,
    scope: Record,
    seen: Sighting,
    z: Array,
    forecasts: Array,
    y: float,
    offset: float,
    weight: float,
    pace: float,
) -> None:
    """Score forecasts of y - `offset`. With a `weight` of 0, only the intervals take note."""
    _begin(poll, seen, forecasts, y)
    # The fast mixture and the clues are tempered already, so need far less of a slow pace.
    pace = math.sqrt(math.sqrt(pace))
    history, y = poll.history[0], y - offset
    forecast = fast_mean(scope, poll.votes[seen.ballot], forecasts)
    played, blind = walled(scope, forecast), history.fresh + history.same + history.different <= 1
    work, fresh = np.empty((2, poll.clues.shape[1])), y + offset != seen.target
    size = error_size(poll.clues, scope, z, played + offset, work[0])
    for b in range(N_BALLOTS if history.split else 1):
        ballot, w = poll.ballots[b], weight * share(history, b)
        borrows = b > seen.kind and not is_common(history, b)
        if (b == seen.kind or borrows) and not blind:
            own = forecast if b == seen.ballot else fast_mean(scope, poll.votes[b], forecasts)
            ballot.errors[ballot.n_errors % WINDOW] = (y - walled(scope, own)) / size
            ballot.n_errors += 1
        if w > 0:
            scored = forecasts if b == LAST else poll.first
            score_fast(scope, ballot, poll.votes[b], scored, y, w, pace)
    if weight > 0:
        if fresh and not blind:
            learn_size(poll.clues, scope, work[0], work[1], abs(y - played) / size, pace)
        observe(scope, forecast, y, fresh)


@compiled
def _importance(classes: Array, history: Record, y: int) -> float:
    """Weigh a fresh row so that such rows have the balance of classes that all rows have.

    Behind an over-sampler, they have not. The unit is that of the effective sample size.
    """
    if history.run == 1:
        for k in range(len(classes)):
            classes[k, 0] = 1 + MEMORY * (classes[k, 0] - 1) + (k == y)
        # A class that is copied soon runs out of fresh rows, so this memory is short.
        rate = max(1 / classes[y, 0], 0.03)
        classes[y, 1] = max(
            classes[y, 1] + rate * ((history.first_kind == FRESH) - classes[y, 1]), 1e-3
        )
    mass = squares = 0.0
    for k in range(len(classes)):
        mass += classes[k, 0]
        squares += classes[k, 0] / classes[k, 1]
    return mass / squares / classes[y, 1]


@compiled
def score_classes(
    poll: PollParts,
    seen: Sighting,
    forecasts: Array,
    y: int,
    weight: float,
    pace: float,
    n_linear: int,
) -> None:
    _begin(poll, seen, forecasts, float(y))
    for b in range(N_BALLOTS if poll.history[0].split else 1):
        w = pace * weight * share(poll.history[0], b)
        w *= _importance(poll.classes, poll.history[0], y) if b == FRESH else 1.0
        if w > 0:
            scored = forecasts if b == LAST else poll.first
            score_shared(poll.votes[b], scored, y, w, poll.ballots[b].mass, n_linear)
            poll.ballots[b].mass += w


class Poll(Part):
    """Mixes `n` forecasts, which are numbers or, given `n_classes`, rows of probabilities."""

    def __init__(self, n: int, n_classes: int = 0) -> None:
        self.repeats = Repeats(WARM_UP)
        self.ballots: Records = np.zeros(N_BALLOTS, BALLOT)
        self.votes: Records = np.tile(new_votes(np.ones(n)), (N_BALLOTS, 1))
        self.first: Array = np.full((n, n_classes), 1 / n_classes) if n_classes else np.zeros(n)
        self.classes: Array = np.ones((n_classes, 2))
        self.clues = new_clues(0 if n_classes else 1)

    def check(self, n: int, *n_classes: int, n_features: int = 0) -> None:
        expect(self.clues, 3, 0 if n_classes else 2 * n_features + 2)
        expect(self.ballots, N_BALLOTS, dtype=BALLOT)
        expect(self.votes, N_BALLOTS, n, dtype=VOTE)
        expect(self.first, n, *n_classes)
        expect(self.classes, sum(n_classes), 2)

    def widened(self, n_features: int) -> Poll:
        clues = new_clues(n_features + 1)
        clues[:, : self.clues.shape[1]] = self.clues
        return self.replaced(clues=clues)

    def with_classes(self, n_classes: int) -> Poll:
        classes = np.vstack([self.classes, np.ones((n_classes - len(self.classes), 2))])
        return self.replaced(first=np.ones((len(self.first), n_classes)), classes=classes)

    def with_experts(self, position: int, n: int) -> Poll:
        """Return a poll with n more experts, which start level with the best of those before."""
        places, old = [position] * n, self.votes
        votes = np.insert(old, places, old[:, :1], axis=1)
        votes["weight"] *= old.shape[1] / votes.shape[1]
        new = votes[:, position : position + n]
        new["weight"], new["loss"] = 1 / votes.shape[1], old["loss"][:, :position].min(1)[:, None]
        return self.replaced(
            votes=votes, first=np.insert(self.first, places, self.first[:1], axis=0)
        )

    @property
    def parts(self) -> PollParts:
        repeats = self.repeats
        return PollParts(
            repeats.history,
            repeats.slots,
            self.ballots,
            self.votes,
            self.first,
            self.classes,
            self.clues,
        )

    @property
    def weights(self) -> Array:
        return self.votes[self.repeats.usual_ballot]["weight"]

    def weights_among(self, n: int, rate: float) -> Array:
        """Return the weights that the first n experts have in the forecast that groups build on."""
        losses = self.votes[self.repeats.usual_ballot]["loss"][:n]
        weights = np.exp(rate * (losses.min() - losses))
        return weights / weights.sum()

    def rescale(self, factor: float) -> None:
        temper(self.votes, factor)
        self.ballots["mass"] *= factor

    def interval(
        self,
        scope: Record,
        keys: Indices,
        forecasts: Array,
        coverage: float,
        Z: Array | None = None,
        pace: float = 1.0,
    ) -> tuple[Array, Array]:
        """Return the ends of intervals around forecasts, given the rows' hashes and coordinates."""
        reaches, sizes, ballots = np.zeros((len(keys), 2)), np.empty(len(keys)), np.empty_like(keys)
        Z = np.ones((len(keys), 1)) if Z is None else Z
        _JUDGE.checked(self.parts, scope, keys, Z, forecasts, ballots, sizes)
        for b in set(ballots.tolist()):
            errors, known = self.ballots[b]["errors"], int(self.ballots[b]["n_errors"])
            reaches[ballots == b] = intervals.reach(errors, known, coverage, pace)
        below, above = sizes * reaches.T
        low = scope["low"] if scope["floor"] > WALL else -np.inf
        high = scope["high"] if scope["ceiling"] > WALL else np.inf
        lower = np.maximum(forecasts - below, np.minimum(forecasts, low))
        return lower, np.minimum(forecasts + above, np.maximum(forecasts, high))
