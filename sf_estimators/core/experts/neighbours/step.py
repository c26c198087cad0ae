"""One row through both neighbour experts: forecast, train the settings, and remember it."""

import math
from typing import Any

import numpy as np

from ...columns.axis import HUGE
from ...columns.repeats import FRESH, novelty_of, scramble
from ...columns.rows import Rows
from ...mixtures.calibration import calibrate
from ...runtime.compiler import Array, Record, Singles, compiled
from .ask import Memory, Solved, ask, new_solved
from .coordinates import AGE, BASE, ROWS_PER_UNIT, note_point, place_row
from .local import WIDTHS

#: While young, the experts also practise on up to this many remembered rows for each new one.
PRACTICE, YOUTH = 4, 1024
#: Rows that have merged keep at most this weight, so that they can still change.
HEAVIEST = 64.0
#: The first weights of a class's evidence, in the order of `evidence`.
START = np.array([0.5, 0.0, 0.25, 0.0, 0.0, 0.25, 0.0])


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
    own: Memory,
    codes: Array,
    note: Record,
    weight: float,
    point: Singles,
    outputs: Array,
    same: int,
) -> None:
    progress, size = own.progress[0], len(own.remembered)
    i = same if same >= 0 else progress.rows % size
    entry, novelty = own.remembered[i], 1.0 if same < 0 else novelty_of(note)
    if same < 0:
        entry.key, entry.mass, entry.worth = note.key, 0.0, 0.0
        n_live = max(note_point(own.coordinates, codes, point, progress.rows), progress.varying)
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
        # A copy's base forecast has seen its target, so would pass for a very good feature.
        stays = 1 - novelty if own.coordinates[j].kind == BASE else 0.0
        own.points[j, i] = stays * own.points[j, i] + (1 - stays) * point[j]


@compiled
def _practise(own: Memory, lag: int, point: Singles, solved: Solved, mu: Array) -> None:
    """Train on remembered rows, each left out in turn with those that a late target hides."""
    rows, n = own.progress[0].rows, min(own.progress[0].rows, len(own.remembered))
    lag = min(lag, n // 4)
    for turn in range(min(YOUTH // rows, PRACTICE) if rows > 16 else 0):
        i: Any = np.int64(scramble(np.uint64(rows * PRACTICE + turn)) % np.uint64(n))
        for j in range(len(point)):
            point[j] = own.points[j, i]
        weight = min(own.remembered[i].worth, 1.0)
        ask(own, point, own.outputs[i], (i - lag, i + lag + 1), weight, solved, mu)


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
    own: Memory, codes: Array, z: Array, note: Record, base: Array, outputs: Array, point: Singles
) -> None:
    for c in range(len(base)):
        outputs[0, c], outputs[1, c] = note.y == c, base[c]
    position, rows = 4 * base[0] - 2, own.progress[0].rows
    if len(base) == 1:
        outputs[0, 0] = min(max((note.y - note.centre) / note.scale, -HUGE), HUGE)
        outputs[1, 0] = position = min(max((base[0] - note.centre) / note.scale, -HUGE), HUGE)
    # Ages count from the ring's latest turn, which keeps them exact in float32.
    age = (rows - 1) % len(own.remembered) + 1 if rows else 0
    place_row(own.coordinates, codes, z, position, age, point)


@compiled
def _write_numbers(
    own: Memory, note: Record, same: int, base: float, mu: Array, out: Array
) -> None:
    both, note.remoteness = (mu[0, 0] + mu[1, 0]) / 2, (mu[0, -1] + mu[1, -1]) / 2
    known = own.outputs[same, 0, 0] if same >= 0 and note.stratum != FRESH else both
    for e, value in enumerate((mu[0, 0], mu[1, 0], both, (both + base) / 2, known)):
        out[e] = note.centre + note.scale * value


def fresh_calibrators(n: int) -> Array:
    """Each holds its weights' covariance, and then the weights as a last row."""
    return np.tile(np.vstack([np.eye(len(START)), START]), (n, 1, 1))


@compiled
def evidence(base: Array, forecasts: Array, variances: Array, out: Array) -> None:
    for k in range(len(base)):
        out[k, 0] = math.log(max(base[k], 1e-6))
        for e in range(2):
            mu = min(max(forecasts[e, k], -1.0), 2.0)
            out[k, 3 * e + 1] = mu
            out[k, 3 * e + 2] = math.log(min(max(mu, 0.0), 1.0) + 0.02)
            out[k, 3 * e + 3] = mu * (1 - variances[e])


@compiled
def _calibrate(
    calibrator: Array, base: Array, mu: Array, y: float, weight: float, p: Array
) -> None:
    features = np.empty((len(base), len(START)))
    evidence(base, mu, mu[:, -1], features)
    calibrate(calibrator, features, int(y), weight, 1e-5, p if weight == 0 else np.empty(len(p)))


@compiled
def _step(own: Memory, calibrators: Any, rows: Rows, Z: Array, weight: float, out: Array) -> None:
    """Classes have a calibrator for fresh rows, and one for repeats; numbers have None."""
    point, work = np.empty(len(own.points), np.float32), np.empty((2, 2, len(own.means) + 1))
    solved = Solved(own.last.nearest, own.last.work, own.last.point)
    if not rows.is_private:
        solved = new_solved(len(point))
    progress, size, outputs, mu = own.progress[0], len(own.remembered), work[0], work[1]
    n, light, same, training = min(progress.rows, size), min(weight, 1.0), -1, 0.0
    lag = min(own.n_hidden, n // 2)
    for t in range(len(Z)):
        note, base = rows.notes[t], rows.base[t]
        _read_row(own, rows.codes[t], Z[t], note, base, outputs, point)
        same = position_of(own, note)
        training = light * novelty_of(note) * (n >= 16)  # a copy would teach that there is no noise
        ask(own, point, outputs, (0, 0), 0.0 if lag else training, solved, mu)
        if calibrators is None:
            _write_numbers(own, note, same, outputs[1, 0], mu, out[:, t, 0])
        else:
            _calibrate(calibrators[int(note.stratum != FRESH)], base, mu, 0.0, 0.0, out[0, t])
    if weight == 0:
        return

    note, base = rows.notes[0], rows.base[0]
    if lag:
        ask(own, point, outputs, (progress.rows - lag, progress.rows), training, solved, mu)
    if calibrators is not None:
        _calibrate(calibrators[int(note.kind != FRESH)], base, mu, note.y, light, out[0, 0])
        if same >= 0:
            # Left out, a copy stands in for a fresh row. An over-sampled class has few of those.
            ask(own, point, outputs, (same, same + 1), 0.0, solved, mu)
            _calibrate(calibrators[0], base, mu, note.y, light, out[0, 0])
    if same < 0:
        _note_errors(own, outputs, mu, light)
    turned = same < 0 and progress.rows > 0 and progress.rows % size == 0
    _remember(own, rows.codes[0], note, weight, point, outputs, same)
    for j in range(len(point) if turned else 0):
        for i in range(size if own.coordinates[j].kind == AGE else 0):
            own.points[j, i] -= size / ROWS_PER_UNIT
    if same < 0:
        _practise(own, lag, point, solved, mu)
    if len(point):
        solved.point[0] = np.nan  # the memory has changed
    note.due |= own.limit > size <= progress.rows + 1


@compiled
def step_numbers(own: Any, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
    _step(own, None, rows, Z, weight, out)


@compiled
def step_classes(own: Any, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
    _step(own, own.calibrators, rows, Z, weight, out)
