"""A series' memory of the rows' own features, and their linear effect on it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..reading.cells import amount, plain
from ..reading.rules import infinite_feature
from ..runtime.compiler import Array
from .windows import Window

#: The steps for which a number that varies is remembered.
REMEMBERED = 128
#: For each feature: its value if it has never changed; else a `Window` of a number, or None.
Memory = dict[Hashable, Any]
Features = Mapping[Hashable, Any]


def _number(key: Hashable, value: Any) -> float | None:
    number = value if type(value) is float else amount(value)
    if number is not None and math.isinf(number):
        raise infinite_feature(key)
    return number


def remembered(memory: Memory, x: Features, past: Window, step: int) -> Memory:
    """Return the memory with a row's features. `past` has the series' values before the row."""
    memory = memory.copy()
    for key, value in x.items():
        number = _number(key, value := plain(value))
        if value is None:
            continue
        known = memory.setdefault(key, value)
        if not isinstance(known, Window):
            if known is None or (isinstance(value, Hashable) and known == value):
                continue
            if number is None or (first := amount(known)) is None:
                memory[key] = None
                continue
            known = Window(first + 0 * past.values[-REMEMBERED:], past.end)
        if number is not None:
            memory[key] = known.put(step, number, REMEMBERED)
    return memory


def completed(memory: Memory, x: Features) -> Features:
    """Fill in what a row lacks: a feature that never changed stays, and a number is at its mean."""
    row = dict(x)
    for key, known in memory.items():
        if plain(row.get(key)) is None:
            row[key] = _mean(known.values[-32:]) if isinstance(known, Window) else known
    return row


def _mean(values: Array) -> float | None:
    values = values[~np.isnan(values)]
    return float(values.mean()) if len(values) else None


def adjust(values: Array, end: int, memory: Memory, x: Features, period: int) -> dict[Any, float]:
    """Change the values, up to step `end`, to what they would have been with this row's numbers.

    This is regression with time series errors. Returns how unusual each of the numbers is.
    """
    keys, columns = [], []
    for key, known in memory.items():
        if isinstance(known, Window) and (now := _number(key, x[key])) is not None:
            column = known.span(end + 1 - len(values), end) - now
            if (mean := _mean(column)) is not None:
                keys.append(key)
                columns.append((column, mean))
    if not keys:
        return {}
    X, means = np.column_stack([c for c, _ in columns]), np.array([mean for _, mean in columns])
    fits = [_slopes(X[lag:] - X[:-lag], values[lag:] - values[:-lag]) for lag in {1, period}]
    X = np.where(np.isnan(X), means, X)
    values -= X @ min(fits, key=lambda fit: fit[0])[1]
    sizes = np.sqrt((X * X).mean(axis=0))
    return dict(zip(keys, (-means / np.where(sizes, sizes, 1)).tolist(), strict=True))


def _slopes(X: Array, y: Array) -> tuple[float, Array]:
    """Regress changes on changes. Return the noise's variance, and slopes shrunk by the F ratio."""
    known = ~np.isnan(X.sum(axis=1) + y)
    X, y, n, slopes = X[known], y[known], int(known.sum()), np.zeros(X.shape[1])
    if n < X.shape[1] + 6:
        return math.inf, slopes
    least, X, y = 1e-6 * np.abs(X).max(axis=0), X - X.mean(axis=0), y - y.mean()
    sizes = np.sqrt((X * X).sum(axis=0))
    varies = sizes > least
    X, d = X[:, varies] / sizes[varies], int(varies.sum())
    fit = np.linalg.solve(X.T @ X + 1e-6 * np.eye(d), X.T @ y)
    explained = float(fit @ (X.T @ y))
    noise = max(float(y @ y) - explained, 0.0) / (n - d - 1)
    # Neighbouring changes share their noise, so chance explains more than the usual d variances.
    if explained > (chance := (2 * d + 2) * noise):
        slopes[varies] = (1 - chance / explained) * fit / sizes[varies]
    return noise, slopes
