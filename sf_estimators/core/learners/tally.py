"""What every learner counts: rows, row weights and its own loss."""

from __future__ import annotations

import numpy as np

from ..runtime.compiler import Entry, Record, compiled
from ..runtime.saving import record

TALLY = record(rows=np.int64, mean_weight=float, uneven=np.int64, loss=float)


@compiled
def relative_weight(tally: Record, weight: float) -> float:
    """Return a row's weight over the mean of the positive weights, its own included."""
    if weight == 0:
        return 0.0
    mean = tally.mean_weight + (weight - tally.mean_weight) / (tally.rows + 1)
    return max(weight / mean, 1e-300)  # 0 would mean "only predict"


@compiled
def count_row(tally: Record, weight: float, loss: float) -> None:
    if tally.rows > 0 and weight != tally.mean_weight:
        tally.uneven = 1
    tally.rows += 1
    tally.mean_weight += (weight - tally.mean_weight) / tally.rows
    tally.loss += loss


RELATIVE_WEIGHT = Entry(relative_weight)
