"""From what a forecaster has learned to forecasts and quantiles, of steps or of running totals."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from ..runtime.compiler import Array
from .bands import TYPICAL, dependence, totals
from .calendar import Moment
from .forecaster import Forecaster
from .outlook import History
from .tracks import Track
from .windows import Features, Name, columns, mean, usual

#: A new series is forecast from this many others.
PEERS = 128
Steps = Sequence[tuple[Moment, Features]]


class Forecasts:
    """The forecasts of one call, which share what can be worked out once."""

    def __init__(self, model: Forecaster, levels: Any = (), cumulative: bool = False) -> None:
        self.model, self.levels, self.cumulative = model, np.array(levels, float), cumulative
        self._shape = cache(lambda k: np.append(0.0, model.errors.quantiles(k, self.levels)))
        self._peers = cache(lambda: _peers(model))

    def of(self, track: Track, steps: Steps, naming: Callable[[Moment], Any]) -> Array:
        """Return a row for each of a series' steps: its forecast, and then its quantiles."""
        history = self.model.history(track, track.step(steps[0][0]) - 1)
        rows = []
        for at, x in steps:
            with naming(at):
                rows.append(self._own(history, at, x) if history else self._borrowed(track, at, x))
        table, sizes = map(np.array, zip(*rows, strict=True))
        if history and not track.signed:
            table = np.maximum(table, 0.0)
        if not self.cumulative:
            return table
        # A new series' size is in doubt throughout, so its errors go together.
        ratios, coherences = np.full(len(steps), 1.3), np.ones(len(steps))
        if history:
            for n, (at, _) in enumerate(steps):
                errors = history.mixture(track.step(at) - history.origin, thinned=False).errors
                ratios[n], coherences[n] = dependence(errors, n + 1)
        return totals(table, sizes * ratios, coherences, self.levels)

    def _own(self, history: History, at: Moment, x: Features) -> tuple[Array, float]:
        """Return a step's forecast and quantiles, and the mean size of its error."""
        model, look, moved = self.model, history.outlook(at, x), history.effects.moved
        guess = model.regressors.trusted(look, model.regressors.guess(look), model.age)
        forecast = look.forecast + look.unit * guess
        if not len(self.levels):
            return np.array([moved(forecast, look.lift)]), 0.0
        width = look.unit * model.widths.of(look.signs)
        values = moved(forecast + width * self._shape(look.sample), look.lift)
        size = moved(forecast + TYPICAL * width, look.lift) - values[0]
        if forecast < 2 * width and not history.track.signed:
            values[1:][self.levels < _chance_of_zero(history.given.values, values[0])] = 0.0
        return values, size

    def _borrowed(self, track: Track, at: Moment, x: Features) -> tuple[Array, float]:
        """Forecast a series with no past from the others' values, at its size and in its season."""
        peers, values = self._peers()
        if not peers:
            return np.zeros(1 + len(self.levels)), 0.0
        levels = np.array([mean(row) for row in values])
        sizes = np.ones(len(peers))
        if levels.min() >= 0 and levels.any():
            shape = self.model.common.shape(track.step(at), self.model.seasons[0])
            sizes *= shape * _sizes(peers, levels, x)
        forecast, values = np.median(levels * sizes), (values * sizes[:, None]).ravel()
        quantiles = np.nanquantile(values, self.levels)
        return np.append(forecast, quantiles), mean(np.abs(values - forecast))


def _chance_of_zero(values: Array, forecast: float) -> float:
    """Intermittent demand is exactly 0 so often that errors alone would not say it."""
    recent = values[-128:]
    sales = recent[recent > 0]
    share = 1 - len(sales) / max(np.isfinite(recent).sum(), 1)
    if len(sales):
        share = min(share, 1 - forecast / sales.mean())
    return share - 0.05


def _peers(model: Forecaster) -> tuple[list[Track], Array]:
    """Return some series that are current, and their latest values."""
    n = max(model.seasons[0], 8)
    names = islice(model.tracks, 0, None, len(model.tracks) // PEERS + 1)
    peers = [t for t in map(model.track, names) if t and not math.isnan(mean(t.past.values[-n:]))]
    peers = [t for t in peers if model.age - t.seen <= n] or peers
    return peers, np.array([t.past.span(t.past.end + 1 - n, t.past.end) for t in peers])


def _sizes(peers: list[Track], levels: Array, x: Features) -> Array | float:
    """Return how many times as large as each peer a series with these attributes should be.

    It is a ridge regression of the peers' log levels, whose penalty is chosen by leaving one out.
    """
    rows = [usual(peer.memory) if x else {} for peer in peers]
    known: dict[Name, Any] = {name: None for row in rows for name in row}
    own = {name: value for name, value in columns(known, x).items() if name in known}
    if not own or len(peers) < 3:
        return 1.0
    X = np.array([[row.get(name) or 0.0 for name in own] for row in (*rows, own)], float)
    X = np.log(X, out=X, where=(X > 0).all(axis=0))
    X = (X - X[:-1].mean(axis=0)) / np.where(np.ptp(X[:-1], axis=0), np.ptp(X, axis=0), math.inf)
    y = np.log(levels + 0.01 * levels.mean())
    y -= y.mean()
    U, s, Vt = np.linalg.svd(X[:-1], full_matrices=False)
    fits = []
    for penalty in (0.03, 0.3, 3.0, math.inf):
        slopes = Vt.T @ (s / (s * s + penalty) * (y @ U))
        leverages = (U * U) @ (s * s / (s * s + penalty)) + 1 / len(y)
        fits.append((np.sum(((y - X[:-1] @ slopes) / (1 - leverages)) ** 2), slopes))
    return np.exp((X[-1] - X[:-1]) @ min(fits, key=lambda fit: fit[0])[1])
