"""Rows as the experts see them."""

from typing import NamedTuple

import numpy as np

from ..runtime.compiler import Array, Records
from ..runtime.saving import record

NOTE = record(
    # Whether the features were learned lately: the fields of a `Repeat`.
    key=np.int64,
    kind=np.int64,
    stratum=np.int64,
    target=float,
    worth=float,
    chance=float,
    # The target less `offset`, the effects of rare columns; and the weight in the tally's unit,
    # which is 0 for an outlier.
    y=float,
    offset=float,
    weight=float,
    # The rest is for regression.
    refused=np.int64,  # whether the outlier filter took a value for missing
    centre=float,  # of the targets, with their scale, and their mean measured from it
    scale=float,
    mean=float,
    shrinkage=float,  # the share of the leverage by which linear experts shrink their forecasts
    level_offset=float,  # the part of their forecast that is due to the level means
    residual=float,  # the target, less the numbers' effects
)


class Rows(NamedTuple):
    """One row to forecast and learn, or any number that are only forecast."""

    #: The columns, with codes for their levels.
    raw: Array
    #: With each level's mean in place of its code.
    X: Array
    #: 1, and then those values scaled.
    Z: Array
    notes: Records
    #: Room for the mixture of the families before this one: a number, or each class's probability.
    base: Array
    #: The target, or the class's number. Read it only to learn.
    y: float
    #: What the row counts for. 0 means that it is only to be forecast.
    weight: float
    #: The share of that for the linear experts, which an unknown level could mislead.
    trust: float = 1.0
