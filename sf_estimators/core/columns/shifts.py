"""A late, lasting shift of the target in a timed table, which a shuffled pass would average away.

The latest rows must depart from a line far more than any earlier run of as many did. A heuristic.
"""

import numpy as np

from ..runtime.compiler import Array, Indices, Records
from .axis import NUDGE
from .layout import SINCE, places
from .roles import CLOCK, NUMBER
from .scaler import RANGE, fit_columns

#: The fewest rows that make a shift, and the most of the latest rows that are looked at.
FEWEST, MOST = 8, 2**14
#: The most columns of numbers whose effects are taken out first.
WIDEST = 64
#: By how many deviations of the earlier runs the latest must stand out.
CLEAR = 6 + NUDGE


def _scaled(values: Array) -> Array:
    axes = fit_columns(values)["axis"]
    return np.nan_to_num((values - axes["centre"]) / axes["scale"]).clip(-8 * RANGE, 8 * RANGE)


def _first_shifted(times: Array, numbers: Array, targets: Array) -> int:
    """Return the first row of the shift among rows in order of time; 0 if there is none."""
    n, design = len(times), np.c_[np.ones(len(times)), _scaled(np.c_[times, numbers])]
    axes, sizes, _ = np.linalg.svd(design, full_matrices=False)
    basis = axes[:, sizes > 1e-8 * sizes[0]]
    errors = targets - basis @ (basis.T @ targets)
    # What a step from each row on would explain, beyond the line.
    tails, overlaps = (np.cumsum(values[::-1], axis=0)[::-1] for values in (errors, basis))
    lengths = np.arange(n, 0, -1)
    free = (lengths - (overlaps**2).sum(axis=1)).clip(1e-6)
    usable = (lengths >= FEWEST) & (lengths <= n // 4) & (np.diff(times, prepend=times[0]) > 0)
    gains = tails**2 / free[:, None] * usable[:, None]
    start, k = np.unravel_index(gains.argmax(), gains.shape)
    if start == 0:
        return 0
    step, shift = 1.0 * (np.arange(n) >= start), tails[start, k] / free[start]
    rest = errors[:, k] - shift * (step - basis @ overlaps[start])
    sums, length = np.r_[0.0, np.cumsum(rest[:start])], n - start
    runs = (sums[length:] - sums[:-length]) / length
    doubt = max(runs.std(), rest.std() / length**0.5, 1e-9)
    # A spike or two would move the mean, but not the median.
    lasting = abs(np.median(rest[start:]) - np.median(rest[:start])) < abs(shift) / 2
    return int(start) if abs(shift) > CLEAR * doubt and (lasting or targets.shape[1] > 1) else 0


@np.errstate(all="ignore")
def late_shift(X: Array, y: Array, rows: Indices, roles: Indices) -> Records:
    """Return a column that marks the shift among these rows, or none. Integers are classes."""
    for slot in np.flatnonzero(roles == CLOCK).tolist():
        timed = rows[~np.isnan(X[rows, slot])]
        order = timed[np.argsort(X[timed, slot], kind="stable")][-MOST:]
        numbers = X[np.ix_(order, np.flatnonzero(roles == NUMBER)[:WIDEST])]
        if len(order) < 8 * max(FEWEST, numbers.shape[1]):
            continue
        if y.dtype.kind == "f":
            targets = _scaled(y[order, None])
        else:
            targets = 1.0 * (y[order, None] == np.argsort(-np.bincount(y[order]))[:FEWEST])
        if start := _first_shifted(X[order, slot], numbers, targets):
            column = places(SINCE, [(slot, 0)])
            column["since"] = X[order[start], slot]
            return column
    return places(SINCE, [])
