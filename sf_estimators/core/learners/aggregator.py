"""The aggregator: heuristic mixtures, with a stratum for each kind of repeated row.

With a horizon, experts are scored on late forecasts, and at a *pace*: the share of an observation
that a row's evidence is worth. Otherwise the pace is 1.
"""

from __future__ import annotations

import math
from typing import Any, Self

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
from ..columns.scaler import WARM_UP
from ..mixtures.bayes import score_shared, score_standing, steady_step
from ..mixtures.ends import pulled
from ..mixtures.fast import fast_mean, score_fast
from ..mixtures.target_range import clip_to_edges, keep_positive, note_kind, observe
from ..mixtures.weights import EXPERT_WEIGHT, new_mixture
from ..quantiles.inverse import inverse
from ..quantiles.noise import MEAN, OWN, UNTAUGHT, VALUES, foresee, learn_noise, with_features
from ..quantiles.sketch import OUTLOOK, Sketch
from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.parts import Part, array, field, lazy_field, record

#: `mass` is the weight of the rows scored. `spread` is a regressor's typical error, or how much a
#: classifier's experts have disagreed of late.
STRATUM = record(mass=float, spread=float)
#: Late errors come in runs, so no single row shows how far the experts disagree.
LATE_STEP = 0.2


@compiled
def _foresee(
    own: NumberAggregator,
    targets: Record,
    table: Any,
    rows: tuple,
    forecasts: Array,
    outlooks: Records,
    unknown: Array,
) -> None:
    """Fill in the rows' outlooks. A kind of repeat that is rare gives way to the stratum before."""
    model, errors, (codes, X, Z) = own.noise_features, own.sketch.errors, rows
    work, first = np.empty((4, model.shape[1])), model.shape[1] - codes.shape[1]
    for t in range(len(outlooks)):
        b = outlooks[t].stratum
        while b and not (is_common(own.repeats.history[0], b) and errors[b].rows):
            b -= 1
        outlooks[t].stratum, row = b, (codes[t], X[t], Z[t])
        foresee(model, errors[b], targets, table, row, forecasts[t], work, outlooks[t])
        for j in range(codes.shape[1]):
            unknown[t, j] = work[VALUES, first + j] + model[MEAN, first + j]


@compiled
def _begin(own: Aggregator, repeat: Repeat, y: float) -> bool:
    """Note a learned row, and say if its forecasts are to be kept as the `first`."""
    history = own.repeats.history[0]
    for b in range(1, N_STRATA if repeat.kind != FRESH and not history.split else 0):
        own.strata[b].mass, own.strata[b].spread = own.strata[FRESH].mass, own.strata[FRESH].spread
        for e in range(own.mixtures.shape[1]):
            own.mixtures[b, e] = own.mixtures[FRESH, e]
    remember(own.repeats, repeat, y)
    return history.run == 1


@compiled
def score_numbers(
    own: NumberAggregator,
    targets: Record,
    repeat: Repeat,
    forecasts: Array,
    y: float,
    weight: float,
    mass: float,
    adjustment: tuple,
    pace: float,
    table: Any,
    row: tuple,
) -> None:
    """Score forecasts of y - `offset`. With a weight of 0, only the quantiles take note.

    `adjustment` is a note's `offset`, `pull` and `anchor`. `mass`, `table` and `row` are
    for the quantiles, as `sketch` and `noise` describe.
    """
    for e in range(len(own.first) if _begin(own, repeat, y) else 0):
        own.first[e] = forecasts[e]
    # The fast mixture and the noise model are tempered already, so need far less of a slow pace.
    pace = math.sqrt(math.sqrt(pace))
    history, fresh = own.repeats.history[0], y != repeat.target
    forecast = fast_mean(targets, own.mixtures[repeat.stratum], forecasts)
    offset, pull, anchor = adjustment
    clipped = clip_to_edges(targets, pulled(forecast, pull, anchor)) + offset
    played = keep_positive(targets, clipped)
    if history.fresh + history.same + history.different > 1:  # the first forecast is a blind 0
        model, work, errors = own.noise_features, own.noise_work, own.sketch.errors[repeat.kind]
        foresee(model, errors, targets, table, row, played, work, own.outlook[0])
        weights = mass, pace, pace * weight * fresh
        learn_noise(model, errors, table, work, own.outlook[0], y, weights)
    for b in range(N_STRATA if history.split else 1):
        w = weight * share(history, b)
        if w > 0:
            scored = forecasts if b == LAST else own.first
            score_fast(targets, own.strata[b], own.mixtures[b], scored, y - offset, w, pace)
    note_kind(targets, clipped, played, y)
    if weight > 0:
        observe(targets, forecast, y - offset, fresh)


