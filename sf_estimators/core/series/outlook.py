"""What a series' past says of a later step: a first forecast, its unit, and a regressor's row."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..reading.cells import plain
from ..runtime.compiler import Array, Indices, compiled
from ..runtime.parts import lazy
from . import views
from .bands import SPARSE, YOUNG, sample_of
from .calendar import Moment
from .common import Common
from .effects import Effects
from .outliers import WILD, follow_break, mark_outliers
from .tracks import Track
from .views import COMMON, N_FORMS, N_PROFILES, N_VIEWS, RECALLED, RECENT, Sizes, roughness
from .windows import Features, Window, typical_row

#: A series with fewer past errors than this borrows part of its unit.
MATURE = 4
#: A regressor's inputs are clipped to this many units.
LIMIT = 12.0
#: A series is sparse if its usual change is more than this share of its level.
NOISY = 1.0
#: Leads share the views' weights if they are within this ratio of each other.
RATIO = 1.3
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
_PLACES, N_RECALLED = tuple(SHOWN.values()), len(RECALLED)
#: The inputs that `_describe` writes, and where each kind of them starts. m is the short season.
IN_UNITS = (
    *(f"profile {p}" for p in range(N_PROFILES)),
    *SHOWN,
    *(f"{season} {view}" for season in ("short", "long") for view in RECALLED),
    *(f"error {lag}" for lag in ("1", "2", "3", "m", "m + 1", "2m")),
)
FIRST_RECALLED, FIRST_ERROR = IN_UNITS.index("short last"), IN_UNITS.index("error 1")
SHARED = tuple(f"common error {lag}" for lag in ("1", "m", "on this weekday", "on this date"))
OTHERS = "lead", "youth", "size", "phase", "long phase"
NAMES = [f"series.{name}" for name in (*IN_UNITS, *SHARED, *OTHERS)]
#: A recent oddity says less of a later step, so some views are also given over the lead's root.
_FADING = ["last value", "profile 2", "short mean", "short median", "short moved 1", "long median"]
_FADING += ["long moved 0", "long moved 1", "long moved 2"]
EARLY = {f"series.early {view}": f"series.{view}" for view in _FADING}
#: Signs of a large error: how the views disagree, how rough the values are at this phase of each
#: season, how far the recalled views are off, and the forecast's size.
DISAGREEMENT, SHORT_ROUGHNESS, LONG_ROUGHNESS, RECALLED_GAP, HEIGHT, N_SIGNS = range(6)


class Outlook(NamedTuple):
    """Its sizes are those of a step with the series' usual features."""

    #: The steps from the latest value.
    lead: int
    forecast: float
    #: The forecast's typical error. It is 0 if the series has been forecast exactly.
    unit: float
    #: The sample of errors that this one belongs to.
    sample: int
    #: What the step's own features add.
    lift: float
    row: dict[Hashable, Any]
    #: Signs of how large this error will be, by name.
    signs: dict[Hashable, float]


class Mixture(NamedTuple):
    weights: Array
    #: Its past errors at some lead, their typical size, and their number.
    errors: Array
    unit: float
    n_errors: int


