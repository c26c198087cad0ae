"""The warm-up's rows, taught again under a scaler that suits them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..columns.roles import CATEGORY, CYCLE
from ..experts.pool import ExpertPool
from ..runtime.compiler import Array

if TYPE_CHECKING:
    from .mixed import Mixed


def replay(learner: Mixed, X: Array, y: Array, weights: Array) -> None:
    """Refit the scaler, and teach the first rows to fresh experts. Their weights carry on."""
    coded = np.isin(learner.encoder.roles, (CATEGORY, CYCLE))
    columns = np.where(coded, 0.0, learner._columns(X)[0])
    if learner.has_levels:
        # The scaler is to suit the level means. Only a dry run gives those, and it needs no
        # nonlinear expert.
        few = ExpertPool([family for family in learner.pool.families if family.merges])
        first = learner.replaced(pool=few)._restarted(columns, y)
        first.fuses = learner.fused  # or one more kernel would have to be compiled
        first._derive()
        first._renew_slopes(learner)
        columns = _dry_run(first, X, y, weights)
        fresh = learner.replaced(encoder=first.encoder)._restarted(columns, y)
        fresh._renew_slopes(first)
    else:
        fresh = learner._restarted(columns, y)
    _dry_run(fresh, X, y, weights)
    learner._take_over(fresh)
    learner.enlarge_repeats()


def _dry_run(learner: Mixed, X: Array, y: Array, weights: Array) -> Array:
    """Teach rows without touching the scaler, and return their columns with the level means."""
    encoded = []
    for row in zip(X, y.tolist(), weights.tolist(), strict=True):
        encoded.append(learner._columns(row[0][None])[1])
        learner._play_one(*row)
        learner._family_upkeep()
    return np.concatenate(encoded)
