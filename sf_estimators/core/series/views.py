"""Views of one series: exponential smoothers, mixed by their loss at the lead that is asked for.

All are computed afresh from the window of recent values. So a gap, a correction and a forecast of
several steps need no state of their own. In each kernel, the last place of `values` and `common`
is empty and stands for the step to forecast, which is `lead` steps after the one before it.
"""

import math

import numpy as np

from ..runtime.compiler import Array, Indices, compiled, vectorised

#: A profile is the smoothed value at each phase of a season: none, the short one or the long one.
SEASON = (0, 0, 0, 0, 1, 1, 1, 2, 1)
GAMMA = (1.0, 0.4, 0.12, 0.02, 1.0, 0.35, 0.1, 0.5, 0.25)
#: The last profile is of the common index, and is scaled to the series.
N_PROFILES, COMMON = len(GAMMA), len(GAMMA) - 1
#: A view is a profile, corrected by how it has lately missed: smoothed at one of these rates, as a
#: difference or as a ratio. With no season that is a trend, which is straight or damped.
ALPHA = (0.0, 0.03, 0.12, 0.4, 1.0)
N_RATES, N_FORMS = len(ALPHA), 2 * len(ALPHA)
N_VIEWS = N_PROFILES * N_FORMS
#: The views that stand in for one that lacks the history: the common profile, or else the level.
BORROWED, LEVEL = COMMON * N_FORMS + 4, N_FORMS
MEAN = 3 * N_FORMS
#: The views are scored on this many values, and each counts `FADE` times as much as the next.
SCORED, FADE = 128, 0.985
#: A view's weight is its likelihood to about this power, as errors are not independent.
TEMPER = 0.3
#: One value counts for at most this many typical losses.
CAP = 9.0


@vectorised
def _sources(values: Array, phases: Indices, period: int, lead: int, sources: Indices) -> None:
    """Find each step's latest value of the same phase that is at least `lead` steps older."""
    latest, n = np.full(period, -1), len(values) - 1
    for t in range(n + lead):
        if t >= lead and not math.isnan(values[t - lead]):
            latest[phases[t - lead]] = t - lead
        if t < n:
            sources[t] = latest[phases[t]]
    sources[n] = latest[phases[n]]


@vectorised
def _smooth(
    values: Array, source: Array, before: Indices, period: int, p: int, state: Array
) -> None:
    """Fill in, as of each step: the profile, its count, the count of misses, and for each rate
    the smoothed value and the smoothed forecast of the profile."""
    last = 0
    for t in range(len(values) - 1):
        s, y = before[t], values[t]
        if not math.isnan(source[t]):
            count, old = (state[s, 1] + 1, state[s, 0]) if s >= 0 else (1.0, source[t])
            state[t, 0], state[t, 1] = old + max(GAMMA[p], 1 / count) * (source[t] - old), count
        if math.isnan(y):
            continue
        count, profile, scored = state[last, 2] if t else 0.0, state[s, 0], s >= 0
        if scored and p != COMMON and t - s > period:  # a gap is not one large change
            y = profile + (y - profile) / (1 + GAMMA[p] * ((t - s) / period - 1))
        state[t, 2], least = count + scored, 1 / (count + 1)
        for a in range(N_RATES):
            mean = expected = 0.0
            if count:
                mean, expected = state[last, 3 + 2 * a], state[last, 4 + 2 * a]
            if scored:
                rate = max(ALPHA[a], least)
                mean, expected = mean + rate * (y - mean), expected + rate * (profile - expected)
            state[t, 3 + 2 * a], state[t, 4 + 2 * a] = mean, expected
        last = t


@compiled
def _forecast(
    profile: float, state: Array, cycles: float, p: int, seasonal: bool, signed: bool, views: Array
) -> None:
    """Write the views of a profile that is `cycles` seasons old. `state` is the origin's."""
    growth = (1 + GAMMA[p] * (cycles - 1)) * min(state[2] / 3, 1.0)
    for a in range(N_RATES):
        mean, expected, first, second = state[3 + 2 * a], state[4 + 2 * a], profile, profile
        if p == COMMON:
            first = second = profile * mean / expected if expected > 0 and not signed else math.nan
        elif a and state[2]:
            first = second = profile + growth * (mean - expected)
            if not seasonal:
                second = profile + growth / (1 + (growth - 1) / 8) * (mean - expected)
            elif expected > 0 and not signed:
                second = profile * max(1 + growth * (min(mean / expected, 3.0) - 1), 0.0)
        views[p * N_FORMS + 2 * a], views[p * N_FORMS + 2 * a + 1] = first, second


@vectorised
def _backtest(
    values: Array,
    common: Array,
    clock: Indices,
    periods: Indices,
    lead: int,
    tested: int,
    signed: bool,
    steps: Indices,
    forecasts: Array,
) -> None:
    """Write each view's forecast of these steps, made `tested` steps earlier."""
    n = len(values) - 1
    phases, origins = np.zeros(n + 1, np.int64), np.empty(n + 1, np.int64)
    before, sources = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    state = np.zeros((n + 1, 3 + N_FORMS))
    _sources(values, phases, 1, tested, origins)
    for p in range(N_PROFILES):
        period, source = periods[SEASON[p]], common if p == COMMON else values
        if p == 0 or SEASON[p] != SEASON[p - 1]:
            for j in range(n + 1):
                phases[j] = clock[j] % period if period > 1 else 0
            _sources(source, phases, period, 1, before)
            _sources(source, phases, period, tested, sources)
        _smooth(values, source, before, period, p, state)
        for i in range(len(steps)):
            t = steps[i]
            s, origin = sources[t], state[origins[t]]
            if s >= 0:
                cycles = (t - s + (lead - 1 if t == n else 0)) / period
                _forecast(state[s, 0], origin, cycles, p, period > 1, signed, forecasts[i])


