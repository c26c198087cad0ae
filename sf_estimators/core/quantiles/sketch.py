"""The distribution of a forecaster's errors, each over the size that was expected of it.

It is a histogram with ever wider bins, for all rows and for each of a few *knots* along the
forecasts, since small forecasts may be skewed where large ones are not. It has a long memory. The
short one is a shift of each level by its own misses, after Gibbs and Candès, "Adaptive Conformal
Inference Under Distribution Shift" (2021). The shifts are bounded, so their proof does not apply.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..mixtures.target_range import edges, observe, standing
from ..runtime.compiler import Array, Record, Records, compiled, unsigned, vectorised
from ..runtime.parts import Part, array, record

#: One bin is centred on 0, lest rounding decide where an exact forecast goes.
N_KNOTS, N_BINS, CORE, STEP = 20, 95, 0.35, 0.19
BOUNDS = CORE * np.sinh(STEP * (np.arange(N_BINS + 1) - N_BINS / 2))
#: Student's t with 2 degrees counts as one error, and gives the tails beyond those seen.
PRIOR = 0.5 + BOUNDS / (2 * np.sqrt(2 + BOUNDS**2))
#: A knot borrows this many errors from all the rows. Counts are held to half of the rows, as a
#: young model errs in other ways, and to `MEMORY`.
BORROWED, MEMORY = 40.0, 10_000
#: The levels that are shifted, and how fast: with drift, or steady.
LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
GAINS = 3e-3, 4e-4
#: An error counts for at most this many typical ones.
WORST = 5.0

ERRORS = record(
    rows=np.int64,
    steady=np.int64,  # whether the learner expects no drift
    latest=float,  # the last absolute error, and means of about 7, 100 and 2,000 of them
    recent=float,
    typical=float,
    lasting=float,
    size=float,  # what is expected of the next one
    shifts=(float, len(LEVELS)),
    below=(np.float32, (N_KNOTS + 1, N_BINS + 1)),  # counts under each bound; all rows' come last
)


@compiled
def knot_of(targets: Record, forecast: float) -> float:
    """Return a forecast's place among the knots."""
    distance = min(max(standing(targets, forecast), -1e6), 1e6)
    return (N_KNOTS - 1) / 2 * (1 + distance / (1.5 + abs(distance)))


@vectorised
def _count(errors: Record, knot: float, scaled: float, pace: float) -> None:
    far = min(abs(scaled) * (1 / CORE), 1e9)
    place = math.copysign(math.log(far + math.sqrt(far * far + 1)), scaled)  # a quicker asinh
    place = min(max(place * (1 / STEP) + N_BINS / 2, 0.0), N_BINS)
    i, below, level = min(max(int(place), 0), N_BINS - 1), errors.below, 0.0
    under = below[N_KNOTS, i] + (place - i) * (below[N_KNOTS, i + 1] - below[N_KNOTS, i])
    borrowed = BORROWED * (under + 0.5) / (below[N_KNOTS, N_BINS] + 1)
    for step in range(3):
        k = int(knot) + step if step < 2 else N_KNOTS
        share = 1 - abs(knot - k) if step < 2 else 1.0
        if step < 2:
            under = below[k, i] + (place - i) * (below[k, i + 1] - below[k, i])
            level += share * (under + borrowed) / (below[k, N_BINS] + BORROWED)
        for j in range(unsigned(i + 1), unsigned(N_BINS + 1)):
            below[k, j] += share
    full = below[N_KNOTS, N_BINS] > min(100.1 + errors.rows / 2, MEMORY)
    for k in range(N_KNOTS + 1 if full else 0):
        for j in range(unsigned(N_BINS + 1)):
            below[k, j] *= 0.75
    gain = pace * GAINS[errors.steady]
    for k in range(len(LEVELS)):
        miss = LEVELS[k] - (level < LEVELS[k] + errors.shifts[k])
        shift = errors.shifts[k] + gain * miss
        errors.shifts[k] = min(max(shift, -0.9 * LEVELS[k]), 0.9 * (1 - LEVELS[k]))


