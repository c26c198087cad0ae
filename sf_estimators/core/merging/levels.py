"""Levels match by their column and their value. Their sums add, and their effects multiply."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..experts.level_table import LEVEL, key_of
from ..experts.levels import Levels
from ..runtime.compiler import Array, Entry, Records, compiled
from .share import Share


@compiled
def _rekey(entries: Records) -> None:
    for entry in entries:
        entry.key = key_of(entry.column, entry.bits)


_REKEY = Entry(_rekey)


def _take_in(pooled: Levels, share: Share) -> tuple[Records, Array]:
    """Add a part's totals. Return its entries, and its effects' precisions and their moments."""
    own, totals = share.learner.panel.levels, pooled.totals[0]
    used, theirs = slice(int(own.table.count[0])), own.totals[0]
    # Of two classes, the target is the class's number, which may have changed.
    start, step = (
        (share.classes[0], share.classes[1] - share.classes[0]) if len(share.classes) else (0, 1)
    )
    origin = start + step * theirs["origin"]
    totals["origin"] = totals["origin"] if totals["stamp"] else origin
    gap, entries = origin - totals["origin"], own.table.entries[used].copy()
    entries["total"] = step * entries["total"] + gap * entries["mass"]
    totals["total"] += step * theirs["total"] + gap * theirs["mass"]
    ends = (totals["low"], totals["high"], gap + step * theirs["low"], gap + step * theirs["high"])
    totals["low"], totals["high"] = min(ends), max(ends)
    for name in ("stamp", "mass"):
        totals[name] += theirs[name]

    places, found = np.zeros(len(own.roles), np.int64), np.flatnonzero(share.sources >= 0)
    places[share.sources[found]] = found
    entries["column"] = places[entries["column"]]
    roles = share.aligned(own.roles, np.zeros_like(pooled.roles))
    pooled.roles["rows"] += roles["rows"]
    rate = roles["rows"] / pooled.roles["rows"].clip(1)
    pooled.roles["mean"] += rate * (roles["mean"] - pooled.roles["mean"])
    pooled.roles["reported"] |= roles["reported"]

    prior, effects = pooled.settings[:, :1], own.table.effects[used]
    precisions = 1 / np.clip(effects[..., 1], 1e-12 * prior, prior)
    evidence = np.zeros((len(entries), *pooled.table.effects.shape[1:]))
    outputs = share.classes if len(share.classes) else [0]
    evidence[:, :, outputs] = np.stack([precisions * effects[..., 0], precisions - 1 / prior], -1)
    return entries, evidence


def pool_levels(pooled: Levels, shares: Sequence[Share]) -> None:
    parts = [_take_in(pooled, share) for share in shares]
    entries, evidence = (np.concatenate(part) for part in zip(*parts, strict=True))
    _REKEY.checked(entries)
    _, firsts, places = np.unique(entries["key"], return_index=True, return_inverse=True)
    joined, effects = np.array(entries[firsts], LEVEL), np.zeros((len(firsts), *evidence.shape[1:]))
    for name in ("rows", "mass", "total"):
        joined[name] = np.bincount(places, entries[name])
    np.maximum.at(joined["stamp"], places, entries["stamp"])
    np.add.at(effects, places, evidence)
    effects[..., 1] = 1 / (effects[..., 1] + 1 / pooled.settings[:, :1])
    effects[..., 0] *= effects[..., 1]
    pooled.roles["novel"] = np.bincount(joined["column"], minlength=len(pooled.roles))
    kept = np.argsort(joined["stamp"], kind="stable")[-pooled.table.most :]
    count = np.array([len(kept)], np.int64)
    pooled.table = pooled.table.replaced(count=count, entries=joined[kept], effects=effects[kept])
