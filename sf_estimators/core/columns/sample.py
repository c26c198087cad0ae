"""A few of the raw rows that were learned, on which a model can be tried out."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..runtime.compiler import Array, Indices, compiled
from ..runtime.parts import Part, array
from .alignment import Alignment
from .repeats import scramble
from .roles import CLOCK, FALLING, NUMBER, RISING, WORDS, absent_is_gap, suited_rows

#: Each place is offered every 256th row, and keeps one of about the last 16 that it was offered.
PLACES, OFFERS = 256, 16
#: Without its rows, it has a quantile for each run of this many values.
RUN = 8


@compiled
def offer(rows: Array, slots: Array, number: int) -> None:
    """Offer the row of this number, as in reservoir sampling."""
    place = number % PLACES
    rows[place, 0] = min(rows[place, 0] + 1, OFFERS)
    if float(scramble(np.uint64(number)) >> np.uint64(40)) * rows[place, 0] < 2.0**24:
        for j in range(len(slots)):
            rows[place, j + 1] = slots[j]


class Sample(Part):
    roles: Indices = array("n_slots", dtype=np.int64)
    #: For each place: its count of offers, and then its row.
    rows: Array = array(PLACES, "n_slots + 1")

    def __init__(self) -> None:
        self.roles, self.rows = np.zeros(0, np.int64), np.zeros((PLACES, 1))

    @property
    def kept(self) -> Array:
        return self.rows[self.rows[:, 0] > 0, 1:]

    def suited(self, roles: Indices) -> Self:
        """Return a sample for slots with these roles."""
        rows = suited_rows(self.rows, self.roles, roles)
        return self.replaced(roles=np.array(roles, np.int64), rows=rows)

    def merge(self, parts: Sequence[tuple[Any, Alignment]]) -> None:
        """Each part fills its share of the places."""
        ends = np.round(PLACES * np.cumsum([0, *(a.fraction for _, a in parts)])).astype(int)
        for (own, alignment), span in zip(parts, map(slice, ends, ends[1:]), strict=True):
            rows, slots = own.rows[span], alignment._replace(sources=alignment.slots)
            self.rows[span, 0] = rows[:, 0]
            self.rows[span, 1:] = slots.aligned(rows[:, 1:], self.rows[span, 1:])

    def of_quantiles(self, groups: Sequence[Any]) -> Self:
        """Return a sample with about the same `typical` rows, and no row that was learned.

        Each group of slots is sorted apart. A number is halfway between two that were learned, and
        each slot of a bag is from another row.
        """
        kept, rows = self.kept, np.zeros_like(self.rows)
        n, rows[: len(kept), 0] = len(kept), 1
        middles = np.minimum(np.arange(n) // RUN * RUN + RUN // 2, n - 1)[:, None]
        for slots in groups if n else ():
            order, roles = _order(kept[:, slots[0]]), self.roles[slots]
            is_number = np.isin(roles, (NUMBER, CLOCK, RISING, FALLING))
            ranks = (middles + np.cumsum((roles >= WORDS) & ~is_number)) % n
            upper, lower = kept[order[ranks], slots], kept[order[ranks - 1], slots]
            rows[:n, slots + 1] = np.where(is_number, lower / 2 + upper / 2, upper)
        return self.replaced(rows=rows)

    def typical(self, n: int, groups: Sequence[Any]) -> Array:
        """Return n rows, in which each group of slots runs evenly through its values.

        The groups are shuffled apart, as in a Latin hypercube. One row has each group's median.
        """
        kept, rng = self.kept, np.random.default_rng(0)
        if len(kept) == 0:  # a row of gaps stands in
            kept = np.where((self.roles == NUMBER) | absent_is_gap(self.roles), np.nan, 0.0)[None]
        rows = kept[np.arange(n) % len(kept)]
        for slots in groups:
            ranks = ((rng.permutation(n) + 0.5) * len(kept) / n).astype(int)
            rows[:, slots] = kept[np.ix_(_order(kept[:, slots[0]])[ranks], slots)]
        return rows


def _order(values: Array) -> Indices:
    """Sort values with the gaps in the middle, in a direction that no change of unit alters."""
    known = values[~np.isnan(values)]
    if len(known) == 0:
        return np.arange(len(values))
    sign = -1.0 if known[(known != known[0]).argmax()] < known[0] else 1.0
    middle = np.sort(sign * known)[len(known) // 2]
    return np.argsort(np.where(np.isnan(values), middle, sign * values), kind="stable")
