"""Time, memory and loss by tenth of a very long stream. It takes about half an hour.

Usage: python -m benchmarks.endurance [share of the rows]
"""

import pickle
import resource
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sf_estimators import river

CHUNK, SLOPES = 10_000, np.linspace(-1, 1, 10)


def stream(model: Any, n_rows: int, bend: float) -> None:
    """The noise has variance 1, so that is the least squared error. The rows are never stored."""
    rng, n_chunks = np.random.default_rng(0), max(n_rows // 10 // CHUNK, 1)
    print(f"\n{type(model).__name__}, {10 * n_chunks * CHUNK:,} rows\n")
    print(
        "| Tenth | µs a row | Peak memory, MB | Pickle, kB | Squared error |"
        + "\n"
        + "|--:" * 5
        + "|"
    )
    for tenth in range(1, 11):
        seconds, before = 0.0, model.cumulative_loss
        for _ in range(n_chunks):
            X = rng.normal(size=(CHUNK, len(SLOPES)))
            y = rng.normal(X @ SLOPES + bend * np.sin(2 * X[:, 0]))
            start = time.process_time()
            model.learn_many(pd.DataFrame(X), y)
            seconds += time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak /= 2**20 if sys.platform == "darwin" else 2**10
        rows, size = n_chunks * CHUNK, len(pickle.dumps(model)) / 1000
        error = 2 * (model.cumulative_loss - before) / rows
        cells = f"{1e6 * seconds / rows:.1f} | {peak:.0f} | {size:,.0f} | {error:.4f}"
        print(f"| {tenth} | {cells} |", flush=True)


def main() -> None:
    share = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    with threadpool_limits(1):
        stream(river.AdaptiveVAWRegressor(), int(share * 100e6), 0.0)
        stream(river.AdaptiveRegressor(), int(share * 5e6), 1.0)


if __name__ == "__main__":
    main()
