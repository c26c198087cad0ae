"""The linear effects of features on a series, with those on all series as their prior.

This is regression with time series errors: changes of the values are regressed on changes of the
features. An effect has two forms, an amount and a factor, and a series uses the one that fits it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array, compiled
from ..runtime.parts import Part, array
from .views import Sizes
from .windows import Features, Memory, Name, Window, columns, usual

AMOUNT, FACTOR = range(2)
#: A series' slope differs from the shared one by about this share of it, and by `APART` besides.
UNLIKE, APART = 0.3, 0.1
#: A change counts for at most `GATE` standard deviations. It replaces the share `FADE` of what was
#: known of the features that changed, so a rare event is never forgotten.
GATE, FADE = 4.0, 0.004
#: A feature's change is taken for a mistake if it is this many times its largest so far.
WILD = 20.0
#: A slope is shrunk to 0 where its square is this many times its variance.
CHANCE, SWEEPS = 2.0, 30
#: A factor's logarithm is at most `STRONGEST`. At most `MOST_SHARED` columns share their effects.
STRONGEST, MOST_SHARED = 5.0, 4096
#: For each column, and each form: the evidence of all series, and its product with their slope, as
#: a share of a series' level. A column that is never 0 counts in shares of its own size, apart.
Shared = dict[tuple[Name, bool], list[list[float]]]
NO_EVIDENCE = [[0.0, 0.0], [0.0, 0.0]]


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Fit(Part):
    """Never changed once a track holds it. The last of its `k` columns is for a trend."""

    #: For each form: the normal equations, with their right side in front; the slopes; the noise.
    equations: Array = array(2, "k", "k + 1")
    slopes: Array = array(2, "k")
    variances: Array = array(2)
    #: The largest recent change of each column.
    spreads: Array = array("k")

    def __init__(self) -> None:
        self.names: tuple[Name, ...] = ()
        self.equations, self.slopes = np.zeros((2, 1, 2)), np.zeros((2, 1))
        self.variances, self.spreads = np.zeros(2), np.zeros(1)
        self.n_rows, self.form = 0, FACTOR
        #: A factor applies to the value plus `floor`. `log_size` is the mean logarithm of that.
        self.floor = self.log_size = 0.0

    @property
    def k(self) -> int:
        return len(self.names) + 1

    def widened(self, names: list[Name]) -> Fit:
        """Return the fit with further columns, in front of the others."""
        front, second = [0] * len(names), [1] * len(names)
        return self.replaced(
            names=(*names, *self.names),
            equations=np.insert(np.insert(self.equations, front, 0, axis=1), second, 0, axis=2),
            slopes=np.insert(self.slopes, front, 0, axis=1),
            spreads=np.insert(self.spreads, front, 0),
        )

    def choose_form(self, size: float) -> None:
        """The noises compare as their likelihoods do, through the values' geometric mean."""
        self.log_size += max(1 / self.n_rows, 0.02) * (math.log(size + self.floor) - self.log_size)
        as_amount = math.exp(2 * self.log_size) * self.variances[FACTOR]
        self.form = FACTOR if as_amount < 1.05 * self.variances[AMOUNT] else AMOUNT


NO_FIT = Fit()


class Change(NamedTuple):
    value: float
    columns: Array
    spreads: Array
    #: Each column's usual size if it is always above 0, and else 0.
    sizes: Array
    #: The change that is as large as the series' level.
    scale: float
    n_rows: int


