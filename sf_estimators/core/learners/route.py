"""The one route of a row through a default learner, whoever sends it.

`Route` lists the stages. The kernels below run them, until one asks for upkeep in Python.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ..columns.encoder import encode
from ..columns.level_means import learn_levels
from ..columns.rows import ANY_ROWS, Rows
from ..experts.family import step_stage
from ..experts.turns import consultation
from ..experts.words import encode_words
from ..runtime.compiler import Array, Indices, Kernel, compiled, exclusive
from ..runtime.parts import Part, bundle
from ..runtime.stages import Stage, call, stage, table_of

#: From this many columns on, the linear experts are a good part of any forecast's time.
WIDE = 32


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

    @classmethod
    def of(
        cls,
        learner: Part,
        scale: Kernel,
        blend: Kernel,
        certify: Kernel,
        mix: Kernel,
        score: Kernel,
    ) -> Self:
        own = learner.handle
        return cls(
            scale=stage(scale, own, ANY_ROWS),
            blend=stage(blend, own, ANY_ROWS, ANY_ROWS.forecasts),
            certify=stage(certify, own, ANY_ROWS),
            mix=stage(mix, own, ANY_ROWS),
            score=stage(score, own, ANY_ROWS),
        )


class Route:
    """A learner's stages, in their order. It holds until the learner `become`s another.

    One that is `in_blocks` uses matrix products, and holds only until a row is learned.
    """

    def __init__(self, learner: Any, in_blocks: bool = False) -> None:
        task = learner.task(in_blocks and _rests_on_linear_algebra(learner))
        experts = _experts(learner, task.blend, in_blocks)
        self.reading = table_of([*_encoding(learner), task.scale])
        self.forecasting = table_of([experts, task.certify, task.mix])
        self.learning = table_of([*_level_learning(learner), task.score])

    def read(self, rows: Rows) -> Rows:
        run.direct(self.reading, rows.handle)
        return rows

    def forecast(self, rows: Rows) -> Array:
        """Return a row of outputs for each."""
        run.direct(self.forecasting, self.read(rows).handle)
        return rows.played.copy()

    def with_row(self, row: Rows) -> Any:
        """Return what `play_one` and `learn_many` take, given room for one row."""
        return bundle(rows=row.replaced(is_private=True), **vars(self))


def _rests_on_linear_algebra(learner: Any) -> bool:
    """Otherwise products on the columns save nothing that shows, and take a while to compile."""
    return learner.pool.is_linear or learner.n_columns >= WIDE


def _encoding(learner: Any) -> Iterator[Stage]:
    layout, levels, words = learner.encoder.layout, learner.encoder.levels, learner.pool.words
    if levels:
        own = bundle(layout=layout, means=levels, repeats=learner.aggregator.repeats)
        yield stage(encode, own, ANY_ROWS)
    if words:
        yield stage(encode_words, bundle(layout=layout, words=words), ANY_ROWS)


def _level_learning(learner: Any) -> Iterator[Stage]:
    if levels := learner.encoder.levels:
        yield stage(learn_levels, levels.handle, ANY_ROWS)


def _experts(learner: Any, blend: Stage, in_blocks: bool) -> Stage:
    pool, aggregator = learner.pool, learner.aggregator
    n_needed = pool.size if learner.is_twin else pool.n_built_on
    steps = [family.stage() for family in pool.families]
    if in_blocks:
        wanted = aggregator.weights_in_use[: pool.size] + (np.arange(pool.size) < n_needed)
        for i, (family, span) in enumerate(pool.places):
            pays = not family.is_linear or _rests_on_linear_algebra(learner)
            if pays and (block_step := family.block_step(wanted[span])):
                steps[i] = step_stage(block_step)
    return consultation(pool, steps, blend, learner.encoder, aggregator.mixtures, n_needed)


@compiled
def run(stages: Indices, rows: Rows) -> None:
    for each in stages:
        call(each, rows)


@compiled
def _play(route: Any, x: Array, y: float, weight: float) -> int:
    """Forecast a row, and learn it if `weight` is positive. Return what upkeep is due."""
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
