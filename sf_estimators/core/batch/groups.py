"""`Panel.step_groups` for a block of rows that are only forecast."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..experts.group import Block
from ..learners.mixed import Mixed
from ..learners.poll import PollParts, sight
from ..runtime.compiler import Array, Entry, Indices, Records, borrowed, compiled


@compiled
def _sight_rows(poll: PollParts, X: Array, seen: Indices) -> None:
    own, (X,), nothing = borrowed(poll), borrowed((X,)), 0.0
    for t in range(len(X)):
        seen[t, 0], seen[t, 1], seen[t, 2] = sight(own, X[t], nothing)[:3]


_SIGHT_ROWS = Entry(_sight_rows)


def sightings(learner: Mixed, X: Array) -> Indices:
    _SIGHT_ROWS.checked(learner.poll.parts, X, seen := np.empty((len(X), 3), np.int64))
    return seen


class FrozenPanel:
    def __init__(self, learner: Mixed) -> None:
        panel, self.votes = learner.panel, learner.poll.votes
        weights = self.votes["weight"][
            : None if learner.poll.repeats.history["split"][0] else 1
        ].sum(0)
        self.n_linear = n = len(panel.linear.names())
        # Groups build on linear experts of any weight.
        self.linear = panel.linear.frozen(np.ones(n) if panel.groups else weights[:n])
        self.groups = [(group.frozen(weights[span]), span) for group, span in panel.places]

    def add_groups(
        self, block: Block, forecasts: Array, mix: Callable[[Records, Indices, Array], Array]
    ) -> None:
        """`mix` gives each row's mixture of the experts whose votes it is given."""
        for forecast, span in self.groups:
            bases = mix(self.votes[:, : span.start].copy(), block.seen, forecasts)
            forecasts[:, span] = forecast(block, bases).reshape(forecasts[:, span].shape)