class Effects:
    """Moves a series' values to what they would be with its usual features, and back."""

    #: Those of the values without effects. They must be set before a lift is asked for.
    sizes = Sizes()

    def __init__(self, memory: Memory, fit: Fit, shared: Shared, signed: bool) -> None:
        self.memory, self.fit, self.shared, self.usual = memory, fit, shared, usual(memory)
        self.form = AMOUNT if signed else fit.form
        self.signed = signed
        self.slopes = dict(zip(fit.names, fit.slopes[self.form].tolist(), strict=False))

    @property
    def floor(self) -> float:
        return self.fit.floor or 0.1 * self.sizes.level

    def removed(self, values: Array, end: int) -> Array:
        """Return a copy of the values up to a step, without their features' effects."""
        lifts = np.zeros(len(values))
        for name, slope in self.slopes.items():
            if slope and self.usual[name] is not None:
                column = self.memory[name].span(end + 1 - len(values), end) - self.usual[name]
                np.add(lifts, slope * column, out=lifts, where=column == column)
        return self.moved(values, -lifts) if self.slopes else values.copy()

    def lift(self, x: Features) -> tuple[float, dict[Name, float]]:
        """Return a row's lift, and how unusual each of its columns is, from -1 to 1."""
        lift, unusual = 0.0, dict.fromkeys(self.fit.names, 0.0)
        for name, value in columns(self.memory, x).items():
            center = self.usual.get(name, 0.0)
            if center is None or not (change := value - center):
                continue
            if name in self.slopes:
                spread = self.fit.spreads[self.fit.names.index(name)]
                lift += self.slopes[name] * change
                unusual[name] = change / math.hypot(change, spread / 3)
            else:
                size = self._size(name)
                evidence, product = self.shared.get((name, size > 0), NO_EVIDENCE)[self.form]
                change /= size or 1.0
                lift += self._scales(self.floor)[self.form] * change * product / (evidence + 1e-300)
                unusual[name] = math.copysign(1.0, change)
        return float(lift), unusual

    def moved(self, values: Any, lifts: Any) -> Any:
        if self.form == AMOUNT:
            return values + lifts
        if type(lifts) is float:  # far quicker than NumPy
            return values + (values + self.floor) * math.expm1(clip(lifts, STRONGEST))
        return values + (values + self.floor) * np.expm1(lifts.clip(-STRONGEST, STRONGEST))

    def _size(self, name: Name) -> float:
        """Return the usual size of a number that is always above 0, such as a price; else 0."""
        known, size = self.memory.get(name), self.usual.get(name) or 0.0
        if name[1] is not None or (isinstance(known, Window) and (known.values <= 0).any()):
            return 0.0
        return max(size, 0.0)

    def _scales(self, floor: float) -> tuple[float, float]:
        """Return the lift, in each form, that adds about the level itself."""
        return self.sizes.level, self.sizes.level / (self.sizes.level + floor or 1.0)

    def learned(self, memory: Memory, before: Window, past: Window) -> tuple[Fit, Shared]:
        """Return the fit with a series' newest value, and the shared evidence that it changes.

        `memory` and `past` include that value's row. `before` has the others, without outliers.
        """
        level, _, lag, noise = self.sizes
        varying = (name for name, known in memory.items() if type(known) is Window)
        new = [name for name in varying if name not in self.slopes]
        fit = self.fit.widened(new) if new else self.fit
        if not (fit.names and level):
            return fit, {}
        floor = level * (0.1 + noise**2)
        windows = before, *(memory[name] for name in fit.names)
        table = np.array([window.span(past.end - 3 * lag - 1, past.end) for window in windows])
        table[0, -1] = past.values[-1]
        changes = np.empty(len(windows) + 2)
        if not _changes.direct(table, lag, floor, changes):
            return fit, {}

        x = changes[2:]
        if (is_wild := (np.abs(x) > WILD * fit.spreads) & (fit.spreads > 0)).any():
            # Such changes are learned from only if they keep coming.
            return fit.replaced(spreads=fit.spreads * (1 + 0.2 * is_wild)), {}
        sizes = np.array([*map(self._size, fit.names), 0.0])
        keys = list(zip(fit.names, (sizes > 0).tolist(), strict=False))
        shared = np.array([*(self.shared.get(key, NO_EVIDENCE) for key in keys), NO_EVIDENCE])
        fit = fit.copy()
        fit.spreads = np.maximum(np.abs(x), fit.spreads * (1 - FADE * (x != 0)))
        least = 0.5 if len(past.values) < 16 else 0.01  # a season may yet pass for an effect
        for form, scale in enumerate(self._scales(floor)[: 1 if self.signed else 2]):
            change = Change(changes[form], x, fit.spreads, sizes, scale, fit.n_rows)
            variance = fit.variances[form] or (scale * max(noise, least)) ** 2
            own = fit.equations[form], fit.slopes[form]
            fit.variances[form] = _regress.direct(change, variance, *own, shared[:, form])
        if not math.isfinite(fit.slopes.sum() + fit.variances.sum()):
            return self.fit, {}
        fit.n_rows += 1
        fit.floor = floor
        fit.choose_form(min(abs(past.values[-1]), 10 * level))
        has_room = len(self.shared) < MOST_SHARED
        evidence = zip(keys, shared.tolist(), strict=False)
        return fit, {key: value for key, value in evidence if has_room or key in self.shared}


