"""Forecasting a table chunk by chunk, on one thread or several."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import get_ident
from typing import Any

import numpy as np

from .batch import prediction_route
from .runtime.chunks import chunks
from .runtime.compiler import Array


class Predictor:
    """It suits tables of about `n_rows`, and holds until a row is learned.

    The chunks are the same on any number of threads, and so the rounding is too.
    """

    def __init__(self, learner: Any, schema: Any, n_rows: int, n_threads: int) -> None:
        self.learner, self.schema, self.n_rows, self.n_threads = learner, schema, n_rows, n_threads
        predict, self.size = prediction_route(learner, n_rows)
        #: A route has room for its work, so each thread has its own.
        self.routes = {get_ident(): predict}

    def __call__(self, rows: Any, then: Callable[[Array, Array], Array] | None = None) -> Array:
        """Return the forecasts, or what is `then` made of each chunk and its forecasts."""

        def work(span: slice) -> Array:
            if (thread := get_ident()) not in self.routes:
                self.routes[thread] = prediction_route(self.learner, self.n_rows)[0]
            forecasts = self.routes[thread](chunk := self.schema.encoded(rows[span]))
            return then(chunk, forecasts) if then else forecasts

        spans = chunks(rows, rows.shape[0], fixed=self.size)
        if self.n_threads == 1 or not 0 < 2 * self.size < rows.shape[0]:
            return np.concatenate([*map(work, spans)])
        first = work(next(spans))  # so that this thread compiles, where Ctrl-C is heard
        pool = ThreadPoolExecutor(self.n_threads)
        try:
            return np.concatenate([first, *pool.map(work, spans)])
        finally:  # no thread may outlast the caller's lock
            pool.shutdown(cancel_futures=True)
