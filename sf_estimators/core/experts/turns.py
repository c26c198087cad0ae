"""The stage in which each family takes its turn at the rows.

Its kernels take `turns`, the bundle that `consultation` makes.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..columns.axis import locate
from ..columns.encoder import Encoder
from ..columns.outliers import clip_to_box
from ..columns.repeats import copy_weight, novelty_of
from ..columns.roles import CATEGORY, NUMBER, TAGS, WORDS
from ..columns.rows import ANY_ROWS, Rows
from ..columns.scaler import WARM_UP
from ..runtime.compiler import Array, Records, compiled
from ..runtime.parts import bundle, record
from ..runtime.stages import Stage, call, stage, table_of
from .monotone import prepare
from .pool import ExpertPool

#: A family's forecasts are those from `first` to `stop`.
TURN = record(first=np.int64, stop=np.int64, builds_on_base=np.int64, memorises=np.int64)


def consultation(
    pool: ExpertPool,
    steps: Sequence[Stage],
    blend: Stage,
    encoder: Encoder,
    mixtures: Records,
    n_needed: int,
) -> Stage:
    """Return the stage, given each family's step.

    `blend` fills `rows.base` with the mixture of some first forecasts. After the first `n_needed`,
    an expert without weight in the `mixtures` is not asked for a mere forecast.
    """
    places = [(span.start, span.stop, f.builds_on_base, f.memorises) for f, span in pool.places]
    sources = encoder.slot_roles[encoder.layout["slot"]]
    turns = partial(
        bundle,
        steps=table_of(steps),
        blend=blend,
        columns=encoder.columns,
        mixtures=mixtures,
        n_needed=n_needed,
        carries_trend=pool.linear.n_classes == 0 and len(places) > 1,
        words=pool.families.index(pool.words) if pool.words else 0,
        word_columns=np.isin(sources, (CATEGORY, WORDS, TAGS)),
        # Until the numbers' slopes are roughly known, their errors would pass for the words'.
        rows_before_words=min(2 * int((sources == NUMBER).sum()), WARM_UP // 2),
    )
    n_blind = pool.families.index(pool.monotone) if pool.monotone else len(places)
    blind = stage(_consult, turns(places=np.array(places[:n_blind], TURN), start=1), ANY_ROWS)
    if not pool.monotone:
        return blind
    later = turns(places=np.array(places, TURN), start=n_blind)
    return stage(
        _consult_in_order, bundle(blind=blind, curves=pool.monotone, later=later), ANY_ROWS
    )


@compiled
def _consult_in_order(own: Any, rows: Rows) -> None:
    """Under constraints, the `blind` families learn what the `curves` leave of a target."""
    note = rows.notes[0]
    lift = prepare(own.curves, rows) if note.given_weight > 0 else 0.0
    y, target = note.y, note.target
    note.y, note.target, note.residual = y - lift, target - lift, note.residual - lift
    call(own.blind, rows)
    note.y, note.target = y, target
    _ask_later_families(own.later, rows, rows.Z, note.weight, rows.forecasts)


@compiled
def _consult(turns: Any, rows: Rows) -> None:
    _choose_wanted(turns, rows)
    weight = _ask_words(turns, rows) if turns.words else rows.notes[0].weight
    if turns.carries_trend:
        _ask_with_trend(turns, rows, weight)
    else:
        _ask(turns, 0, rows, rows.Z, weight, rows.forecasts)
        _ask_later_families(turns, rows, rows.Z, weight, rows.forecasts)


@compiled
def _choose_wanted(turns: Any, rows: Rows) -> None:
    for e in range(turns.places[-1].stop):
        rows.wanted[e] = e < turns.n_needed or rows.notes[0].given_weight > 0
        for t in range(0 if rows.wanted[e] else len(rows.notes)):
            rows.wanted[e] += turns.mixtures[rows.notes[t].stratum, e].weight


@compiled
def _ask(turns: Any, family: int, rows: Rows, Z: Array, weight: float, out: Array) -> None:
    span = slice(turns.places[family].first, turns.places[family].stop)
    call(turns.steps[family], rows, Z, weight, rows.wanted[span], out[span])


@compiled
def _ask_linear(turns: Any, rows: Rows, Z: Array, weight: float) -> None:
    """Step the linear experts, and leave their mixture in `rows.base`."""
    _ask(turns, 0, rows, Z, weight, rows.forecasts)
    call(turns.blend, rows, rows.forecasts[: turns.places[0].stop])


@compiled
def _ask_later_families(turns: Any, rows: Rows, Z: Array, weight: float, out: Array) -> None:
    of_copy = min(weight, copy_weight(rows.notes[0]))
    for family in range(turns.start, len(turns.places)):
        place, demand = turns.places[family], weight
        for e in range(place.first, place.stop):
            demand += rows.wanted[e]
        if demand == 0 or family == turns.words:
            continue
        if place.builds_on_base:
            call(turns.blend, rows, out[: place.first])
        _ask(turns, family, rows, Z, of_copy if place.memorises else weight, out)


@compiled
def _ask_words(turns: Any, rows: Rows) -> float:
    """Step the words, on what the numbers leave. Return the weight for the other families.

    A copy's words have seen its target, so it is to teach no expert.
    """
    note, place, columns = rows.notes[0], turns.places[turns.words], turns.columns
    weight = note.weight * novelty_of(note) if place.stop > place.first else note.weight
    for t in range(len(rows.Z)):
        rows.probe[t, 0] = 1.0
        for j in range(len(columns)):
            zero = locate(columns[j].axis, 0.0)
            rows.probe[t, j + 1] = zero if turns.word_columns[j] else rows.Z[t, j + 1]
    _ask_linear(turns, rows, rows.probe, 0.0)
    own_weight = weight if note.number > turns.rows_before_words else 0.0
    _ask(turns, turns.words, rows, rows.Z, own_weight, rows.forecasts)
    return weight


@compiled
def _without_levels(columns: Records, rows: Rows) -> bool:
    """Fill the probe with the coordinates for level means of 0, and say if any differs."""
    differs = False
    for t in range(len(rows.Z)):
        x, z, probe = rows.X[t], rows.Z[t], rows.probe[t]
        probe[0] = 1.0
        for j in range(len(x)):
            is_level = x[j] != rows.codes[t, j] and not math.isnan(x[j])
            probe[j + 1] = locate(columns[j].axis, 0.0) if is_level else z[j + 1]
            differs |= probe[j + 1] != z[j + 1]
    return differs


@compiled
def _within_box(columns: Records, rows: Rows) -> bool:
    """Fill the probe with the nearest points of the past rows' box, and say if any differs."""
    differs = False
    for t in range(len(rows.Z)):
        differs |= clip_to_box(columns, rows.Z[t], rows.probe[t])
    return differs


