"""A series forecaster from pickle format 3 to format 4. Its names and constants are of those."""

from typing import Any

import numpy as np

from .from_format_1 import Attributes, part


def layout(old: Attributes) -> Attributes:
    return old | {"order": None, "code": None}


def errors(old: Attributes) -> Attributes:
    """Drop the samples for new series, which look at the others' windows. Add an empty one."""
    return {name: np.concatenate([array[:14], 0 * array[:1]]) for name, array in old.items()}


def forecaster(old: Attributes) -> Attributes:
    shared: dict[Any, Any] = {}
    old["tracks"] = [[name, _track(saved, shared)] for name, saved in old["tracks"]]
    common = old["common"]["attributes"]
    saved, calendar = common.pop("saved")
    common.update(track=[_track(saved, {}), calendar], effects={"dict": shared}, days=())
    del old["newest"]
    return old | {"widths": {"part": "Widths", "arguments": []}}


def _track(saved: tuple[Any, ...], shared: dict[Any, Any]) -> list[Any]:
    (values, end), memory = saved[3:5]
    varying = {name: known for name, known in memory.items() if type(known) is list}
    pairs = tuple((name, varying.get(name) or _number(known)) for name, known in memory.items())
    own, n = (*saved[:4], pairs, *saved[5:], ()), min(len(values), 128)
    if not (varying and np.nanmax(np.abs(values[-n:]))):
        return [own]
    X = np.full((n, len(varying)), np.nan)
    for j, (column, last) in enumerate(varying.values()):
        column = np.append(column, [np.nan] * min(end - last, n))[-n:]
        X[n - len(column) :, j] = column
    return [own, *_fit(values[-n:], X, tuple(varying), shared)]


def _number(value: Any) -> float | None:
    try:
        return None if value is None else float(value)
    except ValueError:  # a flag in words
        return float(value.strip().lower() == "true")


def _fit(y: Any, X: Any, names: tuple[Any, ...], shared: dict[Any, Any]) -> list[Attributes]:
    """Regress a window's changes on its features', as each forecast did, and share the slopes."""
    level = np.nanmean(np.abs(y))
    logs = np.log(np.abs(y) + 0.1 * level)
    table, fits = np.column_stack([y, logs, X, np.arange(len(y))]), []
    for lag in (1, 4, 5, 7, 12, 24):
        changes = table[lag:] - table[:-lag]
        changes = np.nan_to_num(changes[~np.isnan(changes[:, 0])])
        Y, D = changes[:, :2], changes[:, 2:] / np.append(np.ones(len(names)), lag)
        if len(D) > len(names) + 6:
            slopes = np.linalg.lstsq(D, Y, rcond=None)[0]
            variances = np.mean((Y - D @ slopes) ** 2, axis=0) + np.square([1e-3 * level, 1e-3])
            fits.append((variances, slopes, Y, D))
    if not fits:
        return []
    variances, slopes, Y, D = min(fits, key=lambda fit: fit[0][1])
    # Neighbouring changes share their noise, so each counts for half.
    equations = np.array([D.T @ np.c_[Y[:, f], D] / (2 * variances[f]) for f in range(2)])
    for j, name in enumerate(names):
        size = np.nanmean(X[:, j]) if name[1] is None and (X[:, j] > 0).all() else 0.0
        units = np.array([level, 1 / 1.1]) / (size or 1.0)
        evidence = D[:, j] @ D[:, j] * units**2 / (2 * variances + np.square([0.1 * level, 0.1]))
        key, terms = (name, bool(size)), np.c_[evidence, evidence * slopes[j] / units]
        shared[key] = (shared.get(key, 0.0) + terms).tolist()
    log_size = np.nanmean(logs)
    form = int(np.exp(2 * log_size) * variances[1] < variances[0])
    arrays = {"equations": equations, "slopes": slopes.T, "variances": variances}
    sizes = {"spreads": np.abs(D).max(axis=0), "floor": 0.1 * level, "log_size": log_size}
    return [part("Fit", names=names, n_rows=len(D), form=form, **arrays, **sizes)]
