"""The neighbour experts as a family: their memory, and its upkeep."""

import math
from typing import Self

import numpy as np

from ...columns.scaler import Move
from ...runtime.compiler import Array, Indices, Kernel, Records, compiled
from ...runtime.parts import array, require
from ..family import Family
from .ask import PROGRESS, REMEMBERED, Memory
from .coordinates import BASE, SCALED, layout, squashed
from .local import WIDTHS
from .step import START, fresh_calibrators, step_classes, step_numbers


@compiled
def _move(values: Array, shift: float, stretch: float) -> None:
    for i in range(len(values)):
        values[i] = squashed((2 * math.sinh(values[i] / 2) - shift) / stretch)


class Neighbours(Memory, Family):
    builds_on_base = True
    roles: Indices = array("n_columns", dtype=np.int64)
    calibrators: Array = array(2, len(START) + 1, len(START))

    def __init__(self, limit: int, n_classes: int, drift: bool, horizon: int) -> None:
        self.limit, self.n_classes, self.drift, self.horizon = limit, n_classes, drift, horizon
        self.roles, self.n_hidden = np.zeros(0, np.int64), 0
        self._start(0)

    def _start(self, n_varying: int) -> None:
        self.coordinates = layout(self.roles, self.n_classes, self.drift)
        d, size, n_outputs = len(self.coordinates), 0, max(self.n_classes, 1)
        self.settings = np.tile([math.log(0.3), 0.7, *[0.0] * d], (2, 1))
        self.squares = np.zeros_like(self.settings)
        self.progress = np.zeros(1, PROGRESS)
        self.progress["varying"] = n_varying + 1
        self.calibrators, self.means = fresh_calibrators(2), np.zeros(n_outputs)
        self.points = np.zeros((d, size), np.float32)
        self.remembered = np.zeros(size, REMEMBERED)
        self.outputs = np.zeros((size, 2, n_outputs))
        self._derive()

    def _derive(self) -> None:
        """Until the memory is full it has room to spare, so that it does not turn."""
        size, rows = len(self.remembered), int(self.progress["rows"][0])
        if size < self.limit and size <= rows + 1:
            extra = min(max(2 * rows + 2, 64), self.limit) - size
            self.points = np.pad(self.points, [(0, 0), (0, extra)])
            self.remembered = np.concatenate(
                [self.remembered, np.zeros(extra, REMEMBERED)], dtype=REMEMBERED
            )
            self.outputs = np.pad(self.outputs, [(0, extra), (0, 0), (0, 0)])

    def _check(self) -> None:
        places, names = layout(self.roles, self.n_classes, self.drift), ["kind", "source"]
        alike = np.array_equal(self.coordinates[names], places[names])
        require(alike, "the columns and the coordinates")

    def names(self) -> list[str]:
        kinds = ("rough", "smooth", "both", "both and linear", "same row")
        return ["neighbours"] if self.n_classes else [f"neighbours({kind})" for kind in kinds]

    def step_kernel(self) -> Kernel:
        return step_classes if self.n_classes else step_numbers

    def upkeep(self) -> None:
        if self.limit > len(self.remembered) <= self.progress["rows"][0] + 1:
            self.become(self.replaced())

    def expect_late_targets(self) -> None:
        self.become(self.replaced(n_hidden=min(self.horizon - 1, self.limit)))

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        places, old = layout(roles, n_classes, self.drift), self.coordinates
        known = {place: j for j, place in enumerate(old[["kind", "source"]].tolist())}
        origins = np.array([known.get(p, -1) for p in places[["kind", "source"]].tolist()], int)
        kept = origins >= 0
        settings = np.zeros((2, WIDTHS + len(places)))
        squares = np.zeros_like(settings)
        points = np.zeros((len(places), self.points.shape[1]), np.float32)
        places[kept], points[kept] = old[origins[kept]], self.points[origins[kept]]
        for new, before in ((settings, self.settings), (squares, self.squares)):
            new[:, :WIDTHS] = before[:, :WIDTHS]
            new[:, WIDTHS:][:, kept] = before[:, WIDTHS + origins[kept]]
        extra = n_classes - self.n_classes
        return self.replaced(
            roles=roles.copy(),
            n_classes=n_classes,
            coordinates=places,
            settings=settings,
            squares=squares,
            points=points,
            means=np.pad(self.means, (0, extra)),
            outputs=np.pad(self.outputs, [(0, 0), (0, 0), (0, extra)]) if extra else self.outputs,
        )

    def restarted(self, columns: Records) -> Self:
        fresh = self.replaced()
        fresh._start(int((columns["axis"]["scale"] > 0).sum()))
        return fresh

    def follow(self, move: Move, columns: Records) -> None:
        places = self.coordinates
        (j,) = np.flatnonzero((places["kind"] == SCALED) & (places["source"] == move.position - 1))
        if not move.keeps_the_past:  # the old values are as good as missing
            self.points[j] = places["trend"][j] = 0.0
            return
        places["trend"][j] *= move.stretch
        _move(self.points[j], move.shift, move.stretch)
        widths = self.settings[:, WIDTHS + j] + np.array([1, 2]) * math.log(move.stretch)
        self.settings[:, WIDTHS + j] = widths.clip(-12, 8)

    def follow_trend(self, slopes: Array) -> None:
        self.coordinates["trend"][self.coordinates["kind"] == SCALED] = slopes

    def rescale(self, factor: float) -> None:
        self.last.point[:1] = np.nan
        for name in ("mass", "worth"):
            self.remembered[name] = np.maximum(factor * self.remembered[name], 1e-100)
        self.progress["mass"] *= factor
        # What light rows taught is to be unlearned quickly.
        self.progress["steps"] *= min(factor, 1.0)
        covariances = self.calibrators[:, :-1]
        covariances += (1 - min(factor, 1.0)) ** 4 * (np.eye(len(START)) - covariances)

    def floats_after(self, X: Array) -> int:
        rows = min(int(self.progress["rows"][0]) + X.shape[0], self.limit)
        return rows * (len(self.points) // 2 + 3 + 2 * len(self.means))

    def importances(self, before: Array, weights: Array) -> Array:
        """Blend the linear experts' shares of the columns with those of the learned widths.

        Each side counts by the error that it removes.
        """
        progress, places = self.progress[0], self.coordinates
        linear = before / (before.sum() or 1.0)
        amplitudes = (
            np.exp(self.settings[:, WIDTHS:] / [[1], [2]]) * places["spread"] * places["live"]
        )
        gains = (min(progress["base_error"], progress["mean_error"]) - progress["own_errors"]).clip(
            0
        )
        amplitudes = (
            gains**2 @ (amplitudes / amplitudes.sum(axis=1, keepdims=True).clip(1e-300)) ** 2
        )
        own = places["source"] >= 0
        shares = np.bincount(places["source"][own], amplitudes[own], len(linear))
        shares = shares + linear * amplitudes[places["kind"] == BASE].sum()
        by_base = max(progress["mean_error"] - progress["base_error"], 0.0)
        by_us = gains.max()
        return by_base * linear + by_us * shares / (shares.sum() or 1.0) if by_us else linear
