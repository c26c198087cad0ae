"""A learner's practical experts: its families, in order, the linear one first."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..columns.repeats import copy_weight
from ..columns.rows import Rows
from ..runtime.compiler import Array, Records, compiled
from ..runtime.saving import Part
from .family import Family

#: Fills `rows.base` with the mixture of this many first forecasts.
Mix = Callable[[int, Rows, Array], None]


@compiled
def _copy_weight(notes: Records) -> float:
    """An array is passed in a third of the time that one of its records is."""
    return copy_weight(notes[0])


class ExpertPool(Part):
    _derived = ("linear", "places", "size", "bases", "everyone")

    def __init__(self, families: Sequence[Family]) -> None:
        self.families = list(families)
        self._derive()

    def _derive(self) -> None:
        ends = np.cumsum([0, *(f.joined * len(f.names()) for f in self.families)]).tolist()
        self.linear: Any = self.families[0]
        #: Each family, with the span of its forecasts.
        self.places = list(zip(self.families, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]
        built_on = max((span.start for f, span in self.places if f.builds_on_base), default=0)
        #: 1 for the experts that a later family builds on, whatever their weights.
        self.bases: Array = (np.arange(self.size) < built_on).astype(float)
        self.everyone = np.ones(self.size)

    def names(self) -> list[str]:
        return [name for family in self.families if family.joined for name in family.names()]

    def step(self, rows: Rows, wanted: Array, forecasts: Array, mix: Mix, first: int = 0) -> None:
        """Let each family in turn, from the `first` on, write its forecasts and learn."""
        copies = rows
        if rows.weight > 0 and (weight := _copy_weight.direct(rows.notes)) < rows.weight:
            copies = rows._replace(weight=weight)
        for family, span in self.places[first:]:
            if family.builds_on_base:
                mix(span.start, rows, forecasts)
            if not family.reads_slots:
                family.step(copies if family.memorises else rows, wanted[span], forecasts[span])

    def changed(self, change: Callable[[Family], Family]) -> Self:
        return self.replaced(families=[change(family) for family in self.families])

    def frozen(self, wanted: Array) -> Self:
        return self.replaced(families=[family.frozen(wanted[span]) for family, span in self.places])

    def floats_after(self, X: Array) -> int:
        return sum(family.floats_after(X) for family in self.families)
