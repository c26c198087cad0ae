"""The one route of a row through a default learner, whoever sends it.

`stages_of` lists the stages. The kernels below run them, until one asks for upkeep in Python.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..columns.encoder import encode
from ..columns.level_means import learn_levels
from ..columns.rows import ANY_ROWS, Rows
from ..experts.family import step_stage
from ..experts.turns import consultation
from ..experts.words import encode_words
from ..runtime.compiler import Array, Indices, compiled, exclusive
from ..runtime.parts import bundle
from ..runtime.stages import Stage, call, stage, table_of


class Task(NamedTuple):
    """The stages in which regression and classification differ."""

    #: From the columns to their coordinates, and the rows' notes.
    scale: Stage
    #: The mixture of some first forecasts, for a later family to build on.
    blend: Stage
    #: The certified experts' forecasts.
    certify: Stage
    #: The forecast that is played.
    mix: Stage
    #: What the scaler, the mixtures and the tally learn.
    score: Stage


class Stages(NamedTuple):
    reading: Indices
    forecasting: Indices
    learning: Indices


def stages_of(learner: Any, task: Task, steps: Sequence[Stage]) -> Stages:
    """Return a row's stages in their order, given each family's step."""
    encoder, pool, aggregator = learner.encoder, learner.pool, learner.aggregator
    encoding, level_learning = [], []
    if encoder.levels:
        own = bundle(layout=encoder.layout, means=encoder.levels, repeats=aggregator.repeats)
        encoding.append(stage(encode, own, ANY_ROWS))
        level_learning.append(stage(learn_levels, encoder.levels.handle, ANY_ROWS))
    if pool.words:
        own = bundle(layout=encoder.layout, words=pool.words)
        encoding.append(stage(encode_words, own, ANY_ROWS))
    experts = consultation(
        pool,
        steps,
        blend=task.blend,
        encoder=encoder,
        mixtures=aggregator.mixtures,
        n_needed=pool.size if learner.is_twin else pool.n_built_on,
    )
    return Stages(
        reading=table_of([*encoding, task.scale]),
        forecasting=table_of([experts, task.certify, task.mix]),
        learning=table_of([*level_learning, task.score]),
    )


def block_steps(learner: Any) -> list[Stage]:
    """Return each family's step for many rows that are only forecast."""
    pool, aggregator = learner.pool, learner.aggregator
    in_use = aggregator.mixtures["weight"][: None if aggregator.repeats.history["split"] else 1]
    wanted = in_use.sum(axis=0)[: pool.size] + (np.arange(pool.size) < pool.n_built_on)
    steps = [(family, family.block_step(wanted[span])) for family, span in pool.places]
    return [step_stage(step) if step else family.stage() for family, step in steps]


@compiled
def run(stages: Indices, rows: Rows) -> None:
    for each in stages:
        call(each, rows)


@compiled
def _play(route: Any, x: Array, y: float, weight: float) -> int:
    """Forecast a row, and learn it if `weight` is positive. Return what upkeep is due.

    A `route` is a bundle of the `Stages` and of `rows` with room for one.
    """
    rows, note = route.rows, route.rows.notes[0]
    for j in range(len(x)):
        rows.slots[0, j] = x[j]
    note.given_y, note.given_weight, note.due = y, weight, 0
    run(route.reading, rows)
    run(route.forecasting, rows)
    if weight > 0:
        run(route.learning, rows)
    return note.due if weight > 0 else 0


@exclusive
def play_one(route: Any, x: Array, y: float, weight: float, out: Array) -> tuple[float, int]:
    """Fill `out` with the forecast's outputs. Return the first, and what upkeep is due."""
    due = _play(route, x, y, weight)
    for k in range(len(out)):
        out[k] = route.rows.played[0, k]
    return route.rows.played[0, 0], due


@compiled
def learn_many(route: Any, X: Array, y: Array, weights: Array) -> tuple[int, int]:
    """Learn rows until upkeep is due. Return their number, and what is due."""
    for t in range(len(X)):
        due = _play(route, X[t], y[t], weights[t])
        if due:
            return t + 1, due
    return len(X), 0
