"""A series' memory of the rows' own features, and their linear effect on it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np

from ..reading.cells import amount, form_of, plain
from ..reading.rules import infinite_feature
from ..reading.targets import number
from ..reading.text import CODE
from ..runtime.compiler import Array
from .windows import Window, mean

#: The steps for which a column that varies is remembered, and the most levels of a feature.
REMEMBERED, MOST_LEVELS = 128, 8
Features = Mapping[Hashable, Any]
#: A column is a feature's key, and its level or None for a number. It holds its value while that
#: has never changed, and then a `Window`.
Memory = dict[tuple[Hashable, Any], Any]


def _columns(memory: Memory, x: Features) -> Memory:
    """Return the values of the columns that a row gives."""
    columns: Memory = {}
    for key, given in x.items():
        levels = [name for name in memory if name[0] == key and name[1] is not None]
        value = given if type(given) is float else amount(given)
        if isinstance(given, str) and value == value and (levels or form_of(given) == CODE):
            value = None  # as "07" is, and "12" among such codes
        if value is None and isinstance(given, Hashable) and not isinstance(plain(given), date):
            columns |= dict.fromkeys(levels, 0.0)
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
    # A timestamp or a gap leaves a mark, so that it is not taken to have been 0.
    given = {key for key, _ in columns}
    memory = {(key, None): None for key in x if key not in given} | memory
    for name, value in columns.items():
        if name not in memory and sum(key == name[0] for key, _ in memory) >= MOST_LEVELS:
            continue
        known = memory.setdefault(name, 0.0 if len(past.values) else value)
        if not isinstance(known, Window):
            if amount(known) == amount(value):
                continue
            known = Window(0 * past.values[-REMEMBERED:] + number("A feature", known), past.end)
        memory[name] = known.put(step, amount(value), REMEMBERED)
    return memory


def as_usual(memory: Memory, x: Features) -> Features:
    """Return the row with every feature that is remembered at its usual value."""
    return {**x, **{k: v for k, v in completed(memory, {}).items() if v is not None}}


def completed(memory: Memory, x: Features) -> dict[Hashable, Any]:
    """Fill in what is missing with the series' usual level, or its recent mean."""
    row, shares = dict(x), dict.fromkeys((key for key, _ in memory), 0.0)
    for (key, level), known in memory.items():
        if plain(x.get(key)) is None:
            row.setdefault(key, None)
            usual: Any = mean(known.values[-32:]) if isinstance(known, Window) else known
            if level is not None and usual > shares[key]:
                row[key], shares[key] = level, usual
            elif level is None and usual is not None and not shares[key]:
                row[key] = usual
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
    forms, floor = [values], 0.1 * (mean(values) or 0.0)
    if floor > 0 and not (values < 0).any():  # an effect may be a factor, and not an amount
        logs = np.log1p(values / floor)
        size = floor * math.exp(mean(logs) or 0.0)  # so that the two noises compare
        forms.append(size * logs)
    Y = np.column_stack(forms)[-REMEMBERED:]
    fits = (fit for lag in {1, period} for fit in _fits(X[-REMEMBERED:], Y, lag))
    _, is_factor, slopes = min(fits, key=lambda fit: fit[0], default=(0, 0, np.zeros(len(names))))
    X = np.where(np.isnan(X), means, X)
    if is_factor:
        values += (values + floor) * np.expm1((-X @ slopes / size).clip(-4, 4))
    else:
        values -= X @ slopes
    found = zip(names, means, np.sqrt((X * X).mean(axis=0)).tolist(), strict=True)
    return {key: -usual / rms for (key, level), usual, rms in found if rms and level is None}


def _fits(X: Array, Y: Array, lag: int) -> Iterator[tuple[float, int, Array]]:
    """Regress the changes of each column of Y on those of X.

    Yields the noise's variance, the column's number, and its slopes, shrunk by their F ratio.
    """
    X, Y = X[lag:] - X[:-lag], Y[lag:] - Y[:-lag]
    known = ~np.isnan(X.sum(axis=1) + Y[:, 0])
    X, Y, n = X[known], Y[known], int(known.sum())
    if n < X.shape[1] + 6:
        return
    least, X, Y = 1e-6 * np.abs(X).max(axis=0), X - X.sum(axis=0) / n, Y - Y.sum(axis=0) / n
    sizes = np.sqrt((X * X).sum(axis=0))
    sizes[sizes <= least] = math.inf  # as for a counter, whose changes are all alike
    X, d = X / sizes, int((sizes < math.inf).sum())
    products = X.T @ Y
    fits = np.linalg.solve(X.T @ X + 1e-6 * np.eye(len(sizes)), products)
    for j, (y, fit, product) in enumerate(zip(Y.T, fits.T, products.T, strict=True)):
        explained = float(fit @ product)
        noise = max(float(y @ y) - explained, 0.0) / (n - d - 1)
        # Neighbouring changes share their noise, so chance explains more than d variances.
        chance = (2 * d + 2) * noise
        yield noise, j, (1 - chance / explained if explained > chance else 0.0) * fit / sizes
