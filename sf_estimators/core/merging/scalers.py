"""A scaler that suits the rows of all the parts."""

import numpy as np

from ..columns.axis import HUGE
from ..columns.scaler import COLUMN, RANGE
from ..runtime.compiler import Array, Indices, Records

#: A standard deviation of the log-odds that is unlikely to be noise.
CLEAR_EFFECT = 0.5


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def pooled_columns(
    columns: Records, fractions: Array, effects: Array | None = None
) -> tuple[Records, Array, Array]:
    """Pool a row of columns for each part. A part's coordinate z becomes shift + stretch * z.

    Classifiers give their columns' `effects` on the log-odds. Where a part's effect would be lost
    on the pooled scale, its own axis is kept, and the others' rows count as clipped to its range.
    """

    def mean(values: Array, counted: np.ndarray) -> Array:
        weights = fractions[:, None] * counted
        return np.where(counted, weights / weights.sum(axis=0) * values, 0.0).sum(axis=0)

    centres, scales = columns["axis"]["centre"], columns["axis"]["scale"]
    pooled = np.zeros(columns.shape[1], COLUMN)
    seen, first = ~np.isnan(centres), np.fmin.reduce(centres)
    centre = first + mean(centres - first, seen)  # exact, where the parts agree
    gaps = np.nan_to_num(centres - centre)
    scale = np.hypot(
        mean(scales, scales > 0), np.hypot.reduce(gaps * fractions[:, None] ** 0.5, initial=0.0)
    )
    claims = np.zeros(scales.shape) if effects is None else effects * (effects > CLEAR_EFFECT)
    claims = fractions[:, None] * claims * (RANGE * scales < scale)
    kept, keeper = claims.any(axis=0), (claims.argmax(axis=0), range(len(scale)))
    centre, scale = np.where(kept, centres[keeper], centre), np.where(kept, scales[keeper], scale)
    shifts, stretches = (
        np.where(scale > 0, v / scale, 0.0).clip(-HUGE, HUGE)
        for v in (np.nan_to_num(centres - centre), scales)
    )

    def moved(name: str) -> Array:
        return shifts + stretches * columns[name]

    pooled["axis"]["centre"], pooled["axis"]["scale"] = centre, scale
    pooled["extent"] = (np.abs(shifts) + stretches * columns["extent"]).max(axis=0)
    pooled["least"], pooled["most"] = moved("least").min(axis=0), moved("most").max(axis=0)
    pooled["last"], pooled["mean"] = moved("last")[-1], fractions @ moved("mean")
    variances = stretches**2 * (columns["square"] - columns["mean"] ** 2)
    pooled["square"] = fractions @ (moved("mean") ** 2 + variances)
    pooled["mature"], pooled["shown"] = columns["mature"].max(axis=0), columns["shown"].sum(axis=0)
    pooled["shrinks"] = columns["shrinks"].max(axis=0)
    pooled["confirmed"] = columns["confirmed"].sum(axis=0)
    pooled["effect"] = mean(columns["effect"] / stretches, columns["confirmed"] > 0)
    pooled["slope"] = np.nan_to_num(mean(columns["slope"] / stretches, stretches > 0))
    low, high = ((shifts + side * stretches).clip(-RANGE, RANGE) for side in (-1, 1))
    return (
        pooled,
        np.where(kept, (high + low) / 2, shifts),
        np.where(kept, (high - low) / 2, stretches),
    )


def mirror(columns: Records, where: np.ndarray) -> None:
    """Change the sign of these columns' values."""
    for values in (columns["axis"]["centre"], columns["mean"], columns["last"]):
        values[where] *= -1
    least, most = columns["least"], columns["most"]
    least[where], most[where] = -most[where], -least[where]


def conversion(sources: Indices, n_columns: int, shifts: Array, stretches: Array) -> Array:
    """Return the matrix that takes a part's row of coordinates to the pooled scaler's."""
    matrix, found = np.zeros((len(sources) + 1, n_columns)), np.flatnonzero(sources >= 0)
    matrix[:, 0], matrix[found + 1, sources[found] + 1] = np.r_[1.0, shifts], stretches[found]
    return matrix
