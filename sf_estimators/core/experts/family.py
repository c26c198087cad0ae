"""The one way to add experts to a learner."""

import math
from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from ..columns.alignment import Alignment
from ..columns.rows import Rows
from ..columns.scaler import Move
from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import Part


class Family(Part):
    """Experts that share their state. Write `forecast` and `learn`; the rest have defaults.

    Forecasts have the shape (experts, rows, outputs). The outputs are one number, or each class's
    probability. Methods that return a family leave this one as it was, but may share its state.
    """

    #: Whether it reads `rows.base`.
    builds_on_base = False
    #: Whether it needs the raw row's slots, so that the learner asks it before the pool's turn.
    reads_slots = False
    #: Whether it could learn a row's noise from its copies, which then count for less.
    memorises = True
    #: Whether it runs the user's code, which may raise.
    fallible = False
    #: Whether it has a `merge`.
    merges = False
    #: Whether its experts are in the mixture. If not, it learns, and joins once it is `ready`.
    joined = True

    def names(self) -> list[str]:
        """Name each expert."""
        return [type(self).__name__]

    def forecast(self, rows: Rows) -> ArrayLike:
        """Return the forecasts, or what broadcasts to them. Change nothing."""
        raise NotImplementedError

    def learn(self, rows: Rows) -> None:
        """Learn the one row."""
        raise NotImplementedError

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        """Forecast, and then learn if there is a weight. Write this instead if the two share work.

        An expert for which `wanted` is 0 may be skipped.
        """
        if len(out):
            out[:] = self.forecast(rows._replace(y=math.nan))
        if rows.weight > 0:
            self.learn(rows)

    def frozen(self, wanted: Array) -> Self:
        """Return the family, prepared to forecast blocks of rows. Else they come one by one."""
        return self

    def upkeep(self) -> None:
        """Do a share of any occasional work, such as growing arrays. This follows a learned row."""

    def finish(self) -> float:
        """Do what is worth doing at the end of a table; return the evidence so earned, in nats."""
        return 0.0

    def ready(self) -> bool:
        return True

    def resized(self, n_features: int, n_classes: int) -> Self:
        """Return the family for more columns or more classes. Regression has 0 classes."""
        return self.copy()

    def with_roles(self, roles: Indices) -> Self:
        """Return the family for columns that hold these things. See `columns.roles`."""
        return self.replaced()

    def with_slots(self, roles: Indices) -> Self:
        """Likewise for a raw row's slots, if it reads them."""
        return self

    def restarted(self, columns: Records) -> Self:
        """Return a fresh family, to replay the first rows under this scaler. It is then resized."""
        return type(self)()

    def follow(self, move: Move, columns: Records) -> None:
        """Carry on after the scaler refitted a column."""

    def follow_trend(self, slopes: Array) -> None:
        """Take the linear slope in each timestamp's coordinate, over the targets' scale."""

    def rescale(self, factor: float) -> None:
        """Multiply the weight of every row so far."""

    def merge(self, parts: Sequence[tuple[Any, Alignment]]) -> None:
        """Fill this fresh family with what others of its kind have learned."""
        raise NotImplementedError

    def importances(self, before: Array, weights: Array) -> Array:
        """Revise each column's importance in the families before, given our experts' weights."""
        return before

    def check(self, n_features: int, n_classes: int) -> None:
        """Raise unless a loaded family's arrays suit these sizes. Compiled code does not check."""

    def floats_after(self, X: Array) -> int:
        """Return how many numbers the state could hold after these rows, if it has no own limit."""
        return 0
