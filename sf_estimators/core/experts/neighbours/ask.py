"""The memory, and both experts' forecasts from the rows in it that are nearest to a point.

An *output* is the target over its scale, or a class's indicator.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.compiler import Array, Indices, Records, Singles, compiled, unsigned, vectorised
from ...runtime.parts import Part, array, bundle, field, lazy_field, record
from . import local
from .coordinates import COORDINATE
from .local import DOUBLES, GROUPS, NOISE, RHO, WIDTHS, scan, select

#: The neighbours and the row itself.
NEAR = 3 * DOUBLES

#: `mass` is the weight behind a remembered row's outputs, and `worth` the part that is no copy.
REMEMBERED = record(key=np.int64, mass=float, worth=float)
#: `varying` is how many coordinates are expected to be live.
#: The errors are fading sums of squares: of the mean output, of the base, and of each expert.
PROGRESS = record(
    rows=np.int64,
    varying=np.int64,
    steps=float,
    mass=float,
    mean_error=float,
    base_error=float,
    own_errors=(float, 2),
)


class Memory(Part):
    """What the neighbours' kernels read. It holds the latest `limit` distinct rows."""

    limit: int = field()
    #: Training does without this many of the latest rows, whose targets a horizon would hide.
    n_hidden: int = field()
    progress: Records = array(1, dtype=PROGRESS)
    coordinates: Records = array("n_coordinates", dtype=COORDINATE)
    #: For each expert: its settings, and their gradients' mean squares.
    settings: Array = array(2, f"n_coordinates + {WIDTHS}")
    squares: Array = array(2, f"n_coordinates + {WIDTHS}")
    means: Array = array("n_outputs")
    #: A ring, stored by coordinate so that a scan vectorises.
    points: Singles = array("n_coordinates", "n_remembered", dtype=np.float32, spare=True)
    remembered: Records = array("n_remembered", dtype=REMEMBERED, spare=True)
    #: For each row: its outputs, and their base forecasts from before it was learned.
    outputs: Array = array("n_remembered", 2, "n_outputs", spare=True)

    @property
    def n_remembered(self) -> int:
        return min(int(self.progress["rows"][0]), self.limit)

    @lazy_field
    def last(self) -> Any:
        """The work of the last forecast, which learning that row can use. It changes no result."""
        return bundle(**_new_solved(len(self.points))._asdict())


class Solved(NamedTuple):
    """For each expert, the work on a point that does not depend on its target."""

    #: The neighbours, and last their number.
    nearest: Indices
    #: Room for the factor, the kernel's slopes and beta; and then the coordinates of all the rows.
    work: Array
    point: Singles


def _new_solved(d: int) -> Solved:
    nowhere = np.empty(d, np.float32)
    if d:
        nowhere[0] = np.nan
    return Solved(np.empty((2, NEAR), np.int64), np.empty((2, 2 * NEAR + 1 + d, NEAR)), nowhere)


new_solved = compiled(_new_solved)


@vectorised
def _local_solve(
    own: Memory, e: int, nearest: Indices, point: Singles, weights: Array, work: Array
) -> None:
    k, noise = len(nearest), math.exp(own.settings[e, NOISE])
    factor, slopes = work[: k + 1], work[NEAR : NEAR + k + 1]
    beta, near = work[2 * NEAR], work[2 * NEAR + 1 :]
    for j in range(len(point)):
        for a in range(unsigned(k)):
            near[j, a] = own.points[j, unsigned(nearest[a])]
        for a in range(k, NEAR):
            near[j, a] = point[j]
    local.similarities(own.coordinates, near, weights, e == 1, factor, slopes)
    for a in range(k):
        factor[a, a] += noise / own.remembered[nearest[a]].worth
    factor[k, k] = 1 + noise
    local.factorise(factor)
    for a in range(NEAR):
        beta[a] = factor[a, k] if a < k else 0.0
    local.back_substitute(factor, beta)


@compiled
def _local_forecast(
    own: Memory, e: int, nearest: Indices, work: Array, outputs: Array, weight: float, mu: Array
) -> None:
    """Fill `mu` with expert e's forecasts and their variance. Train if there is a weight."""
    k, settings = len(nearest), own.settings[e]
    factor, slopes = work[: k + 1], work[NEAR : NEAR + k + 1]
    beta, near = work[2 * NEAR], work[2 * NEAR + 1 :]
    noise, rho = math.exp(settings[NOISE]), settings[RHO]
    alpha, gradient = np.zeros(NEAR), np.zeros(len(settings))
    # A trend in time is built on whatever rho is, as a future row's neighbours all lie before it.
    trends = np.zeros(k + 1)
    for j in range(len(own.coordinates)):
        slope, middle = own.coordinates[j].trend, own.coordinates[j].mean
        for a in range(k + 1 if slope else 0):
            trends[a] += slope * 2 * (math.sinh(near[j, a] / 2) - math.sinh(middle / 2))
    for c in range(len(own.means)):
        mean = own.means[c]
        fitted, rest = trends[k], outputs[1, c] - mean - trends[k]
        for a in range(k):
            fitted += beta[a] * (own.outputs[nearest[a], 0, c] - mean - trends[a])
            rest -= beta[a] * (own.outputs[nearest[a], 1, c] - mean - trends[a])
        mu[c] = mean + fitted + rho * rest
        error = mu[c] - outputs[0, c]
        gradient[RHO] += error * rest
        for a in range(k if weight > 0 else 0):
            past = own.outputs[nearest[a]]
            level = mean + trends[a]
            alpha[a] += error * (past[0, c] - level - rho * (past[1, c] - level))
    mu[-1] = factor[k, k] / (1 + noise)
    if weight > 0:
        local.solve(factor, alpha)
        for a in range(k):
            gradient[NOISE] -= noise / own.remembered[nearest[a]].worth * alpha[a] * beta[a]
        beta[k] = -1.0
        local.width_gradient(own.coordinates, near, e == 1, slopes, alpha, beta, gradient[WIDTHS:])
        for j in range(WIDTHS, len(settings)):
            gradient[j] *= math.exp(settings[j])
        local.descend(settings, own.squares[e], gradient, own.progress[0].steps, weight)


@compiled
def ask(
    own: Memory,
    point: Singles,
    outputs: Array,
    hidden: tuple,
    weight: float,
    solved: Solved,
    mu: Array,
) -> None:
    """Forecast from all rows but the `hidden` span of the ring. The same point is solved once."""
    rows, size, d = own.progress[0].rows, len(own.remembered), len(point)
    known, whole = d > 0, hidden[0] == hidden[1]
    for j in range(d):
        known &= whole and solved.point[j] == point[j]
        solved.point[j] = point[j] if whole and weight == 0 else np.nan
    n, weights = min(rows, size), np.empty((2, d))
    distances = np.empty((2, n + -n % GROUPS), np.float32)
    if not known:
        for e in range(2):
            for j in range(d):
                weights[e, j] = math.exp(own.settings[e, WIDTHS + j])
        scan(own.coordinates, own.points, point, weights, n, distances)
    if weight > 0:
        own.progress[0].steps += weight
    for e in range(2):
        nearest = solved.nearest[e]
        if not known:
            for i in range(hidden[0], hidden[1]):
                distances[e, i % n] = np.inf
            nearest[-1] = select(distances[e], (rows - 1) % size if rows else -1, nearest[:-1])
        k, work = nearest[-1], solved.work[e]
        if not known:
            _local_solve(own, e, nearest[:k], point, weights[e], work)
        _local_forecast(own, e, nearest[:k], work, outputs, weight, mu[e])
