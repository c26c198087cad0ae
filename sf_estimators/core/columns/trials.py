"""Gaps and fine calendar fields become columns only once the errors show that they matter.

Each candidate sums the errors by level and by group: its month, its hour, or the row's number. The
levels must differ by more than the groups do, so rows of one odd day prove nothing. A heuristic.
"""

from __future__ import annotations

from typing import Self

import numpy as np
import scipy

from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import Part, array, lazy_field, require
from .layout import DAY, GAP, LAST_DAYS, MINUTE, MONTH_END, PLACE, including, places, value_at
from .roles import CLOCK, CYCLE, NUMBER

LEVELS = {GAP: 1, MINUTE: 60, DAY: 31, MONTH_END: LAST_DAYS + 1}
GROUPS, SIGNIFICANCE = 12, 2e-4
#: An error counts for at most this many typical ones.
LARGEST = 8.0


@compiled
def note_errors(trials: Trials, slots: Array, errors: Array, row: int) -> None:
    """Take in the errors of a row's forecast, over their typical size."""
    candidates, starts, cells = trials.candidates, trials.starts, trials.cells
    n_outputs, total = cells.shape[2] - 1, cells[0, 0]
    total[0] += 1
    for k in range(len(errors)):
        total[1 + k % n_outputs] += min(abs(errors[k]), LARGEST) ** 2
    for c in range(len(candidates)):
        place = candidates[c]
        if (place.kind == GAP) == np.isnan(slots[place.slot]):
            period = row if place.kind == GAP else slots[place.other + 3 * (place.kind != MINUTE)]
            cell = cells[starts[c] + int(value_at(place, slots)) - 1, int(period) % GROUPS]
            cell[0] += 1
            for k in range(len(errors)):
                cell[1 + k % n_outputs] += min(max(errors[k], -LARGEST), LARGEST)


def _chance(cells: Array, noise: Array) -> float:
    """Return the p-value of an analysis of variance, for the output that is most unusual."""
    counts, sums = cells[..., :1], cells[..., 1:]
    by_level, lone = counts.sum(axis=1), len(cells) == 1  # a gap is compared with an error of 0
    between = (sums.sum(axis=1) ** 2 / by_level.clip(1)).sum(axis=0)
    within = (sums**2 / counts.clip(1)).sum(axis=(0, 1)) - between
    between -= 0.0 if lone else sums.sum(axis=(0, 1)) ** 2 / counts.sum()
    n_levels = np.count_nonzero(by_level)
    free, spare = n_levels - (not lone), np.count_nonzero(counts) - n_levels
    if min(free, spare) < 1:
        return 1.0
    ratios = between / free / np.maximum(within / spare, noise).clip(1e-300)
    return float(scipy.special.fdtrc(free, spare, max(ratios.max(), 0.0)))


class Trials(Part):
    """`cells` has a count and sums for each level and group, after a total count and squares."""

    candidates: Records = array("n_candidates", dtype=PLACE)
    cells: Array = array("n_cells", GROUPS, "n_sums + 1")

    def __init__(self, n_sums: int) -> None:
        self.n_sums, self.candidates = n_sums, np.zeros(0, PLACE)
        self.cells = np.zeros((1, GROUPS, 1 + n_sums))

    @lazy_field
    def starts(self) -> Indices:
        """Each candidate's first cell."""
        return np.cumsum([1, *map(LEVELS.__getitem__, self.candidates["kind"].tolist())])

    @property
    def n_cells(self) -> int:
        return self.starts[-1]

    def check_sizes(self, **sizes: int) -> None:
        last_cycles = self.candidates["other"] + 3 * (self.candidates["kind"] > GAP)
        read = np.r_[self.candidates["slot"], last_cycles]
        require(np.isin(read, range(sizes["n_slots"])).all(), "the trials and the slots")

    def suited(self, before: Indices, roles: Indices) -> Self:
        """Return the trials for slots whose roles have changed. New cycles follow their clocks."""
        gaps = places(GAP, [(slot, 0) for slot in np.flatnonzero(np.isin(roles, (NUMBER, CLOCK)))])
        clocks, cycles = (np.flatnonzero((roles == r) & (before != r)) for r in (CLOCK, CYCLE))
        pairs = zip(clocks, cycles[::4], strict=False)
        fields = [places(kind, [pair]) for pair in pairs for kind in (MINUTE, DAY, MONTH_END)]
        wide = self.replaced(candidates=including(self.candidates, gaps, *fields))
        extra = wide.n_cells - len(self.cells)
        return wide.replaced(cells=np.pad(self.cells, [(0, extra), (0, 0), (0, 0)]))

    def passed(self) -> Records:
        """Return the candidates that have shown an effect."""
        starts, cells, total = self.starts, self.cells, self.cells[0, 0]
        tried = np.flatnonzero(
            np.add.reduceat(cells[..., 0].sum(axis=1), np.r_[0, starts[:-1]])[1:]
        )
        chances = [_chance(cells[starts[c] : starts[c + 1]], total[1:] / total[0]) for c in tried]
        return self.candidates[tried[np.less(chances, SIGNIFICANCE)]]
