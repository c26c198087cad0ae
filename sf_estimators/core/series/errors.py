"""The model's recent errors at each lead, from which its quantiles come."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..runtime.compiler import Array
from ..runtime.saving import Part, expect

#: Leads share a sample if they are within this ratio of each other.
RATIO, N_LEADS = 1.5, 13
#: The samples after those of the leads: errors of series with little history; and, for series
#: with none, the others' forecasts and values.
YOUNG, FORECASTS, VALUES = range(N_LEADS, N_LEADS + 3)
#: A sample holds at most `KEPT`. One with fewer than `ENOUGH` is joined by its neighbours.
KEPT, ENOUGH = 1024, 200
#: A normal law stands in for the errors that are lacking, up to this many.
FEWEST = 20
#: An error counts half as much once this many have followed it.
HALF_LIFE = 128
#: A full sample takes about this many of one step, so that it spans many steps.
PER_STEP = 8
GOLDEN = (math.sqrt(5) - 1) / 2


def sample_of(lead: int) -> int:
    return min(int(math.log(lead, RATIO)), N_LEADS - 1)


class Errors(Part):
    def __init__(self) -> None:
        self.samples = np.zeros((VALUES + 1, KEPT))
        #: How many values each sample has taken, and how many it was offered.
        self.taken, self.offered = np.zeros((2, VALUES + 1), np.int64)

    def _check(self) -> None:
        expect(self.samples, VALUES + 1, KEPT)
        for counts in (self.taken, self.offered):
            expect(counts, VALUES + 1, dtype=np.int64)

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
        """Return quantiles of the errors, of which the latest count most."""
        parts, enough = [self.of(sample)], ENOUGH if sample % YOUNG else 2 * FEWEST
        for other in sorted(range(N_LEADS), key=lambda j: abs(j - sample % YOUNG)):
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
        return np.interp(levels, ranks, errors[order])


class Quantiles:
    """The errors' quantiles at some levels, worked out once for all the series of a call."""

    def __init__(self, errors: Errors, levels: Array) -> None:
        self.levels = levels
        self._table = [errors.quantiles(j, np.append(levels, 0.5)) for j in range(YOUNG + 1)]

    def widened(self, before: Array, sample: int, unit: float) -> tuple[float, Array]:
        """Return a step's median error, and its quantiles about that: no nearer than `before`."""
        errors = unit * self._table[sample]
        spread = errors[:-1] - errors[-1]
        return errors[-1], np.where(np.abs(spread) > np.abs(before), spread, before)
