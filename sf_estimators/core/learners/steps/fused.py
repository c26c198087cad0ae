"""`Mixed._play` in one compiled call, for a pool of linear experts and perhaps level effects."""

from typing import Any, NamedTuple

import numpy as np

from ...columns.derived.layout import derive
from ...columns.level_means import MeansParts, encode_row, learn_row
from ...columns.level_table import is_full
from ...columns.outliers import clip_to_box
from ...columns.repeats import copy_weight
from ...columns.rows import NOTE
from ...experts.levels.family import step_row
from ...experts.linear.filter_step import filter_forecasts
from ...experts.linear.ridge import ridge_forecasts
from ...mixtures.bayes import bayes_base
from ...mixtures.fast import fast_base
from ...runtime.compiler import Array, Record, Records, compiled, exclusive
from . import classification, regression

#: The rows of the array to work in, and the least that they must hold.
WORK_ROWS, NOTE_SIZE = 11, NOTE.itemsize // 8


class Levels(NamedTuple):
    layout: Records
    means: MeansParts
    effects: tuple


class Room(NamedTuple):
    """All that a row's kernel reads and writes."""

    #: The learner's parts.
    own: Any
    levels: Levels | None
    work: Array
    #: Each expert's forecasts, and those that a horizon scores in their place.
    forecasts: Array
    late: Array


@compiled
def _encode(own: Any, levels: Any, raw: Array, codes: Array, x: Array) -> float:
    derive(levels.layout, raw, codes)
    return encode_row(
        levels.layout, levels.means, own.aggregator.history, own.aggregator.slots, codes, x
    )


@compiled
def _step_levels(levels: Any, raw: Array, note: Any, base: Array, work: Array, out: Array) -> bool:
    """Step the level effects and the level means, and say if they need upkeep."""
    means, (settings, table), found = levels.means, levels.effects, work[2].view(np.int64)
    step_row((settings, table), raw, note, copy_weight(note), base, found, out)
    learn_row(means, raw, note, found)
    return is_full(table) or is_full(means.table) or len(out) == 0


@compiled
def _linear(own: Any, z: Array, note: Record, weight: float, work: Array, out: Array) -> float:
    """Step the ridge experts, and return their mixture."""
    ridge_forecasts(own.linear, z, note, note.shrinkage, weight, (work[3], work[9][: len(z)]), out)
    mixture = own.aggregator.mixtures[note.stratum][: 2 * len(own.linear[1])]
    return fast_base(own.state[0].target_range, mixture, out)


@compiled
def _consult(
    own: Any, levels: Any, raw: Array, work: Array, note: Record, trust: float, out: Array
) -> bool:
    """As `MixedRegressor._consult` does."""
    x, z, probe = work[0][: len(raw)], work[1][: len(raw) + 1], work[2][: len(raw) + 1]
    n, base, forecasts = 2 * len(own.linear[1]), work[4][:1], out[:, 0]
    bare = inside = np.nan
    if regression.without_levels(own.columns, raw, x, z, probe):
        bare = _linear(own, probe, note, 0.0, work, forecasts)
    if clip_to_box(own.columns, z, probe):
        inside = _linear(own, probe, note, 0.0, work, forecasts)
    base[0] = _linear(own, z, note, note.weight * trust, work, forecasts)
    note.level_offset = 0.0 if np.isnan(bare) else base[0] - bare
    due = _step_levels(levels, raw, note, base, work, out[n : len(out) - len(own.certified)])
    if not np.isnan(inside):  # effects add to the base, so only the base needs mending
        held, mixture = work[5], own.aggregator.mixtures[note.stratum][:n]
        for e in range(n):
            held[e] = forecasts[e] - (base[0] - inside)
        change = fast_base(own.state[0].target_range, mixture, held) - inside
        for e in range(n, len(forecasts)):
            forecasts[e] += change
    return due


