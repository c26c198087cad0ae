"""One row through both neighbour experts: forecast, train the settings, and remember it.

An *output* is the target over its scale, or a class's indicator.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...columns.axis import HUGE
from ...columns.repeats import FRESH, novelty_of, scramble
from ...columns.rows import Rows
from ...runtime.compiler import (
    Array,
    Indices,
    Record,
    Records,
    Singles,
    compiled,
)
from ...runtime.saving import record
from . import local
from .calibration import START, calibrate, evidence
from .coordinates import AGE, ROWS_PER_UNIT, note_point, place_row
from .local import NOISE, RHO, WIDTHS
from .search import scan, select

#: With the row itself, a whole number of vectors.
NEIGHBOURS = 47
#: While young, the experts also practise on up to this many remembered rows for each new one.
PRACTICE, YOUTH = 4, 1024
#: Rows that have merged keep at most this weight, so that they can still change.
HEAVIEST = 64.0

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


class Memory(NamedTuple):
    progress: Records
    coordinates: Records
    #: For each expert.
    settings: Array
    squares: Array
    means: Array
    #: A ring, with a column for each row.
    points: Singles
    remembered: Records
    #: For each row: its outputs, and their base forecasts from before it was learned.
    outputs: Array


@compiled
def _local_forecast(
    own: Memory,
    e: int,
    nearest: Indices,
    point: Singles,
    weights: Array,
    outputs: Array,
    weight: float,
    mu: Array,
) -> float:
    """Fill `mu` with expert e's forecast, and return its variance. Train if there is a weight."""
    k, d, smooth, settings = len(nearest), len(point), e == 1, own.settings[e]
    near, matrices, vectors = (
        np.empty((d, k + 1)),
        np.empty((2, k + 1, k + 1)),
        np.zeros((2, k + 1)),
    )
    factor, slopes, alpha, beta = matrices[0], matrices[1], vectors[0], vectors[1]
    noise, rho = math.exp(settings[NOISE]), settings[RHO]
    for j in range(d):
        near[j, k] = point[j]
        for a in range(k):
            near[j, a] = own.points[j, nearest[a]]
    local.similarities(own.coordinates, near, weights, smooth, factor, slopes)
    for a in range(k):
        factor[a, a] += noise / own.remembered[nearest[a]].worth
    factor[k, k] = 1 + noise
    local.factorise(factor)
    for a in range(k):
        beta[a] = factor[a, k]
    local.back_substitute(factor, beta)

    gradient = np.zeros(len(settings))
    for c in range(len(mu)):
        mean, fitted, rest = own.means[c], 0.0, outputs[1, c] - own.means[c]
        for a in range(k):
            fitted += beta[a] * (own.outputs[nearest[a], 0, c] - mean)
            rest -= beta[a] * (own.outputs[nearest[a], 1, c] - mean)
        mu[c] = mean + fitted + rho * rest
        error = mu[c] - outputs[0, c]
        gradient[RHO] += error * rest
        for a in range(k if weight > 0 else 0):
            past = own.outputs[nearest[a]]
            alpha[a] += error * (past[0, c] - mean - rho * (past[1, c] - mean))
    if weight > 0:
        local.solve(factor, alpha)
        for a in range(k):
            gradient[NOISE] -= noise / own.remembered[nearest[a]].worth * alpha[a] * beta[a]
        beta[k] = -1.0
        local.width_gradient(
            own.coordinates, near, weights, smooth, slopes, alpha, beta, gradient[WIDTHS:]
        )
        local.descend(settings, own.squares[e], gradient, own.progress[0].steps, weight)
    return factor[k, k] / (1 + noise)


