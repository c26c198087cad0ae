"""The mixtures' weights, recent errors and ranges are pooled. This is a heuristic."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns.alignment import Alignment
from ..columns.repeats import N_STRATA
from ..experts.linear.merging import penalty_biases
from ..learners.intervals import WINDOW
from ..learners.mixed import Mixed
from ..mixtures.fast import CAP, MEMORY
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
    ages = np.arange(WINDOW)[:, None]
    for stratum, own in zip(pooled.strata, strata.T, strict=True):
        latest = own["errors"][range(len(own)), (own["n_errors"] - 1 - ages) % WINDOW]
        errors, stratum["n_errors"] = latest[ages < own["n_errors"]][:WINDOW], own["n_errors"].sum()
        stratum["errors"][(stratum["n_errors"] - 1 - np.arange(len(errors))) % WINDOW] = errors
    if pooled.noise_features.size:
        blank, noise_features = pooled.noise_features.reshape(3, -1, 2).transpose(0, 2, 1), []
        for (_, alignment), aggregator in zip(shares, parts, strict=True):
            own = aggregator.noise_features.reshape(3, -1, 2).transpose(0, 2, 1)
            noise_features.append(
                np.dstack([own[..., :1], alignment.aligned(own[..., 1:], blank[..., 1:])])
            )
        blank[:] = np.tensordot(fractions, noise_features, 1)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def reweigh_ridges(merged: Any) -> None:
    """Weigh a regressor's experts by their losses, so that one that failed in any part is out.

    So is one whose penalty costs much now. The pooled scale may be far wider than any part's, and
    the slopes on it far steeper.
    """
    biases, aggregator = penalty_biases(merged.pool.linear).repeat(2), merged.aggregator
    for spread, mixture in zip(aggregator.strata["spread"], aggregator.mixtures, strict=True):
        excess, losses = np.nan_to_num((biases - biases.min()) / spread**2), mixture["loss"]
        charges = np.where(excess > HARMLESS, excess.clip(max=CAP) / (1 - MEMORY), 0.0)
        losses[: len(charges)] = np.maximum(losses[: len(charges)], losses.min() + charges)
        weights = np.exp(merged.rate * (losses.min() - losses))
        mixture["weight"] = weights / weights.sum()


def pool_ranges(pooled: Record, ranges: Records, fractions: Array) -> None:
    pooled["low"], pooled["high"] = ranges["low"].min(), ranges["high"].max()
    for end, evidence in (("low", "floor"), ("high", "ceiling")):
        pooled[evidence] = ranges[evidence][ranges[end] == pooled[end]].max()
    for name in ("mean", "noise", "typical", "latest"):
        pooled[name] = fractions @ ranges[name]
    pooled["size"] = fractions @ np.hypot(ranges["size"], ranges["mean"] - pooled["mean"])
    pooled["rows"], pooled["judged"] = ranges["rows"].sum(), ranges["judged"].sum()
