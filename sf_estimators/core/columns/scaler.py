"""The practical experts' scaler: a robust centre and scale for each column.

It is fitted to the first rows. After that, each column is watched through its latest
off-centre values, and moves on its own if they no longer suit it.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiler import Array, Record, Records, compiled
from ..runtime.parts import record
from .axis import AXIS, HUGE, LARGEST, NUDGE, settle

#: The scaler is refitted, and the rows so far are replayed, after this many rows.
REPLAYS = (4, 16, 64, 256)
WARM_UP = REPLAYS[-1]
#: Ordinary coordinates are within this range.
RANGE = 8 + NUDGE
#: A column is reviewed when most of a batch of its off-centre values are out of range.
BATCH, MOST = 16, 13
#: It is also reviewed when this many batches in a row only jitter, within a speck of the scale.
PATIENCE, SPECK = 16, 1 / (12 + 10 * NUDGE)
#: After this many `shrinks`, the patience outlasts any stream.
NEVER = 20

COLUMN = record(
    axis=AXIS,
    extent=float,  # the largest coordinate that the outlier filter has admitted
    mature=np.int64,  # whether the scale rests on several values
    batch=(float, BATCH),
    count=np.int64,
    far=np.int64,
    first_row=np.int64,
    quiet=np.int64,  # batches in a row that only jittered
    low=float,  # the range of those batches
    high=float,
    shrinks=np.int64,
    least=float,  # the range of the coordinates learned, to which nonlinear experts are held
    most=float,
    last=float,  # the latest coordinate, and the recent mean of the signs of its steps
    trend=float,
    shown=np.int64,  # for rare effects: the rows in which it was off centre,
    suspect=float,  # the slope that its last showing suggested,
    effect=float,  # the slope that has been confirmed, and how many times
    confirmed=np.int64,
    mean=float,  # of recent coordinates, and their mean square, for the columns' importances
    square=float,
    slope=float,  # a number's effect, from the coordinate `pivot` on, which level means leave out
    pivot=float,
)


@compiled
def _needs_review(column: Record) -> bool:
    """Judge a full batch."""
    low = high = column.batch[0]
    for value in column.batch:
        low, high = min(low, value), max(high, value)
    column.low = min(column.low, low) if column.quiet else low
    column.high = max(column.high, high) if column.quiet else high
    # A slow trend spans little too, but far more over many batches than in one.
    span = min(SPECK * column.axis.scale, RANGE / 2 * (high - low))
    column.quiet = column.quiet + 1 if column.high - column.low < span else 0
    # A sensor that idles now and then should not be rescaled each time, so patience grows.
    if column.quiet == PATIENCE << 2 * column.shrinks:
        column.quiet, column.shrinks = 0, column.shrinks + 1
        return True
    return column.far >= MOST or not column.mature


@compiled
def is_milestone(rows: int) -> bool:
    """Say whether to look for new columns now: four times as the rows double, or at every 8,192."""
    lowest = rows & -rows
    return rows < 8 * lowest or lowest >= 8192


@compiled
def show_row(columns: Records, x: Array, row: int) -> bool:
    """Show the scaler a learned row; return whether upkeep is due. Each replay is a milestone."""
    due = is_milestone(row + 1)
    for j in range(len(x)):
        column = columns[j]
        settle(column.axis, x[j])
        gap = abs(x[j] - column.axis.centre)
        # A median between two values is rounded, so a value may miss it in one unit only.
        off_centre = gap > (1e-9 * column.axis.scale if column.mature else 0.0)
        if row >= WARM_UP and off_centre and column.count < BATCH:
            if column.count == 0:
                column.first_row, column.far = row, 0
            column.batch[column.count] = x[j]
            column.count += 1
            column.far += gap > RANGE * column.axis.scale
            if column.count == BATCH and not _needs_review(column):
                column.count = 0
        due |= column.count == BATCH
    return due


@compiled
def note_moments(columns: Records, z: Array, rows: int) -> None:
    rate = max(1 / (rows + 1), 1e-3)
    for j in range(len(columns)):
        value = min(max(z[j + 1], -4 * RANGE), 4 * RANGE)
        columns[j].mean += rate * (value - columns[j].mean)
        columns[j].square += rate * (value * value - columns[j].square)


def coordinate_deviations(columns: Records) -> Array:
    """Return the recent standard deviation of each column's coordinate."""
    return np.sqrt(np.maximum(columns["square"] - columns["mean"] ** 2, 0))


def deviations(columns: Records) -> Array:
    """Return each column's recent standard deviation, in its own unit."""
    return columns["axis"]["scale"] * coordinate_deviations(columns)


