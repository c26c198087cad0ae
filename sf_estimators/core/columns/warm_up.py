"""The first rows, which are kept so that the scaler can be fitted to them and they be replayed."""

from __future__ import annotations

import numpy as np

from ..runtime.compiler import Array
from ..runtime.saving import Part, expect

#: The scaler is refitted, and the rows so far are replayed, after this many rows.
REPLAYS = (4, 16, 64, 256)
WARM_UP = REPLAYS[-1]


class WarmUp(Part):
    def __init__(self) -> None:
        #: The rows, as (target, weight, features).
        self.rows: Array = np.zeros((0, 2))
        self.count = 0

    def _check(self) -> None:
        expect(self.rows, self.count, self.rows.shape[1])

    def keep(self, x: Array, y: float, weight: float) -> None:
        rows = np.concatenate([self.rows, np.concatenate([(y, weight), x])[None]])
        self.rows, self.count = rows, len(rows)
