"""The compiled stages of the default classifier: scale a row, and aggregate its forecasts."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...columns.axis import NUDGE, locate, scale_fixed
from ...columns.derived.trials import note_errors
from ...columns.repeats import note_repeat
from ...columns.rows import Rows
from ...columns.scaler import RANGE, note_moments, watch_row
from ...experts.certified.folklore import folklore_step, raise_penalty, workspace
from ...mixtures.bayes import bayes_base, bayes_mean, score_bayes
from ...runtime.compiler import Array, Record, Records, compiled
from ...runtime.saving import record
from ..aggregator import AggregatorParts, score_classes
from ..bounds import add_tangent
from ..sample import offer
from ..tally import TALLY, count_row, relative_weight

#: A certified expert below this weight is not evaluated for a mere prediction.
NEGLIGIBLE = (1 + NUDGE) * 1e-7

STATE = record(tally=TALLY, retired=np.int64)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    columns: Records
    linear: tuple
    #: Mixes the practical experts.
    aggregator: AggregatorParts
    fixed_axes: Records
    experts: Records
    factors: Array
    sizes: Array
    #: Mixes that result with the certified experts.
    top_mixture: Records
    tangents: Array
    trials: tuple


@compiled
def place(columns: Records, x: Array, z: Array) -> None:
    z[0] = 1.0
    for j in range(len(x)):
        z[j + 1] = locate(columns[j].axis, x[j])


@compiled
def describe(own: Parts, raw: Array, y: int, weight: float, note: Record) -> None:
    note.y, note.weight, note.level_offset = y, relative_weight(own.state[0].tally, weight), 0.0
    note.residual = y
    note_repeat(own.aggregator.history[0], own.aggregator.slots, raw, weight > 0, note)


@compiled
def scale(
    own: Parts, raw: Array, X: Array, y: int, weight: float, Z: Array, notes: Records
) -> tuple[float, float]:
    for t in range(len(X)):
        place(own.columns, X[t], Z[t])
        describe(own, raw[t], y, weight, notes[t])
    return notes[0].y, notes[0].weight


@compiled
def mix(mixtures: Records, n: int, notes: Records, forecasts: Array, base: Array) -> None:
    for t in range(len(base)):
        bayes_base(mixtures[notes[t].stratum][:n], forecasts[:, t], base[t])


@compiled
def _certified_forecasts(own: tuple, z: Array, y: int, weight: float, forecasts: Array) -> None:
    """Write the certified experts' forecasts, after raising the penalties that the row outgrows.

    Column j's penalty is in proportion to `sizes[j]`, which keeps sum(z^2 / sizes) near 4 or less.
    """
    (experts, factors, sizes, mixture), n_classes = own, forecasts.shape[1]
    extra, work = np.zeros(len(z)), np.empty(workspace(n_classes, factors.shape[1]))
    active, raised = 0, False
    for j in range(len(z)):
        active += z[j] != 0
    for j in range(len(z)):
        wanted = active * z[j] * z[j]
        if wanted > RANGE / 2 * sizes[j]:
            extra[j], raised = wanted - sizes[j], True
            if weight > 0:
                sizes[j] = wanted

    for e in range(len(experts)):
        if weight == 0 and mixture[e].weight < NEGLIGIBLE:
            continue
        factor = factors[e].copy() if raised and weight == 0 else factors[e]
        expert = experts[e]
        rise = raise_penalty(factor, n_classes, extra, expert.penalty) if raised else 0.0
        rise += folklore_step(factor, expert.reach, z, y, weight, forecasts[e], work)
        if weight > 0:
            expert.gap -= rise


@compiled
def play(own: Parts, row: tuple, note: Any, weight: float, scoring: Any, p: Array) -> None:
    """Fill `p` with the mixture, and score the experts. The row is raw, encoded, and scaled.

    Its coordinates are overwritten. The forecasts have a row for each practical expert, and then
    room for the top mixture's.
    """
    raw, x, z = row
    state, y, w, top_mixture = own.state[0], int(note.y), note.weight, own.top_mixture
    forecasts, mixture = scoring[0], own.aggregator.mixtures[note.stratum]
    top = forecasts[len(mixture) :]
    bayes_mean(mixture, forecasts, 0.0, p)
    proven = len(own.tangents) > 0 and not state.retired and scale_fixed(own.fixed_axes, x, z, w)
    if proven and len(own.experts) > 0:
        for k in range(len(p)):
            top[0, k] = p[k]
        # A prediction skips even the set-up when no certified expert would be read.
        if w > 0 or top_mixture[0].weight < 1 - NEGLIGIBLE / 2:
            certified = own.experts, own.factors, own.sizes, top_mixture[1:]
            _certified_forecasts(certified, z, y, w, top[1:])
        bayes_mean(top_mixture, top, NEGLIGIBLE, p)
        if weight > 0:
            score_bayes(top_mixture, top, y, w)
    if weight == 0:
        return
    if proven:
        add_tangent(own.tangents, z, p, y)
    score_classes(own.aggregator, note, y, w, len(own.linear[1]), scoring)
    if y != note.target:
        for k in range(len(p)):
            top[0, k] = (k == y) - p[k]
        note_errors(own.trials, raw, top[0], state.tally.rows)
    offer(own.aggregator.sample, raw, state.tally.rows)
    count_row(state.tally, weight, -math.log(p[y]))
    state.retired = not proven or state.tally.uneven  # they are only there for the proof


@compiled
def watch(columns: Records, x: Array, z: Array, rows: int) -> bool:
    """Show the scaler a row that follows `rows` others, and say if upkeep is due."""
    note_moments(columns, z, rows)
    return watch_row(columns, x, rows)


@compiled
def aggregate(own: Parts, raw: Array, rows: Rows, weight: float, scoring: tuple, P: Array) -> bool:
    forecasts, scored, pace = scoring
    due = weight > 0 and watch(own.columns, rows.X[0], rows.Z[0], own.state[0].tally.rows)
    for t in range(len(P)):
        each = forecasts[:, t], scored[:, t], pace
        play(own, (raw[t], rows.X[t], rows.Z[t]), rows.notes[t], weight, each, P[t])
    return due