@compiled
def _ask_linear_around(turns: Any, rows: Rows, weight: float) -> bool:
    """Step the linear experts, and note each row's `level_offset` and `trend`.

    Say if any row is outside the box, within which the probe is left.
    """
    notes, base = rows.notes, rows.base
    has_levels = _without_levels(turns.columns, rows)
    if has_levels:
        _ask_linear(turns, rows, rows.probe, 0.0)
        for t in range(len(notes)):
            notes[t].level_offset = base[t, 0]
    outside = _within_box(turns.columns, rows)
    if outside:
        _ask_linear(turns, rows, rows.probe, 0.0)
        for t in range(len(notes)):
            notes[t].trend = base[t, 0]
    _ask_linear(turns, rows, rows.Z, weight * notes[0].trust)
    for t in range(len(notes)):
        notes[t].linear = base[t, 0]
        notes[t].level_offset = base[t, 0] - notes[t].level_offset if has_levels else 0.0
        notes[t].trend = base[t, 0] - notes[t].trend if outside else 0.0
    return outside


@compiled
def _ask_with_trend(turns: Any, rows: Rows, weight: float) -> None:
    """Nonlinear experts fade to the mean far from their rows, so linear ones carry the trend.

    The others are asked at the nearest point of the rows' box, and learn at the row itself.
    """
    if not _ask_linear_around(turns, rows, weight):
        _ask_later_families(turns, rows, rows.Z, weight, rows.forecasts)
        return
    n_linear, n_experts = turns.places[0].stop, turns.places[-1].stop
    for e in range(n_experts):
        for t in range(len(rows.Z)):
            rows.probed[e, t, 0] = rows.forecasts[e, t, 0] - rows.notes[t].trend
    _ask_later_families(turns, rows, rows.probe, 0.0, rows.probed)
    if weight > 0:
        _ask_later_families(turns, rows, rows.Z, weight, rows.forecasts)
    for e in range(n_linear, n_experts):
        for t in range(len(rows.Z)):
            rows.forecasts[e, t, 0] = rows.probed[e, t, 0] + rows.notes[t].trend
