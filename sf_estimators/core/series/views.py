"""Views of a series' later step: exponential smoothers, and its values in past seasons.

All are computed afresh from the window of recent values. So a gap, a correction and a forecast of
several steps need no state of their own. A step with no value holds NaN. `periods` has the steps in
no season, the short one and the long one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.compiler import Array, Indices, compiled, vectorised

#: A profile is the smoothed value at each phase of a season. That of `COMMON` is of the index of
#: all series, and is scaled to this one.
SEASON = (0, 0, 0, 0, 1, 1, 1, 2, 1, 2)
GAMMA = (1.0, 0.4, 0.12, 0.02, 1.0, 0.35, 0.1, 0.5, 0.25, 0.15)
N_PROFILES, COMMON = len(GAMMA), 8
#: A view is a profile, corrected by how it has lately missed: smoothed at one of these rates, as a
#: difference or as a ratio. With no season that is a trend, which is straight or damped.
ALPHA = (0.0, 0.03, 0.12, 0.4, 1.0)
N_RATES, N_FORMS = len(ALPHA), 2 * len(ALPHA)
N_VIEWS = N_PROFILES * N_FORMS
#: A profile's state at a step: its value, the values in it, and the steps since the latest; the
#: count of its misses, and at each rate the smoothed values and its smoothed forecasts of them.
PROFILE, COUNT, AGE, MISSES, SEEN = range(5)
EXPECTED, N_FIELDS = SEEN + N_RATES, SEEN + 2 * N_RATES
#: The views that stand in for one that lacks the history: the common profile, or else the level.
BORROWED, LEVEL = COMMON * N_FORMS + 4, N_FORMS
MEAN = 3 * N_FORMS
#: Misses are smoothed over the `RECENT` steps. The views are `SCORED` on the latest of them, and
#: each counts `FADE` times as much as the next.
RECENT, SCORED, FADE = 448, 128, 0.994
#: Beyond the `UNBROKEN` latest, only a share of the steps may be scored, picked by this number.
UNBROKEN, GOLDEN = 40, (math.sqrt(5) - 1) / 2
#: A view's weight is its likelihood to about this power, as errors are not independent.
TEMPER = 0.7
#: One value counts for at most this many typical losses.
CAP = 4.0
#: What `recall` writes, from at most this many `CYCLES` of a season. Fewer are moved in level.
RECALLED = ("last", "median", "mean", "moved 0", "moved 1", "moved 2", "scaled", "smoothed")
CYCLES, MOVED_CYCLES = 8, 5


@vectorised
def smooth(values: Array, common: Array, periods: Indices, states: Array) -> None:
    """Fill in each profile's states."""
    n = len(values)
    for p in range(N_PROFILES):
        period, state = periods[SEASON[p]], states[p]
        source = common if p == COMMON else values
        start = max(n - RECENT - 4 * period, 0)
        for t in range(start, n):
            profile, count, age = math.nan, 0.0, 0.0
            s = t - period
            if s >= start:
                profile, count, age = state[s, PROFILE], state[s, COUNT], state[s, AGE] + period
            if t >= n - RECENT:
                cycles = 1.0 if p == COMMON else age / period
                _miss(state, t, t == max(n - RECENT, 0), values[t], profile, GAMMA[p], cycles)
            if not math.isnan(source[t]):
                rate = GAMMA[p] if GAMMA[p] * (count + 1) > 1 else 1 / (count + 1)
                profile = profile + rate * (source[t] - profile) if count else source[t]
                count, age = count + 1, 0.0
            state[t, PROFILE], state[t, COUNT], state[t, AGE] = profile, count, age


@compiled
def _miss(
    state: Array, t: int, is_first: bool, y: float, profile: float, gamma: float, cycles: float
) -> None:
    """Smooth a value, and its forecast by a profile that is so many `cycles` old."""
    count = 0.0 if is_first else state[t - 1, MISSES]
    scored = not math.isnan(y + profile)
    if cycles > 1:  # a gap is not one large change
        y = profile + (y - profile) / (1 + gamma * (cycles - 1))
    state[t, MISSES] = count + scored
    least = 1 / (count + 1)
    for a in range(1, N_RATES):
        seen = state[t - 1, SEEN + a] if count else 0.0
        expected = state[t - 1, EXPECTED + a] if count else 0.0
        if scored:
            rate = max(ALPHA[a], least)
            seen, expected = seen + rate * (y - seen), expected + rate * (profile - expected)
        state[t, SEEN + a], state[t, EXPECTED + a] = seen, expected


