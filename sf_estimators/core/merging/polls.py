"""The mixtures' weights, recent errors and ranges are pooled. This is a heuristic."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..columns.repeats import N_BALLOTS
from ..learners.intervals import WINDOW
from ..learners.mixed import Mixed
from ..learners.poll import Poll
from ..runtime.compiler import Array, Record, Records
from .share import Share


def _votes(learner: Mixed, n: int) -> Records:
    """Return a part's votes on the merged learner's n experts, none of which is certified."""
    poll, known = learner.poll, len(learner.panel.names())
    votes = (poll.with_experts(known, n - known) if n > known else poll).votes[:, :n].copy()
    if poll.votes.shape[1] > known:
        losses = votes["loss"] - votes["loss"].min(axis=1, keepdims=True)
        votes["weight"] = np.exp(-learner.rate * losses)
    votes["weight"] /= votes["weight"].sum(axis=1, keepdims=True)
    return votes


def pool_polls(pooled: Poll, shares: Sequence[Share], fractions: Array) -> None:
    polls = [share.learner.poll for share in shares]
    kept = [np.arange(N_BALLOTS) * poll.repeats.history["split"][0] for poll in polls]
    votes = np.array(
        [_votes(s.learner, len(pooled.first))[b] for s, b in zip(shares, kept, strict=True)]
    )
    ballots = np.array([poll.ballots[b] for poll, b in zip(polls, kept, strict=True)])
    for name in ("weight", "loss"):
        pooled.votes[name] = np.tensordot(fractions, votes[name], 1)
    pooled.ballots["mass"], pooled.ballots["spread"] = (
        ballots["mass"].sum(0),
        fractions @ ballots["spread"],
    )
    ages = np.arange(WINDOW)[:, None]
    for ballot, own in zip(pooled.ballots, ballots.T, strict=True):
        latest = own["errors"][range(len(own)), (own["n_errors"] - 1 - ages) % WINDOW]
        errors, ballot["n_errors"] = latest[ages < own["n_errors"]][:WINDOW], own["n_errors"].sum()
        ballot["errors"][(ballot["n_errors"] - 1 - np.arange(len(errors))) % WINDOW] = errors
    if pooled.clues.size:
        blank, clues = pooled.clues.reshape(3, -1, 2).transpose(0, 2, 1), []
        for share, poll in zip(shares, polls, strict=True):
            own = poll.clues.reshape(3, -1, 2).transpose(0, 2, 1)
            clues.append(np.dstack([own[..., :1], share.aligned(own[..., 1:], blank[..., 1:])]))
        blank[:] = np.tensordot(fractions, clues, 1)


def pool_scopes(pooled: Record, scopes: Records, fractions: Array) -> None:
    pooled["low"], pooled["high"] = scopes["low"].min(), scopes["high"].max()
    for end, evidence in (("low", "floor"), ("high", "ceiling")):
        pooled[evidence] = scopes[evidence][scopes[end] == pooled[end]].max()
    for name in ("mean", "noise", "typical", "latest"):
        pooled[name] = fractions @ scopes[name]
    pooled["size"] = fractions @ np.hypot(scopes["size"], scopes["mean"] - pooled["mean"])
    pooled["rows"], pooled["judged"] = scopes["rows"].sum(), scopes["judged"].sum()
