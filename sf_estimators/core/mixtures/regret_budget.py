"""The regret budget: follow the fast mixture for as long as the clipped mixture's bound survives.

It keeps our half squared error within ALLOWANCE * Y^2 of the clipped ("safe") mixture's, where
Y is the largest distance of a target from the first one.
"""

import math

import numpy as np

from ..runtime.compiler import Array, Record, Records, compiled
from ..runtime.parts import record
from .clipped import clipped_mean, mixing_cost, score_clipped

ALLOWANCE = 8.0

#: `origin` is the first target, and `excess` our loss beyond the safe mixture's, over radius^2.
REGRET_BUDGET = record(rows=np.int64, origin=float, radius=float, excess=float)


@compiled
def _leeway(room: float, slack: float) -> float:
    """Return how far a forecast may move away from a target `room` away, for `slack` more loss."""
    return min(math.sqrt(room * room + 2 * slack) - room, 2 * ALLOWANCE)


@compiled
def within_budget(
    budget: Record,
    safe_mixture: Records,
    certified: Array,
    wish: float,
    y: float,
    weight: float,
    enforce: bool,
) -> float:
    """Return the forecast nearest to `wish` that may be played; score it if `weight` is positive.

    The safe mixture is over the `certified` forecasts.
    """
    origin, radius, played = budget.origin, budget.radius, wish
    safe = clipped_mean(safe_mixture, certified, origin, radius)
    if enforce and radius > 0:
        slack = max(ALLOWANCE - budget.excess, 0.0)
        down = radius * _leeway(1 - safe / radius, slack)
        up = radius * _leeway(1 + safe / radius, slack)
        played = min(max(wish, origin + (safe - down)), origin + (safe + up))

    if weight > 0:
        if budget.rows == 0:
            budget.origin = origin = y
        budget.rows += 1
        budget.radius = score_clipped(safe_mixture, certified, origin, radius, y, weight)
        if budget.radius > 0:
            ours, theirs = (played - y) / budget.radius, (safe - (y - origin)) / budget.radius
            budget.excess *= (radius / budget.radius) ** 2
            budget.excess += (ours - theirs) * (ours + theirs) / 2
    return played


def budget_cost(budget: Record, safe_mixture: Records) -> Array:
    """Return the most that the played forecasts have lost beyond each safe expert."""
    origin, radius = float(budget["origin"]), float(budget["radius"])
    first_row = origin * origin / 2
    return first_row + ALLOWANCE * radius * radius + mixing_cost(safe_mixture, radius)
