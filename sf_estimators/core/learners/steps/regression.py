"""The compiled stages of the default regressor: scale a row, and aggregate its forecasts."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...columns.axis import locate, locate_rows, scale_fixed
from ...columns.derived.trials import note_errors
from ...columns.outliers import clip_to_box, filter_row, limit, widen_filter
from ...columns.rare import n_explaining, note_rare, rare_offset
from ...columns.repeats import FRESH, note_repeat
from ...columns.rows import Rows
from ...columns.scaler import COLUMN, RANGE, note_moments, watch_row
from ...experts.certified.vaw import vaw_forecasts, vaw_sweeps
from ...mixtures.fast import fast_base, fast_mean
from ...mixtures.regret_budget import REGRET_BUDGET, within_budget
from ...mixtures.target_range import TARGET_RANGE, clarity, clip_to_edges, keep_positive
from ...runtime.compiler import Array, Record, Records, compiled
from ...runtime.saving import record
from ..aggregator import AggregatorParts, score_numbers
from ..sample import offer
from ..tally import TALLY, count_row, relative_weight

#: The target's axis, and its weighted mean measured from the centre.
TARGET = record(column=COLUMN, mean=float, mass=float)
#: `minimum` is that of the first certified expert's ridge objective; NaN if it was not kept.
STATE = record(
    tally=TALLY,
    target=TARGET,
    budget=REGRET_BUDGET,
    target_range=TARGET_RANGE,
    retired=np.int64,
    minimum=float,
)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    columns: Records
    linear: tuple
    aggregator: AggregatorParts
    fixed_axes: Records
    certified: Array
    log_dets: Array
    safe_mixture: Records
    trials: tuple


@compiled
def screen(
    state: Record, columns: Records, x: Array, y: float, weight: float, z: Array, note: Record
) -> None:
    """Fill `z`, and note what the outlier filter and the rare columns make of the row."""
    target = state.target.column
    largest = filter_row(columns, target, x, z)
    note.offset, note.refused = rare_offset(columns, z), largest == RANGE
    note.y = y - note.offset
    note.residual = note.y
    for j in range(len(columns) if weight > 0 else 0):
        note.residual -= columns[j].slope * (z[j + 1] - columns[j].pivot)
    usable = weight > 0 and abs(locate(target.axis, note.y)) <= largest
    usable = usable and not n_explaining(columns, target, z, note.y)
    note.weight = relative_weight(state.tally, weight) if usable else 0.0


@compiled
def describe(own: Parts, raw: Array, weight: float, note: Record) -> None:
    """Complete a row's note with what depends on the rows aggregated so far."""
    state, axis = own.state[0], own.state[0].target.column.axis
    note.centre, note.mean = note.y if math.isnan(axis.centre) else axis.centre, state.target.mean
    note.scale, note.level_offset = axis.scale or abs(note.y - note.centre) or 1.0, 0.0
    note.shrinkage = 1.0 if note.refused else 1 / clarity(state.target_range) ** 2
    note_repeat(own.aggregator.history[0], own.aggregator.slots, raw, weight > 0, note)


@compiled
def scale(
    own: Parts, raw: Array, x: Array, y: float, weight: float, Z: Array, notes: Records
) -> tuple[float, float]:
    screen(own.state[0], own.columns, x, y, weight, Z[0], notes[0])
    describe(own, raw, weight, notes[0])
    return notes[0].y, notes[0].weight


@compiled
def scale_block(own: Parts, raw: Array, X: Array, Z: Array, notes: Records, room: tuple) -> None:
    """`scale` many rows that are only forecast. Most of them need no `screen`."""
    (ranges, ordinary), columns = room, own.columns
    for j in range(len(columns)):
        ranges[0, j], ranges[1, j] = columns[j].axis.centre, columns[j].axis.scale
        ranges[2, j] = 0.0 if columns[j].confirmed else limit(columns[j])
    locate_rows(ranges, X, Z, ordinary)
    for t in range(len(X)):
        note = notes[t]
        note.y = note.offset = note.weight = note.residual = note.refused = 0
        if not ordinary[t]:
            screen(own.state[0], columns, X[t], 0.0, 0.0, Z[t], note)
        describe(own, raw[t], 0.0, note)


@compiled
def without_levels(columns: Records, raw: Array, x: Array, z: Array, out: Array) -> bool:
    """Fill `out` with the coordinates for level means of 0, and say if they differ from `z`."""
    out[0], differs = 1.0, False
    for j in range(len(x)):
        is_level = x[j] != raw[j] and not math.isnan(x[j])
        out[j + 1] = locate(columns[j].axis, 0.0) if is_level else z[j + 1]
        differs |= out[j + 1] != z[j + 1]
    return differs


@compiled
def probe(columns: Records, rows: Rows, bare: Array, inside: Array) -> tuple[bool, bool]:
    """Give the rows without their level means, and clipped to the box; say if either differs."""
    has_levels = outside = False
    for t in range(len(bare)):
        has_levels |= without_levels(columns, rows.raw[t], rows.X[t], rows.Z[t], bare[t])
        outside |= clip_to_box(columns, rows.Z[t], inside[t])
    return has_levels, outside


