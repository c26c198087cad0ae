"""The one way to add experts to a learner."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeAlias

from ..columns.alignment import Alignment
from ..columns.rows import ANY_ROWS, Rows
from ..columns.scaler import Move
from ..runtime.compiler import Array, Indices, Kernel, Records
from ..runtime.parts import Part
from ..runtime.stages import Stage, python_stage, stage

#: It takes the arguments of `Family.step`.
Step: TypeAlias = Callable[[Rows, Array, float, Array, Array], None]
_EXAMPLES = ANY_ROWS, ANY_ROWS.Z, 0.0, ANY_ROWS.wanted, ANY_ROWS.forecasts


def step_stage(step: Step) -> Stage:
    return python_stage(step, *_EXAMPLES)


class Family(Part):
    """Experts that share their state. Write a `step` or a `step_kernel`; the rest have defaults.

    Methods that return a family leave this one as it was, but may share its state.
    """

    #: Whether it reads `rows.base`.
    builds_on_base: ClassVar[bool] = False
    #: Whether it could learn a row's noise from its copies, which then count for less.
    memorises: ClassVar[bool] = True
    #: Whether its forecasts are sums of effects. Such a family has a `merge`.
    is_linear: ClassVar[bool] = False
    #: Whether its experts are in the mixture. If not, it learns, and joins once it is `ready`.
    joined = True

    def names(self) -> list[str]:
        """Name each expert."""
        return [type(self).__name__]

    def step(self, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
        """Write forecasts for the rows at the coordinates `Z`, by expert, row and output.

        Then learn the one row, if `weight` is positive; only for that may its target be read. An
        expert for which `wanted` is 0 may be skipped.
        """
        raise NotImplementedError

    def step_kernel(self) -> Kernel | None:
        """Return a compiled `step`, which takes the family's handle first."""
        return None

    def stage(self) -> Stage:
        kernel = self.step_kernel()
        return stage(kernel, self.handle, *_EXAMPLES) if kernel else step_stage(self.step)

    def block_step(self, wanted: Array) -> Step | None:
        """Return a quicker `step` for many rows that are only forecast, if there is one."""
        return None

    def upkeep(self) -> None:
        """Do occasional work, such as growing arrays. A step asks for it by its note's `due`."""

    def expecting(self, n_rows: int) -> Self:
        """Return this fresh family, set for a shuffled table of so many rows and then `finish`."""
        return self

    def finish(self) -> float:
        """Do what is worth doing at the end of a table; return the evidence so earned, in nats."""
        return 0.0

    def ready(self) -> bool:
        return True

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        """Return the family for these columns, slots and classes, of which there may be more.

        New columns were 0 in every row so far. Regression has 0 classes.
        """
        return self.copy()

    def restarted(self, columns: Records) -> Self:
        """Return a fresh family, which is laid out to replay the first rows under this scaler."""
        return type(self)()

    def follow(self, move: Move, columns: Records) -> None:
        """Carry on after the scaler refitted a column."""

    def follow_trend(self, slopes: Array) -> None:
        """Take the linear slope in each timestamp's coordinate, over the targets' scale."""

    def expect_late_targets(self) -> None:
        """Take note that a horizon matters."""

    def rescale(self, factor: float) -> None:
        """Multiply the weight of every row so far."""

    def merge(self, parts: Sequence[tuple[Any, Alignment]]) -> None:
        """Fill this fresh family with what others of its kind have learned."""
        raise NotImplementedError

    def importances(self, before: Array, weights: Array) -> Array:
        """Revise each column's importance in the families before, given our experts' weights."""
        return before

    def floats_after(self, X: Array) -> int:
        """Return how many numbers the state could hold after these rows, if it has no own limit."""
        return 0
