"""A learner's practical experts: its families, in order, the linear one first."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..runtime.compiler import Array
from ..runtime.parts import Part
from .family import Family
from .monotone import Monotone
from .words import Words


class ExpertPool(Part):
    _derived = ("linear", "words", "monotone", "places", "size")

    def __init__(self, families: Sequence[Family]) -> None:
        self.families = list(families)
        self._derive()

    def _derive(self) -> None:
        ends = np.cumsum([0, *(f.joined * len(f.names()) for f in self.families)]).tolist()
        self.linear: Any = self.families[0]
        self.words = next((f for f in self.families if isinstance(f, Words)), None)
        self.monotone = next((f for f in self.families if isinstance(f, Monotone)), None)
        #: Each family, with the span of its forecasts.
        self.places = list(zip(self.families, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]

    @property
    def is_linear(self) -> bool:
        return all(family.is_linear for family in self.families)

    @property
    def n_built_on(self) -> int:
        """How many experts have a later family build on them, whatever their weights."""
        second = [span.start for _, span in self.places[1:2]]  # any family needs the linear trend
        return max([0, *second, *(span.start for f, span in self.places if f.builds_on_base)])

    def names(self) -> list[str]:
        return [name for family in self.families if family.joined for name in family.names()]

    def changed(self, change: Callable[[Family], Family]) -> Self:
        return self.replaced(families=[change(family) for family in self.families])

    def floats_after(self, X: Array) -> int:
        return sum(family.floats_after(X) for family in self.families)
