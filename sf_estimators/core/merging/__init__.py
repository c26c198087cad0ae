"""One default linear learner from two that learned different rows.

A learner that is still in its warm-up has kept its rows, which are simply learned. Otherwise the
states are pooled, in a frame that suits both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns.axis import extended
from ..columns.roles import CATEGORY, CLOCK, CYCLE
from ..learners.lag import Lag
from ..learners.mixed import Mixed
from ..learners.regressor import MixedRegressor
from ..runtime.compiler import Array, Indices
from .frames import conversion, mirror, pooled_columns
from .levels import pool_levels
from .linear import completed, pool_filters, pool_ridges
from .polls import pool_polls, pool_scopes
from .share import Share, fractions

#: The parameters that shape what a learner keeps.
PARAMETERS = ("method", "alpha", "drift", "horizon")
PAPER = 'method="paper" learns one stream in order, and cannot merge. Use method="auto".'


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


def _pool_targets(pooled: Any, shares: Sequence[Share], maps: Sequence[Array]) -> list[Array]:
    """Return how much higher each part's targets are in the pooled frame, as weights on its row."""
    states, state = np.concatenate([share.learner.state for share in shares]), pooled.state[0]
    targets, own = states["target"], state["target"]
    own["column"] = pooled_columns(targets["column"][:, None], fractions(shares))[0][0]
    gaps = targets["column"]["axis"]["centre"] - own["column"]["axis"]["centre"]
    own["mass"] = targets["mass"].sum()
    own["mean"] = targets["mass"] @ (targets["mean"] + gaps) / own["mass"]
    pool_scopes(state["scope"], states["scope"], fractions(shares))
    effects = np.r_[0.0, pooled.panel.columns["effect"]]
    return [
        np.r_[gap, share.learner.panel.columns["effect"]] - effects @ matrix
        for share, matrix, gap in zip(shares, maps, gaps, strict=True)
    ]


def _pool_tallies(pooled: Any, shares: Sequence[Share]) -> list[Share]:
    """Return the parts, with their weights in the pooled unit."""
    tallies = np.concatenate([share.learner.state["tally"] for share in shares])
    tally, largest = pooled.state[0]["tally"], tallies["unit"].max()
    ratios = tallies["unit"] / largest
    mass, squares = tallies["mass"] @ ratios, tallies["squares"] @ ratios**2
    change = squares / mass if ratios.min() < 1 else 1.0
    tally["unit"], tally["mass"], tally["squares"] = (
        largest * change,
        mass / change,
        squares / change**2,
    )
    tally["rows"] = tallies["rows"].sum()
    tally["mean_weight"] = tallies["rows"] / tally["rows"] @ tallies["mean_weight"]
    return [s._replace(learner=s.learner.in_unit(float(tally["unit"]))) for s in shares]


def _pool(pooled: Any, shares: Sequence[Share]) -> None:
    """Fill a fresh learner."""
    shares, panel, roles = _pool_tallies(pooled, shares), pooled.panel, pooled.roles
    absent, parts = extended(panel.columns[:0], len(roles), True), fractions(shares)
    columns = np.array([share.aligned(share.learner.panel.columns, absent) for share in shares])
    for own, share in zip(columns, shares, strict=True):  # an absent time is a gap, and not 0
        lacking = share.aligned(share.learner.roles, 0 * roles) < CLOCK
        own["axis"]["centre"][lacking & (roles >= CLOCK)] = np.nan
    # A level's mean changes sign if two classes change places.
    swapped = np.array([[*share.classes] == [1, 0] for share in shares])
    mirrored = swapped[:, None] & np.isin(roles, (CATEGORY, CYCLE))
    mirror(columns, mirrored)
    panel.columns[:], shifts, stretches = pooled_columns(columns, parts)
    maps = [
        conversion(share.sources, share.learner.n_features + 1, *move)
        for share, *move in zip(
            shares, shifts, np.where(mirrored, -stretches, stretches), strict=True
        )
    ]
    if isinstance(pooled, MixedRegressor):
        pool_ridges(panel.linear, shares, maps, _pool_targets(pooled, shares, maps))
    else:
        pool_filters(panel.linear, shares, maps, parts)
    panel.warm_up, pooled.state["retired"] = None, 1
    levelled = [s for s in shares if (own := s.learner.panel.levels) and own.table.count[0]]
    if levelled:
        pool_levels(panel.levels, levelled)
        pooled.admit_levels(panel.levels)
    pool_polls(pooled.poll, shares, parts)


def _teach(pooled: Mixed, share: Share) -> None:
    rows, roles = share.learner.panel.warm_up.rows, pooled.roles
    X = share.aligned(rows[:, 2:], np.zeros((len(rows), len(roles))))
    X[:, (share.aligned(share.learner.roles, 0 * roles) < CLOCK) & (roles >= CLOCK)] = np.nan
    y = share.classes[rows[:, 0].astype(int)] if len(share.classes) else rows[:, 0].copy()
    pooled.learn(X, y, rows[:, 1].copy())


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
    if not (isinstance(ours, Mixed) and isinstance(theirs, Mixed)):
        raise ValueError(PAPER)
    ours, theirs = completed(ours, theirs), completed(theirs, ours)
    if not np.array_equal(ours.panel.linear.settings, theirs.panel.linear.settings):
        raise ValueError("These models were fitted with different parameters, so cannot be merged.")
    places, shares = np.arange(len(roles)), []
    places[ours.n_features :] = -1
    for i, (learner, own) in enumerate([(ours, places), (theirs, sources)]):
        # A learner of one label has a spare class.
        classes = [*labels[i], *(k for k in range(2) if k not in labels[i])] if labels else []
        classes = classes[: learner.panel.linear.n_classes]
        shares.append(Share(learner.replaced(lag=None), own, np.array(classes, np.int64)))

    kind: Any = type(ours)
    pooled = kind(ours.panel.linear, [], certify=False)
    pooled = (pooled.with_labels(n_labels) if labels else pooled).suited(roles)
    if old := [share for share in shares if share.learner.panel.warm_up is None]:
        _pool(pooled, old)
        repeats = ours.poll.repeats.copy() if old[0] is shares[0] else pooled.poll.repeats
        pooled.poll.repeats = repeats.enlarged(pooled.panel.rows_to_recognise)
        pooled = pooled.replaced()
    for share in shares:
        if share.learner.panel.warm_up is not None:
            _teach(pooled, share)
    pooled.state["tally"]["loss"] = ours.cumulative_loss + theirs.cumulative_loss
    pooled.state["tally"]["merged"] = 1
    return pooled.replaced(lag=ours.lag and Lag(pooled.copy(), ours.lag.horizon))
