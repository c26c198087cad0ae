"""How far off a forecast is for what its row does not tell: gaps, and levels never seen.

The noise model learns that of common gaps. Rare ones teach it little, and most new levels come
while a model is young. So those values are hidden in typical rows, to see how the forecasts move.
"""

import math
from typing import Any

import numpy as np

from ..columns.layout import COPY
from ..columns.roles import CATEGORY, CYCLE, ENCODED
from ..quantiles.noise import DOUBT, MEAN, WEIGHT
from ..runtime.compiler import Array

#: The rows that are tried, for each set of unknown columns.
TRIED = 64
#: What says nothing in a slot, if not NaN: a code that no level has, and the end of a bag of words.
BLANKS = {CATEGORY: -math.pi, ENCODED: 0.0}


def typical_rows(learner: Any, n: int, groups: list) -> Array:
    """Return the sample's typical rows. An id is new in them, as it is in rows that are to come."""
    rows, encoder = learner.encoder.sample.typical(n, groups), learner.encoder
    if encoder.levels is not None:
        sources, layout = encoder.levels.table.sources, encoder.layout
        ids = (sources["novel"] > 0.75 * sources["rows"] + 16) & (layout["role"] == CATEGORY)
        rows[:, layout["slot"][ids & (layout["kind"] == COPY)]] = BLANKS[CATEGORY]
    return rows


def widened_sizes(learner: Any, X: Array, sizes: Array, usual: Array, unknown: Any) -> Array:
    """Return rows' error sizes, in units of their `usual` ones, given their `unknown` columns."""
    layout = learner.encoder.layout
    slots, roles = layout["slot"], layout["role"]
    for j in np.flatnonzero(roles == ENCODED):
        if (empty := X[:, slots[j]] == 0).any():
            unknown[:, j] = empty & (
                np.mean(typical_rows(learner, TRIED, [])[:, slots[j]] == 0) < 0.1
            )
    if not unknown.any():
        return sizes
    known = learner.aggregator.noise_features[:, -len(layout) :]
    rare = np.where(np.isin(roles, (CATEGORY, CYCLE)), known[MEAN] < 0.75, known[DOUBT] > 0.05)
    unknown &= rare & (layout["kind"] == COPY) & (usual > 0)[:, None]
    sets, owners = np.unique(unknown, axis=0, return_inverse=True)
    spreads = np.zeros(len(sets))
    for k in np.flatnonzero(sets.any(axis=1)):
        hidden = sets[k]
        values = slots[hidden & (roles != ENCODED)]
        rows = typical_rows(learner, TRIED, [values] if len(values) else [])
        moves = learner.predict(rows)
        rows[:, slots[hidden]] = [BLANKS.get(role, math.nan) for role in roles[hidden]]
        moves -= learner.predict(rows)
        moves -= (1 - known[DOUBT, hidden].max()) * moves.mean()  # a learned effect of gaps
        spreads[k] = math.hypot(*moves) * math.sqrt(2 / math.pi / TRIED)  # as for normal errors
    plain = sizes * np.exp(-(unknown @ known[WEIGHT]))
    return np.maximum(sizes, np.hypot(plain, spreads[owners] / np.where(usual > 0, usual, 1.0)))
