"""The aggregator's state: heuristic mixtures, with a stratum for each kind of repeated row.

A *scoring* is the experts' forecasts, those that they are scored on, and the pace: the share of an
observation that a row's evidence is worth. Only a horizon makes the two sets of forecasts differ.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..columns.repeats import (
    FRESH,
    LAST,
    MEMORY,
    N_STRATA,
    Repeat,
    Repeats,
    is_common,
    remember,
    share,
)
from ..columns.warm_up import WARM_UP
from ..mixtures.bayes import score_shared
from ..mixtures.fast import fast_mean, score_fast
from ..mixtures.target_range import EDGE, clip_to_edges, observe
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture, temper
from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.saving import Part, expect, record
from . import intervals
from .intervals import WINDOW
from .noise import error_size, learn_size, new_noise_features

#: `mass` is the weight of the rows scored. The rest is for regression: the typical error, and a
#: ring of the latest errors, each over its row's `error_size`.
STRATUM = record(mass=float, spread=float, n_errors=np.int64, errors=(float, WINDOW))


class AggregatorParts(NamedTuple):
    history: Records
    slots: Records
    strata: Records
    #: A row for each stratum.
    mixtures: Records
    #: The forecasts that the last row scored when it first came.
    first: Array
    #: For each class: a fading count of its rows, and the share of the latest that were fresh.
    classes: Array
    #: For regression: what is known of the errors' sizes.
    noise_features: Array


@compiled
def _error_sizes(
    noise_features: Array, target_range: Record, Z: Array, forecasts: Array, sizes: Array
) -> None:
    for t in range(len(sizes)):
        sizes[t] = error_size(noise_features, target_range, Z[t], forecasts[t])


@compiled
def _begin(own: AggregatorParts, repeat: Repeat, y: float) -> bool:
    """Note a learned row, and say if its forecasts are to be kept as the `first`."""
    history, fresh = own.history[0], own.strata[FRESH]
    for b in range(1, N_STRATA if repeat.kind != FRESH and not history.split else 0):
        # Field by field, as LLVM takes seconds over a copy of the whole record.
        stratum = own.strata[b]
        stratum.mass, stratum.spread, stratum.n_errors = fresh.mass, fresh.spread, fresh.n_errors
        for i in range(WINDOW):
            stratum.errors[i] = fresh.errors[i]
        for e in range(own.mixtures.shape[1]):
            own.mixtures[b, e] = own.mixtures[FRESH, e]
    remember(history, own.slots, repeat, y)
    return history.run == 1


@compiled
def score_numbers(
    own: AggregatorParts,
    targets: Record,
    repeat: Repeat,
    z: Array,
    y: float,
    offset: float,
    weight: float,
    scoring: tuple,
) -> None:
    """Score forecasts of y - `offset`. With a weight of 0, only the intervals take note."""
    _, forecasts, pace = scoring
    for e in range(len(own.first) if _begin(own, repeat, y) else 0):
        own.first[e] = forecasts[e]
    # The fast mixture and the noise model are tempered already, so need far less of a slow pace.
    pace = math.sqrt(math.sqrt(pace))
    history, y = own.history[0], y - offset
    forecast = fast_mean(targets, own.mixtures[repeat.stratum], forecasts)
    played = clip_to_edges(targets, forecast)
    blind = history.fresh + history.same + history.different <= 1
    fresh = y + offset != repeat.target
    size = error_size(own.noise_features, targets, z, played + offset)
    for b in range(N_STRATA if history.split else 1):
        stratum, w = own.strata[b], weight * share(history, b)
        borrows = b > repeat.kind and not is_common(history, b)
        if (b == repeat.kind or borrows) and not blind:
            mean = (
                forecast if b == repeat.stratum else fast_mean(targets, own.mixtures[b], forecasts)
            )
            stratum.errors[stratum.n_errors % WINDOW] = (y - clip_to_edges(targets, mean)) / size
            stratum.n_errors += 1
        if w > 0:
            scored = forecasts if b == LAST else own.first
            score_fast(targets, stratum, own.mixtures[b], scored, y, w, pace)
    if weight > 0:
        if fresh and not blind:
            learn_size(
                own.noise_features, targets, z, played + offset, abs(y - played) / size, pace
            )
        observe(targets, forecast, y, fresh)


@compiled
def _importance(classes: Array, history: Record, y: int) -> float:
    """Weigh a fresh row so that such rows have the balance of classes that all rows have.

    Behind an over-sampler, they have not. The unit is that of the effective sample size.
    """
    if history.run == 1:
        for k in range(len(classes)):
            classes[k, 0] = 1 + MEMORY * (classes[k, 0] - 1) + (k == y)
        # A class that is copied soon runs out of fresh rows, so this memory is short.
        rate = max(1 / classes[y, 0], 0.03)
        classes[y, 1] = max(
            classes[y, 1] + rate * ((history.first_kind == FRESH) - classes[y, 1]), 1e-3
        )
    mass = squares = 0.0
    for k in range(len(classes)):
        mass += classes[k, 0]
        squares += classes[k, 0] / classes[k, 1]
    return mass / squares / classes[y, 1]


@compiled
def score_classes(
    own: Any, repeat: Any, y: int, weight: float, n_linear: int, scoring: Any
) -> None:
    _, forecasts, pace = scoring
    for e in range(len(own.first) if _begin(own, repeat, float(y)) else 0):
        for k in range(forecasts.shape[1]):
            own.first[e, k] = forecasts[e, k]
    for b in range(N_STRATA if own.history[0].split else 1):
        w = pace * weight * share(own.history[0], b)
        w *= _importance(own.classes, own.history[0], y) if b == FRESH else 1.0
        if w > 0:
            scored = forecasts if b == LAST else own.first
            score_shared(own.mixtures[b], scored, y, w, own.strata[b].mass, n_linear)
            own.strata[b].mass += w


class Aggregator(Part):
    """Mixes `n` forecasts, which are numbers or, given `n_classes`, rows of probabilities."""

    def __init__(self, n: int, n_classes: int = 0) -> None:
        self.repeats = Repeats(WARM_UP)
        self.strata: Records = np.zeros(N_STRATA, STRATUM)
        self.mixtures: Records = np.tile(new_mixture(np.ones(n)), (N_STRATA, 1))
        self.first: Array = np.full((n, n_classes), 1 / n_classes) if n_classes else np.zeros(n)
        self.classes: Array = np.ones((n_classes, 2))
        self.noise_features = new_noise_features(0 if n_classes else 1)

    def check(self, n: int, *n_classes: int, n_features: int = 0) -> None:
        expect(self.noise_features, 3, 0 if n_classes else 2 * n_features + 2)
        expect(self.strata, N_STRATA, dtype=STRATUM)
        expect(self.mixtures, N_STRATA, n, dtype=EXPERT_WEIGHT)
        expect(self.first, n, *n_classes)
        expect(self.classes, sum(n_classes), 2)

    def resized(self, n_features: int, n_classes: int) -> Aggregator:
        if n_classes == 0:
            features = new_noise_features(n_features + 1)
            features[:, : self.noise_features.shape[1]] = self.noise_features
            return self.replaced(noise_features=features)
        classes = np.vstack([self.classes, np.ones((n_classes - len(self.classes), 2))])
        first = (
            self.first if n_classes == len(self.classes) else np.ones((len(self.first), n_classes))
        )
        return self.replaced(first=first, classes=classes)

    def with_experts(self, position: int, n: int) -> Aggregator:
        """Return one with n more experts, which start level with the best of those before."""
        places, old = [position] * n, self.mixtures
        mixture = np.insert(old, places, old[:, :1], axis=1)
        mixture["weight"] *= old.shape[1] / mixture.shape[1]
        new = mixture[:, position : position + n]
        new["weight"], new["loss"] = 1 / mixture.shape[1], old["loss"][:, :position].min(1)[:, None]
        return self.replaced(
            mixtures=mixture, first=np.insert(self.first, places, self.first[:1], axis=0)
        )

    @property
    def parts(self) -> AggregatorParts:
        own = self.strata, self.mixtures, self.first, self.classes, self.noise_features
        return AggregatorParts(self.repeats.history, self.repeats.slots, *own)

    @property
    def weights(self) -> Array:
        return self.mixtures[self.repeats.usual_stratum]["weight"]

    @property
    def weights_in_use(self) -> Array:
        """The sum of the weights in any stratum that a forecast may use."""
        weights = self.mixtures["weight"]
        return weights.sum(axis=0) if self.repeats.history["split"][0] else weights[FRESH]

    def weights_among(self, n: int, rate: float) -> Array:
        """Return the first n experts' weights in the forecast that later families build on."""
        losses = self.mixtures[self.repeats.usual_stratum]["loss"][:n]
        weights = np.exp(rate * (losses.min() - losses))
        return weights / weights.sum()

    def rescale(self, factor: float) -> None:
        temper(self.mixtures, factor)
        self.strata["mass"] *= factor

    def interval(
        self,
        target_range: Record,
        strata: Indices,
        forecasts: Array,
        coverage: float,
        Z: Array | None = None,
        pace: float = 1.0,
    ) -> tuple[Array, Array]:
        """Return the ends of intervals around forecasts, given the rows' strata and coordinates."""
        reaches, sizes = np.zeros((len(strata), 2)), np.empty(len(strata))
        Z = np.ones((len(strata), 1)) if Z is None else Z
        _error_sizes(self.noise_features, target_range, Z, forecasts, sizes)
        for b in set(strata.tolist()):
            errors, known = self.strata[b]["errors"], int(self.strata[b]["n_errors"])
            reaches[strata == b] = intervals.reach(errors, known, coverage, pace)
        below, above = sizes * reaches.T
        low = target_range["low"] if target_range["floor"] > EDGE else -np.inf
        high = target_range["high"] if target_range["ceiling"] > EDGE else np.inf
        lower = np.maximum(forecasts - below, np.minimum(forecasts, low))
        return lower, np.minimum(forecasts + above, np.maximum(forecasts, high))