def _middle(values: Array) -> tuple[Array, Array]:
    """Return the lower and upper median of each column, leaving out NaN."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    each = np.arange(values.shape[1])
    return ordered[(count - 1) // 2, each], ordered[count // 2, each]


@np.errstate(over="ignore", invalid="ignore")
def fit_columns(values: Array) -> Records:
    """Return a record for each column of `values`, centred on its median."""
    lower, upper = _middle(values)
    centre = np.where(lower == upper, lower, lower / 2 + upper / 2)
    gaps = np.clip(values - centre, -LARGEST, LARGEST)
    typical, _ = _middle(np.where(gaps == 0, np.nan, np.abs(gaps)))
    z = np.clip(gaps / typical, -RANGE, RANGE)
    count = (~np.isnan(z)).sum(axis=0)
    deviation = np.sqrt(np.nansum((z - np.nansum(z, axis=0) / count) ** 2, axis=0) / count)

    columns = np.zeros(values.shape[1], COLUMN)
    columns["axis"]["centre"] = centre
    columns["axis"]["scale"] = np.nan_to_num(typical * np.maximum(deviation, 0.5))
    columns["mature"] = (np.abs(gaps) > 0).sum(axis=0) >= BATCH // 2
    return columns


def coarsen(columns: Records, chosen: np.ndarray, finest: float) -> None:
    """Give the chosen columns at least this scale, and see that no review shrinks it."""
    axes = columns["axis"]
    axes["centre"][chosen] = np.nan_to_num(axes["centre"][chosen])
    axes["scale"][chosen] = np.maximum(axes["scale"][chosen], finest)
    columns["mature"][chosen], columns["shrinks"][chosen] = 1, NEVER


class Move(NamedTuple):
    """Coordinate `position` of a row that starts with 1 changed: old = shift + stretch * new."""

    position: int
    shift: float
    stretch: float
    #: Whether the experts had been learning from values like those that caused the move.
    admitted: bool

    @property
    def keeps_the_past(self) -> bool:
        """Whether the column's earlier values still say something about its effect."""
        return self.admitted and self.stretch > 1 / RANGE


def review(columns: Records, rows: int) -> list[Move]:
    """Refit the columns that are due, and say how their coordinates moved."""
    due = np.flatnonzero(columns["count"] == BATCH)
    return [move for j in due if (move := _refit(columns[j], int(j) + 1, rows))]


@np.errstate(over="ignore")
def _refit(column: Record, position: int, rows: int) -> Move | None:
    """Fit a column's axis to its full batch, unless that would hardly change it."""
    batch, mature = column["batch"], column["mature"]
    column["count"], column["mature"] = 0, 1
    centre, scale = column["axis"].item()
    gap = min(float(np.sort(np.abs(batch - centre))[BATCH // 2]), LARGEST)
    new_centre, new_scale = fit_columns(batch[:, None])["axis"][0].item()

    sparse = rows - column["first_row"] > 2 * BATCH
    if mature and not sparse and new_scale == 0:
        return None  # a stuck sensor says nothing about the scale
    # If the column has only now come alive, the intercept was learned without it.
    awoke = not (mature or sparse) and new_scale > 0
    # Widening for a trend, rather than chasing it, makes its moves ever rarer.
    trending = mature and _is_trend(batch, gap / scale, new_scale / scale)
    if sparse or trending or new_scale == 0 or abs(new_centre - centre) < new_scale / (1 + NUDGE):
        new_centre, new_scale = centre, gap
    if column["shrinks"] >= NEVER:
        new_scale = max(new_scale, scale)
    shift = min(max((new_centre - centre) / scale, -HUGE), HUGE)
    stretch = min(max(new_scale / scale, 1 / HUGE), HUGE)
    if max(abs(shift), stretch, 1 / stretch) < RANGE / 4 and not awoke:
        return None

    reach = max(float(column["extent"]), RANGE)
    move = Move(position, shift, stretch, admitted=gap <= RANGE * reach * scale and not awoke)
    column["axis"] = new_centre, new_scale
    for name in ("least", "most", "last", "pivot"):
        column[name] = (column[name] - shift) / stretch
    column["mean"], column["square"] = 0.0, min(2 * BATCH / (rows - column["first_row"]), 1.0)
    column["suspect"], column["effect"] = 0.0, 0.0 if shift else column["effect"] * stretch
    column["slope"] *= stretch * move.keeps_the_past
    column["extent"] = (reach + abs(shift)) / stretch if move.keeps_the_past else 0.0
    return move


def _is_trend(batch: Array, distance: float, spread: float) -> bool:
    """Say whether values walked out of range. The two sizes are in the old scale's units."""
    steps = np.diff(batch)
    if (steps >= 0).all() or (steps <= 0).all():
        return RANGE < distance < RANGE * RANGE
    return RANGE < distance < 2 * RANGE and spread < 2 / RANGE
