"""The default regressor on blocks of rows, from the stages of its row loop."""

from __future__ import annotations

import numpy as np

from ..columns.gate import hold_in_box
from ..columns.rare import rare_offset
from ..experts import blocks
from ..experts.frozen import FrozenFactors
from ..experts.group import Block
from ..experts.ridge import ridge_pair
from ..learners.regression_step import (
    Parts,
    anchored,
    as_row,
    caution_for,
    play,
    score,
    screen,
    watch,
    without_levels,
)
from ..learners.regressor import MixedRegressor
from ..learners.tally import count_row
from ..mixtures.fast import fast_base
from ..runtime.compiler import Array, Entry, Indices, Records, borrowed, compiled
from .groups import FrozenPanel, sightings


@compiled
def _read_rows(parts: Parts, X: Array, Z: Array, notes: Array) -> None:
    """Fill the practical and the anchored rows; and note the offsets, cautions and proofs."""
    own, (X, Z), nothing = borrowed(parts), borrowed((X, Z)), 0.0
    for t in range(len(X)):
        y, _, refused = screen(own, X[t], nothing, nothing, Z[0, t])
        notes[0, t], notes[1, t] = -y, caution_for(own, refused)
        notes[2, t] = anchored(own, X[t], nothing, Z[1, t])


@compiled
def _variants(columns: Records, raw: Array, X: Array, Z: Array, out: Array) -> None:
    for t in range(len(X)):
        without_levels(columns, raw[t], X[t], Z[t], out[0, t])
        hold_in_box(columns, Z[t], out[1, t])


@compiled
def _bases(state: Records, votes: Records, seen: Indices, forecasts: Array) -> Array:
    bases = np.empty((len(seen), 1))
    for t in range(len(seen)):
        bases[t, 0] = fast_base(state[0].scope, votes[seen[t, 2]], forecasts[t])
    return bases


@compiled
def _play_rows(parts: Parts, seen: Indices, notes: Array, solved: Array, forecasts: Array) -> Array:
    own, (solved, forecasts), nothing = borrowed(parts), borrowed((solved, forecasts)), 0.0
    played, safe = np.empty(len(seen)), np.empty(solved.shape[1])
    for t in range(len(seen)):
        certified, offset, caution = (notes[2, t] > 0, solved[t], safe), notes[0, t], notes[1, t]
        played[t] = play(
            own, nothing, nothing, offset, caution, seen[t, 2], certified, forecasts[t]
        )[0]
    return played


@compiled
def _read_block(
    parts: Parts, X: Array, y: Array, weights: Array, Z: Array, notes: Array
) -> tuple[int, bool]:
    """Read rows up to one that the gate stops or that ends the proof, or until the panel is due.

    Note what `screen` gives for each. Return their number, and whether the panel is due.
    """
    own, (X, Z), unread = borrowed(parts), borrowed((X, Z)), 0.0
    state = own.state[0]
    for t in range(len(X)):
        notes[0, t], notes[1, t], notes[2, t] = screen(own, X[t], y[t], weights[t], Z[0, t])
        if notes[1, t] == 0 or not (state.retired or anchored(own, X[t], notes[1, t], Z[1, t])):
            return t, False
        # Only a row that the gate stops teaches a rare column its error.
        if watch(own, X[t], Z[0, t], notes[0, t], unread, state.tally.rows + t):
            return t + 1, True
    return len(X), False


