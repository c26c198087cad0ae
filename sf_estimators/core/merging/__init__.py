"""One learner from two that learned different rows.

A learner that is still in its warm-up has kept its rows, which are simply learned. Otherwise each
part of the state is pooled, under a scaler that suits both.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ..columns.alignment import Alignment
from ..columns.axis import extended
from ..columns.layout import SINCE, including, laid_out, moved, with_roles
from ..columns.roles import CATEGORY, CYCLE, ENCODED, absent_is_gap
from ..learners.lag import Lag
from ..learners.mixed import Mixed
from ..learners.regressor import MixedRegressor
from ..runtime.compiler import Array, Indices
from .aggregators import Share, pool_aggregators, pool_ranges, reweigh_ridges
from .scalers import conversion, mirror, pooled_columns

#: The parameters that shape what a learner keeps.
PARAMETERS = ("method", "alpha", "drift", "horizon")
PAPER = 'method="paper" learns one stream in order, and cannot merge. Use method="auto".'


def refuse(model: Any) -> NoReturn:
    raise TypeError(
        f"{type(model).__name__} cannot merge, as its neighbours and its forest need the rows in "
        "turn. Use AdaptiveVAWRegressor or AdaptiveLogisticClassifier, or learn the parts in order."
    )


def check_models(model: Any, other: Any) -> None:
    """Refuse public models that cannot be merged."""
    if type(other) is not type(model):
        kinds = (f"{type(m).__module__}.{type(m).__name__}" for m in (model, other))
        raise TypeError("A {} merges with its own class only; got a {}.".format(*kinds))
    if other is model:
        raise ValueError("A model cannot be merged with itself, as its rows would count twice.")
    for name in PARAMETERS:
        if (own := getattr(model, name, None)) != (theirs := getattr(other, name, None)):
            raise ValueError(
                f"To be merged, models need the same {name}; got {own!r} and {theirs!r}."
            )


def _pool_tallies(pooled: Any, shares: Sequence[Share]) -> list[Share]:
    """Return the parts, with their weights in the pooled unit, and their fractions of it."""
    tallies = np.concatenate([learner.state["tally"] for learner, _ in shares])
    tally, largest = pooled.state[0]["tally"], tallies["unit"].max()
    ratios = tallies["unit"] / largest
    mass, squares = tallies["mass"] @ ratios, tallies["squares"] @ ratios**2
    change = squares / mass if ratios.min() < 1 else 1.0
    tally["unit"], tally["mass"] = largest * change, mass / change
    tally["squares"], tally["rows"] = squares / change**2, tallies["rows"].sum()
    tally["mean_weight"] = tallies["rows"] / tally["rows"] @ tallies["mean_weight"]
    unit, fractions = float(tally["unit"]), iter(tallies["mass"] * ratios / mass)
    return [(part.in_unit(unit), a._replace(fraction=next(fractions))) for part, a in shares]


def _lacks_time(alignment: Alignment, own: Indices, roles: Indices) -> Any:
    """Say which of the merged timestamps a part never had. An absent time is a gap, and not 0."""
    return ~absent_is_gap(alignment.aligned(own, 0 * roles)) & absent_is_gap(roles)


def _pool_scalers(pooled: Any, shares: Sequence[Share], fractions: Array) -> list[Share]:
    roles = pooled.encoder.roles
    absent = extended(pooled.encoder.columns[:0], len(roles), True)
    columns = np.array([a.aligned(learner.encoder.columns, absent) for learner, a in shares])
    lacking = [_lacks_time(a, learner.encoder.roles, roles) for learner, a in shares]
    columns["axis"]["centre"][np.array(lacking)] = np.nan
    for own, (learner, alignment) in zip(columns, shares, strict=True):
        if levels := learner.encoder.levels:  # the pooled level means have no lag
            own["axis"]["centre"] -= alignment.aligned(levels.summaries["lag"], 0.0 * roles)
    mirrored = np.array([alignment.mirrored for _, alignment in shares])
    mirror(columns, mirrored)
    effects = None
    if not isinstance(pooled, MixedRegressor):
        effects = np.array(
            [a.aligned(part.column_importances(), 0.0 * roles) for part, a in shares]
        )
    pooled.encoder.columns[:], shifts, stretches = pooled_columns(columns, fractions, effects)
    moves = zip(shares, shifts, np.where(mirrored, -stretches, stretches), strict=True)
    return [
        (part, a._replace(matrix=conversion(a.sources, part.n_columns + 1, *move)))
        for (part, a), *move in moves
    ]


def _pool_targets(pooled: Any, shares: Sequence[Share], fractions: Array) -> list[Share]:
    states, state = np.concatenate([learner.state for learner, _ in shares]), pooled.state[0]
    targets, own = states["target"], state["target"]
    own["column"] = pooled_columns(targets["column"][:, None], fractions)[0][0]
    gaps = targets["column"]["axis"]["centre"] - own["column"]["axis"]["centre"]
    own["mass"] = targets["mass"].sum()
    own["mean"] = targets["mass"] @ (targets["mean"] + gaps) / own["mass"]
    pool_ranges(state["target_range"], states["target_range"], fractions)
    effects = np.r_[0.0, pooled.encoder.columns["effect"]]
    slopes = np.r_[0.0, pooled.encoder.columns["slope"]]
    shifted = []
    for (part, a), gap in zip(shares, gaps, strict=True):
        columns = part.encoder.columns
        shift = np.r_[gap, columns["effect"]] - effects @ a.matrix
        residual = -(slopes @ a.matrix)[0] - columns["slope"] @ columns["pivot"]
        shifted.append((part, a._replace(shift=shift, residual=residual)))
    return shifted


def _pool(pooled: Any, shares: Sequence[Share]) -> None:
    """Fill a fresh learner."""
    shares = _pool_tallies(pooled, shares)
    fractions = np.array([alignment.fraction for _, alignment in shares])
    shares = _pool_scalers(pooled, shares, fractions)
    if isinstance(pooled, MixedRegressor):
        shares = _pool_targets(pooled, shares, fractions)
    pooled.state["retired"] = 1
    if means := [(m, a) for learner, a in shares if (m := learner.encoder.levels) and len(m.table)]:
        pooled.encoder.levels.merge(means)
    every = [(family, a) for part, a in shares for family in part.pool.families if family.joined]
    for position, family in enumerate(pooled.pool.families):
        parts = [(own, a) for own, a in every if type(own) is type(family)]
        if parts:
            family.merge(parts)
            if not family.joined:
                pooled.become(pooled.with_joined(position))
    pool_aggregators(pooled, shares, fractions)
    if isinstance(pooled, MixedRegressor):
        reweigh_ridges(pooled)


def _teach(pooled: Mixed, encoder: Any, alignment: Alignment) -> None:
    """Teach the rows that a part has kept from its warm-up."""
    slots, y, weights = encoder.kept()
    roles, alignment = pooled.encoder.slot_roles, alignment._replace(sources=alignment.slots)
    X = alignment.aligned(slots, np.zeros((len(slots), len(roles))))
    X[:, _lacks_time(alignment, encoder.slot_roles, roles)] = np.nan
    pooled.learn(X, alignment.classes[y.astype(int)] if len(alignment.classes) else y, weights)


def _lay_out(pooled: Mixed, shares: list[Share], roles: Indices) -> tuple[Mixed, list[Share]]:
    """Give a fresh learner the columns of all parts, and align theirs with them."""
    ours = shares[0][0].encoder
    own = {name: getattr(ours, name) for name in ("slot_roles", "layout", "trials", "target_scale")}
    blank = pooled.encoder.suited(ours.slot_roles)  # so that its kept rows are as wide as ours
    encoder = blank.replaced(**own).copy().suited(roles)
    layouts = [moved(part.encoder.layout, a.places(part.n_features)) for part, a in shares]
    for layout, _ in layouts:
        layout[:] = with_roles(layout, roles)
        # One part's late shift may lie in the middle of another's rows.
        layout["since"][layout["kind"] == SINCE] = np.inf
    layout = including(laid_out(layouts[0][0], roles), layouts[1][0])
    aligned = []
    for (part, alignment), (theirs, turned) in zip(shares, layouts, strict=True):
        places = {place: j for j, place in enumerate(theirs.tolist())}
        sources = np.array([places.get(place, -1) for place in layout.tolist()], np.int64)
        # A level's mean changes sign if two classes change places.
        swapped = [*alignment.classes] == [1, 0]
        mirrored = np.isin(layout["role"], (CATEGORY, CYCLE, ENCODED)) & swapped
        mirrored |= np.append(turned, False)[sources]
        aligned.append((part, alignment._replace(sources=sources, mirrored=mirrored)))
    return pooled.laid_out(encoder, layout), aligned


def _linear_family(*learners: Any) -> Any:
    """Return fresh linear experts for the merged learner, if these can be merged."""
    if not all(isinstance(learner, Mixed) for learner in learners):
        raise ValueError(PAPER)
    for family in learners[0].pool.families:
        if not family.is_linear:
            raise ValueError(f"This model cannot be merged, as its {type(family).__name__} cannot.")
    banks = [learner.pool.linear for learner in learners]
    fewer, more = sorted(banks, key=lambda bank: len(bank.names()))
    # A regressor from format 1 lacks one expert that forgets.
    odd = set(fewer.names()) ^ set(more.names())
    if len(odd) > 2 or any("memory" not in name for name in odd):
        raise ValueError("These models were fitted with different parameters, so cannot be merged.")
    return more.restarted(None)


def merged(
    ours: Any,
    theirs: Any,
    roles: Indices,
    sources: Indices,
    labels: Sequence[Sequence[int]] = (),
    n_labels: int = 0,
) -> Any:
    """Return a new learner, for columns with these `roles`. Ours come first among them.

    `sources` has each one's place among theirs, or -1. For classifiers, `labels` has the new
    numbers of our labels, and of theirs.
    """
    linear = _linear_family(ours, theirs)
    places = np.arange(len(roles))
    places[ours.n_features :] = -1
    shares = []
    for i, (learner, own) in enumerate([(ours, places), (theirs, sources)]):
        # A learner of one label has a spare class.
        classes = [*labels[i], *(k for k in range(2) if k not in labels[i])] if labels else []
        classes = classes[: learner.pool.linear.n_classes]
        alignment = Alignment(own, np.array(classes, np.int64), slots=own)
        shares.append((learner.replaced(lag=None), alignment))

    pooled = type(ours)([linear], certify=False)
    pooled, shares = _lay_out(pooled.with_labels(n_labels) if labels else pooled, shares, roles)
    if old := [share for share in shares if not share[0].encoder.is_warming]:
        _pool(pooled, old)
        if old[0] is shares[0]:
            pooled.aggregator.repeats = ours.aggregator.repeats.copy()
        pooled = pooled.warmed()
    for part, alignment in shares:
        if part.encoder.is_warming:
            _teach(pooled, part.encoder, alignment)
    pooled.state["tally"]["loss"] = ours.cumulative_loss + theirs.cumulative_loss
    pooled.state["tally"]["merged"] = 1
    return pooled.replaced(lag=ours.lag and Lag(pooled.copy(), ours.lag.horizon))
