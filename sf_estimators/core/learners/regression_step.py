"""One row through the default regressor, in stages that `batch` also runs on blocks of rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..columns.axis import anchor_row, locate
from ..columns.frame import COLUMN, RANGE, note_moments, watch_row
from ..columns.gate import hold_in_box, screen_row, widen_gate
from ..columns.rare import n_explaining, note_rare, rare_offset
from ..experts.group import Row
from ..experts.ridge import ridge_forecasts
from ..experts.vaw import vaw_forecasts, vaw_sweeps
from ..mixtures.fast import fast_base, fast_mean
from ..mixtures.guard import GUARD, guarded_forecast
from ..mixtures.scope import SCOPE, clarity, walled
from ..runtime.compiler import Array, Entry, Records, borrowed, compiled, compiled_stage
from ..runtime.saving import record
from .poll import PollParts, score_numbers, sight
from .tally import TALLY, count_row, relative_weight

#: The target's place in the frame, and its weighted mean measured from the centre.
TARGET = record(column=COLUMN, mean=float, mass=float)
#: `minimum` is that of the first certified expert's ridge objective; NaN if it was not kept.
STATE = record(
    tally=TALLY, target=TARGET, guard=GUARD, scope=SCOPE, retired=np.int64, minimum=float
)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    columns: Records
    settings: Array
    practical: Array
    poll: PollParts
    anchors: Records
    certified: Array
    log_dets: Array
    safe_votes: Records


@compiled_stage
def screen(own: Parts, x: Array, y: float, weight: float, z: Array) -> tuple[float, float, bool]:
    """Fill `z`. Return y less the effects of rare columns, its weight, and any refusal."""
    target = own.state[0].target
    largest = screen_row(own.columns, target.column, x, z)
    y -= rare_offset(own.columns, z)
    usable = weight > 0 and abs(locate(target.column.axis, y)) <= largest
    usable = usable and not n_explaining(own.columns, target.column, z, y)
    return y, relative_weight(own.state[0].tally, weight) if usable else 0.0, largest == RANGE


@compiled
def caution_for(own: Parts, refused: bool) -> float:
    return 1.0 if refused else 1 / clarity(own.state[0].scope) ** 2


@compiled_stage
def as_row(own: Parts, raw: Array, z: Array, weight: float, screened: tuple) -> Row:
    (y, gated, refused), target = screened, own.state[0].target
    centre = y if math.isnan(target.column.axis.centre) else target.column.axis.centre
    seen, scale = sight(own.poll, raw, weight), target.column.axis.scale or abs(y - centre) or 1.0
    caution = caution_for(own, refused)
    return Row(raw, z, y, gated, weight == 0, seen, centre, target.mean, caution, 0.0, scale)


@compiled
def without_levels(columns: Records, raw: Array, x: Array, z: Array, out: Array) -> bool:
    """Fill `out` with the coordinates for level means of 0, and say if they differ from `z`."""
    out[0], differs = 1.0, False
    for j in range(len(x)):
        is_level = x[j] != raw[j] and not math.isnan(x[j])
        out[j + 1] = locate(columns[j].axis, 0.0) if is_level else z[j + 1]
        differs |= out[j + 1] != z[j + 1]
    return differs


@compiled_stage
def _step_linear(own: Parts, row: Row, z: Array, weight: float, lazy: bool, out: Array) -> None:
    votes, caution = own.poll.votes[row.seen.ballot], row.caution
    ridge_forecasts(
        own.settings,
        own.practical,
        votes,
        lazy,
        caution,
        z,
        row.centre,
        row.mean,
        row.y,
        weight,
        out,
    )


@compiled
def _linear_forecast(own: Parts, row: Row, z: Array, weight: float, out: Array) -> float:
    lazy, votes = False, own.poll.votes[row.seen.ballot, : 2 * len(own.practical)]
    _step_linear(own, row, z, weight, lazy, out)
    return fast_base(own.state[0].scope, votes, out)


@compiled
def open_row(
    parts: Parts,
    raw: Array,
    x: Array,
    y: float,
    weight: float,
    z: Array,
    inside: Array,
    forecasts: Array,
    base: Array,
) -> tuple:
    """Step the linear experts, mix them into `base`, and return a `Row`'s numbers and its rise.

    If the row is beyond those learned, its rise is how much more the linear experts forecast for
    it than for the point `inside`. If not, it is NaN.
    """
    own = borrowed(parts)
    row = as_row(own, raw, z, weight, screen(own, x, y, weight, z))
    rise = lift = math.nan
    if without_levels(own.columns, raw, x, z, inside):
        lift = _linear_forecast(own, row, inside, 0 * weight, forecasts)
    if hold_in_box(own.columns, z, inside):
        rise = _linear_forecast(own, row, inside, 0 * weight, forecasts)
    base[0] = linear = _linear_forecast(own, row, z, row.weight, forecasts)
    rise, lift = linear - rise, 0.0 if math.isnan(lift) else linear - lift
    return row.y, row.weight, row.seen[:], row.centre, row.mean, row.caution, lift, row.scale, rise


@compiled_stage
def anchored(own: Parts, x: Array, weight: float, z: Array) -> bool:
    """Fill `z` for the certified experts, and say if their proof goes on."""
    retired = len(own.certified) == 0 or own.state[0].retired
    return not retired and anchor_row(own.anchors, x, z, weight)


@compiled_stage
def _solve_certified(own: Parts, x: Array, y: float, weight: float, solved: Array) -> bool:
    state, z = own.state[0], np.empty(len(x) + 1)
    w = relative_weight(state.tally, weight)
    proven = anchored(own, x, w, z)
    if proven:
        vaw_sweeps(own.certified, z, y - state.guard.origin if state.tally.rows else 0.0, w, solved)
    return proven


@compiled_stage
def _add_certified(
    own: Parts,
    y: float,
    weight: float,
    offset: float,
    caution: float,
    certified: tuple,
    forecasts: Array,
) -> None:
    """End `forecasts` with the certified experts', at the others' offset and caution.

    `certified` says if their proof goes on, what they solved, and where their own forecasts go.
    """
    (proven, solved, safe), state = certified, own.state[0]
    first, origin = len(forecasts) - len(safe), state.guard.origin if state.tally.rows else y
    if proven:
        rise = vaw_forecasts(solved, own.log_dets, origin, y, weight, safe)
        if weight > 0:
            state.minimum += rise
        for e in range(len(safe)):
            forecasts[first + e] = origin + solved[e, 0] / (1 + caution * solved[e, 1]) - offset
        return
    centre = state.target.column.axis.centre
    for e in range(len(safe)):
        forecasts[first + e] = safe[e] = (y if math.isnan(centre) else centre) + state.target.mean


@compiled
def late_certified(parts: Parts, x: Array, row: Row, forecasts: Array) -> None:
    own, nothing = borrowed(parts), 0.0
    solved, safe = np.empty((len(own.certified), 2)), np.empty(len(own.certified))
    certified = _solve_certified(own, x, nothing, nothing, solved), solved, safe
    _add_certified(own, nothing, nothing, -row.y, row.caution, certified, forecasts)


@compiled_stage
def play(
    own: Parts,
    y: float,
    weight: float,
    offset: float,
    caution: float,
    ballot: int,
    certified: tuple,
    forecasts: Array,
) -> tuple[float, float]:
    """Return the forecast, and the fast mixture's before the offset, the walls and the guard."""
    state, (proven, _, safe) = own.state[0], certified
    _add_certified(own, y, weight, offset, caution, certified, forecasts)
    mean, w = (
        fast_mean(state.scope, own.poll.votes[ballot], forecasts),
        relative_weight(state.tally, weight),
    )
    wish, enforce = walled(state.scope, mean) + offset, proven and not state.tally.uneven
    return guarded_forecast(state.guard, own.safe_votes, safe, wish, y, w, enforce), mean