@compiled
def score_forecasts(
    own: NumberAggregator,
    targets: Record,
    repeat: Repeat,
    forecasts: Array,
    y: float,
    weight: float,
    mass: float,
) -> None:
    """`score_numbers`, for a learner that has no columns."""
    row = forecasts[:0], forecasts[:0], forecasts[:0]
    score_numbers(own, targets, repeat, forecasts, y, weight, mass, (0.0, 0.0, 0.0), 1.0, None, row)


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
    own: ClassAggregator,
    repeat: Repeat,
    forecasts: Array,
    y: int,
    weight: float,
    pace: float,
    n_linear: int,
) -> None:
    history = own.repeats.history[0]
    for e in range(len(own.first) if _begin(own, repeat, float(y)) else 0):
        for k in range(forecasts.shape[1]):
            own.first[e, k] = forecasts[e, k]
    for b in range(N_STRATA if history.split else 1):
        w = weight * share(history, b)
        w *= _importance(own.classes, history, y) if b == FRESH else 1.0
        if w > 0:
            scored = forecasts if b == LAST else own.first
            stratum, mixture = own.strata[b], own.mixtures[b]
            step = steady_step(stratum, mixture, scored, y, w)
            step = step if pace == 1 else pace * min(step, LATE_STEP * w)
            score_shared(mixture, scored, y, step, stratum.mass)
            if n_linear < len(mixture):
                score_standing(mixture, scored, y, pace * min(w, 1.0), stratum.mass, n_linear)
            stratum.mass += pace * w


class Aggregator(Part):
    repeats: Repeats = field()
    strata: Records = array(N_STRATA, dtype=STRATUM)
    mixtures: Records = array(N_STRATA, "n_experts", dtype=EXPERT_WEIGHT)
    #: The forecasts that the last row scored when it first came.
    first: Array

    def __init__(self, n_experts: int) -> None:
        self.repeats, self.strata = Repeats(WARM_UP), np.zeros(N_STRATA, STRATUM)
        self.mixtures = np.tile(new_mixture(np.ones(n_experts)), (N_STRATA, 1))

    def recognising(self, n_rows: int) -> Self:
        """Return one that recognises at least this many of the latest rows."""
        return self.replaced(repeats=self.repeats.enlarged(n_rows))

    def with_experts(self, position: int, n: int) -> Self:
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
    def weights(self) -> Array:
        return self.mixtures[self.repeats.usual_stratum]["weight"]

    @property
    def weights_in_use(self) -> Array:
        """Each expert's weight, summed over the strata that a forecast may use."""
        n_strata = N_STRATA if self.repeats.history["split"][0] else 1
        return self.mixtures["weight"][:n_strata].sum(axis=0)

    def weights_among(self, n: int, rate: float) -> Array:
        """Return the first n experts' weights in the forecast that later families build on."""
        losses = self.mixtures[self.repeats.usual_stratum]["loss"][:n]
        weights = np.exp(rate * (losses.min() - losses))
        return weights / weights.sum()

    def rescale(self, factor: float) -> None:
        self.strata["mass"] *= factor


class ClassAggregator(Aggregator):
    first: Array = array("n_experts", "n_classes")
    #: For each class: a fading count of its rows, and the share of the latest that were fresh.
    classes: Array = array("n_classes", 2)

    def __init__(self, n_experts: int) -> None:
        super().__init__(n_experts)
        self.first, self.classes = np.full((n_experts, 2), 0.5), np.ones((2, 2))

    def resized(self, n_columns: int, n_classes: int) -> Self:
        if not (extra := n_classes - len(self.classes)):
            return self
        classes = np.vstack([self.classes, np.ones((extra, 2))])
        return self.replaced(first=np.ones((len(self.first), n_classes)), classes=classes)


class NumberAggregator(Aggregator):
    """It also learns the errors of its forecasts, in each stratum, for their quantiles."""

    first: Array = array("n_experts")
    noise_features: Array = array(len(UNTAUGHT), f"3 * n_columns + {OWN}")
    sketch: Sketch = field()

    def __init__(self, n_experts: int) -> None:
        super().__init__(n_experts)
        self.first, self.sketch = np.zeros(n_experts), Sketch(N_STRATA)
        self.noise_features = UNTAUGHT.repeat(OWN, axis=1)

    def _check(self) -> None:
        self.sketch.check_sizes(n_streams=N_STRATA)

    @lazy_field
    def noise_work(self) -> Array:
        return np.zeros((4, self.noise_features.shape[1]))

    @lazy_field
    def outlook(self) -> Records:
        return np.zeros(1, OUTLOOK)

    @property
    def n_columns(self) -> int:
        return (self.noise_features.shape[1] - OWN) // 3

    def resized(self, n_columns: int, n_classes: int) -> Self:
        n, features = self.n_columns, self.noise_features
        features = with_features(features, OWN + 3 * n, n_columns - n)
        features = with_features(features, OWN + 2 * n, 2 * (n_columns - n))
        return self.replaced(noise_features=features)

    def outlooks(
        self, targets: Record, strata: Indices, forecasts: Array, rows: tuple, table: Any = None
    ) -> tuple[Records, Array]:
        """Return the rows' outlooks, and how unknown each of their columns is."""
        outlooks, unknown = np.zeros(len(strata), OUTLOOK), np.empty_like(rows[0])
        outlooks["stratum"] = strata
        _foresee(self.handle, targets, table, rows, forecasts, outlooks, unknown)
        return outlooks, unknown

    def quantiles(self, targets: Record, strata: Indices, forecasts: Array, levels: Array) -> Array:
        """Return a row of quantiles for each forecast of a learner that has no columns."""
        outlooks, _ = self.outlooks(targets, strata, forecasts, (np.zeros((len(strata), 0)),) * 3)
        return inverse(self.sketch.errors, targets, levels)(outlooks)