class History:
    """A series up to the step `origin`, without its features' effects and its outliers.

    All later steps are forecast from one history, and share its smoothers.
    """

    def __init__(self, track: Track, common: Common, seasons: tuple[int, int], origin: int) -> None:
        self.track, self.common, self.origin = track, common, origin
        self.periods = np.array([1, *seasons])
        self.effects = effects = Effects(track.memory, track.fit, common.effects, track.signed)
        # A young series is padded, so that the common profile has whole seasons.
        padding = 2 * seasons[0] * (len(track.past.values) < 4 * seasons[0])
        start = track.past.start - padding
        given = track.past.span(start, origin)
        values = effects.removed(given, origin)
        self.marks = Window(_marks(values[padding:], self.periods), origin)
        if effects.slopes and self.marks.values.any() and (given == 0).any():
            # Without effects, a slow seller's zeros are noise, beside which any sale stands out.
            self.marks.values[_marks(given[padding:], self.periods) == 0] = 0
        is_outlier = self.marks.values > 0
        values[padding:][is_outlier] = given[padding:][is_outlier] = math.nan
        follow_break.direct(values[padding:], seasons[0], track.signed)
        self.given, self.values = Window(given, origin), track.on_wall(values, origin)
        self.index = track.on_wall(common.index(start, origin), origin)
        self.sizes = Sizes(*views.measure.direct(self.values, self.index, self.periods))
        effects.sizes = self.sizes
        self.is_sparse = self.sizes.noise > NOISY and not track.signed
        self._mixtures: dict[tuple[int, float], Mixture] = {}

    def is_wild(self, step: int) -> bool:
        is_mature = len(self.track.past.values) >= max(2 * self.periods[1], 10)
        return is_mature and self.marks.at(step) == WILD

    def index_terms(self, y: float, lift: float) -> tuple[float, float]:
        """Return what the next value adds to the common index, and its weight there."""
        if self.track.signed or not self.sizes.share > 0:
            return 0.0, 0.0
        # A series counts by how clear it is, so that sparse ones do not swamp the rest.
        weight = 1 / (0.01 + self.sizes.noise**2)
        return weight * min(self.effects.moved(y, -lift) / self.sizes.share, 1e100), weight

    @lazy
    def _states(self) -> Array:
        recent = self.index[-RECENT:]
        recent[_marks(recent, self.periods) > 0] = math.nan
        states = np.empty((N_PROFILES, len(self.values), views.N_FIELDS))
        views.smooth.direct(self.values, self.index, self.periods, states)
        return states

    @lazy
    def _typical(self) -> dict[Hashable, Any]:
        return typical_row(self.effects.usual)

    @lazy
    def _reach(self) -> int:
        """The longest lead at which the history can test a forecast."""
        first = self.given.start + int(np.isnan(self.given.values).argmin())
        return max(min(self.origin + 1 - first, RECENT) // 3, 1)

    def mixture(self, lead: int, thinned: bool = True) -> Mixture:
        """Return the views' mixture for a lead.

        Errors of neighbouring steps are alike at a long lead, so a `thinned` sample tells more.
        """
        lead = min(round(RATIO ** round(math.log(lead, RATIO))), self._reach)
        share = 0.3 if thinned and lead > 1 else 1.0
        if (lead, share) not in self._mixtures:
            weights, errors = np.empty(N_VIEWS), np.full(len(self.values), math.nan)
            series = self.values, self._states, self.periods
            unit, n_errors = views.weigh.direct(
                *series, lead, share, self.is_sparse, self.track.signed, weights, errors
            )
            self._mixtures[lead, share] = Mixture(weights, errors, unit, n_errors)
        return self._mixtures[lead, share]

    def _unit(self, mixture: Mixture, lead: int) -> float:
        unit = mixture.unit * math.sqrt(max(lead / self._reach, 1.0))
        if (count := mixture.n_errors) >= MATURE:
            return unit
        borrowed = self.common.noise * self.sizes.level * lead**0.25
        return math.hypot(unit * count, borrowed * (MATURE - count)) / MATURE

    def _common_errors(self, at: Moment, step: int, lead: int) -> list[float]:
        """Return the `SHARED` inputs. Those of steps after the origin are 0."""
        m = int(self.periods[1])
        last_year = self.track.calendar.year_before(at, step) or (step, step)
        steps = self.origin, step - m * math.ceil(lead / m), *last_year
        return [self.common.error(t) if t <= self.origin else 0.0 for t in steps]

    def outlook(self, at: Moment, x: Features) -> Outlook:
        """Look to the time `at`, whose features are x."""
        x = self.common.with_days(at, x)
        lift, unusual = self.effects.lift(x)
        x = {**x, **{key: v for key, v in self._typical.items() if plain(x.get(key)) is None}}

        track, origin = self.track, self.origin
        step = track.step(at)
        wall_step = step + track.calendar.shift(at.offset)
        lead = max(wall_step - origin - track.shift(origin), 1)  # as the wall clock counts
        mixture, forecasts = self.mixture(lead), np.empty(N_VIEWS)
        last = len(self.values) - 1
        views.forecast.direct(self._states, self.periods, last, lead, track.signed, forecasts)
        anchor = forecasts[views.LEVEL]
        forecast = float(anchor + mixture.weights @ (forecasts - anchor))  # exact for a constant
        unit = self._unit(mixture, lead)
        if not unit > 1e-11 * self.sizes.level:  # mere rounding
            return Outlook(step - origin, forecast, 0.0, 0, lift, blank(x), {})

        inputs, signs = np.empty(len(IN_UNITS)), np.empty(N_SIGNS)
        _describe.direct(
            self.values, self.periods, lead, mixture, forecasts, forecast, unit, inputs, signs
        )
        count = mixture.n_errors
        youth = 1 / (1 + count) if count < 4 * MATURE else 0.0  # a clock would let trees recall
        phases = [wall_step % m / m for m in self.periods[1:].tolist()]
        others = math.log(lead), youth, math.log1p(self.sizes.level / unit), *phases
        values = *inputs.tolist(), *self._common_errors(at, step, lead), *others
        row: dict[Any, Any] = dict(zip(NAMES, values, strict=True))
        if step > origin + 1:
            row |= {early: row[name] / math.sqrt(lead) for early, name in EARLY.items()}
        row |= x
        row |= {f"series.unusual {key}": v for (key, level), v in unusual.items() if level is None}
        named: Any = dict(enumerate([*signs.tolist(), math.log(lead) / 4, youth, self.is_sparse]))
        sample = YOUNG if count < MATURE else SPARSE if self.is_sparse else sample_of(lead)
        return Outlook(step - origin, forecast, unit, sample, lift, row, named | unusual)


def _marks(values: Array, periods: Indices) -> Array:
    marks = np.zeros(len(values))
    mark_outliers.direct(values, periods, marks)
    return marks


def blank(x: Features) -> dict[Hashable, Any]:
    return {**dict.fromkeys(NAMES, 0.0), **x}


@compiled
def _describe(
    values: Array,
    periods: Indices,
    lead: int,
    mixture: Mixture,
    forecasts: Array,
    forecast: float,
    unit: float,
    inputs: Array,
    signs: Array,
) -> None:
    """Write a regressor's `inputs` that are in units, and the `signs` of a large error, as logs."""
    n, m = len(values), periods[1]
    for p in range(N_PROFILES):
        total = mass = 0.0
        for e in range(p * N_FORMS, (p + 1) * N_FORMS):
            total += mixture.weights[e] * forecasts[e]
            mass += mixture.weights[e]
        inputs[p] = total / mass
    for i, place in enumerate(_PLACES):
        inputs[N_PROFILES + i] = forecasts[place]
    for k, period in enumerate(periods[1:]):
        first = FIRST_RECALLED + k * N_RECALLED
        views.recall(values, lead, period, m, inputs[first : first + N_RECALLED])
        latest = n - 1 + lead - views.whole_seasons(lead, period)
        usual = roughness(values, n - 1, period, 1, max(4 * period, 64))
        signs[SHORT_ROUGHNESS + k] = roughness(values, latest, period, period, 16) / usual
    ago = views.whole_seasons(lead, m) + 1 - lead  # counted back from the origin, which is 1
    for i, lag in enumerate((1, 2, 3, ago, ago + 1, ago + m)):
        inputs[FIRST_ERROR + i] = forecast + (mixture.errors[n - lag] if lag <= n else 0.0)
    for i in range(len(inputs)):
        size = (inputs[i] - forecast) / unit
        limit = LIMIT / 2 if FIRST_RECALLED <= i < FIRST_ERROR else LIMIT
        inputs[i] = min(max(size, -limit), limit) if math.isfinite(size) else 0.0

    signs[DISAGREEMENT] = signs[RECALLED_GAP] = 0.0
    for e in range(N_VIEWS):
        signs[DISAGREEMENT] += mixture.weights[e] * abs(forecasts[e] - forecast) / unit
    for i in range(FIRST_RECALLED, FIRST_ERROR):
        signs[RECALLED_GAP] += abs(inputs[i]) / (2 * N_RECALLED)
    signs[HEIGHT] = abs(forecast) / abs(views.mean(values, n - 4 * max(m, 8), n))
    for i in range(N_SIGNS):
        signs[i] = math.log(min(signs[i], 20.0) + 0.05) if signs[i] >= 0 else 0.0