@compiled
def _changes(table: Array, lag: int, floor: float, changes: Array) -> bool:
    """Write the last step's change of the value, its logarithm, each feature, and 1 for the trend.

    The table's rows are the value and the features. A change is from the mean of three lags, less
    half that of the step before. Returns whether there is one.
    """
    last = table.shape[1] - 1
    for j in range(len(changes)):
        changes[j] = j == len(changes) - 1
    for now, weight in ((last, 1.0), (last - 1, -0.5)):
        count = 0
        for then in range(now - 3 * lag, now, lag):
            count += not math.isnan(table[0, now] + table[0, then])
        if not count:
            return now < last
        for then in range(now - 3 * lag, now, lag):
            if not math.isnan(table[0, then]):
                ratio = (abs(table[0, now]) + floor) / (abs(table[0, then]) + floor)
                changes[0] += weight / count * (table[0, now] - table[0, then])
                changes[1] += weight / count * math.log(ratio)
                for j in range(1, len(table)):
                    change = table[j, now] - table[j, then]
                    changes[j + 1] += 0.0 if math.isnan(change) else weight / count * change
    return True


@compiled
def _regress(
    change: Change, variance: float, equations: Array, slopes: Array, shared: Array
) -> float:
    """Add a change to the equations, solve them, and share it. Returns the noise's new variance."""
    k, x = len(slopes), change.columns
    # For each column: the slope that is 1 to all series, and its prior's mean and precision.
    units, means, precisions = np.empty(k), np.empty(k), np.empty(k)
    lift = doubt = 0.0
    for j in range(k):
        units[j] = change.scale / (change.sizes[j] or 1.0)
        reach = change.scale / (change.spreads[j] + 1e-100)  # a slope that doubles the values
        evidence = shared[j, 0] + (units[j] / reach) ** 2
        means[j] = units[j] * shared[j, 1] / evidence
        prior = (UNLIKE * means[j]) ** 2 + (APART * reach) ** 2 + units[j] ** 2 / evidence
        if equations[j, j + 1]:  # a series may prove to be unlike the others
            own = slopes[j] + _pull(equations, slopes, j) / equations[j, j + 1]
            prior = max(prior, (own - means[j]) ** 2 - CHANCE / equations[j, j + 1])
        precisions[j] = 1 / prior if j < k - 1 else 1e-6 / prior
        lift += x[j] * (slopes[j] if equations[j, j + 1] else means[j])
        doubt += x[j] ** 2 / (equations[j, j + 1] + precisions[j])
    # A large lift is never exact, so a wild feature cannot outweigh all other rows.
    noise = variance + (0.1 * lift) ** 2
    limit = GATE * math.sqrt(noise + doubt)
    error = min(max(change.value - lift, -limit), limit)

    _add_equation(equations, x, lift + error, noise)
    _solve(equations, means, precisions, slopes)

    rest = lift + error
    for j in range(k):
        rest -= slopes[j] * x[j]
    for j in range(k if change.n_rows > 2 else 0):  # at first, the trend explains any change
        weight = x[j] * units[j] / (variance + (APART * change.scale) ** 2)
        shared[j, 0] += weight * x[j] * units[j]
        shared[j, 1] += weight * (rest + slopes[j] * x[j])
    for j in range(k):  # a slope that chance explains is dropped
        evidence = slopes[j] ** 2 * (equations[j, j + 1] + shared[j, 0] / units[j] ** 2)
        slopes[j] *= 1 - CHANCE / evidence if evidence > CHANCE else 0.0
    square = max(error**2 * variance / (variance + doubt), (1e-3 * change.scale) ** 2)
    return variance + max(3 / (change.n_rows + 10), 0.02) * (square - variance)


@compiled
def _add_equation(equations: Array, x: Array, y: float, noise: float) -> None:
    """Add a row to the normal equations, and let what they said along that row fade."""
    k = len(x)
    along, known = np.zeros(k + 1), 0.0
    for j in range(k):
        for i in range(k + 1):
            along[i] += x[j] * equations[j, i]
    for j in range(k):
        known += x[j] * along[j + 1]
    for j in range(k):
        faded = FADE * along[j + 1] / known if known > 0 else 0.0
        for i in range(k + 1):
            equations[j, i] += x[j] * (x[i - 1] if i else y) / noise - faded * along[i]


@compiled
def _solve(equations: Array, means: Array, precisions: Array, slopes: Array) -> None:
    """Move the slopes to their posterior mean, by sweeps of Gauss and Seidel."""
    for _ in range(SWEEPS):
        for j in range(len(slopes) - 1, -1, -1):
            pull = _pull(equations, slopes, j) + precisions[j] * (means[j] - slopes[j])
            slopes[j] += pull / (equations[j, j + 1] + precisions[j])


@compiled
def _pull(equations: Array, slopes: Array, j: int) -> float:
    """Return by how much the slopes miss one of the equations."""
    rest = equations[j, 0]
    for i in range(len(slopes)):
        rest -= equations[j, i + 1] * slopes[i]
    return rest
