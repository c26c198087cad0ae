"""Summaries of what a mixed learner knows: its coefficients, and its columns' importances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..columns.derived.layout import COPY
from ..columns.roles import NUMBER
from ..columns.scaler import deviations
from ..experts.family import Family
from ..runtime.compiler import Array

if TYPE_CHECKING:
    from .mixed import Mixed


def weighted(learner: Mixed, weights: Array) -> list[tuple[Family, Array]]:
    """Pair each family with its experts' weights, and their part in the later families'."""
    pairs = []
    for family, span in learner.pool.places:
        later = weights[span.stop : learner.pool.size].sum()
        within_base = learner.aggregator.weights_among(span.stop, learner.rate)[span]
        pairs.append((family, weights[span] + later * within_base))
    return pairs


def coefficients(learner: Mixed) -> Array:
    """The average effect of each category and timestamp is in the intercept."""
    theta = learner._slopes()
    if (levels := learner.encoder.levels) is not None:
        theta[..., 0] += theta[..., 1:] @ (levels.summaries["mean"] + levels.summaries["lag"])
        theta[..., 1:][..., learner.encoder.roles != NUMBER] = 0.0
    return np.concatenate([theta[..., :1], learner.encoder.by_slot(theta[..., 1:])], axis=-1)


def importances(learner: Mixed) -> Array:
    """Return them by column, and not by slot."""
    effects = np.atleast_2d(learner._slopes())[:, 1:] * deviations(learner.encoder.columns)
    shares = np.hypot.reduce(effects, axis=0, initial=0.0) / len(effects) ** 0.5
    if learner.words and learner.pool.linear.n_classes > 2:  # then no one column stands for a bag
        own = (learner.encoder.layout["kind"] == COPY) & learner.word_columns
        shares += own * learner.words.sizes[learner.encoder.layout["slot"]]
    for family, weights in weighted(learner, learner.aggregator.weights):
        shares = family.importances(shares, weights)
    return shares
