"""`Mixed._play` in one compiled call, for a pool of linear experts and perhaps level effects.

`levels` is None, or the level means' parts and then the level effects'. `work` has seven rows,
each with room for a row's coordinates and for a number for each expert.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...columns.level_means import encode_row, learn_row
from ...columns.level_table import is_full
from ...columns.outliers import clip_to_box
from ...columns.repeats import copy_weight
from ...experts.levels.family import step_row
from ...experts.linear.filter_step import filter_forecasts
from ...experts.linear.ridge import ridge_forecasts
from ...mixtures.bayes import bayes_base
from ...mixtures.fast import fast_base
from ...runtime.compiler import Array, Indices, Record, Records, compiled
from . import classification, regression


@compiled
def _step_levels(
    levels: tuple, raw: Array, note: Record, base: Array, work: Array, out: Array
) -> bool:
    """Step the level effects and the level means, and say if they need upkeep."""
    (means, settings, table), found = levels, work.view(np.int64)
    step_row(settings, table, raw, note, copy_weight(note), base, found, out)
    learn_row(means, raw, note, found)
    return is_full(table) or is_full(means.table) or len(out) == 0 or table.usage[0].stamp % 64 == 0


@compiled
def _linear_base(
    own: Any, ridges: tuple, z: Array, note: Record, weight: float, wanted: Array, out: Array
) -> float:
    ridge_forecasts(*ridges, z, note, note.shrinkage, weight, wanted, out)
    mixture = own.aggregator.mixtures[note.stratum][: 2 * len(ridges[1])]
    return fast_base(own.state[0].target_range, mixture, out)


@compiled
def _ridges_and_levels(
    own: Any,
    ridges: tuple,
    levels: tuple,
    raw: Array,
    x: Array,
    z: Array,
    note: Record,
    work: Array,
    forecasts: Array,
) -> bool:
    """As `MixedRegressor._consult` does."""
    n, probe, wanted, base, linear = (
        2 * len(ridges[1]),
        work[2, : len(z)],
        work[3],
        work[4, :1],
        forecasts[:, 0],
    )
    bare = inside = np.nan
    if regression.without_levels(own.columns, raw, x, z, probe):
        bare = _linear_base(own, ridges, probe, note, 0.0, wanted, linear)
    if clip_to_box(own.columns, z, probe):
        inside = _linear_base(own, ridges, probe, note, 0.0, wanted, linear)
    whole = _linear_base(own, ridges, z, note, note.weight, wanted, linear)
    note.level_offset, base[0] = 0.0 if np.isnan(bare) else whole - bare, whole
    due = _step_levels(
        levels, raw, note, base, work[2], forecasts[n : len(forecasts) - len(own.certified)]
    )
    if not np.isnan(inside):  # effects add to the base, so only the base needs mending
        held, mixture = work[5], own.aggregator.mixtures[note.stratum][:n]
        for e in range(n):
            held[e] = linear[e] - (whole - inside)
        change = fast_base(own.state[0].target_range, mixture, held) - inside
        for e in range(n, len(linear)):
            linear[e] += change
    return due


@compiled
def regress(
    own: Any,
    ridges: tuple,
    levels: tuple | None,
    raw: Array,
    y: float,
    weight: float,
    lazy: bool,
    work: Array,
    notes: Records,
    forecasts: Array,
    scored: Array,
    pace: float,
) -> tuple[float, bool]:
    x, z, wanted, note, due = raw, work[1, : len(raw) + 1], work[3], notes[0], False
    if levels is not None:
        x = work[0, : len(raw)]
        encode_row(levels[0], own.aggregator.history, own.aggregator.slots, raw, x)
    regression.screen(own.state[0], own.columns, x, y, weight, z, note)
    regression.describe(own, raw, weight, note)
    for e in range(2 * len(ridges[1])):
        wanted[e] = (
            own.aggregator.mixtures[note.stratum, e].weight if lazy and levels is None else 1.0
        )
    if levels is None:
        ridge_forecasts(*ridges, z, note, note.shrinkage, note.weight, wanted, forecasts[:, 0])
    else:
        due = _ridges_and_levels(own, ridges, levels, raw, x, z, note, work, forecasts)
    played, scaler_due = regression.aggregate_row(
        own,
        x,
        z,
        note,
        y,
        weight,
        True,
        work[4 : 4 + len(own.certified)],
        forecasts[:, 0],
        scored[:, 0],
        pace,
    )
    return played, scaler_due or (due and weight > 0)


@compiled
def classify(
    own: Any,
    filters: tuple,
    levels: tuple | None,
    raw: Array,
    y: int,
    weight: float,
    work: Array,
    notes: Records,
    forecasts: Array,
    scored: Array,
    pace: float,
    p: Array,
) -> bool:
    x, z, note, due = raw, work[1, : len(raw) + 1], notes[0], False
    if levels is not None:
        x = work[0, : len(raw)]
        encode_row(levels[0], own.aggregator.history, own.aggregator.slots, raw, x)
    classification.place(own.columns, x, z)
    classification.describe(own, raw, y, weight, note)
    filter_forecasts(*filters, z, y, note.weight, forecasts)
    if levels is not None:
        mixture = own.aggregator.mixtures[note.stratum]
        bayes_base(mixture[: own.n_linear], forecasts, p)
        due = _step_levels(levels, raw, note, p, work[2], forecasts[own.n_linear : len(mixture)])
    due = weight > 0 and (classification.watch(own.columns, x, z, own.state[0].tally.rows) or due)
    classification.play(own, x, z, note, weight, forecasts, scored, pace, p)
    return due


@compiled
def regress_rows(
    own: Any,
    ridges: tuple,
    levels: tuple | None,
    X: Array,
    y: Array,
    weights: Array,
    work: Array,
    notes: Records,
    forecasts: Array,
    played: Array,
) -> int:
    """Step through rows until upkeep is due; return the last one's index, or else len(X)."""
    for t in range(len(X)):
        played[t], due = regress(
            own,
            ridges,
            levels,
            X[t],
            y[t],
            weights[t],
            weights[t] == 0,
            work,
            notes,
            forecasts,
            forecasts,
            1.0,
        )
        if due:
            return t
    return len(X)


@compiled
def classify_rows(
    own: Any,
    filters: tuple,
    levels: tuple | None,
    X: Array,
    y: Indices,
    weights: Array,
    work: Array,
    notes: Records,
    forecasts: Array,
    P: Array,
) -> int:
    """As `regress_rows`."""
    for t in range(len(X)):
        if classify(
            own,
            filters,
            levels,
            X[t],
            y[t],
            weights[t],
            work,
            notes,
            forecasts,
            forecasts,
            1.0,
            P[t],
        ):
            return t
    return len(X)


#: By whether there are levels, as a kernel's `direct` takes one set of types.
REGRESS, CLASSIFY = ((kernel, compiled(kernel.function)) for kernel in (regress, classify))