@compiled
def whole_seasons(lead: int, period: int) -> int:
    """Return how far back from a later step its phase was last seen."""
    return period * ((lead + period - 1) // period)


@vectorised
def forecast(
    states: Array, periods: Indices, origin: int, lead: int, signed: bool, views: Array
) -> None:
    """Write each view's forecast of a step. `signed` rules out ratios."""
    for p in range(N_PROFILES):
        period, state = periods[SEASON[p]], states[p]
        back = lead if period == 1 else whole_seasons(lead, period)
        source = origin + lead - back
        profile = state[source, PROFILE] if source >= 0 else math.nan
        cycles = (back + state[max(source, 0), AGE]) / period
        growth = (1 + GAMMA[p] * (cycles - 1)) * min(state[origin, MISSES] / 3, 1.0)
        damped = growth / (1 + (growth - 1) / 8)
        for a in range(N_RATES):
            seen, expected = state[origin, SEEN + max(a, 1)], state[origin, EXPECTED + max(a, 1)]
            first = second = profile + growth * (seen - expected) if a else profile
            if p == COMMON:
                first = profile * seen / expected if expected > 0 and not signed else math.nan
                second = first
            elif a and period == 1:
                second = profile + damped * (seen - expected)
            elif a and expected > 0 and not signed:
                second = profile * max(1 + growth * (min(seen / expected, 3.0) - 1), 0.0)
            views[p * N_FORMS + 2 * a], views[p * N_FORMS + 2 * a + 1] = first, second
    stand_in = views[BORROWED if math.isfinite(views[BORROWED]) else LEVEL]
    for e in range(N_VIEWS):
        views[e] = views[e] if math.isfinite(views[e]) else stand_in


@vectorised
def weigh(
    values: Array,
    states: Array,
    periods: Indices,
    lead: int,
    share: float,
    sparse: bool,
    signed: bool,
    weights: Array,
    errors: Array,
) -> tuple[float, int]:
    """Weigh the views by their past forecasts at this lead, and write the mixture's `errors`.

    Returns its typical error, and how many errors that comes from.
    """
    n, first = len(values), max(len(values) - RECENT, 0)
    while first < n - 1 and math.isnan(values[first]):
        first += 1
    # In the first season the views cannot yet differ, so it is left out if there is enough besides.
    first += lead + min(periods[1] + 3, max(n - first - lead - 4, 0) // 2)
    steps, misses = np.empty(SCORED, np.int64), np.empty((SCORED, N_VIEWS))
    k = 0
    for t in range(n - 1, first - 1, -1):
        if k < SCORED and not math.isnan(values[t]) and (k < UNBROKEN or t * GOLDEN % 1 < share):
            forecast(states, periods, t - lead, lead, signed, misses[k])
            for e in range(N_VIEWS):
                misses[k, e] = values[t] - misses[k, e]
            steps[k] = t
            k += 1
    _weights(misses[:k], lead, sparse, weights)

    size, square, mass = 0.0, 0.0, 1e-300
    for i in range(k):
        error, weight = _dot(weights, misses[i]), 0.97**i + 0.05
        errors[steps[i]] = error
        size += weight * abs(error)
        square += weight * error**2
        mass += weight
    return (size / mass + math.sqrt(square / mass)) / 2, k


@vectorised
def _dot(a: Array, b: Array) -> float:
    even = odd = 0.0
    for e in range(0, N_VIEWS, 2):
        even, odd = even + a[e] * b[e], odd + a[e + 1] * b[e + 1]
    return even + odd


@vectorised
def _weights(misses: Array, lead: int, sparse: bool, weights: Array) -> None:
    """Weigh the views by a power of their discounted loss. The latest misses come first.

    The loss is absolute, but squared for a `sparse` series, of which the median says little.
    """
    n, typical = len(misses), 1e-290
    for i in range(n):
        typical += (abs(misses[i, LEVEL]) + abs(misses[i, MEAN])) / (2 * n)
    loss, mass, fade = np.full(N_VIEWS, 1e-9), 0.0, 1.0
    for i in range(n):
        share = fade * min(CAP * typical / (abs(misses[i, LEVEL]) + 1e-300), 1.0)
        for e in range(N_VIEWS):
            size = abs(misses[i, e]) / typical
            loss[e] += fade * size * size if sparse else share * size
        mass += fade
        fade *= FADE
    power = min(2 + mass / 2, 3.5) + TEMPER * mass / 2 / lead**0.4
    least, total = math.inf, 0.0
    for e in range(N_VIEWS):
        least = min(least, loss[e])
    for e in range(N_VIEWS):
        # The less history a series has, the more it borrows.
        prior = 2 + 40 / (1 + n * n) + n / 32 if e // N_FORMS == COMMON else 1.0
        if SEASON[e // N_FORMS] == 0 and e % N_FORMS < 2:
            # No trend is as likely as any. Nor should the many lively views outvote a plain mean.
            prior = 4 + n / 3 if e >= MEAN else 4.0
        weights[e] = prior * (least / loss[e]) ** power + 1e-100
        total += weights[e]
    for e in range(N_VIEWS):
        weights[e] /= total


@compiled
def mean(values: Array, start: int, stop: int) -> float:
    """Return the mean of the values that there are in a range, or NaN."""
    total, count = 0.0, 0.0
    for t in range(max(start, 0), min(stop, len(values))):
        if not math.isnan(values[t]):
            total, count = total + values[t], count + 1
    return total / count


@compiled
def roughness(values: Array, last: int, lag: int, stride: int, most: int) -> float:
    """Return the mean change over a lag, at the `most` steps back from `last` by a stride."""
    total, count = 0.0, 0.0
    for t in range(last, max(lag - 1, last - most * stride), -stride):
        change = values[t] - values[t - lag]
        if not math.isnan(change):
            total, count = total + abs(change), count + 1
    return total / count


class Sizes(NamedTuple):
    #: The mean size of the latest values, and their size beside the common index.
    level: float = 0.0
    share: float = 0.0
    #: The period over which the values change least, and that change as a share of their level.
    lag: int = 1
    noise: float = 1.0


@compiled
def measure(values: Array, common: Array, periods: Indices) -> tuple[float, float, int, float]:
    """Return a series' `Sizes`."""
    size = count = own = index = 0.0
    for t in range(len(values) - 1, -1, -1):
        if not math.isnan(values[t] + common[t]):
            own, index = own + values[t], index + common[t]
        if not math.isnan(values[t]):
            size, count = size + abs(values[t]), count + 1
        if count == 64:
            break
    level, lag, least = size / max(count, 1.0), 1, math.inf
    for period in periods:
        change = roughness(values, len(values) - 1, period, 1, 128)
        if change < least and not math.isnan(mean(values, 0, len(values) - 3 * period // 2)):
            lag, least = period, change
    noise = min(least / level, 3.0) if least < math.inf and level else 1.0
    return level, own / index if index else 0.0, lag, noise


@compiled
def _median(values: Array) -> float:
    ordered, n = np.full(len(values), math.nan), 0
    for value in values:
        if not math.isnan(value):
            i = n
            while i and ordered[i - 1] > value:
                ordered[i] = ordered[i - 1]
                i -= 1
            ordered[i] = value
            n += 1
    return (ordered[n // 2] + ordered[max(n - 1, 0) // 2]) / 2


@compiled
def recall(values: Array, lead: int, period: int, short: int, views: Array) -> None:
    """Write the `RECALLED` views, of the values at a step's phase in past seasons.

    Some are moved or scaled by the change of level since then. One odd value moves no median.
    """
    n, back = len(values), whole_seasons(lead, period)
    same, around = np.empty(CYCLES), np.empty(3)
    moved, scaled, smoothed = np.empty(MOVED_CYCLES), np.empty(MOVED_CYCLES), np.empty(MOVED_CYCLES)
    for k in range(CYCLES):
        same[k] = _at(values, n - 1 + lead - back - k * period)
    views[0], views[1], views[2] = same[0], _median(same[:3]), mean(same, 0, CYCLES)
    for j, width in enumerate((1, short, 4 * short)):
        now = mean(values, n - width, n)
        for k in range(MOVED_CYCLES):
            stop = n - back - k * period
            then = mean(values, stop - width, stop)
            moved[k] = same[k] + now - then
            if j == 2:
                scaled[k] = same[k] * min(max(now / then, 0.3), 3.0) if then > 0 else math.nan
                for i in range(3):
                    around[i] = _at(values, stop - 1 + lead + (i - 1) * short)
                smoothed[k] = _median(around) + now - then
        views[3 + j] = _median(moved)
    views[6], views[7] = _median(scaled), mean(smoothed, 0, MOVED_CYCLES)


@compiled
def _at(values: Array, t: int) -> float:
    return values[t] if 0 <= t < len(values) else math.nan
