"""How much more a forecast errs for what its row does not tell, or the model has not seen.

Past errors were made on rows like the past ones. Some of what the model knows may not apply to a
new row, and that part is added back to the error. It has two parts:

- each column's linear effect, which is lost with a gap or a new level;
- what the nonlinear experts gain over the linear ones, which is also lost beyond a column's range
  and far from all neighbours.
"""

import math
from typing import Any

import numpy as np

from ..columns.axis import locate
from ..columns.outliers import MARGIN
from ..columns.roles import CATEGORY, CLOCK, CYCLE
from ..columns.scaler import coordinate_deviations
from ..runtime.compiler import Array, Record, Records, compiled
from ..runtime.parts import record
from .noise import MEAN, OWN, SIZE

#: Recent means: of the mixture's absolute error, of the linear experts', and of a row's remoteness.
FAMILIAR = record(rows=np.int64, error=float, linear_error=float, remoteness=float)
#: What a model knows of a column.
KNOWN = record(
    effect=float,  # the deviation of its linear effect
    share=float,  # of the nonlinear experts' gain
    is_usual=np.int64,  # whether it is lacking too seldom for the noise model to learn that
    noise=float,  # what that model adds to the logarithm of the size, for a lack
    wander=float,  # a timestamp's: the size of the error that the seasons' effects may bring
)
YEAR = 365.25 * 86_400
#: A normal law's deviation, over its mean size.
NORMAL = math.sqrt(math.pi / 2)


@compiled
def note_familiar(familiar: Record, note: Record) -> None:
    familiar.rows += 1
    rate = max(4 / (familiar.rows + 3), 1e-3)
    familiar.error += rate * (abs(note.y - note.mixed) - familiar.error)
    familiar.linear_error += rate * (abs(note.y - note.linear) - familiar.linear_error)
    familiar.remoteness += rate * (note.remoteness - familiar.remoteness)


@compiled
def _beyond(column: Record, z: float) -> float:
    """Return how many of its ranges a coordinate is from those that were learned."""
    excess = max(z - column.most, column.least - z, 0.0)
    return excess / (column.most - column.least) if column.most > column.least else 0.0


@compiled
def _lost(
    own: Any, known: Records, rows: Any, unknown: Array, t: int, linear_error: float
) -> tuple[float, float, float]:
    """Return what a row loses: linear effects, a share of the nonlinear gain, and a log size."""
    familiar, columns, note = own.state[0].familiar, own.encoder.columns, rows.notes[t]
    linear = share = foreseen = 0.0
    if note.remoteness > familiar.remoteness > 0:
        share = (1 - familiar.remoteness / note.remoteness) ** 3
    for j in range(len(columns)):
        z, effect = rows.Z[t, j + 1], known[j].effect
        refused = z == 0 and locate(columns[j].axis, rows.X[t, j]) != 0
        if refused or (known[j].is_usual and unknown[t, j] > 0.9):
            linear = math.hypot(linear, effect / NORMAL)
            share += known[j].share
            foreseen += unknown[t, j] * known[j].noise
        elif not columns[j].least <= z <= columns[j].most:
            # A line may bend by as much as the noise hid within its range.
            far = _beyond(columns[j], z)
            lost = min(far / MARGIN, 1.0)
            linear = math.hypot(linear, 3 * far * min(effect, linear_error))
            linear = math.hypot(linear, lost * known[j].wander)
            share += lost * known[j].share
    return linear, min(share, 1.0), foreseen


@compiled
def add_doubt(own: Any, known: Records, rows: Any, unknown: Array, outlooks: Records) -> None:
    """Fill in the `doubt` of rows that a regressor has forecast, given their `unknown` features."""
    familiar, errors = own.state[0].familiar, own.aggregator.sketch.errors
    error, linear_error = familiar.error, familiar.linear_error
    if error == 0:  # it was merged, or saved by an earlier release
        error = linear_error = errors[0].size
    gain = math.sqrt(max((linear_error / error) ** 2 - 1, 0.0))
    for t in range(len(outlooks)):
        note, outlook = rows.notes[t], outlooks[t]
        size = outlook.size * errors[outlook.stratum].size
        linear, share, foreseen = _lost(own, known, rows, unknown, t, linear_error)
        if not (size > 0 and error > 0 and linear + share > 0):
            continue
        # That a row's error is small is also knowledge that may not apply.
        plain = size * math.exp(-foreseen)
        plain += min(share + linear / error, 1.0) * max(error - plain, 0.0)
        nonlinear = math.sqrt(share) * math.hypot(gain * plain, note.mixed - note.linear)
        wide = math.hypot(plain, math.hypot(linear, nonlinear))
        outlook.doubt = wide * math.sqrt(1 - (size / wide) ** 2) if wide > size else 0.0


@np.errstate(all="ignore")
def knowledge(learner: Any) -> Records:
    """Return what a regressor knows of each column."""
    columns, roles, linear = learner.encoder.columns, learner.encoder.roles, learner.pool.linear
    known = np.zeros(len(columns), KNOWN)
    weights = learner.aggregator.weights_among(2 * linear.n_matrices, learner.rate)
    slopes = weights.reshape(-1, 2).sum(axis=1) @ linear.coefficients()[:, 1:]
    known["effect"] = np.abs(slopes) * coordinate_deviations(columns)
    shares = np.zeros(len(columns))
    for family, span in learner.pool.places:
        if not family.is_linear:
            shares = family.importances(shares, np.full(span.stop - span.start, 0.5))
    known["share"] = 2 * shares / (shares.sum() or 1.0)  # an interaction is lost with either column
    gaps = learner.aggregator.noise_features[:, OWN + 2 * len(columns) :]
    is_levelled = np.isin(roles, (CATEGORY, CYCLE))
    known["is_usual"] = np.where(is_levelled, gaps[MEAN] < 0.75, gaps[SIZE + 1] > 0.05)
    known["noise"] = gaps[SIZE]
    seasons = np.flatnonzero(roles == CYCLE)[3::4]
    for clock, season in zip(np.flatnonzero(roles == CLOCK), seasons, strict=False):
        span = columns["axis"]["scale"][clock] * (columns["most"] - columns["least"])[clock]
        # A month that came once may have been an accident. Its effect misleads, and another comes.
        known["wander"][clock] = math.sqrt(2) * known["effect"][season] / max(span / YEAR, 1.0)
    return known
