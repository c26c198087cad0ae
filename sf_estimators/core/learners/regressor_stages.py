"""The default regressor's compiled stages. `own` is the handle of a `MixedRegressor`."""

import math
from typing import Any

import numpy as np

from ..columns.axis import locate, locate_rows, scale_fixed
from ..columns.encoder import keep_row
from ..columns.outliers import filter_row, limit, n_explaining, note_rare, rare_offset, widen_filter
from ..columns.repeats import FRESH, note_repeat
from ..columns.rows import COLUMNS_DUE, Rows
from ..columns.scaler import COLUMN, RANGE, note_moments, show_row
from ..columns.trials import note_errors
from ..experts.vaw import vaw_forecasts, vaw_sweeps
from ..mixtures.ends import KNOT, learn_knots, near_end, pull_to_knots, pulled
from ..mixtures.fast import fast_base, fast_mean
from ..mixtures.regret_budget import REGRET_BUDGET, within_budget
from ..mixtures.target_range import N_KNOTS, TARGET_RANGE, clarity, clip_to_edges, keep_positive
from ..quantiles.doubt import FAMILIAR, note_familiar
from ..runtime.compiler import Array, Record, compiled
from ..runtime.parts import record
from .aggregator import score_numbers
from .tally import TALLY, beside_mean, count_row, relative_weight

#: The target's axis, and its weighted mean measured from the centre.
TARGET = record(column=COLUMN, mean=float, mass=float)
#: `minimum` is that of the first certified expert's ridge objective; NaN if it was not kept.
#: `stretch` makes a table's forecasts add up to its total, and fades as more rows come.
STATE = record(
    tally=TALLY,
    target=TARGET,
    budget=REGRET_BUDGET,
    target_range=TARGET_RANGE,
    familiar=FAMILIAR,
    knots=(KNOT, N_KNOTS),
    stretch=float,
    retired=np.int64,
    minimum=float,
)


@compiled
def screen(own: Any, x: Array, z: Array, note: Record) -> None:
    """Fill `z`, and note what the outlier filter and the rare columns make of the row."""
    state, columns, learns = own.state[0], own.encoder.columns, note.given_weight > 0
    target = state.target.column
    largest = filter_row(columns, target, x, z)
    note.offset, note.refused = rare_offset(columns, z), largest == RANGE
    note.y = note.residual = note.given_y - note.offset
    for j in range(len(columns) if learns else 0):
        note.residual -= columns[j].slope * (z[j + 1] - columns[j].pivot)
    usable = learns and abs(locate(target.axis, note.y)) <= largest
    usable = usable and not n_explaining(columns, target, z, note.y)
    note.weight = relative_weight(state.tally, note.given_weight) if usable else 0.0


@compiled
def describe(own: Any, codes: Array, note: Record) -> None:
    """Complete a row's note with what depends on the rows scored so far."""
    state, axis = own.state[0], own.state[0].target.column.axis
    note.centre = note.y if math.isnan(axis.centre) else axis.centre
    note.scale = axis.scale or abs(note.y - note.centre) or 1.0
    note.mean, note.number = state.target.mean, state.tally.rows
    note.shrinkage = 1.0 if note.refused else 1 / clarity(state.target_range) ** 2
    note_repeat(own.aggregator.repeats, codes, note.given_weight > 0, note)


@compiled
def scale(own: Any, rows: Rows) -> None:
    for t in range(len(rows.X)):
        screen(own, rows.X[t], rows.Z[t], rows.notes[t])
        describe(own, rows.codes[t], rows.notes[t])


@compiled
def scale_block(own: Any, rows: Rows) -> None:
    """`scale` many rows that are only forecast. Most of them need no `screen`."""
    columns = own.encoder.columns
    ranges, ordinary = np.empty((3, len(columns))), np.empty(len(rows.X), np.bool_)
    for j in range(len(columns)):
        ranges[0, j], ranges[1, j] = columns[j].axis.centre, columns[j].axis.scale
        ranges[2, j] = 0.0 if columns[j].confirmed else limit(columns[j])
    locate_rows(ranges, rows.X, rows.Z, ordinary)
    for t in range(len(ordinary)):
        note = rows.notes[t]
        note.y = note.offset = note.refused = 0
        if not ordinary[t]:
            screen(own, rows.X[t], rows.Z[t], note)
        describe(own, rows.codes[t], note)


@compiled
def blend(own: Any, rows: Rows, forecasts: Array) -> None:
    for t in range(len(rows.base)):
        mixture = own.aggregator.mixtures[rows.notes[t].stratum][: len(forecasts)]
        rows.base[t, 0] = fast_base(own.state[0].target_range, mixture, forecasts[:, t, 0])


