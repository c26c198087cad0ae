"""What each input column adds to a forecast: Shapley values, with the learner as a black box.

A *path* leads from a typical row to the given one, a column at a time, and each column gets the
change at its step. A path is also walked in the opposite order,
which makes the pair exact up to interactions of two columns. The rows and the orders are fixed, so
a row always gets the same answer.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from .columns.layout import COPY
from .columns.repeats import Repeats
from .columns.roles import CATEGORY
from .columns.sample import Sample
from .columns.scaler import WARM_UP
from .learners.interface import Classifier, Learner
from .learners.mixed import Mixed
from .predictor import Predictor
from .reading.keys import canonical
from .reading.schema import Schema
from .runtime.compiler import Array

#: A row costs at most this many forecasts, unless one pair of paths needs more.
FORECASTS = 40
#: The typical rows whose mean forecast is the base value, and over which each column averages 0.
BACKGROUND = 32
#: A code that no level has.
NEW_LEVEL = -math.pi


def contributions(
    learner: Learner, schema: Schema, X: Array, forecasts: Array, n_threads: int = 1
) -> Array:
    """Return (rows, *outputs, keys + 1): each key's part in each forecast, and the base value.

    A classifier's are parts of the logarithms of its forecasts.
    """
    keys: list[Hashable] = canonical(schema.slots)  # so that their order changes nothing
    groups = [np.array(schema.slots_of(key)) - 1 for key in keys]
    blank = Sample().suited(schema.roles)
    typical = partial(_typical_rows, learner) if isinstance(learner, Mixed) else blank.typical
    starts = typical(max(FORECASTS // max(2 * len(keys) - 2, 1), 1), groups)
    link = np.log if isinstance(learner, Classifier) else np.asarray
    predict = Predictor(_forgetful(learner), schema, 2**20, n_threads)

    def box(rows: Array) -> Array:
        return link(predict(rows))

    rows = np.vstack([typical(BACKGROUND, groups), X])
    usual, parts = np.split(_walk(box, starts, rows, ends := box(rows), groups), [BACKGROUND])
    parts, base = parts - usual.mean(axis=0), ends[:BACKGROUND].mean(axis=0)
    # What a row owes to being a repeat is shared in proportion.
    rest, sizes = link(forecasts) - ends[BACKGROUND:], np.abs(parts).sum(axis=-1)
    parts += np.abs(parts) / np.where(sizes > 0, sizes, 1.0)[..., None] * rest[..., None]
    places = {key: place for place, key in enumerate(keys)}
    parts = parts[..., [places[key] for key in schema.slots]]
    return np.concatenate([parts, (base + rest * (sizes == 0))[..., None]], axis=-1)


def _typical_rows(learner: Mixed, n: int, groups: list) -> Array:
    """Return the sample's typical rows. An id is new in them, as it is in rows that are to come."""
    rows, encoder = learner.encoder.sample.typical(n, groups), learner.encoder
    if encoder.levels is not None:
        sources, layout = encoder.levels.table.sources, encoder.layout
        ids = (sources["novel"] > 0.75 * sources["rows"] + 16) & (layout["role"] == CATEGORY)
        rows[:, layout["slot"][ids & (layout["kind"] == COPY)]] = NEW_LEVEL
    return rows


def _walk(box: Callable, starts: Array, rows: Array, ends: Array, groups: list) -> Array:
    """Return each group's mean step, on a pair of paths from each start to each row."""
    parts, rng = np.zeros((len(groups), *ends.shape)), np.random.default_rng(0)
    moves = [[(rows[:, slots] != start[slots]).any(axis=1) for slots in groups] for start in starts]
    for start, first, moved in zip(starts, box(starts), moves, strict=True):
        order = rng.permutation(len(groups))
        for path in (order, order[::-1]):
            here, before = np.tile(start, (len(rows), 1)), np.full(ends.shape, first)
            for g in path:
                here[:, groups[g]], after = rows[:, groups[g]], before.copy()
                if g == path[-1]:
                    after = ends
                elif moved[g].any():  # most values of a wide row are 0 already
                    after[moved[g]] = box(here if moved[g].all() else here[moved[g]])
                parts[g] += after - before
                before = after
    return np.moveaxis(parts, 0, -1) / (2 * len(starts))


def _forgetful(learner: Learner) -> Learner:
    """Return a variant that takes no row for a repeat, or a path's last step would get that too."""
    if not isinstance(learner, Mixed):
        return learner
    own = learner.aggregator
    mixtures = own.mixtures[[own.repeats.usual_stratum] * len(own.mixtures)]
    return learner.replaced(aggregator=own.replaced(repeats=Repeats(WARM_UP), mixtures=mixtures))
