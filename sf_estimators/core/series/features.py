"""A series' memory of the rows' own features, and their linear effect on it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from datetime import date
from typing import Any

import numpy as np

from ..reading.cells import amount, plain
from ..reading.rules import infinite_feature
from ..reading.targets import number
from ..runtime.compiler import Array
from .windows import Window, mean

#: The steps for which a column that varies is remembered, and the most levels that get a column.
REMEMBERED, MOST_LEVELS = 128, 8
Features = Mapping[Hashable, Any]
#: A column is a feature's key, and its level or None for a number. It holds its value while that
#: has never changed, and then a `Window`.
Memory = dict[tuple[Hashable, Any], Any]


def _columns(memory: Memory, x: Features) -> Memory:
    """Return the values of the columns that a row gives."""
    columns: Memory = {}
    for key, given in x.items():
        value = given if type(given) is float else amount(given)
        if value is None and isinstance(given, Hashable) and not isinstance(plain(given), date):
            columns |= {name: 0.0 for name in memory if name[0] == key and name[1] is not None}
            columns[key, given] = 1.0
        elif value is not None and math.isinf(value):
            raise infinite_feature(key)
        elif value is not None and not math.isnan(value):
            columns[key, None] = given
    return columns


def with_zeros(memory: Memory, x: Features) -> Features:
    """A number that a learned row leaves out is 0, as it is for the regressors."""
    numbers = (key for (key, level), known in memory.items() if level is None and known is not None)
    return dict.fromkeys(numbers, 0.0) | dict(x)


def remembered(memory: Memory, x: Features, past: Window, step: int) -> Memory:
    """Return the memory with a row's features. `past` has the series' values before the row."""
    columns = _columns(memory, x)
    # So that a number that was missing is not taken to have been 0.
    memory = {(key, None): None for key in x if plain(x[key]) is None} | memory
    for name, value in columns.items():
        is_new_level = name[1] is not None and name not in memory
        if is_new_level and sum(level is not None for _, level in memory) >= MOST_LEVELS:
            continue
        known = memory.setdefault(name, 0.0 if len(past.values) else value)
        if not isinstance(known, Window):
            if amount(known) == amount(value):
                continue
            known = Window(0 * past.values[-REMEMBERED:] + number("A feature", known), past.end)
        memory[name] = known.put(step, amount(value), REMEMBERED)
    return memory


def unremembered(memory: Memory, x: Features) -> Features:
    """Return the features that `completed` could not fill in, such as timestamps."""
    keys = {key for key, _ in memory}
    return {key: value for key, value in x.items() if key not in keys}


def completed(memory: Memory, x: Features) -> dict[Hashable, Any]:
    """Fill in what is missing with the series' usual level, or its recent mean."""
    row, shares = dict(x), dict.fromkeys((key for key, _ in memory), 0.0)
    for (key, level), known in memory.items():
        if plain(x.get(key)) is None:
            usual: Any = mean(known.values[-32:]) if isinstance(known, Window) else known
            if level is None:
                row[key] = row.get(key) if usual is None else usual
            elif usual > shares[key]:
                row[key], shares[key] = level, usual
    return row


def adjust(values: Array, end: int, memory: Memory, x: Features, period: int) -> dict[Any, float]:
    """Change the values, up to step `end`, to what they would have been with this row's features.

    This is regression with time series errors. Returns how unusual each of the numbers is.
    """
    names, columns, means = [], [], []
    for name, value in _columns(memory, x).items():
        if isinstance(known := memory.get(name), Window):
            column = known.span(end + 1 - len(values), end) - number("A feature", value)
            if (usual := mean(column)) is not None:
                names.append(name)
                columns.append(column)
                means.append(usual)
    if not names:
        return {}
    X = np.column_stack(columns)
    fits = [_slopes(X[lag:] - X[:-lag], values[lag:] - values[:-lag]) for lag in {1, period}]
    X = np.where(np.isnan(X), means, X)
    values -= X @ min(fits, key=lambda fit: fit[0])[1]
    sizes = np.sqrt((X * X).mean(axis=0)).tolist()
    found = zip(names, means, sizes, strict=True)
    return {key: -usual / size for (key, level), usual, size in found if size and level is None}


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
