"""The default classifier's compiled stages. `own` is the handle of a `MixedClassifier`.

The forecasts are those of the practical experts, then their mixture's, and then the certified ones.
"""

import math
from typing import Any

import numpy as np

from ..columns.axis import NUDGE, locate, scale_fixed
from ..columns.encoder import keep_row
from ..columns.repeats import note_repeat
from ..columns.rows import COLUMNS_DUE, Rows
from ..columns.scaler import RANGE, note_moments, show_row
from ..columns.trials import note_errors
from ..experts.folklore import folklore_step, raise_penalty, workspace
from ..mixtures.bayes import bayes_base, bayes_mean, score_bayes
from ..mixtures.softmax import softmax
from ..runtime.compiler import Array, compiled
from ..runtime.parts import record
from .aggregator import score_classes
from .bounds import add_tangent
from .tally import TALLY, count_row, relative_weight

#: A certified expert below this weight is not evaluated for a mere prediction.
NEGLIGIBLE = (1 + NUDGE) * 1e-7

STATE = record(tally=TALLY, retired=np.int64)


@compiled
def scale(own: Any, rows: Rows) -> None:
    columns, tally = own.encoder.columns, own.state[0].tally
    for t in range(len(rows.X)):
        note, x, z = rows.notes[t], rows.X[t], rows.Z[t]
        z[0] = 1.0
        for j in range(len(x)):
            z[j + 1] = locate(columns[j].axis, x[j])
        note.y = note.residual = note.given_y
        note.weight, note.number = relative_weight(tally, note.given_weight), tally.rows
        note_repeat(own.aggregator.repeats, rows.codes[t], note.weight > 0, note)


@compiled
def blend(own: Any, rows: Rows, forecasts: Array) -> None:
    for t in range(len(rows.base)):
        mixture = own.aggregator.mixtures[rows.notes[t].stratum][: len(forecasts)]
        bayes_base(mixture, forecasts[:, t], rows.base[t])


@compiled
def _certified_forecasts(own: Any, z: Array, y: int, weight: float, forecasts: Array) -> None:
    """Write the certified experts' forecasts, after raising the penalties that the row outgrows.

    Column j's penalty is in proportion to `sizes[j]`, which keeps sum(z^2 / sizes) near 4 or less.
    """
    experts, factors, sizes = own.certified.experts, own.certified.factors, own.sizes
    mixture, n_classes = own.top_mixture[1:], forecasts.shape[1]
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
def certify(own: Any, rows: Rows) -> None:
    active, first = (
        len(own.tangents) > 0 and not own.state[0].retired,
        len(own.aggregator.first) + 1,
    )
    for t in range(len(rows.X)):
        note, z = rows.notes[t], rows.fixed[t]
        note.proven = active and scale_fixed(own.fixed_axes, rows.X[t], z, note.weight)
        # A prediction skips even the set-up when no certified expert would be read.
        wanted = note.weight > 0 or own.top_mixture[0].weight < 1 - NEGLIGIBLE / 2
        if note.proven and wanted and len(own.top_mixture) > 1:
            _certified_forecasts(own, z, int(note.y), note.weight, rows.forecasts[first:, t])


@compiled
def mix(own: Any, rows: Rows) -> None:
    for t in range(len(rows.X)):
        note, forecasts, p = rows.notes[t], rows.forecasts[:, t], rows.played[t]
        mixture = own.aggregator.mixtures[note.stratum]
        bayes_mean(mixture, forecasts, 0.0, p)
        if own.confidence[0] < 1:
            for k in range(len(p)):
                p[k] = math.log(p[k])
            softmax(p, own.confidence[0], p)
        if note.proven and len(own.top_mixture) > 1:
            for k in range(len(p)):
                forecasts[len(mixture), k] = p[k]
            bayes_mean(own.top_mixture, forecasts[len(mixture) :], NEGLIGIBLE, p)


@compiled
def score(own: Any, rows: Rows) -> None:
    state, note, columns, p = own.state[0], rows.notes[0], own.encoder.columns, rows.played[0]
    y, errors = int(note.y), rows.scratch[: len(p)]
    note_moments(columns, rows.Z[0], note.number)
    note.due |= COLUMNS_DUE * show_row(columns, rows.X[0], note.number)
    if note.proven and len(own.top_mixture) > 1:
        score_bayes(own.top_mixture, rows.forecasts[len(own.aggregator.first) :, 0], y, note.weight)
    if note.proven:
        add_tangent(own.tangents, rows.fixed[0], p, y)
    score_classes(
        own.aggregator,
        repeat=note,
        forecasts=(rows.late if note.pace else rows.forecasts)[:, 0],
        y=y,
        weight=note.weight,
        pace=note.pace or 1.0,
        n_linear=own.n_linear,
    )
    if y != note.target:
        for k in range(len(p)):
            errors[k] = (k == y) - p[k]
        note_errors(own.encoder.trials, rows.slots[0], errors, note.number)
    keep_row(own.encoder, rows.slots[0], note)
    count_row(state.tally, note.given_weight, -math.log(p[y]))
    state.retired = not note.proven or state.tally.uneven  # they are only there for the proof
