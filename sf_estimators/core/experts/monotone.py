"""The constrained numbers' effects: for each a curve that rises or falls, and a term for its gaps.

The families before this one are blind to those numbers. A Kalman filter adds the curves to their
forecast, beside the other columns' slopes, which take back what those had stood in for.
"""

import math
from typing import Any, Self

import numpy as np
import scipy

from ..columns.axis import extended, locate
from ..columns.repeats import Repeats, recognise, remember, row_key
from ..columns.roles import directions
from ..columns.rows import Rows
from ..columns.scaler import COLUMN, RANGE, Move, review, show_row
from ..mixtures.calibration import calibrate
from ..runtime.compiler import Array, Indices, Kernel, Records, compiled
from ..runtime.parts import array, field, lazy_field
from .family import Family
from .forest.blend import LEAST, NOISE, blend_number, keep_signs

#: A curve is a sum of ramps between these coordinates, each with a slope of 0 or more.
KNOTS = np.array([-64, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 64])
TERMS = len(KNOTS)
#: Prior variances: of a curve's common slope, of its bends, and of the base's weight. The other
#: columns' slopes share a variance of 1.
SLOPE, BEND, TRUST = 1.0, 0.05, 0.2
PRIOR = np.pad(np.full((TERMS - 1, TERMS - 1), SLOPE), (0, 1)) + BEND * np.eye(TERMS)
#: The filter's place 0 is for the noise. Then come the base, the curves, and the other columns.
BASE, CURVES = 1, 2
#: Forecasts move in steps of its inverse, which later rounding cannot reverse.
GRID = 2.0**30
#: The variance of a slope's step, over that of the noise.
DRIFT = 1e-4


@compiled
def _curves(own: Any, slots: Array, terms: Array) -> float:
    """Fill in the curves' terms, and return their sum with the filter's weights."""
    total = 0.0
    for c in range(len(own.slots)):
        value, first = slots[own.slots[c]], CURVES + c * TERMS
        z = own.signs[c] * locate(own.columns[c].axis, value)
        for i in range(TERMS):
            low, high = KNOTS[i], KNOTS[min(i + 1, TERMS - 1)]
            ramp = min(max(z, low), high) - min(max(0.0, low), high)
            terms[first + i] = ramp if high > low else math.isnan(value)
            total += terms[first + i] * own.filter[-1, first + i]
    return total


@compiled
def prepare(own: Any, rows: Rows) -> float:
    """Return the part of a learned row's target that the blind families are not to explain.

    To them, rows that differ only in constrained numbers are repeats. So copies are told here.
    """
    note, repeat = rows.notes[0], recognise(own.repeats, row_key(rows.slots[0]))
    remember(own.repeats, repeat, note.given_y)
    note.target, note.worth, note.chance = repeat.target, repeat.worth, repeat.chance
    lift = note.scale * _curves(own, rows.slots[0], np.empty(len(own.filter)))
    gap = note.y - note.centre  # a far value must not pass a wild target on to those families
    most = max(abs(gap), RANGE / 2 * note.scale)
    return 0.0 if own.n_classes else min(max(lift, gap - most), gap + most)


@compiled
def _snapped(value: float) -> float:
    return np.rint(min(max(value, -1e12), 1e12) * GRID) / GRID


@compiled
def _follow_step(own: Any, rows: Rows, base: float, weight: float) -> None:
    """Keep the slopes' signs, and watch the scales. With drift, a curve's common slope may move."""
    keep_signs(own.filter, own.ramps)
    drift = own.drifts * DRIFT * weight * (4.0 if own.n_classes else own.filter[NOISE])
    values = np.empty(len(own.slots))
    for c in range(len(values)):
        values[c] = rows.slots[0, own.slots[c]]
        ramps = slice(CURVES + c * TERMS, CURVES + (c + 1) * TERMS - 1)
        for row in own.filter[ramps]:
            for i in range(ramps.start, ramps.stop):
                row[i] += drift
    rows.notes[0].due |= show_row(own.columns, values, int(own.moments[0]))
    for power in range(3):
        own.moments[power] += base**power


