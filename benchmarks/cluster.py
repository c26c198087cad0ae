"""One regressor on a local Dask cluster: two workers against one, and a worker's peak memory.

Usage: python -m benchmarks.cluster
"""

from __future__ import annotations

import logging
import resource
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from sf_estimators.dask import fit
from sf_estimators.sklearn import AdaptiveVAWRegressor

from .timing import seconds

PARTITION = 125_000


def table(n_rows: int, in_order: bool) -> tuple[da.Array, da.Array]:
    rng = da.random.default_rng(0)
    X = rng.normal(size=(n_rows, 50), chunks=(PARTITION, 50))
    y = X.map_blocks(np.sum, axis=1, drop_axis=1) + rng.normal(size=n_rows, chunks=PARTITION)
    return X, y + in_order * da.linspace(0, 50, n_rows, chunks=PARTITION)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    logging.getLogger("distributed.shuffle").setLevel(logging.ERROR)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    print("| Rows | Sorted | Workers | Seconds | A worker's peak MB | Table MB |")
    for n_rows, in_order, n_workers in [
        (4_000_000, False, 1),
        (4_000_000, False, 2),
        (1_000_000, False, 2),
        (4_000_000, True, 2),
        (1_000_000, True, 2),
    ]:
        with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
            fit(AdaptiveVAWRegressor(), *table(4 * PARTITION, False))  # loads the compiled code
            cost = seconds(partial(fit, AdaptiveVAWRegressor(), *table(n_rows, in_order)))
            peak = max(client.run(peak_megabytes).values())
        cells = f"{n_rows:,} | {in_order} | {n_workers} | {cost:.1f} | {peak:.0f}"
        print(f"| {cells} | {n_rows * 400 / 1e6:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