@compiled
def _ask(
    own: Memory, point: Singles, outputs: Array, first: int, skip: int, weight: float, mu: Array
) -> None:
    """Forecast from all but `skip` rows of the ring, from position `first` on.

    `mu` gets each expert's forecasts of the outputs, and then their variance.
    """
    rows, size, weights = own.progress[0].rows, len(own.remembered), np.empty((2, len(point)))
    distances, nearest = np.empty((2, min(rows, size)), np.float32), np.empty(NEIGHBOURS, np.int64)
    for e in range(2):
        for j in range(len(point)):
            weights[e, j] = math.exp(own.settings[e, WIDTHS + j])
    scan(own.coordinates, own.points, point, weights, distances)
    if weight > 0:
        own.progress[0].steps += weight
    for e in range(2):
        for i in range(first, first + skip):
            distances[e, i % distances.shape[1]] = np.inf
        k = select(distances[e], (rows - 1) % size if rows else -1, nearest)
        mu[e, -1] = _local_forecast(
            own, e, nearest[:k], point, weights[e], outputs, weight, mu[e][:-1]
        )


@compiled
def position_of(own: Memory, note: Record) -> int:
    """Return where a row with the same features is remembered; -1 if none is."""
    n = min(own.progress[0].rows, len(own.remembered))
    for i in range(n if note.kind != FRESH else 0):
        if own.remembered[i].key == note.key:
            return i
    return -1


@compiled
def _remember(
    own: Memory, raw: Array, note: Record, weight: float, point: Singles, outputs: Array, twin: int
) -> None:
    progress, size = own.progress[0], len(own.remembered)
    i = twin if twin >= 0 else progress.rows % size
    entry, novelty = own.remembered[i], 1.0 if twin < 0 else novelty_of(note)
    if twin < 0:
        entry.key, entry.mass, entry.worth = note.key, 0.0, 0.0
        n_live = max(note_point(own.coordinates, raw, point, progress.rows), progress.varying)
        for j in range(len(point)):
            for e in range(2):
                if own.squares[e, WIDTHS + j] == 0:  # not yet trained
                    own.settings[e, WIDTHS + j] = -math.log(2 * n_live)
        progress.rows += 1
    entry.mass = min(entry.mass, HEAVIEST) + weight
    entry.worth = min(entry.worth, HEAVIEST) + max(weight * novelty, 1e-100)
    progress.mass += weight
    for c in range(len(own.means)):
        own.means[c] += (outputs[0, c] - own.means[c]) * weight / progress.mass
        for side in range(2):
            share = weight / entry.mass * (novelty if side else 1.0)
            kept = (1 - share) * own.outputs[i, side, c]
            own.outputs[i, side, c] = kept + share * outputs[side, c]
    for j in range(len(point)):
        own.points[j, i] = point[j]