@vectorised
def _weigh(forecasts: Array, targets: Array, lead: int, weights: Array) -> None:
    """Weigh the views by a power of their discounted loss."""
    n, scale = len(targets), 1e-300
    for i in range(n):
        scale = max(scale, abs(targets[i] - forecasts[i, LEVEL]), 1e-9 * abs(targets[i]))
    losses, totals, typical = np.empty((n, N_VIEWS)), np.zeros(n), 0.0
    for i in range(n):
        for e in range(N_VIEWS):
            losses[i, e] = min(abs(forecasts[i, e] - targets[i]) / scale, 1e6) ** 2
        for e in range(N_VIEWS):
            totals[i] += losses[i, e]
        typical += totals[i] / n
    loss, mass, fade = np.full(N_VIEWS, 1e-10), 0.0, 1.0
    for i in range(n - 1, -1, -1):
        share = fade * CAP * typical / totals[i] if totals[i] > CAP * typical else fade
        for e in range(N_VIEWS):
            loss[e] += share * losses[i, e]
        mass, fade = mass + fade, fade * FADE
    least, total, power = math.inf, 0.0, min(1 + mass / 4, 1.75) + TEMPER * mass / 2 / lead**0.4
    for e in range(N_VIEWS):
        least = min(least, loss[e])
    for e in range(N_VIEWS):
        # The less history a series has, the more it borrows.
        prior = 2 + 40 / (1 + n * n) + n / 32 if e >= COMMON * N_FORMS else 1.0
        if SEASON[e // N_FORMS] == 0 and e % N_FORMS < 2:
            # No trend is as likely as any. Nor should the many lively views outvote a plain mean.
            prior = 4 + n / 3 if e >= MEAN else 4.0
        weights[e] = prior * (least / loss[e]) ** power + 1e-100
        total += weights[e]
    for e in range(N_VIEWS):
        weights[e] /= total


@compiled
def mix_views(
    values: Array,
    common: Array,
    clock: Indices,
    periods: Indices,
    lead: int,
    signed: bool,
    views: Array,
    weights: Array,
    errors: Array,
) -> tuple[float, float, int]:
    """Write the views' forecasts and weights, and the mixture's past errors at this lead.

    Returns the mixture's forecast, its typical error, and how many errors that comes from.
    `signed` rules out ratios. A lead beyond a third of the history is judged by a shorter one.
    """
    n, first = len(values) - 1, 0
    while first < n - 1 and math.isnan(values[first]):
        first += 1
    tested, steps, k = max(min(lead, (n - first) // 3), 1), np.full(SCORED + 1, n), 0
    # In the first season the views cannot yet differ, so it is left out if there is enough besides.
    skipped = min(periods[1] + 3, max(n - first - tested - 4, 0) // 2)
    for t in range(n - 1, first + tested + skipped - 1, -1):
        if k < SCORED and not math.isnan(values[t]):
            k += 1
            steps[SCORED - k] = t
    steps = steps[SCORED - k :]

    forecasts = np.full((k + 1, N_VIEWS), math.nan)
    _backtest(values, common, clock, periods, lead, tested, signed, steps, forecasts)
    targets = np.empty(k)
    for i in range(k + 1):
        stand_in = forecasts[i, LEVEL if math.isnan(forecasts[i, BORROWED]) else BORROWED]
        for e in range(N_VIEWS):
            if not math.isfinite(forecasts[i, e]):
                forecasts[i, e] = stand_in
        if i < k:
            targets[i] = values[steps[i]]
    _weigh(forecasts, targets, tested, weights)

    for i in range(k + 1):
        mean = anchor = forecasts[i, LEVEL]  # so that a constant is forecast exactly
        for e in range(N_VIEWS):
            mean += weights[e] * (forecasts[i, e] - anchor)
        errors[steps[i]] = targets[i] - mean if i < k else 0.0
    for e in range(N_VIEWS):
        views[e] = forecasts[k, e]
    return mean, _typical(errors, steps[:k]) * math.sqrt(lead / tested), k


@compiled
def _typical(errors: Array, steps: Indices) -> float:
    """Return a size between the mean absolute error and its root mean square, lately."""
    size, square, mass, fade = 0.0, 0.0, 0.0, 1.0
    for i in range(len(steps) - 1, -1, -1):
        size, mass = size + (fade + 0.05) * abs(errors[steps[i]]), mass + fade + 0.05
        fade *= 0.97
    if size == 0:
        return 0.0
    size, fade = size / mass, 1.0
    for i in range(len(steps) - 1, -1, -1):
        square, fade = square + (fade + 0.05) * (errors[steps[i]] / size) ** 2, fade * 0.97
    return size * (1 + math.sqrt(square / mass)) / 2
