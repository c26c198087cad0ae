"""A second look at a feature whose values crowd into a speck of its largest size.

A sentinel or a large offset does that, and the feature would then be learned very slowly. So it
gets a *magnifier*: one more slot, whose value is the feature's distance from the crowd's centre,
or 0 far from it. The feature's own slot goes on as before, which keeps the classifier's bound.
"""

import numpy as np

from ..columns.axis import NUDGE
from ..columns.scaler import RANGE
from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import record

#: The last so many slots are for magnifiers, which are numbered from 1.
MOST = 256
#: A value in the crowd adds a vote, and one outside takes some away.
VOTES, AGAINST = 24, 3
#: Values within this share of their centre are a crowd too.
OFFSET = 0.4 + NUDGE

#: A slot's crowd. Once it has a `magnifier`, that covers the values within `reach` of `centre`.
#: `row` is the last that it was in. The intercept counts the rows there, and magnifiers in `votes`.
CROWD = record(centre=float, reach=float, row=np.int32, votes=np.int16, magnifier=np.int16)


@compiled
def _vote(crowds: Records, j: int, value: float, size: float) -> None:
    crowd, speck = crowds[j], size / RANGE
    gap = value - crowd.centre
    # The zeros of the rows that it has missed are outside a crowd that is far from 0.
    missed = crowds[0].row - crowd.row > 1 and abs(value) > speck
    crowd.row = crowds[0].row
    if missed or not abs(gap) < max(speck, OFFSET * abs(crowd.centre)):
        crowd.votes = max(crowd.votes - AGAINST, 0)
        crowd.centre = crowd.centre if crowd.votes else value
    elif abs(gap) > 1e-12 * size or abs(value) < speck:  # an indicator is no crowd
        crowd.votes += 1
        crowd.centre += gap / (crowd.votes + 1)
    if crowd.votes == VOTES:
        crowd.magnifier = crowds[0].votes = crowds[0].votes + 1
        # Near 0, the magnifier has to stand in for the feature, which is 0 where it is absent.
        crowd.centre = crowd.centre if abs(crowd.centre) > speck else 0.0
        crowd.reach = max(size / 2, 2 * OFFSET * abs(crowd.centre)) if crowd.centre else speck


@compiled
def magnify(
    crowds: Records, sizes: Array, row: tuple, learn: bool, slots: Indices, values: Array
) -> int:
    """Copy a row's entries that count, and add their magnifiers'. Return how many there are."""
    n = i = 0
    if learn:
        crowds[0].row += 1
    given_slots, given_values = row
    for k in range(len(given_slots)):
        if given_slots[k] >= 0 and given_values[k] != 0:
            slots[n], values[n] = given_slots[k], given_values[k]
            n += 1
    while i < n:  # a magnifier may have one too
        j, value = slots[i], values[i]
        i += 1
        crowd = crowds[j]
        if crowd.magnifier:
            if 0 < abs(value - crowd.centre) < crowd.reach and n < len(slots):
                slots[n] = len(crowds) - MOST + crowd.magnifier - 1
                values[n] = value - crowd.centre
                n += 1
        elif learn and j > 0 and crowds[0].votes < MOST:
            _vote(crowds, j, value, max(sizes[j], abs(value)))
    return n


def folded(crowds: Records, theta: Array) -> Array:
    """Return the features' coefficients, as they are within reach, given those of all slots."""
    owners = np.flatnonzero(crowds["magnifier"])
    for j in owners[np.argsort(-crowds["magnifier"][owners])].tolist():
        slope = theta[..., crowds["magnifier"][j] - 1 - MOST]
        theta[..., j] += slope
        theta[..., 0] -= slope * crowds["centre"][j]
    return theta[..., :-MOST]