@compiled
def _practise(own: Memory, lag: int, point: Singles, mu: Array) -> None:
    """Train on remembered rows, each left out in turn with those that a late target hides."""
    rows, n = own.progress[0].rows, min(own.progress[0].rows, len(own.remembered))
    lag = min(lag, n // 4)
    for turn in range(min(YOUTH // rows, PRACTICE) if rows > 16 else 0):
        i: Any = np.int64(scramble(np.uint64(rows * PRACTICE + turn)) % np.uint64(n))
        for j in range(len(point)):
            point[j] = own.points[j, i]
        _ask(
            own, point, own.outputs[i], i - lag, 2 * lag + 1, min(own.remembered[i].worth, 1.0), mu
        )


@compiled
def _note_errors(own: Memory, outputs: Array, mu: Array, weight: float) -> None:
    progress, keep = own.progress[0], 1 - weight * max(4 / (own.progress[0].rows + 4), 1e-3)
    progress.mean_error *= keep
    progress.base_error *= keep
    for e in range(2):
        progress.own_errors[e] *= keep
    for c in range(len(own.means)):
        progress.mean_error += weight * (own.means[c] - outputs[0, c]) ** 2
        progress.base_error += weight * (outputs[1, c] - outputs[0, c]) ** 2
        for e in range(2):
            progress.own_errors[e] += weight * (mu[e, c] - outputs[0, c]) ** 2


@compiled
def _read_row(
    own: Memory, raw: Array, z: Array, note: Record, base: Array, outputs: Array, point: Singles
) -> None:
    for c in range(len(base)):
        outputs[0, c], outputs[1, c] = note.y == c, base[c]
    position, rows = 4 * base[0] - 2, own.progress[0].rows
    if len(base) == 1:
        outputs[0, 0] = min(max((note.y - note.centre) / note.scale, -HUGE), HUGE)
        outputs[1, 0] = position = min(max((base[0] - note.centre) / note.scale, -HUGE), HUGE)
    # Ages count from the ring's latest turn, which keeps them exact in float32.
    age = (rows - 1) % len(own.remembered) + 1 if rows else 0
    place_row(own.coordinates, raw, z, position, age, point)


@compiled
def _write_numbers(
    own: Memory, note: Record, twin: int, base: float, mu: Array, out: Array
) -> None:
    both = (mu[0, 0] + mu[1, 0]) / 2
    known = own.outputs[twin, 0, 0] if twin >= 0 and note.stratum != FRESH else both
    for e, value in enumerate((mu[0, 0], mu[1, 0], both, (both + base) / 2, known)):
        out[e] = note.centre + note.scale * value


@compiled
def _calibrate(
    calibrator: Array, base: Array, mu: Array, y: float, weight: float, p: Array
) -> None:
    features = np.empty((len(base), len(START)))
    evidence(base, mu, mu[:, -1], features)
    calibrate(calibrator, features, int(y), weight, p if weight == 0 else np.empty(len(p)))


@compiled
def step(
    own: Memory,
    calibrators: Array | None,
    rows: Rows,
    lag: int,
    point: Singles,
    work: Array,
    out: Array,
) -> None:
    """Write the forecasts, and learn. Training does without the latest `lag` rows.

    Classes have a calibrator for fresh rows, and one for repeats. `work` has two arrays of two
    rows, each with room for the outputs and one more.
    """
    progress, size, outputs, mu = own.progress[0], len(own.remembered), work[0], work[1]
    n, light, twin, training = min(progress.rows, size), min(rows.weight, 1.0), -1, 0.0
    lag = min(lag, n // 2)
    for t in range(len(rows.Z)):
        note, base = rows.notes[t], rows.base[t]
        _read_row(own, rows.raw[t], rows.Z[t], note, base, outputs, point)
        twin = position_of(own, note)
        training = light * novelty_of(note) * (n >= 16)  # a copy would teach that there is no noise
        _ask(own, point, outputs, 0, 0, 0.0 if lag else training, mu)
        if calibrators is None:
            _write_numbers(own, note, twin, outputs[1, 0], mu, out[:, t, 0])
        else:
            _calibrate(calibrators[int(note.stratum != FRESH)], base, mu, 0.0, 0.0, out[0, t])
    if rows.weight == 0:
        return

    note, base = rows.notes[0], rows.base[0]
    if lag:
        _ask(own, point, outputs, progress.rows - lag, lag, training, mu)
    if calibrators is not None:
        _calibrate(calibrators[int(note.kind != FRESH)], base, mu, note.y, light, out[0, 0])
        if twin >= 0:
            # Left out, a copy stands in for a fresh row. An over-sampled class has few of those.
            _ask(own, point, outputs, twin, 1, 0.0, mu)
            _calibrate(calibrators[0], base, mu, note.y, light, out[0, 0])
    if twin < 0:
        _note_errors(own, outputs, mu, light)
    turned = twin < 0 and progress.rows > 0 and progress.rows % size == 0
    _remember(own, rows.raw[0], note, rows.weight, point, outputs, twin)
    for j in range(len(point) if turned else 0):
        for i in range(size if own.coordinates[j].kind == AGE else 0):
            own.points[j, i] -= size / ROWS_PER_UNIT
    if twin < 0:
        _practise(own, lag, point, mu)


#: A kernel's `direct` takes one set of types.
step_classes = compiled(step.function)