@compiled_stage
def score(own: Parts, row: Row, scored: Array, y: float, offset: float, pace: float) -> None:
    target = own.state[0].target
    score_numbers(
        own.poll, own.state[0].scope, row.seen, row.z, scored, y, offset, row.weight, pace
    )
    if row.weight > 0:
        target.mass += row.weight
        target.mean += row.weight / target.mass * (row.y - row.centre - row.mean)


@compiled_stage
def watch(own: Parts, x: Array, z: Array, y: float, error: float, rows: int) -> bool:
    """Show the columns a row that follows `rows` others, and say if the panel is due."""
    target = own.state[0].target.column
    note_moments(own.columns, z, rows)
    note_rare(own.columns, target, z, y, error, rows)
    widen_gate(own.columns, target, x, y)
    return watch_row(own.columns, x, rows)


@compiled
def close_row(
    parts: Parts,
    x: Array,
    y: float,
    weight: float,
    row: Row,
    forecasts: Array,
    scored: Array,
    pace: float,
) -> tuple[float, bool]:
    """Step the certified experts, and mix. Return the forecast, and whether the panel is due."""
    own, (x, forecasts, scored) = borrowed(parts), borrowed((x, forecasts, scored))
    state, offset, n = own.state[0], rare_offset(own.columns, row.z), len(own.certified)
    solved = np.empty((n, 2))
    certified = _solve_certified(own, x, y, weight, solved), solved, np.empty(n)
    played, mean = play(own, y, weight, offset, row.caution, row.seen.ballot, certified, forecasts)
    if weight == 0:
        return played, False
    state.retired = not certified[0]
    score(own, row, scored, y, offset, pace)
    due = watch(own, x, row.z, row.y, row.y - mean, state.tally.rows)
    count_row(state.tally, weight, (played - y) ** 2 / 2)
    return played, due


@compiled
def step(parts: Parts, x: Array, y: float, weight: float) -> tuple[float, bool]:
    """Take a row through a learner that has no groups."""
    own, n = borrowed(parts), len(x) + 1
    work = np.empty(n + own.poll.votes.shape[1])
    z, forecasts = work[:n], work[n:]
    row = as_row(own, x, z, weight, screen(own, x, y, weight, z))
    _step_linear(own, row, row.z, row.weight, row.lazy, forecasts)
    return close_row(own, x, y, weight, row, forecasts, forecasts, 1.0)


@compiled
def run(parts: Parts, X: Array, y: Array, weights: Array, forecasts: Array) -> int:
    """Step through rows until the panel is due; return the last one's index, or else len(X)."""
    own, (X,) = borrowed(parts), borrowed((X,))
    for t in range(len(X)):
        forecasts[t], due = step(own, X[t], y[t], weights[t])
        if due:
            return t
    return len(X)


@compiled
def _base(state: Records, votes: Records, forecasts: Array, base: Array) -> None:
    base[0] = fast_base(state[0].scope, votes, forecasts)


BASE = Entry(_base)
OPEN, CERTIFIED, CLOSE, STEP, RUN = map(Entry, (open_row, late_certified, close_row, step, run))
