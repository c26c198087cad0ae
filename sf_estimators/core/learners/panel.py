"""The practical side of a learner: a frame, and the experts that see rows through it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, Self, TypeVar

import numpy as np

from ..columns.axis import extended
from ..columns.frame import BATCH, COLUMN, fit_columns, review
from ..columns.roles import CLOCK
from ..columns.warm_up import REPLAYS, WARM_UP, WarmUp, without_times
from ..experts.filters import FilterExperts
from ..experts.group import Group, Row
from ..experts.levels import Levels
from ..experts.ridge import RidgeExperts
from ..kernels.dictionary import check_room
from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import Part, expect, require
from ..runtime.validation import MAX_BYTES

Bank = TypeVar("Bank", RidgeExperts, FilterExperts)


class Panel(Part, Generic[Bank]):
    """Forecasts are ordered as `names` is: the linear experts', then each group's."""

    _derived = ("places", "levels", "may_outgrow")

    def __init__(self, linear: Bank, groups: Sequence[Group]) -> None:
        self.columns: Records = np.zeros(0, COLUMN)
        self.warm_up: WarmUp | None = WarmUp()
        self.linear: Bank = linear.fresh(1)
        self.groups = list(groups)
        self._derive()

    def _derive(self) -> None:
        ends = np.cumsum(
            [len(self.linear.names()), *(len(g.names()) for g in self.groups)]
        ).tolist()
        #: The first group, if some columns are no numbers.
        self.levels = next((g for g in self.groups if isinstance(g, Levels)), None)
        endless = np.broadcast_to(0.0, (2**40, len(self.columns)))
        self.may_outgrow = 8 * sum(group.floats_after(endless) for group in self.groups) > MAX_BYTES
        self.places = list(zip(self.groups, map(slice, ends, ends[1:]), strict=True))

    def check(self, n_features: int, n_classes: int) -> None:
        expect(self.columns, n_features, dtype=COLUMN)
        counts, sizes = self.columns["count"], (self.linear.n_columns - 1, self.linear.n_classes)
        require(((counts >= 0) & (counts <= BATCH)).all(), "a column's batch and its count")
        require(sizes == (n_features, n_classes), "the experts and the rows")
        if self.warm_up is not None:
            expect(self.warm_up.rows, len(self.warm_up.rows), n_features + 2)
        for group in self.groups:
            group.check(n_features, n_classes)

    def names(self) -> list[str]:
        return self.linear.names() + [name for group in self.groups for name in group.names()]

    def step_groups(
        self,
        row: Row,
        votes: Records,
        forecasts: Array,
        mix: Callable[[Records, Array], Array],
        base: Array | None = None,
    ) -> None:
        """`mix` gives the mixture of the experts whose votes it is given.

        `base` is that of the linear experts, if it is at hand.
        """
        if row.y == row.seen.target:  # a group is flexible enough to learn a copy's noise
            row = row._replace(weight=row.weight * row.seen.worth)
        for group, span in self.places:
            if base is None:
                base = mix(votes[: span.start], forecasts) if group.builds_on_base else forecasts
            group.step(row, votes[span], base, forecasts[span])
            base = None

    def tend(self, x: Array, y: float, weight: float, rows: int) -> Array | None:
        """Keep a learned row of the warm-up, or refit the columns that are due.

        Returns the rows so far, as (target, weight, features), if it is time to replay them.
        """
        if self.warm_up is not None:
            self.warm_up.keep(x, y, weight)
            return self.warm_up.rows if rows in REPLAYS or rows > WARM_UP else None
        for move in review(self.columns, rows):
            self.linear.follow(move)
            for group in self.groups:
                group.follow(move, self.columns)
        return None

    def restarted(self, X: Array, rows: int) -> Self:
        """Return fresh experts on a frame that is fitted to the rows of the warm-up."""
        columns = fit_columns(X)
        return self.replaced(
            columns=columns,
            warm_up=self.warm_up if rows < WARM_UP else None,
            linear=self.linear.fresh(len(columns) + 1),
            groups=[group.restarted(columns) for group in self.groups],
        )

    def with_roles(self, roles: Indices, fresh: Levels, started: bool) -> Self:
        """Return a panel in which columns that had only gaps have these roles."""
        levels = self.levels or fresh.resized(len(roles), self.linear.n_classes)
        changed, columns = roles != levels.roles["role"], self.columns.copy()
        columns["axis"]["centre"][changed] = np.where(started & (roles < CLOCK), 0.0, np.nan)[
            changed
        ]
        warm_up = self.warm_up and self.warm_up.replaced(
            rows=without_times(self.warm_up.rows, changed & (roles >= CLOCK))
        )
        groups = [g.with_roles(roles) for g in (levels, *self.groups[self.levels is not None :])]
        return self.replaced(columns=columns, warm_up=warm_up, groups=groups)

    def resized(self, n_features: int, n_classes: int, started: bool) -> Self:
        return self.replaced(
            columns=extended(self.columns, n_features, started),
            warm_up=self.warm_up and self.warm_up.widened(n_features),
            linear=self.linear.resized(n_features + 1, n_classes),
            groups=[group.resized(n_features, n_classes) for group in self.groups],
        )

    def rescale(self, factor: float) -> None:
        self.linear.rescale(factor)
        for group in self.groups:
            group.rescale(factor)

    @property
    def rows_to_recognise(self) -> int:
        """A linear model soon forgets a single row. Groups may remember one for long."""
        return (
            WARM_UP
            if self.warm_up
            else 2**15
            if len(self.groups) > (self.levels is not None)
            else 2**13
        )

    def check_room(self, X: Array) -> None:
        if self.may_outgrow:
            check_room(lambda rows: sum(group.floats_after(rows) for group in self.groups), X)
