"""`step` for a block of rows that are only forecast. Several of them share each scan."""

from __future__ import annotations

import math

import numpy as np

from ..columns.repeats import Sighting
from ..experts.group import Block, Row
from ..runtime.compiler import Array, borrowed, compiled
from .step import Memory, answer, position_of, read_row, search, write_forecasts

QUERIES = 8


@compiled
def _row(block: Block, t: int) -> Row:
    seen = Sighting(block.seen[t, 0], block.seen[t, 1], block.seen[t, 2], math.nan, 1.0, 1.0)
    x, z = block.X[t], block.Z[t]
    return Row(x, z, 0.0, 0.0, True, seen, block.centre, block.mean, 1.0, 0.0, block.scale)


@compiled
def forecast_block(memory: Memory, block: Block, bases: Array, out: Array) -> None:
    own, n_outputs, nothing = borrowed(memory), bases.shape[1], 0.0
    points, outputs = (
        np.empty((QUERIES, len(own.points)), np.float32),
        np.empty((QUERIES, 2, n_outputs)),
    )
    mu, doubts = np.empty((2, n_outputs)), np.empty(2)
    for start in range(0, len(bases), QUERIES):
        n = min(QUERIES, len(bases) - start)
        for q in range(n):
            read_row(own, _row(block, start + q), bases[start + q], outputs[q], points[q])
        weights, distances = search(own, points[:n])
        for q in range(n):
            row = _row(block, start + q)
            answer(own, points[q], weights, distances[q], outputs[q], nothing, mu, doubts)
            twin = position_of(own, row.seen)
            write_forecasts(own, row, twin, outputs[q, 1], mu, doubts, out[start + q])