@compiled
def _regress(room: Room, levels: Any, raw: Array, y: float, weight: float, mode: tuple) -> tuple:
    own, work, forecasts, (pace, lazy) = room.own, room.work, room.forecasts, mode
    scored, lazy = room.late if pace else forecasts, lazy and weight == 0
    x, codes, z, wanted, due = raw, raw, work[1][: len(own.columns) + 1], work[3], False
    note = work[7][:NOTE_SIZE].view(NOTE)[0]
    if levels is not None:
        codes, x, lazy = work[8][: len(z) - 1], work[0][: len(z) - 1], False
        trust = _encode(own, levels, raw, codes, x)
    regression.screen(own.state[0], own.columns, x, y, weight, z, note)
    regression.describe(own, codes, weight, note)
    for e in range(len(forecasts)):
        wanted[e] = own.aggregator.mixtures[note.stratum, e].weight if lazy else 1.0
    if levels is None:
        rows = wanted, work[9][: len(z)]
        ridge_forecasts(own.linear, z, note, note.shrinkage, note.weight, rows, forecasts[:, 0])
    else:
        due = _consult(own, levels, codes, work, note, trust, forecasts) and weight > 0
    solved, scoring = work[4 : 4 + len(own.certified)], (forecasts[:, 0], scored[:, 0], pace or 1.0)
    regression.solve_certified(own, x, y, weight, work[9:], solved)
    row = (raw, codes, x, z), note, y, weight, solved, scoring
    if levels is None:
        return regression.aggregate_row(own, None, *row)
    played, scaler_due = regression.aggregate_row(own, levels.means.table, *row)
    return played, due or scaler_due


@compiled
def _classify(room: Room, levels: Any, raw: Array, y: int, w: float, pace: float, p: Array) -> bool:
    own, work, forecasts = room.own, room.work, room.forecasts
    scored = room.late if pace else forecasts
    x, codes, z, n, due = raw, raw, work[1][: len(own.columns) + 1], len(own.linear[1]), False
    note = work[7][:NOTE_SIZE].view(NOTE)[0]
    if levels is not None:
        codes, x = work[8][: len(z) - 1], work[0][: len(z) - 1]
        _encode(own, levels, raw, codes, x)
    classification.place(own.columns, x, z)
    classification.describe(own, codes, y, w, note)
    filter_forecasts(own.linear, z, y, note.weight, forecasts)
    if levels is not None:
        mixture = own.aggregator.mixtures[note.stratum]
        bayes_base(mixture[:n], forecasts, p)
        due = _step_levels(levels, codes, note, p, work, forecasts[n : len(mixture)])
    due = w > 0 and (classification.watch(own.columns, x, z, own.state[0].tally.rows) or due)
    classification.play(own, (raw, x, z), note, w, (forecasts, scored, pace or 1.0), p)
    return due


@exclusive
def regress(room: Room, raw: Array, y: float, weight: float, pace: float, lazy: bool) -> tuple:
    """Return the forecast, and whether upkeep is due. If `lazy`, idle experts may be skipped."""
    return _regress(room, room.levels, raw, y, weight, (pace, lazy))


@exclusive
def classify(room: Room, raw: Array, y: int, weight: float, pace: float, p: Array) -> tuple:
    """As `regress`, but the forecast goes in `p`."""
    return None, _classify(room, room.levels, raw, y, weight, pace, p)


@compiled
def regress_rows(room: Room, X: Array, y: Array, w: Array, out: Array) -> int:
    """Step through rows until upkeep is due; return the last one's index, or else len(X)."""
    for t in range(len(X)):
        out[t], due = _regress(room, room.levels, X[t], y[t], w[t], (0.0, True))
        if due:
            return t
    return len(X)


@compiled
def classify_rows(room: Room, X: Array, y: Any, w: Array, P: Array) -> int:
    """As `regress_rows`."""
    for t in range(len(X)):
        if _classify(room, room.levels, X[t], y[t], w[t], 0.0, P[t]):
            return t
    return len(X)


#: By whether there are levels, as a kernel's `direct` takes one set of types.
REGRESS, CLASSIFY = (regress, exclusive(regress.function)), (classify, exclusive(classify.function))
