"""Quantiles: a width for each forecast, and the shape of the recent errors over their widths."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
from scipy import special

from ..runtime.compiler import Array, Indices
from ..runtime.parts import Part, array
from .views import GOLDEN

#: Leads share a sample if they are within this ratio of each other.
RATIO, N_LEADS = 1.5, 13
#: After those of the leads come the errors of series with little history, and of sparse ones.
YOUNG, SPARSE, N_SAMPLES = range(N_LEADS, N_LEADS + 3)
#: A sample holds at most `KEPT`. One with fewer than `ENOUGH` is joined by its neighbours.
KEPT, ENOUGH = 1024, 300
#: A normal law stands in for the errors that are lacking, up to this many.
FEWEST = 20
#: An error counts half as much once this many have followed it.
HALF_LIFE = 200
#: A full sample takes about this many of one step, so that it spans many steps.
PER_STEP = 8
#: The most signs that a width follows; the variance of each one's slope before any error; and the
#: share of that which comes back at each error, so that widths follow a change.
MOST_SIGNS, PRIOR, DRIFT = 32, 0.03, 1.5e-4
#: The mean size of an error, over its width.
TYPICAL = 0.85


def sample_of(lead: int) -> int:
    return min(int(math.log(lead, RATIO)), N_LEADS - 1)


class Widths(Part):
    """An error's size in units, as a log-linear model of named signs, by a Kalman filter."""

    slopes: Array = array(MOST_SIGNS)
    covariance: Array = array(MOST_SIGNS, MOST_SIGNS)

    def __init__(self) -> None:
        self.slopes, self.covariance = np.zeros(MOST_SIGNS), PRIOR * np.eye(MOST_SIGNS)
        #: Each sign's place, after that of the intercept.
        self.places: dict[Hashable, int] = {}

    def of(self, signs: Mapping[Hashable, float]) -> float:
        slopes = self.slopes.tolist()
        power = slopes[0] + sum(slopes[j] * signs.get(name, 0.0) for name, j in self.places.items())
        return math.exp(min(power, 3.0))

    def learn(self, signs: Mapping[Hashable, float], ratio: float) -> None:
        """Learn an error that was so many times its width."""
        for name in signs:
            if name not in self.places and len(self.places) + 1 < MOST_SIGNS:
                self.places[name] = len(self.places) + 1
        inputs = np.zeros(MOST_SIGNS)
        inputs[: len(self.places) + 1] = [1.0, *(signs.get(name, 0.0) for name in self.places)]
        spread = self.covariance @ inputs
        gain = spread / (1 + inputs @ spread)
        self.slopes += gain * (min(abs(ratio), 5.0) / TYPICAL - 1)
        self.covariance -= gain[:, None] * spread
        variances = self.covariance.reshape(-1)[:: MOST_SIGNS + 1]
        variances += DRIFT * (PRIOR - variances)


class Errors(Part):
    samples: Array = array(N_SAMPLES, KEPT)
    #: How many values each sample has taken, and how many it was offered.
    taken: Indices = array(N_SAMPLES, dtype=np.int64)
    offered: Indices = array(N_SAMPLES, dtype=np.int64)

    def __init__(self) -> None:
        self.samples = np.zeros((N_SAMPLES, KEPT))
        self.taken, self.offered = np.zeros((2, N_SAMPLES), np.int64)

    def add(self, sample: int, value: float, rivals: float) -> None:
        """Offer a value, as one of about so many of its step."""
        self.offered[sample] += 1
        taken = self.taken[sample]
        # No sample is left stale while a step of very many series goes by.
        if taken < KEPT or self.offered[sample] * GOLDEN % 1 * rivals < PER_STEP:
            self.samples[sample, taken % KEPT] = value
            self.taken[sample] += 1

    def of(self, sample: int) -> Array:
        """Return a sample's values, the latest first."""
        taken = self.taken[sample]
        return self.samples[sample, (taken - 1 - np.arange(min(taken, KEPT))) % KEPT]

    def quantiles(self, sample: int, levels: Array) -> Array:
        """Return quantiles of the errors, of which the latest count most.

        They are taken about their mean, as a past bias says little of the next.
        """
        nearest = sample if sample < N_LEADS else 0
        parts, enough = [self.of(sample)], ENOUGH if nearest else 2 * FEWEST
        for other in sorted(range(N_LEADS), key=lambda j: abs(j - nearest)):
            if other != sample and sum(map(len, parts)) < enough:
                parts.append(self.of(other)[:ENOUGH])
        lacking = max(FEWEST - sum(map(len, parts)), 0)
        parts.append(1.5 * special.ndtri(np.arange(1, lacking + 1) / (lacking + 1)))
        errors = np.concatenate(parts)
        order = errors.argsort()
        weights = np.concatenate([0.5 ** (np.arange(len(p)) / HALF_LIFE) for p in parts])[order]
        # The next error is as likely to fall into any of the n + 1 spaces between these.
        room = weights.mean()
        ranks = (weights.cumsum() + (room - weights) / 2) / (weights.sum() + room)
        bias = np.average(errors[order].clip(-3, 3), weights=weights)
        return np.interp(levels, ranks, errors[order]) - bias


def dependence(errors: Array, n: int) -> tuple[float, float]:
    """Return the errors' deviation over their mean size, and how far n in a row go together.

    That is 0 if they are independent, and 1 if they are as one or too few to tell.
    """
    errors = errors[~np.isnan(errors)]
    if len(errors) < 8 or not errors.any():
        return 1.3, 1.0
    errors, n = errors / np.abs(errors).mean(), min(max(n, 2), len(errors) // 2)
    variance = np.mean(errors**2)
    ratio = np.mean(np.convolve(errors, np.ones(n), "valid") ** 2) / variance / n
    # Few of the sums are independent, so the estimate is raised a little.
    ratio = max(ratio, 1.0) * (1 + 2 * n / len(errors))
    return math.sqrt(variance), min((ratio - 1) / (n - 1), 1.0)


def totals(steps: Array, deviations: Array, coherences: Array, levels: Array) -> Array:
    """Return the running totals' forecasts and quantiles, given those of the `steps`.

    A total follows the normal law, or else the gamma law, the more so the more steps it has.
    """
    scale, is_signed = np.abs(steps).max() or 1.0, steps.min() < 0
    together, apart = (deviations / scale).cumsum() ** 2, ((deviations / scale) ** 2).cumsum()
    variances = (apart + coherences * (together - apart))[:, None] + 1e-200
    sums = steps.cumsum(axis=0)
    means = sums[:, :1] / scale
    if is_signed:
        smooth = means + np.sqrt(variances) * special.ndtri(levels)
    else:
        shapes = np.clip(means**2 / variances, 1e-3, 1e100)
        smooth = means * special.gammaincinv(shapes, levels) / shapes
    share = 1 / np.arange(1, len(steps) + 1)[:, None] ** 2
    quantiles = share * sums[:, 1:] + (1 - share) * scale * smooth
    return np.c_[sums[:, 0], quantiles if is_signed else np.maximum.accumulate(quantiles)]
