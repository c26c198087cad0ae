"""`Panel.step_groups` for a block of rows that are only forecast."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..columns.repeats import recognise, row_key
from ..experts.group import Block
from ..learners.mixed import Mixed
from ..runtime.compiler import Array, Entry, Indices, Records, compiled


@compiled
def _sight_rows(history: Records, slots: Records, X: Array, seen: Indices) -> None:
    for t in range(len(X) if history[0].split else 0):  # until a row repeats, all count as fresh
        seen[t, 0], seen[t, 1], seen[t, 2] = recognise(history[0], slots, row_key(X[t]))[:3]


_SIGHT_ROWS = Entry(_sight_rows)


def sightings(learner: Mixed, X: Array) -> Indices:
    repeats, seen = learner.poll.repeats, np.zeros((len(X), 3), np.int64)
    _SIGHT_ROWS.checked(repeats.history, repeats.slots, X, seen)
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
