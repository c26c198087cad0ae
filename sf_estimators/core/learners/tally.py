"""What every learner counts: rows, row weights and its own loss.

Weights are measured in a unit near sum(w^2) / sum(w). The rows then weigh as much together as
their effective sample size, so a heavy row is never taken for many observations.
"""

import numpy as np

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Array, Record, Records, compiled
from ..runtime.parts import record

#: `mass` and `squares` sum the weights and their squares, in that unit.
TALLY = record(
    rows=np.int64,
    mean_weight=float,
    uneven=np.int64,
    loss=float,
    unit=float,
    mass=float,
    squares=float,
    merged=np.int64,
)
#: Moving the unit costs as much as many rows, so it waits until it is off by this factor.
SLACK = 2 + NUDGE


@compiled
def relative_weight(tally: Record, weight: float) -> float:
    if weight == 0:
        return 0.0
    return max(weight / tally.unit, 1e-300) if tally.unit else 1.0  # 0 would mean "only predict"


@compiled
def beside_mean(tally: Record, weight: float) -> float:
    """Return a row's weight over the mean weight, that row's included."""
    return weight / (tally.mean_weight + (weight - tally.mean_weight) / (tally.rows + 1))


@compiled
def count_row(tally: Record, weight: float, loss: float) -> None:
    tally.unit = tally.unit or weight
    if tally.rows and weight != tally.mean_weight:
        tally.uneven = 1
    tally.rows += 1
    tally.mean_weight += (weight - tally.mean_weight) / tally.rows
    tally.mass += weight / tally.unit
    tally.squares += (weight / tally.unit) ** 2
    tally.loss += loss


@compiled
def steady_rows(tallies: Records, weights: Array) -> int:
    """Return how many of these rows can be learned before the unit has to move."""
    tally = tallies[0]
    mass, squares = tally.mass, tally.squares
    for t in range(len(weights)):
        w = min(weights[t] / (tally.unit or weights[0]), HUGE)
        mass, squares = mass + w, squares + w * w
        if not mass / SLACK < squares < mass * SLACK:
            return t
    return len(weights)


def move_unit(tally: Record, weight: float) -> float:
    """Suit the unit to the next row's weight. Return the factor by which past weights change."""
    unit, mass, squares = (float(tally[name]) for name in ("unit", "mass", "squares"))
    w = min(weight / unit, HUGE)
    factor = (mass + w) / (squares + w * w)
    tally["unit"] = unit / factor if w < HUGE else weight
    tally["mass"], tally["squares"] = mass * factor, squares * factor * factor
    return factor
