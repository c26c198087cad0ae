"""The distribution of a forecaster's errors, each over the size that was expected of it.

It is a histogram with ever wider bins, for all rows and for each of a few *knots* along the
forecasts, since small forecasts may be skewed where large ones are not. Targets of exactly 0 are
counted apart. It has a long memory. The short one is a shift of each level by its own misses, after
Gibbs and Candès, "Adaptive Conformal Inference Under Distribution Shift" (2021). The shifts are
bounded, so their proof does not apply.

A row's `mass` is its weight over the mean weight.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mixtures.target_range import N_KNOTS, knot_of, observe, spans_decades
from ..runtime.compiler import Array, Record, Records, compiled, unsigned, vectorised
from ..runtime.parts import Part, array, record

#: One bin is centred on 0, lest rounding decide where an exact forecast goes.
N_BINS, CORE, STEP = 95, 0.35, 0.19
BOUNDS = CORE * np.sinh(STEP * (np.arange(N_BINS + 1) - N_BINS / 2))
#: Student's t with 2 degrees counts as one error, and gives the tails beyond those seen.
PRIOR = 0.5 + BOUNDS / (2 * np.sqrt(2 + BOUNDS**2))
#: A knot borrows from all the rows: this many errors on each side of a bound, and this many targets
#: for its share of zeros.
BORROWED, BORROWED_ZEROS = 15.0, 4.0
#: Counts are held to half of the rows, as a young model errs in other ways, and to this.
MEMORY = 10_000
#: The levels that are shifted, and how fast: with drift, or steady.
LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
GAINS = 3e-3, 4e-4
#: An error counts for at most this many typical ones.
WORST = 5.0

ERRORS = record(
    rows=np.int64,
    steady=np.int64,  # whether the learner expects no drift
    absolute=np.int64,  # whether no error is `relative`, as in a model from an earlier release
    latest=float,  # the last absolute error, and means of about 7, 100 and 2,000 of them
    recent=float,
    typical=float,
    lasting=float,
    size=float,  # what is expected of the next one
    shifts=(float, len(LEVELS)),
    below=(np.float32, (N_KNOTS + 1, N_BINS + 1)),  # counts under each bound; all rows' come last
    zeros=(float, N_KNOTS + 1),
)
#: What is expected of one row's target. Its errors are `size` times the usual ones, and higher by
#: `bias` such errors. The odds that it is 0 are `zero_odds` times its knot's.
#: `doubt` is the size of a further error, which is normal.
OUTLOOK = record(
    forecast=float,
    stratum=np.int64,
    knot=float,
    relative=np.int64,  # whether a shortfall is measured by the logarithm of its ratio
    size=float,
    bias=float,
    zero_odds=float,
    doubt=float,
)


@compiled
def look_out(outlook: Record, errors: Record, targets: Record, forecast: float) -> None:
    """Fill in what the forecast alone tells."""
    outlook.knot = knot_of(targets, forecast)
    outlook.relative = spans_decades(targets) and not errors.absolute
    outlook.forecast, outlook.bias, outlook.doubt = forecast, 0.0, 0.0
    outlook.size = outlook.zero_odds = 1.0


@compiled
def _near(counts: Any, knot: float) -> float:
    left = int(knot)
    return counts[left] + (knot - left) * (counts[left + 1] - counts[left])


@compiled
def share_under(errors: Record, knot: float, bound: int) -> float:
    """Return the share of the errors near a knot that are under one of the `BOUNDS`.

    Each side's count is shrunk to what all rows lead one to expect, so a far tail is theirs.
    """
    under, every = errors.below[:, bound], errors.below[:, N_BINS]
    usual = (under[N_KNOTS] + PRIOR[bound]) / (every[N_KNOTS] + 1.0)
    own, n = _near(under, knot), _near(every, knot)
    lower = usual * (own + BORROWED) * (n * (1 - usual) + BORROWED)
    upper = (1 - usual) * (n - own + BORROWED) * (n * usual + BORROWED)
    return lower / (lower + upper)


@compiled
def chance_of_zero(errors: Record, outlook: Record) -> float:
    if errors.zeros[N_KNOTS] == 0:
        return 0.0
    zeros, others = errors.zeros, errors.below[:, N_BINS]
    usual = zeros[N_KNOTS] / (zeros[N_KNOTS] + others[N_KNOTS] + 1.0)
    if abs(outlook.forecast) > 2 * errors.size > 0:  # a knot far from 0 is to borrow fewer
        usual *= (2 * errors.size / outlook.forecast) ** 2
    for_zero = (_near(zeros, outlook.knot) + BORROWED_ZEROS * usual) * outlook.zero_odds
    return for_zero / (for_zero + _near(others, outlook.knot) + BORROWED_ZEROS * (1 - usual))


@compiled
def _place(errors: Record, outlook: Record, y: float) -> float:
    """Return where among the bins a target falls."""
    forecast, error = outlook.forecast, y - outlook.forecast
    if outlook.relative and 0 <= y < forecast:
        error = forecast * math.log(y / forecast)
    error = error / (outlook.size * errors.size) - outlook.bias
    far = min(abs(error) * (1 / CORE), 1e9)
    place = math.copysign(math.log(far + math.sqrt(far * far + 1)), error)  # a quicker asinh
    return min(max(place * (1 / STEP) + N_BINS / 2, 0.0), N_BINS)


@vectorised
def _count(errors: Record, knot: float, bin_number: int, mass: float) -> None:
    """A target of 0 has the `bin_number` -1."""
    below, zeros = errors.below, errors.zeros
    for step in range(3):
        k = int(knot) + step if step < 2 else N_KNOTS
        share = mass * (1 - abs(knot - k)) if step < 2 else mass
        if bin_number < 0:
            zeros[k] += share
        else:
            for j in range(unsigned(bin_number + 1), unsigned(N_BINS + 1)):
                below[k, j] += share
    full = below[N_KNOTS, N_BINS] + zeros[N_KNOTS] > min(100.1 + errors.rows / 2, MEMORY)
    for k in range(N_KNOTS + 1 if full else 0):
        zeros[k] *= 0.75
        for j in range(unsigned(N_BINS + 1)):
            below[k, j] *= 0.75


@compiled
def _shift_levels(errors: Record, low: float, high: float, step: float) -> None:
    """Take in a target whose level was anywhere from `low` to `high`."""
    for k in range(len(LEVELS)):
        level = LEVELS[k]
        reach = level + errors.shifts[k] - low
        under = min(max(reach / (high - low), 0.0), 1.0) if high > low else 1.0 * (reach > 0)
        # A far level has few misses to go by, so it moves slowly.
        gain = GAINS[errors.steady] * min(10 * level * (1 - level), 1.0)
        shift = errors.shifts[k] + step * gain * (level - under)
        errors.shifts[k] = min(max(shift, -0.9 * level), 0.9 * (1 - level))


@compiled
def _follow_size(errors: Record, error: float, mass: float, pace: float) -> None:
    # Early errors are large, and must fade quickly. A rise is believed at its second row.
    believed, rate = error, 1.0
    if errors.size > 0:
        believed = min(error, WORST * max(errors.typical, errors.latest))
        rate = min(6 / (errors.rows + 6), 0.5)
    errors.latest = error
    errors.typical += min(mass * max(rate, 0.01), 1.0) * (believed - errors.typical)
    errors.lasting += min(mass * max(rate, 5e-4), 1.0) * (believed - errors.lasting)
    errors.recent += min(mass * max(rate, 0.15), 1.0) * (believed - errors.recent)
    if pace < 1:  # a late forecast is made before the latest errors are known
        errors.recent = errors.typical
    lasting = min(max(errors.lasting, 0.75 * errors.typical), errors.typical / 0.75)
    errors.size = lasting if errors.steady else (errors.typical + lasting) / 2


@compiled
def learn_error(errors: Record, outlook: Record, y: float, mass: float, pace: float) -> float:
    """Take in a row that is `pace` of an observation. Return its level among targets but 0."""
    errors.rows += 1
    level, zero = 0.5, chance_of_zero(errors, outlook)
    if errors.size > 0:
        place = _place(errors, outlook, y)
        i = min(max(int(place), 0), N_BINS - 1)
        level = share_under(errors, outlook.knot, i)
        level += (place - i) * (share_under(errors, outlook.knot, i + 1) - level)
        low = (1 - zero) * level + zero * (y > 0)
        _shift_levels(errors, low, low + zero * (y == 0), mass * pace)
        _count(errors, outlook.knot, i if y else -1, mass)
    elif y == 0:
        _count(errors, outlook.knot, -1, mass)
    if y != 0:
        _follow_size(errors, abs(y - outlook.forecast) / outlook.size, mass, pace)
    return level


@compiled
def learn_target(errors: Record, targets: Record, forecast: float, y: float, mass: float) -> None:
    """For a learner that gives every row one size. Its first forecast is a blind 0."""
    if targets.rows:
        outlook = np.empty(1, OUTLOOK)
        look_out(outlook[0], errors, targets, forecast)
        learn_error(errors, outlook[0], y, mass, 1.0)
    observe(targets, forecast, y, True)


class Sketch(Part):
    """`n` streams of errors, of which a migration may give the `past` ones."""

    errors: Records = array("n_streams", dtype=ERRORS)

    def __init__(self, n: int, past: Sequence[Array] = ()) -> None:
        self.errors = np.zeros(n, ERRORS)
        self.errors["absolute"] = bool(past)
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
        for name in ("rows", "below", "zeros"):
            self.errors[name] = parts[name].sum(axis=0)
        self.errors["absolute"] = parts["absolute"].max(axis=0)