@compiled
def learn_error(errors: Record, knot: float, error: float, pace: float) -> None:
    """Take in a target less its forecast. The row is `pace` of an observation."""
    errors.rows += 1
    if errors.size > 0:
        _count(errors, knot, error / errors.size, pace)
    # Early errors are large, and must fade quickly. A rise is believed at its second row.
    believed, rate = abs(error), 1.0
    if errors.size > 0:
        believed = min(believed, WORST * max(errors.typical, errors.latest))
        rate = min(6 / (errors.rows + 6), 0.5)
    errors.latest = abs(error)
    errors.typical += max(rate, 0.01) * (believed - errors.typical)
    errors.lasting += max(rate, 5e-4) * (believed - errors.lasting)
    errors.recent += max(rate, 0.15) * (believed - errors.recent)
    if pace < 1:  # a late forecast is made before the latest errors are known
        errors.recent = errors.typical
    lasting = min(max(errors.lasting, 0.75 * errors.typical), errors.typical / 0.75)
    errors.size = lasting if errors.steady else (errors.typical + lasting) / 2


@compiled
def learn_target(errors: Record, targets: Record, forecast: float, y: float) -> None:
    """For a learner that gives every row one size. Its first forecast is a blind 0."""
    if targets.rows:
        learn_error(errors, 0.0, y - forecast, 1.0)
    observe(targets, forecast, y, True)


def _logit(p: Array) -> Array:
    return np.log(p / (1 - p))


def scaled_quantiles(errors: Record, knots: Array, levels: Array) -> Array:
    """Return a row of quantiles of the errors for each place among the knots."""
    if errors["rows"] == 0:
        return np.where(levels == 0.5, 0.0, np.copysign(np.inf, levels - 0.5))[None]
    logits, own = _logit(levels), _logit(LEVELS)
    logits += np.interp(logits, own, _logit(np.sort(LEVELS + errors["shifts"])) - own)
    levels, below = 0.5 + np.tanh(logits / 2) / 2, errors["below"]
    borrowed = BORROWED * (below[-1] + PRIOR) / (float(below[-1, -1]) + 1)
    table, left = np.empty((N_KNOTS, len(levels))), knots.astype(int)
    for k in range(left.min(), left.max() + 2):
        table[k] = np.interp(levels * (float(below[k, -1]) + BORROWED), below[k] + borrowed, BOUNDS)
    share = (knots - left)[:, None]
    return errors["size"] * ((1 - share) * table[left] + share * table[left + 1])


def around(targets: Record, forecasts: Array, errors: Array) -> Array:
    """Return the forecasts plus quantiles of their errors, stopped at the targets' edges."""
    (low, high), column = edges(targets), forecasts[:, None]
    return (column + errors).clip(np.minimum(column, low), np.maximum(column, high))


class Sketch(Part):
    """`n` streams of errors, of which a migration may give the `past` ones."""

    errors: Records = array("n_streams", dtype=ERRORS)

    def __init__(self, n: int, past: Sequence[Array] = ()) -> None:
        self.errors = np.zeros(n, ERRORS)
        for own, errors in zip(self.errors, past, strict=False):
            own["rows"], size = len(errors), np.abs(errors).sum() / max(len(errors), 1)
            for name in ("latest", "recent", "typical", "lasting", "size"):
                own[name] = size
            own["below"][-1] = np.sort(errors / (size or 1.0)).searchsorted(BOUNDS)

    def merge(self, parts: Records) -> None:
        """Pool the parts' records, a row of them from each. The counts add."""
        shares = parts["rows"] / parts["rows"].sum(axis=0).clip(1)
        for name in ("latest", "recent", "typical", "lasting", "size", "shifts"):
            self.errors[name] = np.einsum("ps,ps...->s...", shares, parts[name])
        for name in ("rows", "below"):
            self.errors[name] = parts[name].sum(axis=0)
