"""How a family of experts joins a learner."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

from ..columns.frame import Move
from ..columns.repeats import Sighting
from ..runtime.compiler import Array, Indices, Records


class Row(NamedTuple):
    """A row as the practical experts see it."""

    #: The row as it was read, with codes for its levels.
    x: Array
    #: 1, and then the coordinates in the frame.
    z: Array
    #: The target or the class's number. Read it only to learn.
    y: Any
    #: What the row counts for. 0 means that it is only to be forecast.
    weight: float
    #: Whether forecasts whose votes have weight 0 may be skipped.
    lazy: bool
    #: Whether its features were learned lately.
    seen: Sighting
    #: For regression: the targets' centre, and their mean measured from it.
    centre: float = 0.0
    mean: float = 0.0
    #: The share of a row's leverage by which cautious linear experts shrink their forecasts.
    caution: float = 1.0
    #: The part of the linear experts' forecast that is due to the level means.
    lift: float = 0.0
    #: The scale of the targets.
    scale: float = 1.0


class Block(NamedTuple):
    """Rows that are only to be forecast. The fields are those of a `Row`, or arrays of them."""

    X: Array
    Z: Array
    #: The key, the kind and the ballot of each row's sighting.
    seen: Indices
    cautions: Array
    lifts: Array
    centre: float = 0.0
    mean: float = 0.0
    scale: float = 1.0


#: Takes a block and each row's `base`, and returns each row's forecasts.
Forecaster: TypeAlias = Callable[[Block, Array], Array]


class Group(Protocol):
    """Experts that a learner mixes with its linear ones.

    Methods that return a group leave this one as it was, but may share its state.
    """

    #: Whether `step` runs the user's code, which may raise.
    fallible: bool
    #: Whether `step` reads `base`.
    builds_on_base: bool

    def names(self) -> list[str]:
        """Name each forecast."""

    def step(self, row: Row, votes: Records, base: Array, forecasts: Array) -> None:
        """Write a number, or a row of probabilities, for each name. Then learn the row.

        `votes` are the forecasts' own. `base` is the mixture of the experts before this group: one
        number, or the probabilities.
        """

    def frozen(self, weights: Array) -> Forecaster:
        """Return `step` for blocks of rows that are only forecast. A weight of 0 allows a skip."""

    def resized(self, n_features: int, n_classes: int) -> Self:
        """Return the group for more columns or more classes. Regression has 0 classes."""

    def with_roles(self, roles: Indices) -> Self:
        """Return the group for columns that hold these things. See `columns.roles`."""

    def restarted(self, columns: Records) -> Self:
        """Return a fresh group, to replay the rows so far in this frame."""

    def follow(self, move: Move, columns: Records) -> None:
        """Carry on after a column was refitted."""

    def rescale(self, factor: float) -> None:
        """Multiply the weight of every row so far."""

    def check(self, n_features: int, n_classes: int) -> None:
        """Raise unless a loaded group's arrays suit these sizes. Compiled code does not check."""

    def floats_after(self, X: Array) -> int:
        """Return how many numbers the state could hold once these rows are learned."""
