"""Forecasting a table chunk by chunk, on one thread or several."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import get_ident
from typing import Any

import numpy as np

from .batch import prediction_route
from .runtime.chunks import chunks
from .runtime.compiler import Array


class Predictor:
    """It gives forecasts, or quantiles at these `levels`, until a row is learned.

    It suits tables of about `n_rows`. The chunks are the same on any number of threads, and so
    the rounding is too.
    """

    def __init__(
        self, learner: Any, schema: Any, n_rows: int, n_threads: int, levels: Array | None = None
    ) -> None:
        self.learner, self.schema, self.n_threads = learner, schema, n_threads
        self.new_route = partial(prediction_route, learner, n_rows, levels)
        predict, self.size = self.new_route()
        #: A route has room for its work, so each thread has its own.
        self.routes = {get_ident(): predict}

    def __call__(self, rows: Any) -> Array:
        def work(span: slice) -> Array:
            if (thread := get_ident()) not in self.routes:
                self.routes[thread] = self.new_route()[0]
            return self.routes[thread](self.schema.encoded(rows[span]))

        spans = chunks(rows, rows.shape[0], fixed=self.size)
        if self.n_threads == 1 or not 0 < 2 * self.size < rows.shape[0]:
            return np.concatenate([*map(work, spans)])
        first = work(next(spans))  # so that this thread compiles, where Ctrl-C is heard
        pool = ThreadPoolExecutor(self.n_threads)
        try:
            return np.concatenate([first, *pool.map(work, spans)])
        finally:  # no thread may outlast the caller's lock
            pool.shutdown(cancel_futures=True)