@compiled
def _mix_block(
    parts: Parts, X: Array, y: Array, weights: Array, Z: Array, notes: Array, solved: tuple
) -> None:
    own, (X, Z), (practical, certified) = borrowed(parts), borrowed((X, Z)), borrowed(solved)
    forecasts, safe = np.empty(own.poll.votes.shape[1]), np.empty(len(own.certified))
    proven, pace = not own.state[0].retired, 1.0
    for t in range(len(practical)):
        row = as_row(own, X[t], Z[t], weights[t], (notes[0, t], notes[1, t], notes[2, t] > 0))
        for e in range(practical.shape[1]):
            forecasts[2 * e], forecasts[2 * e + 1] = ridge_pair(
                practical[t, e, 0], practical[t, e, 1], row.caution, row.centre, row.mean
            )
        offset, theirs = rare_offset(own.columns, row.z), (proven, certified[t], safe)
        played = play(
            own, y[t], weights[t], offset, row.caution, row.seen.ballot, theirs, forecasts
        )[0]
        score(own, row, forecasts, y[t], offset, pace)
        count_row(own.state[0].tally, weights[t], (played - y[t]) ** 2 / 2)


_READ_ROWS, _VARIANTS, _BASES, _PLAY = map(Entry, (_read_rows, _variants, _bases, _play_rows))
_READ, _MIX = map(Entry, (_read_block, _mix_block))


class Frozen:
    def __init__(self, learner: MixedRegressor) -> None:
        self.learner, self.panel, factors = learner, FrozenPanel(learner), learner.certified.factors
        self.certified = FrozenFactors(factors, [not learner.state["retired"][0]] * len(factors))

    def __call__(self, raw: Array) -> Array:
        learner, n, target = self.learner, len(raw), self.learner.state[0]["target"]
        X, Z, notes = (
            learner.encoded_rows(raw),
            np.zeros((2, n, raw.shape[1] + 1)),
            np.empty((3, n)),
        )
        _READ_ROWS.checked(learner.parts, X, Z, notes)
        (centre, scale), seen = target["column"]["axis"].item(), sightings(learner, raw)
        scale = scale or abs(centre) or 1.0
        block = Block(raw, Z[0], seen, notes[1], np.zeros(n), centre, float(target["mean"]), scale)
        forecasts = np.zeros((n, len(learner.poll.first)))
        forecasts[:, : self.panel.n_linear] = self.panel.linear(Z[0], block)
        if self.panel.groups:
            self._add_groups(block, X, forecasts)
        return _PLAY.checked(learner.parts, seen, notes, self.certified.solve(Z[1]), forecasts)

    def _mix(self, votes: Records, seen: Indices, forecasts: Array) -> Array:
        return _BASES.checked(self.learner.state, votes, seen, forecasts)

    def _add_groups(self, block: Block, X: Array, forecasts: Array) -> None:
        """As `open_row` and `MixedRegressor._open` do."""
        first, variants = self.panel.n_linear, np.empty((2, *block.Z.shape))
        _VARIANTS.checked(self.learner.panel.columns, block.X, X, block.Z, variants)
        votes = self.panel.votes[:, :first].copy()
        linear = [self.panel.linear(Z, block) for Z in variants]
        base, plain, inside = (self._mix(votes, block.seen, own) for own in (forecasts, *linear))
        rises = base - inside
        held, block = forecasts - rises, block._replace(Z=variants[1], lifts=(base - plain)[:, 0])
        self.panel.add_groups(block, held, self._mix)
        forecasts[:, first:] = held[:, first:] + rises


def learn_block(learner: MixedRegressor, X: Array, y: Array, weights: Array) -> tuple[int, bool]:
    """Learn the rows that `_read_block` reads, and return what it does."""
    own, Z, notes = learner.parts, np.empty((2, len(X), X.shape[1] + 1)), np.empty((3, len(X)))
    n, due = _READ.checked(own, X, y, weights, Z, notes)
    state, w = own.state[0], notes[1, :n]
    centre, origin = state["target"]["column"]["axis"]["centre"], state["guard"]["origin"]
    factors = own.certified[: 0 if state["retired"] else None]
    solved = (
        blocks.learn_block(own.practical, own.settings, Z[0, :n], notes[0, :n] - centre, w),
        blocks.learn_block(factors, np.ones((len(factors), 2)), Z[1, :n], y[:n] - origin, w),
    )
    _MIX.checked(own, X, y, weights, Z[0], notes, solved)
    return n, due
