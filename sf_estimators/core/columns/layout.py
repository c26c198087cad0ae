"""A learner's columns, and how each is had from the slots of a raw row.

Most copy a slot. The derived ones are a number or a category like any other to the experts.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.parts import record
from .roles import CATEGORY, CLOCK, ENCODED, MEASURE, TAGS, TOKENS, WORDS

#: A column is its slot; the time from the `other` slot to it; whether it is missing; whether it is
#: later than `since`; a field of the calendar, whose cycles start at the `other` slot; or the share
#: of the class `other` in the slot's level or words.
COPY, SPAN, GAP, SINCE, MINUTE, DAY, MONTH_END, SHARE = range(8)
PLACE = record(kind=np.int64, slot=np.int64, other=np.int64, role=np.int64, since=float)
#: The last days of a month that are told apart, and the earlier timestamps that one is timed from.
LAST_DAYS, MOST_SPANS = 5, 3


@compiled
def _days_in(month: int, seconds: float) -> int:
    if month == 1:
        return 28 + (math.floor(seconds / 31556952) % 4 == 2)  # 1972 was a leap year
    return 31 - month % 7 % 2


@compiled
def value_at(place: Record, slots: Array) -> float:
    """Return a column's value. The code of a derived level is 0 where there is none."""
    kind, value = place.kind, slots[place.slot]
    if kind in (COPY, SHARE):
        return 0.0 if place.role >= ENCODED else value
    if kind == SPAN:
        return value - slots[place.other]
    if kind == GAP:
        return 1.0 * math.isnan(value)
    if kind == SINCE or math.isnan(value):
        return 1.0 * (value >= place.since)
    if kind == MINUTE:
        return 1.0 + int(60 * slots[place.other] + 1e-6) % 60
    season = slots[place.other + 3]
    day = 1 + int(31 * (season - int(season)) + 0.5)
    if kind == DAY:
        return float(day)
    return 1.0 + min(max(_days_in(int(season), value) - day, 0), LAST_DAYS)


@compiled
def derive(layout: Records, slots: Array, codes: Array) -> None:
    for j in range(len(layout)):
        codes[j] = value_at(layout[j], slots)


def places(kind: int, pairs: Iterable[tuple], role: int = CATEGORY) -> Records:
    """Return columns of one kind, for these pairs of a slot and an `other`."""
    return np.array([(kind, slot, other, role, 0.0) for slot, other in pairs], PLACE)


def including(layout: Records, *more: Records) -> Records:
    """Return the layout, followed by the columns that it lacks."""
    known = dict.fromkeys(layout.tolist())
    return np.array([*known | dict.fromkeys(np.concatenate(more, dtype=PLACE).tolist())], PLACE)


def with_roles(layout: Records, roles: Indices) -> Records:
    """Return the layout, with these slots' roles for the columns that copy them."""
    layout, copied = layout.copy(), layout["kind"] == COPY
    own = np.where(np.isin(roles, (WORDS, TAGS, TOKENS)), ENCODED, roles)
    layout["role"][copied] = own[layout["slot"][copied]]
    return layout


def laid_out(layout: Records, roles: Indices) -> Records:
    """Return a layout for slots with these roles. A column keeps its position."""
    copies = places(COPY, [(slot, 0) for slot in np.flatnonzero(roles != TOKENS)])
    layout, copies = with_roles(layout, roles), with_roles(copies, roles)
    clocks = np.flatnonzero(roles == CLOCK).tolist()
    pairs = itertools.combinations(enumerate(clocks), 2)
    close = [(later, earlier) for (i, earlier), (j, later) in pairs if j - i <= MOST_SPANS]
    return including(layout, copies, places(SPAN, close, MEASURE))


def moved(layout: Records, slots: Indices) -> tuple[Records, np.ndarray]:
    """Return the layout for rows whose slots have these new positions, and which spans turned."""
    layout, paired = layout.copy(), np.isin(layout["kind"], (SPAN, MINUTE, DAY, MONTH_END))
    layout["slot"], layout["other"][paired] = slots[layout["slot"]], slots[layout["other"][paired]]
    turned = (layout["kind"] == SPAN) & (layout["slot"] < layout["other"])
    layout["slot"][turned], layout["other"][turned] = (
        layout["other"][turned],
        layout["slot"][turned],
    )
    return layout, turned
