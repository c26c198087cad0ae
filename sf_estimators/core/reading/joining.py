"""For merging: one schema from two."""

from collections.abc import Hashable

import numpy as np

from ..columns.roles import TAGS, WORDS
from ..runtime.compiler import Indices
from .rules import UNSETTLED
from .schema import Schema


def _bags(schema: Schema, key: Hashable) -> set[int]:
    return {role for role in (WORDS, TAGS) if (key, role) in schema.blocks}


def joined(ours: Schema, theirs: Schema) -> tuple[Schema, Indices]:
    """Return a schema with the keys of both, and each column's place in `theirs`, or -1."""
    kinds = {}
    for key, kind in theirs.kinds.items():
        own = ours.kinds.get(key, UNSETTLED)
        if own == UNSETTLED:
            kinds[key] = kind
        elif kind not in (own, UNSETTLED) or _bags(ours, key) | _bags(theirs, key) == {WORDS, TAGS}:
            raise ValueError(
                f"Feature {key!r} is a {ours.kind_of(key)} column in one model and a "
                f"{theirs.kind_of(key)} column in the other, so they cannot be merged. Give it "
                "one type in all the data."
            )
        if key in theirs.ranks and ours.ranks.get(key, theirs.ranks[key]) != theirs.ranks[key]:
            raise ValueError(
                f"Feature {key!r} has different ordered levels in the two models, so they "
                "cannot be merged. Give it one type in all the data."
            )
    schema = ours.including(kinds)._with_blocks(theirs.blocks)
    schema = schema.replaced(ranks={**theirs.ranks, **ours.ranks})
    if ours.habits is not None and theirs.habits:
        both = {k: (*ours.habits.get(k, ()), *habit) for k, habit in theirs.habits.items()}
        habits = ours.habits | {key: tuple(dict.fromkeys(both[key])) for key in both}
        schema = schema.replaced(habits=habits)
    if theirs.steady is not None:
        schema = schema._after(theirs.steady, None)
    sources = np.full(schema.width, -1)
    for key, slot in theirs.slots.items():
        sources[schema.slots[key] - 1] = slot - 1
    for block in theirs.blocks:
        sources[np.subtract(schema._block(*block), 1)] = np.subtract(theirs._block(*block), 1)
    return schema, sources
