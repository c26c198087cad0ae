"""Rows on their way through a learner. Each stage fills in what the later ones read."""

from typing import Any

import numpy as np

from ..runtime.compiler import Array, Records
from ..runtime.parts import Part, field, record

NOTE = record(
    # As the caller gave them. Only a lone row has a weight, and 0 means that it is only forecast.
    given_y=float,
    given_weight=float,
    number=np.int64,  # of the rows learned before it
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
    proven=np.int64,  # whether the certified experts have forecast it
    pace=float,  # if positive, the `late` forecasts are scored, as this share of an observation
    due=np.int64,  # set by a stage that needs upkeep before the next row: to 1, or COLUMNS_DUE
    # The rest is for regression.
    refused=np.int64,  # whether the outlier filter took a value for missing
    centre=float,  # of the targets, with their scale, and their mean measured from it
    scale=float,
    mean=float,
    trust=float,  # the linear experts' share of the weight; an unknown level could mislead them
    shrinkage=float,  # the share of the leverage by which they shrink their forecasts
    level_offset=float,  # the part of their forecast that is due to the level means
    trend=float,  # the part that is due to the row's distance from the box of past rows
    residual=float,  # the target, less the numbers' effects
    linear=float,  # the linear experts' forecast, if other families build on it
    remoteness=float,  # the share of a target's variance that its neighbours leave unexplained
    mixed=float,  # the mixture's forecast, before any limit
    pull=float,  # the share of it that gives way to the `anchor`, near an end of the targets' range
    anchor=float,
    limited=float,  # the forecast within its limits, from which the quantiles are measured
)
#: A bit of `due`, for the scaler and the derived columns.
COLUMNS_DUE = 2


class Rows(Part):
    """One row to forecast and learn, or any number that are only forecast.

    An *output* is a number, or a class's probability.
    """

    #: As they were read.
    slots: Array = field()
    #: The columns, with codes for their levels; and with each level's mean in place of its code.
    codes: Array = field()
    X: Array = field()
    #: 1, and then those values scaled: by the scaler, and on the certified experts' fixed axes.
    Z: Array = field()
    fixed: Array = field()
    #: Other coordinates, at which the experts are asked too.
    probe: Array = field()
    notes: Records = field()
    #: For each expert: 0 if its forecast is not needed.
    wanted: Array = field()
    #: By expert, row and output: the forecasts, those at the `probe`, and a late twin's.
    forecasts: Array = field()
    probed: Array = field()
    late: Array = field()
    #: By row and output: the mixture of the families so far, and the learner's forecast.
    base: Array = field()
    played: Array = field()
    #: By row and certified ridge expert: the forecast and the leverage.
    solved: Array = field()
    #: A row for any stage to work in.
    scratch: Array = field()
    #: Whether its stages run on one thread at a time, and so may keep work in their own arrays.
    is_private: bool = field()
    #: The rows of the table that these are from, which says what set-up is worth its while.
    n_in_table: int = field()

    def __init__(self, slots: Array, n_columns: int, n_experts: int, n_outputs: int) -> None:
        n = len(slots)
        self.slots, self.is_private, self.n_in_table = slots, False, n
        self.codes, self.X = np.empty((2, n, n_columns))
        self.Z, self.fixed, self.probe = np.empty((3, n, n_columns + 1))
        self.notes, self.wanted = np.zeros(n, NOTE), np.ones(n_experts)
        self.forecasts = np.zeros((n_experts, n, n_outputs))
        self.probed, self.late = np.empty((2, *self.forecasts.shape))
        self.base, self.played = np.empty((2, n, n_outputs))
        self.solved = np.empty((n, 0, 2))
        self.scratch = np.empty(max(n_columns + 1, n_experts, n_outputs))
        self.notes["trust"] = 1.0


#: All rows have the type of these, by which stages are compiled.
ANY_ROWS: Any = Rows(np.zeros((1, 0)), 0, 1, 1).handle
