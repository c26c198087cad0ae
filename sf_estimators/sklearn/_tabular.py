"""What the estimators of dense tables add to the others."""

import numbers

import joblib

from ..core.batch import FEWEST_ROWS


class Tabular:
    __slots__ = ()  # or it would hide the `__dict__` that the estimators publish
    #: For the pickles from before this parameter.
    n_jobs: int | None = None

    def _n_threads(self, n_rows: int) -> int:
        n = self.n_jobs
        if n is not None and (isinstance(n, bool) or not isinstance(n, numbers.Integral) or n == 0):
            raise ValueError(f"n_jobs must be None or an integer other than 0; got {n!r}.")
        if n_rows < FEWEST_ROWS:  # asking joblib would cost more than they do
            return 1
        if n is None:
            return joblib.effective_n_jobs(None)  # 1, unless `parallel_config` says otherwise
        # joblib itself would count processes, of which a worker may start none.
        return n if n > 0 else max(joblib.cpu_count() + 1 + n, 1)
