"""The aggregator's state: heuristic mixtures, with a stratum for each kind of repeated row.

A *scoring* is the experts' forecasts, those that they are scored on, and the pace: the share of an
observation that a row's evidence is worth. Only a horizon makes the two sets of forecasts differ.
"""

from __future__ import annotations

import math
from statistics import NormalDist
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
from ..mixtures.target_range import clip_to_edges, keep_positive, note_kind, observe
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture, temper
from ..quantiles import noise
from ..quantiles.noise import MEAN, OWN, VALUES, with_features
from ..quantiles.sketch import Sketch, around, knot_of, learn_error, scaled_quantiles
from ..runtime.binding import bound
from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.saving import Part, expect, record
from .sample import Sample

#: `mass` is the weight of the rows scored, and `spread` a regressor's typical error.
STRATUM = record(mass=float, spread=float)


class AggregatorParts(NamedTuple):
    """What a learner has no use for is None."""

    history: Records
    slots: Records
    strata: Records
    #: A row for each stratum.
    mixtures: Records
    #: The forecasts that the last row scored when it first came.
    first: Array
    #: For each class: a fading count of its rows, and the share of the latest that were fresh.
    classes: Any
    #: For regression: the noise features with room to work in, and each stratum's errors.
    noise: Any
    errors: Any
    #: For the dense learners: the rows of their `Sample`.
    sample: Any


@compiled
def _foresee(own: AggregatorParts, targets: Record, table: Any, rows: tuple, out: Array) -> None:
    """Fill `out` with each row's error size and knot, and how unknown each of its columns is.

    A kind of repeat that is rare gives way to the stratum before it.
    """
    (codes, Z, strata, forecasts), model = rows, own.noise
    work, first = np.empty((4, model.shape[1])), model.shape[1] - codes.shape[1]
    for t in range(len(out)):
        b = strata[t]
        while b and not (is_common(own.history[0], b) and own.errors[b].rows):
            b -= 1
        strata[t] = b
        noise.describe_row(targets, own.errors[b], codes[t], Z[t], forecasts[t], work)
        out[t, 0] = noise.error_size(model, table, codes[t], work)
        out[t, 1] = knot_of(targets, forecasts[t])
        for j in range(codes.shape[1]):
            out[t, 2 + j] = work[VALUES, first + j] + model[MEAN, first + j]


@compiled
def in_use(own: AggregatorParts, extra: Array, sums: Array) -> None:
    """Sum `extra` and the first experts' weights in any stratum that a forecast may use."""
    for e in range(len(sums)):
        sums[e] = extra[e]
        for b in range(N_STRATA if own.history[0].split else 1):
            sums[e] += own.mixtures[b, e].weight


@compiled
def _begin(own: AggregatorParts, repeat: Repeat, y: float) -> bool:
    """Note a learned row, and say if its forecasts are to be kept as the `first`."""
    history = own.history[0]
    for b in range(1, N_STRATA if repeat.kind != FRESH and not history.split else 0):
        own.strata[b].mass, own.strata[b].spread = own.strata[FRESH].mass, own.strata[FRESH].spread
        for e in range(own.mixtures.shape[1]):
            own.mixtures[b, e] = own.mixtures[FRESH, e]
    remember(history, own.slots, repeat, y)
    return history.run == 1