@compiled
def certify(own: Any, rows: Rows) -> None:
    state, factors, work = own.state[0], own.certified.factors, rows.scratch[: rows.Z.shape[1]]
    active = len(factors) > 0 and not state.retired
    for t in range(len(rows.X)):
        note, z = rows.notes[t], rows.fixed[t]
        w = relative_weight(state.tally, note.given_weight)
        note.proven = active and scale_fixed(own.fixed_axes, rows.X[t], z, w)
        if note.proven:
            target = note.given_y - state.budget.origin if state.tally.rows else 0.0
            vaw_sweeps(factors, z, target, w, work, rows.solved[t])


@compiled
def mix_row(own: Any, rows: Rows, t: int) -> None:
    """End the forecasts with the certified experts', and play their mixture within the budget."""
    state, note, solved = own.state[0], rows.notes[t], rows.solved[t]
    forecasts, safe = rows.forecasts[:, t, 0], rows.scratch[: len(solved)]
    y, weight, targets = note.given_y, note.given_weight, state.target_range
    first, origin = len(forecasts) - len(safe), state.budget.origin if state.tally.rows else y
    if note.proven:
        rise = vaw_forecasts(solved, own.certified.log_dets, origin, y, weight, safe)
        if weight > 0:
            state.minimum += rise
    for e in range(len(safe)):
        if note.proven:  # at the practical experts' offset and shrinkage
            shrunk = solved[e, 0] / (1 + note.shrinkage * solved[e, 1])
            forecasts[first + e] = origin + shrunk - note.offset
        else:
            forecasts[first + e] = safe[e] = note.centre + note.mean
    note.mixed = fast_mean(targets, own.aggregator.mixtures[note.stratum], forecasts)
    note.pull = note.anchor = 0.0
    if not own.is_nonlinear:
        note.linear = note.mixed
    elif not own.is_constrained:  # the knots' means keep no order
        pull_to_knots(state.knots, targets, note)
    wish = clip_to_edges(targets, pulled(note.mixed, note.pull, note.anchor))
    note.limited = wish = keep_positive(targets, wish + note.offset)
    if own.is_constrained:  # or a forecast below 0 would be lifted past one just above it
        note.limited = wish = max(wish, keep_positive(targets, -math.inf))
    if state.stretch:  # what the knots tell is not short of the total
        wish += state.stretch * (1 - note.pull) * (wish - near_end(targets))
    w, enforce = relative_weight(state.tally, weight), note.proven > 0 and not state.tally.uneven
    rows.played[t, 0] = within_budget(state.budget, own.safe_mixture, safe, wish, y, w, enforce)


@compiled
def mix(own: Any, rows: Rows) -> None:
    for t in range(len(rows.X)):
        mix_row(own, rows, t)


@compiled
def show_scaler(own: Any, x: Array, z: Array, note: Record) -> None:
    columns, target = own.encoder.columns, own.state[0].target.column
    note_moments(columns, z, note.number)
    note_rare(columns, target, z, note.y, note.y - note.mixed, note.number)
    widen_filter(columns, target, x, note.y)
    note.due |= COLUMNS_DUE * show_row(columns, x, note.number)


@compiled
def score_row(own: Any, table: Any, rows: Rows, t: int) -> None:
    """`table` is that of the level means, or None, which spares compiling what reads it."""
    state, note, aggregator = own.state[0], rows.notes[t], own.aggregator
    error, typical = note.given_y - rows.played[t, 0], aggregator.strata[FRESH].spread
    if typical > 0 and note.weight > 0 and note.given_y != note.target:
        rows.scratch[0] = error / typical
        note_errors(own.encoder.trials, rows.slots[t], rows.scratch[:1], note.number)
    keep_row(own.encoder, rows.slots[t], note)
    score_numbers(
        aggregator,
        state.target_range,
        repeat=note,
        forecasts=(rows.late if note.pace else rows.forecasts)[:, t, 0],
        y=note.given_y,
        weight=note.weight,
        mass=beside_mean(state.tally, note.given_weight),
        adjustment=(note.offset, note.pull, note.anchor),
        pace=note.pace or 1.0,
        table=table,
        row=(rows.codes[t], rows.X[t], rows.Z[t]),
    )
    if note.weight > 0 and note.given_y != note.target and note.number > 0:
        note_familiar(state.familiar, note)
        if own.is_nonlinear:
            learn_knots(state.knots, state.target_range, note)
    if note.weight > 0:
        state.target.mass += note.weight
        state.target.mean += note.weight / state.target.mass * (note.y - note.centre - note.mean)
    state.stretch *= 1 - 2 / (state.tally.rows + 2)
    count_row(state.tally, note.given_weight, error**2 / 2)
    state.retired = not note.proven


@compiled
def score(own: Any, rows: Rows) -> None:
    show_scaler(own, rows.X[0], rows.Z[0], rows.notes[0])
    score_row(own, None, rows, 0)


@compiled
def score_with_levels(own: Any, rows: Rows) -> None:
    show_scaler(own, rows.X[0], rows.Z[0], rows.notes[0])
    score_row(own, own.encoder.level_table, rows, 0)