@compiled
def mix(
    state: Records, mixtures: Records, n: int, notes: Records, forecasts: Array, base: Array
) -> None:
    for t in range(len(base)):
        mixture = mixtures[notes[t].stratum][:n]
        base[t, 0] = fast_base(state[0].target_range, mixture, forecasts[:, t, 0])


@compiled
def solve_certified(
    own: Parts, x: Array, y: float, weight: float, work: Array, solved: Array
) -> None:
    """A leverage of -1 says that the proof has ended. `work` has two rows to work in."""
    state, axes, factors = own.state[0], own.fixed_axes, own.certified
    z, row, w = work[0][: len(x) + 1], work[1][: len(x) + 1], relative_weight(state.tally, weight)
    if len(factors) > 0 and not state.retired and scale_fixed(axes, x, z, w):
        vaw_sweeps(factors, z, y - state.budget.origin if state.tally.rows else 0.0, w, row, solved)
    elif len(factors) > 0:
        solved[0, 1] = -1.0


@compiled
def play(
    own: Parts, note: Record, y: float, weight: float, solved: Array, forecasts: Array
) -> tuple[float, float]:
    """End `forecasts` with the certified experts'. Return the mixture, and what is played."""
    state, safe, first = own.state[0], solved[:, 2], len(forecasts) - len(solved)
    proven = len(solved) > 0 and solved[0, 1] != -1
    origin = state.budget.origin if state.tally.rows else y
    if proven:
        rise = vaw_forecasts(solved, own.log_dets, origin, y, weight, safe)
        if weight > 0:
            state.minimum += rise
    for e in range(len(safe)):
        if proven:  # at the practical experts' offset and shrinkage
            shrunk = solved[e, 0] / (1 + note.shrinkage * solved[e, 1])
            forecasts[first + e] = origin + shrunk - note.offset
        else:
            forecasts[first + e] = safe[e] = note.centre + note.mean
    mean = fast_mean(state.target_range, own.aggregator.mixtures[note.stratum], forecasts)
    wish = keep_positive(state.target_range, clip_to_edges(state.target_range, mean) + note.offset)
    w = relative_weight(state.tally, weight)
    if weight > 0:
        state.retired = not proven
    return mean, within_budget(
        state.budget, own.safe_mixture, safe, wish, y, w, proven and not state.tally.uneven
    )


@compiled
def score(
    own: Parts, table: Any, row: Any, note: Any, y: float, w: float, played: float, scoring: Any
) -> None:
    """The row is raw, with codes, and scaled. `table` is that of the level means, or None."""
    state, target, targets = own.state[0], own.state[0].target, own.state[0].target_range
    typical = own.aggregator.strata[FRESH].spread
    if typical > 0 and note.weight > 0 and y != note.target:
        note_errors(own.trials, row[0], ((y - played) / typical,), state.tally.rows)
    offer(own.aggregator.sample, row[0], state.tally.rows)
    coded = row[1], row[2]
    score_numbers(own.aggregator, targets, note, table, coded, y, note.offset, note.weight, scoring)
    if note.weight > 0:
        target.mass += note.weight
        target.mean += note.weight / target.mass * (note.y - note.centre - note.mean)
    count_row(state.tally, w, (played - y) ** 2 / 2)


@compiled
def watch(own: Parts, x: Array, z: Array, y: float, error: float, rows: int) -> bool:
    """Show the scaler a row that follows `rows` others, and say if upkeep is due."""
    columns, target = own.columns, own.state[0].target.column
    note_moments(columns, z, rows)
    note_rare(columns, target, z, y, error, rows)
    widen_filter(columns, target, x, y)
    return watch_row(columns, x, rows)


@compiled
def aggregate_row(
    own: Parts, table: Any, row: Any, note: Any, y: float, w: float, solved: Array, scoring: Any
) -> tuple[float, bool]:
    """Return the forecast, and whether upkeep is due. The row is raw, coded, encoded and scaled."""
    raw, codes, x, z = row
    mean, played = play(own, note, y, w, solved, scoring[0])
    due = w > 0 and watch(own, x, z, note.y, note.y - mean, own.state[0].tally.rows)
    if w > 0:
        score(own, table, (raw, codes, z), note, y, w, played, scoring)
    return played, due


@compiled
def aggregate(
    own: Parts, table: Any, raw: Array, rows: Rows, y: float, w: float, room: tuple, scoring: tuple
) -> bool:
    """Fill `out`. The certified experts sweep each row, unless `solved` has more rows than one."""
    (forecasts, scored, pace), (work, solved, out), due = scoring, room, False
    for t in range(len(out)):
        row, sweeps = (raw[t], rows.raw[t], rows.X[t], rows.Z[t]), solved[t % len(solved)]
        each = (forecasts[:, t, 0], scored[:, t, 0], pace)
        if len(solved) == 1:
            solve_certified(own, rows.X[t], y, w, work, sweeps)
        out[t], due = aggregate_row(own, table, row, rows.notes[t], y, w, sweeps, each)
    return due