@compiled
def score_numbers(
    own: AggregatorParts,
    targets: Record,
    repeat: Repeat,
    table: Any,
    row: tuple[Array, Array],
    y: float,
    offset: float,
    weight: float,
    scoring: tuple,
) -> None:
    """Score forecasts of y - `offset`. With a weight of 0, only the quantiles take note.

    `row` is coded and scaled, and `table` is that of the level means or None.
    """
    _, forecasts, pace = scoring
    for e in range(len(own.first) if _begin(own, repeat, y) else 0):
        own.first[e] = forecasts[e]
    # The fast mixture and the noise model are tempered already, so need far less of a slow pace.
    pace = math.sqrt(math.sqrt(pace))
    (codes, z), history, fresh = row, own.history[0], y != repeat.target
    forecast = fast_mean(targets, own.mixtures[repeat.stratum], forecasts)
    clipped = clip_to_edges(targets, forecast) + offset
    played = keep_positive(targets, clipped)
    if history.fresh + history.same + history.different > 1:  # the first forecast is a blind 0
        model, work, errors = own.noise[:3], own.noise[3:], own.errors[repeat.kind]
        noise.describe_row(targets, errors, codes, z, played, work)
        scaled = (y - played) / noise.error_size(model, table, codes, work)
        if fresh and weight > 0:
            noise.learn_size(model, errors, table, len(codes), work, scaled, pace)
        learn_error(errors, knot_of(targets, played), scaled, pace)
    for b in range(N_STRATA if history.split else 1):
        w = weight * share(history, b)
        if w > 0:
            scored = forecasts if b == LAST else own.first
            score_fast(targets, own.strata[b], own.mixtures[b], scored, y - offset, w, pace)
    note_kind(targets, clipped, played, y)
    if weight > 0:
        observe(targets, forecast, y - offset, fresh)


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

    _derived = ("noise", "_parts")
    #: None until a dense learner has called `suited`.
    sample: Sample | None = None

    def __init__(self, n: int, n_classes: int = 0) -> None:
        self.repeats = Repeats(WARM_UP)
        self.strata: Records = np.zeros(N_STRATA, STRATUM)
        self.mixtures: Records = np.tile(new_mixture(np.ones(n)), (N_STRATA, 1))
        self.first: Array = np.full((n, n_classes), 1 / n_classes) if n_classes else np.zeros(n)
        self.classes: Array = np.ones((n_classes, 2))
        self.noise_features = with_features(np.zeros((3, 0)), 0, 0 if n_classes else OWN)
        self.sketch = Sketch(0 if n_classes else N_STRATA)
        self._derive()

    def _check(self) -> None:
        expect(self.noise_features, 3, self.noise_features.shape[-1])

    def _derive(self) -> None:
        """Learning has its room in the same array, as making one or passing one would cost more."""
        self.noise = np.vstack([self.noise_features, np.zeros((4, self.noise_features.shape[1]))])
        self.noise_features = self.noise[:3]
        self._parts: AggregatorParts | None = None

    @property
    def n_columns(self) -> int:
        return (self.noise_features.shape[1] - OWN) // 3

    def check(self, n: int, *n_classes: int, n_features: int = 0) -> None:
        expect(self.noise_features, 3, 0 if n_classes else OWN + 3 * n_features)
        self.sketch.check(0 if n_classes else N_STRATA)
        expect(self.strata, N_STRATA, dtype=STRATUM)
        expect(self.mixtures, N_STRATA, n, dtype=EXPERT_WEIGHT)
        expect(self.first, n, *n_classes)
        expect(self.classes, sum(n_classes), 2)

    def resized(self, n_features: int, n_classes: int) -> Aggregator:
        if n_classes == 0:
            n, features = self.n_columns, self.noise_features
            features = with_features(features, OWN + 3 * n, n_features - n)
            features = with_features(features, OWN + 2 * n, 2 * (n_features - n))
            return self.replaced(noise_features=features)
        classes = np.vstack([self.classes, np.ones((n_classes - len(self.classes), 2))])
        first = (
            self.first if n_classes == len(self.classes) else np.ones((len(self.first), n_classes))
        )
        return self.replaced(first=first, classes=classes)

    def suited(self, roles: Indices) -> Aggregator:
        """Return one that samples raw rows, whose slots have these roles."""
        if self.sample and np.array_equal(roles, self.sample.roles):
            return self
        return self.replaced(sample=(self.sample or Sample()).suited(roles))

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
        if self._parts is None or self._parts.slots is not self.repeats.slots:
            self._parts = self._bound()
        return self._parts

    def _bound(self) -> AggregatorParts:
        own = self.repeats.history, self.repeats.slots, self.strata, self.mixtures, self.first
        sample = self.sample and self.sample.rows
        if len(self.classes):
            return bound(AggregatorParts(*own, self.classes, None, None, sample))
        return bound(AggregatorParts(*own, None, self.noise, self.sketch.errors, sample))

    @property
    def weights(self) -> Array:
        return self.mixtures[self.repeats.usual_stratum]["weight"]

    def weights_among(self, n: int, rate: float) -> Array:
        """Return the first n experts' weights in the forecast that later families build on."""
        losses = self.mixtures[self.repeats.usual_stratum]["loss"][:n]
        weights = np.exp(rate * (losses.min() - losses))
        return weights / weights.sum()

    def rescale(self, factor: float) -> None:
        temper(self.mixtures, factor)
        self.strata["mass"] *= factor

    def quantiles(self, targets: Record, strata: Indices, forecasts: Array, levels: Array) -> Array:
        """Return a row of quantiles for each forecast, from a learner that has no dense rows."""
        blank = np.zeros((len(strata), 0))
        return self.row_quantiles(targets, None, (blank, blank, strata, forecasts), levels)

    def row_quantiles(
        self, targets: Record, table: Any, rows: tuple, levels: Array, widen: Any = None
    ) -> Array:
        """`rows` are coded and scaled, with their strata and their forecasts.

        `widen` revises the rows' error sizes, for the columns that are unknown in them.
        """
        (codes, _, strata, forecasts), errors = rows, self.sketch.errors
        out = np.empty((len(codes), 2 + codes.shape[1]))
        _foresee(self.parts, targets, table, rows, out)
        sizes, knots, scaled = out[:, 0], out[:, 1], np.empty((len(codes), len(levels)))
        for b in set(strata.tolist()):
            scaled[strata == b] = scaled_quantiles(errors[b], knots[strata == b], levels)
        usual = errors["size"][strata]
        wider = widen(sizes, usual, out[:, 2:] > 0.9) if widen else sizes
        if (wider > sizes).any():  # what is unknown is taken to be normal, whatever the noise is
            normal = np.array([*map(NormalDist(0, math.sqrt(math.pi / 2)).inv_cdf, levels)])
            part = 1 - (sizes / wider)[:, None] ** 2
            scaled = (1 - part) * scaled + part * usual[:, None] * normal
        return around(targets, forecasts, wider[:, None] * scaled)