@compiled
def _step(own: Any, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
    both = np.zeros((2, own.filter.shape[1]))  # each class's terms, of which the first has none
    terms, weight = both[1], min(weight * rows.notes[0].chance, 100.0)
    for t in range(len(Z)):
        note, base, p = rows.notes[t], rows.base[t], out[0, t]
        lift = _curves(own, rows.slots[t], terms)
        for j in range(Z.shape[1]):
            terms[len(terms) - Z.shape[1] + j] = min(max(Z[t, j], -RANGE), RANGE)
        if own.n_classes:
            terms[BASE] = math.log((base[1] + LEAST) / (base[0] + LEAST))
            calibrate(own.filter, both, int(note.y), weight, 0.0, p)
            p[1] = min(max(_snapped(p[1]), 1 / GRID), 1 - 1 / GRID)
            p[0] = 1 - p[1]
            continue
        terms[BASE] = _snapped((base[0] - note.centre) / note.scale)
        y = _snapped((note.y - note.centre) / note.scale)
        score = blend_number(own.filter, 0.0, terms[1:].reshape(-1, 1), y, weight, 0.0)
        note.linear += note.scale * lift
        for e in range(len(rows.forecasts)):
            rows.forecasts[e, t, 0] += note.scale * _snapped(lift)
        p[0] = note.centre + note.scale * _snapped(score)
    if weight > 0:
        _follow_step(own, rows, terms[BASE], weight)


class Monotone(Family):
    builds_on_base, memorises = True, False
    n_classes: int = field()
    drifts: bool = field()
    #: Each curve's slot and direction, and its own scaler.
    slots: Indices = array("n_curves", dtype=np.int64)
    signs: Indices = array("n_curves", dtype=np.int64)
    columns: Records = array("n_curves", dtype=COLUMN)
    #: The weights' covariance, and then the weights as a last row.
    filter: Array = array("n_terms + 1", "n_terms")
    #: The sums of 1, of the base and of its square, for the importances.
    moments: Array = array(3)
    repeats: Repeats = field()

    def __init__(self, n_classes: int, drifts: bool, n_curves: int = 0) -> None:
        self.n_classes, self.drifts, self.repeats = n_classes, drifts, Repeats(2**15)
        self.slots, self.signs = np.zeros((2, n_curves), np.int64)
        self.columns, self.moments = extended(np.zeros(0, COLUMN), n_curves, False), np.zeros(3)
        covariance = scipy.linalg.block_diag(0.0, TRUST, *[PRIOR] * n_curves, 1.0)
        self.filter = np.vstack([covariance, np.arange(len(covariance)) == BASE])

    @lazy_field
    def ramps(self) -> Indices:
        return (CURVES + TERMS * np.arange(len(self.slots))[:, None] + range(TERMS - 1)).ravel()

    def _without_rows(self) -> dict[str, Any]:
        columns = np.zeros_like(self.columns)
        columns["axis"] = self.columns["axis"]
        return {"columns": columns}

    def names(self) -> list[str]:
        return ["monotone curves"]

    def step_kernel(self) -> Kernel:
        return _step

    def _forget(self, first: int, prior: Array) -> None:
        span = slice(first, first + len(prior))
        self.filter[span] = self.filter[:, span] = 0.0
        self.filter[span, span] = prior

    def upkeep(self) -> None:
        for move in review(self.columns, int(self.moments[0])):
            self._forget(CURVES + (move.position - 1) * TERMS, PRIOR)

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        if n_classes > 2:
            raise ValueError("monotonic_cst is for two classes only, but there are more.")
        slots = np.flatnonzero(directions(roles))
        own = self if len(self.slots) else type(self)(n_classes, self.drifts, len(slots))
        extra = CURVES + TERMS * len(slots) + 1 + len(roles) - (n := own.filter.shape[1])
        wide = np.insert(np.pad(own.filter, [(0, 0), (0, extra)]), [n] * extra, 0.0, axis=0)
        own = own.replaced(slots=slots, signs=directions(roles)[slots], filter=wide)
        own._forget(n, np.eye(extra) / max(len(roles), 1))
        return own

    def restarted(self, columns: Records) -> Self:
        fresh = type(self)(self.n_classes, self.drifts, len(self.slots))
        return fresh.replaced(columns=columns[self.slots])

    def follow(self, move: Move, columns: Records) -> None:
        n = len(columns)
        self._forget(self.filter.shape[1] - n - 1 + move.position, np.eye(1) / n)

    def importances(self, before: Array, weights: Array) -> Array:
        """Set each curve's rise over a typical step beside the spread of the base."""
        _, mean, square = self.moments / max(self.moments[0], 1.0)
        shares = abs(square - mean**2) ** 0.5 * before / (before.sum() or 1.0)
        steps = np.diff(KNOTS.clip(-1, 1)) / 2
        shares[self.slots] = self.filter[-1, self.ramps].reshape(-1, len(steps)) @ steps
        return shares
