"""Splitting long work into chunks, so that it needs little memory and answers Ctrl-C."""

import time
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from .compiler import Array

SECONDS = 0.1
FIRST_ROWS = 16
MOST_VALUES = 2**18


def dense(rows: Any) -> Array:
    """Return a chunk of a table's rows as a dense learner takes them."""
    rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
    return np.require(rows, np.float64, ["C", "W", "A", "E"])


def _bar(n_rows: int) -> Any:
    from tqdm import tqdm  # only here, as it would slow every start

    return tqdm(total=n_rows, unit=" rows")


def chunks(X: Any, n_rows: int, progress: bool = False, fixed: int = 0) -> Iterator[slice]:
    """Yield slices of `n_rows` rows of X, of a `fixed` size or else of about SECONDS each."""
    if n_rows <= FIRST_ROWS and not progress:
        yield slice(n_rows)
        return
    start, size = 0, fixed or FIRST_ROWS
    row_size = X.size // X.shape[0] + 1  # the size of a sparse matrix counts its stored values
    with _bar(n_rows) if progress else nullcontext() as bar:
        while start < n_rows:
            stop, began = min(start + size, n_rows), time.perf_counter()
            yield slice(start, stop)
            if bar is not None:
                bar.update(stop - start)
            # Growth is gradual because rows get dearer while a kernel dictionary fills.
            growth = min(SECONDS / (time.perf_counter() - began + 1e-9), 2.0)
            start, size = stop, fixed or max(min(int(size * growth), MOST_VALUES // row_size), 1)
