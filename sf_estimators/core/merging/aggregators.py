"""The mixtures' weights, recent errors and ranges are pooled. This is a heuristic."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns.alignment import Alignment
from ..columns.repeats import N_STRATA
from ..learners.aggregator import NumberAggregator
from ..learners.mixed import Mixed
from ..mixtures.fast import CAP, MEMORY
from ..quantiles.noise import OWN
from ..runtime.compiler import Array, Record, Records

#: One of the learners that are merged.
Share = tuple[Any, Alignment]
#: A squared bias below this share of the squared error may pay for itself in variance.
HARMLESS = 0.25


def _mixtures(learner: Mixed, merged: Mixed) -> Records:
    """Return a part's weights for the merged learner's experts, none of which is certified."""
    aggregator, names, known = learner.aggregator, merged.pool.names(), learner.pool.names()
    for e, name in enumerate(names):
        if name not in known:
            aggregator = aggregator.with_experts(e, 1)
            if e < merged.pool.places[0][1].stop:  # it has learned nothing, so it starts last
                new = aggregator.mixtures[:, e]
                new["weight"], new["loss"] = 0.0, aggregator.mixtures["loss"].max(axis=1)
    mixtures = aggregator.mixtures[:, : len(names)].copy()
    if aggregator.mixtures.shape[1] > len(names):
        losses = mixtures["loss"] - mixtures["loss"].min(axis=1, keepdims=True)
        mixtures["weight"] = np.exp(-learner.rate * losses)
    mixtures["weight"] /= mixtures["weight"].sum(axis=1, keepdims=True)
    return mixtures


def pool_aggregators(merged: Mixed, shares: Sequence[Share], fractions: Array) -> None:
    pooled, parts = merged.aggregator, [learner.aggregator for learner, _ in shares]
    kept = [np.arange(N_STRATA) * part.repeats.history["split"][0] for part in parts]
    mixtures = np.array([_mixtures(s[0], merged)[b] for s, b in zip(shares, kept, strict=True)])
    strata = np.array([part.strata[b] for part, b in zip(parts, kept, strict=True)])
    for name in ("weight", "loss"):
        pooled.mixtures[name] = np.tensordot(fractions, mixtures[name], 1)
    pooled.strata["mass"] = strata["mass"].sum(0)
    pooled.strata["spread"] = fractions @ strata["spread"]
    merged.encoder.sample.merge([(part.encoder.sample, alignment) for part, alignment in shares])
    if isinstance(pooled, NumberAggregator):
        pooled.sketch.merge(np.array([part.sketch.errors for part in parts]))
        features = [_noise_features(share, pooled) for share in shares]
        pooled.noise_features[:] = np.tensordot(fractions, features, 1)


def _noise_features(share: Share, pooled: NumberAggregator) -> Array:
    """Return a part's noise features, in the merged learner's order."""

    def split(each: NumberAggregator) -> list[Array]:
        return np.split(each.noise_features, [OWN, OWN + 2 * each.n_columns], 1)

    (own, pairs, unknown), (_, blank_pairs, blank_unknown) = (
        split(share[0].aggregator),
        split(pooled),
    )
    halves = [share[1].aligned(pairs[:, k::2], blank_pairs[:, k::2]) for k in range(2)]
    return np.hstack(
        [own, np.dstack(halves).reshape(len(own), -1), share[1].aligned(unknown, blank_unknown)]
    )


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def reweigh_ridges(merged: Any) -> None:
    """Weigh a regressor's experts by their losses, so that one that failed in any part is out.

    So is one whose penalty costs much now. The pooled scale may be far wider than any part's, and
    the slopes on it far steeper.
    """
    biases, aggregator = merged.pool.linear.penalty_biases().repeat(2), merged.aggregator
    for spread, mixture in zip(aggregator.strata["spread"], aggregator.mixtures, strict=True):
        excess, losses = np.nan_to_num((biases - biases.min()) / spread**2), mixture["loss"]
        charges = np.where(excess > HARMLESS, excess.clip(max=CAP) / (1 - MEMORY), 0.0)
        losses[: len(charges)] = np.maximum(losses[: len(charges)], losses.min() + charges)
        weights = np.exp(merged.rate * (losses.min() - losses))
        mixture["weight"] = weights / weights.sum()


def pool_ranges(pooled: Record, ranges: Records, fractions: Array) -> None:
    pooled["low"], pooled["high"] = ranges["low"].min(), ranges["high"].max()
    for end, evidence in (("low", "floor"), ("high", "ceiling")):
        reaching = ranges[ranges[end] == pooled[end]]
        pooled[evidence] = reaching[evidence].max()
        pooled[f"at_{end}"] = reaching[f"at_{end}"].sum()
    for name in ("mean", "noise", "least"):
        pooled[name] = fractions @ ranges[name]
    pooled["size"] = fractions @ np.hypot(ranges["size"], ranges["mean"] - pooled["mean"])
    pooled["rows"], pooled["lifted"] = ranges["rows"].sum(), ranges["lifted"].sum()
    pooled["kind"] = ranges["kind"].min()
