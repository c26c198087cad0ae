"""What a series' past says of one later step: a first forecast, its unit, and a regressor's row."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from . import features
from .common import Common
from .moments import Moment
from .tracks import Track
from .views import COMMON, N_FORMS, N_PROFILES, N_VIEWS, mix_views

#: A series with fewer past errors than this borrows part of its unit.
MATURE = 4
#: A regressor's inputs are clipped to this many units.
LIMIT = 12.0
#: The single views that a regressor sees, besides each profile's mixture.
SHOWN = {
    "last value": 0,
    "mean": 3 * N_FORMS,
    "seasonal naive": 4 * N_FORMS,
    "seasonal growth": 5 * N_FORMS - 1,
    "seasonal change": 6 * N_FORMS - 2,
    "seasonal mean": 6 * N_FORMS,
    "long seasonal growth": 8 * N_FORMS - 1,
    "common": COMMON * N_FORMS + 2,
}
UNUSUAL = "series.unusual "
_PLACES = np.array([*SHOWN.values()])
_GROUPS = np.eye(N_PROFILES).repeat(N_FORMS, axis=0)
NAMES = [
    f"series.{name}"
    for name in (
        *(f"profile {p}" for p in range(N_PROFILES)),
        *SHOWN,
        *(f"error {lag}" for lag in ("1", "2", "3", "m", "m + 1", "2m")),
        *(f"common error {lag}" for lag in ("1", "m", "on this weekday", "on this date")),
        *("lead", "youth", "size", "phase", "long phase"),
    )
]


class Outlook(NamedTuple):
    #: The steps from the latest value.
    lead: int
    forecast: float
    #: The forecast's typical error. It is 0 if the series has been forecast exactly.
    unit: float
    young: bool
    #: The mean size of the values, and the series' own size beside the common index.
    level: float
    share: float
    row: dict[Hashable, Any]

    def as_usual(self, memory: features.Memory) -> Outlook:
        """Return the outlook whose row has the series' usual features."""
        zeros = {key: 0.0 for key in self.row if str(key).startswith(UNUSUAL)}
        return self._replace(row={**features.as_usual(memory, self.row), **zeros})


def blank(x: features.Features) -> Outlook:
    return Outlook(1, 0.0, 0.0, False, 0.0, 0.0, {**dict.fromkeys(NAMES, 0.0), **x})


def outlook(
    track: Track, common: Common, seasons: tuple[int, int], origin: int, at: Moment, x: Any
) -> Outlook:
    """Look from the value at step `origin` to the time `at`, whose features are x."""
    (m, long), step = seasons, track.step(at)
    lead = step - origin
    start = track.past.start - (2 * m if len(track.past.values) < 4 * m else 0)
    values, index = track.past.span(start, origin + 1), common.index(start, origin + 1)
    values[-1] = index[-1] = math.nan
    level, share = _sizes(values[-65:], index[-65:])
    unusual = features.adjust(values[:-1], origin, track.memory, x, m)
    x = features.completed(track.memory, x)

    views, weights, errors = np.empty(N_VIEWS), np.empty(N_VIEWS), np.zeros(len(values))
    clock, periods = track.clock(start, origin, step, at), np.array([1, m, long])
    forecast, unit, count = mix_views.direct(
        values, index, clock, periods, lead, track.signed, views, weights, errors
    )
    if count < MATURE:
        borrowed = common.noise * level * lead**0.25
        unit = math.hypot(unit * count, borrowed * (MATURE - count)) / MATURE
    if not unit > 1e-11 * level:  # mere rounding
        return blank(x)._replace(lead=lead, forecast=forecast, level=level, share=share)

    views -= forecast
    profiles = (weights * views) @ _GROUPS / (weights @ _GROUPS)
    season_ago = m * -(-lead // m) + 1 - lead  # counted back from the origin, which is 1
    lags = 1, 2, 3, season_ago, season_ago + 1, season_ago + m
    own = [errors[-1 - lag] if lag < len(errors) else 0.0 for lag in lags]
    inputs = np.concatenate([profiles, views[_PLACES], own]) / unit
    year = track.calendar.year_before(at, step) or (step, step)
    earlier = origin, origin + 1 - season_ago, *year
    shared = [common.error(t) if t <= origin else 0.0 for t in earlier]
    phase = int(clock[-1])
    rest = (
        math.log(lead),
        1 / (1 + count) if count < 4 * MATURE else 0.0,  # a clock would let trees recall the past
        math.log1p(level / unit),
        phase % m / m,
        phase % long / long,
    )
    row = dict(zip(NAMES, [*inputs.clip(-LIMIT, LIMIT).tolist(), *shared, *rest], strict=True)) | x
    row |= {f"{UNUSUAL}{key}": size for key, size in unusual.items()}
    return Outlook(lead, forecast, unit, count < MATURE, level, share, row)


def _sizes(values: Any, index: Any) -> tuple[float, float]:
    sizes = np.abs(values[values == values])
    both = values * 0 + index
    known = both == both
    total = float(both[known].sum())
    return float(sizes.sum() / len(sizes)), float(values[known].sum()) / total if total else 0.0
