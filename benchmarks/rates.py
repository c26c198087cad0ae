"""Each kernel's arithmetic rate, as a share of what this machine can do.

Usage: python -m benchmarks.rates
"""

from __future__ import annotations

import re
from functools import partial

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from sf_estimators.core.experts import folklore
from sf_estimators.core.experts.kernel.functions import similarities
from sf_estimators.core.experts.linear import filter_step, filters, givens
from sf_estimators.core.runtime.compiler import compiled

from .timing import Job, race, table


@compiled
def _sweeps(factors: np.ndarray, Z: np.ndarray, weight: float) -> None:
    row = np.empty(Z.shape[1])
    for t in range(len(Z)):
        for factor in factors:
            for i in range(len(row)):
                row[i] = Z[t, i]
            givens.sweep(factor, row, weight, weight)


@compiled
def _filters(parts: tuple, Z: np.ndarray, weight: float, forecasts: np.ndarray) -> None:
    for t in range(len(Z)):
        filter_step.filter_forecasts(parts, Z[t], t % 2, weight, forecasts)


@compiled
def _folklores(factor: np.ndarray, Z: np.ndarray, weight: float, p: np.ndarray) -> None:
    work, reach = np.empty(folklore.workspace(len(p), len(factor))), 8.0
    for t in range(len(Z)):
        folklore.folklore_step(factor, reach, Z[t], t % 2, weight, p, work)


def main() -> None:
    A, big = np.ones((1000, 1000)), np.ones(2**25)
    flops = 2e9 / race([lambda: A @ A], 5)[0]
    bandwidth = 2 * big.nbytes / race([lambda: np.multiply(big, 1.0, out=big)], 5)[0]
    print(f"Matrix product: {flops / 1e9:.0f} GFLOP/s. Memory: {bandwidth / 1e9:.0f} GB/s.")
    print("| Kernel | Columns | GFLOP/s | Of the matrix product | Of the memory bandwidth |")

    def report(name: str, n: int, job: Job, operations: float, state: float, passes: float) -> None:
        time = race([job], 5)[0]
        traffic = f"{state * passes / time / bandwidth:.0%}" if state > 2**24 else "in cache"
        rate = operations / time
        print(f"| {name} | {n:,} | {rate / 1e9:.1f} | {rate / flops:.0%} | {traffic} |", flush=True)

    for n in (11, 51, 201, 2001):
        Z = table(max(2_000_000 // n**2, 4), n)[0]
        factors, entries = givens.fresh(np.ones(4), n), 2 * n * n
        for name, weight, each in [("learning", 1.0, 5), ("predicting", 0.0, 2)]:
            job, passes = partial(_sweeps, factors, Z, weight), len(Z) * (1 + weight)
            report(f"Givens sweep, {name}", n, job, each * entries * len(Z), 8 * entries, passes)
    for n in (11, 51, 201, 1001):
        Z = table(max(2_000_000 // n**2, 4), n)[0]
        bank, entries = filters.FilterExperts([(1.0, 0.0, np.inf)] * 4).resized(n - 1, 2), 4 * n * n
        job = partial(_filters, bank.handle, Z, 1.0, np.empty((4, 2)))
        report("Logistic filter, learning", n, job, 4 * entries * len(Z), 8 * entries, 3 * len(Z))
    for n in (11, 51, 201):
        Z = table(2_000_000 // n**2, n)[0]
        factor = folklore.FolkloreExperts(np.ones(1), np.ones(1), 2, n).factors[0]
        job = partial(_folklores, factor, Z, 1.0, np.empty(2))
        report("FOLKLORE, learning", n, job, 3.5 * n * n * len(Z), 0, 0)
    atoms = table(100_000, 10)[0]
    job = partial(similarities, 1.5, 1.0, atoms, atoms[0], np.empty(len(atoms)))
    report("Matérn similarities", 10, job, 4 * atoms.size, 0, 0)

    # Cached code cannot be inspected, so this compiles the same function again.
    fresh = numba.njit(fastmath={"contract"}, error_model="numpy")(givens.sweep.function)
    fresh(factors[0], np.ones(2), 0.0, 0.0)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    found = {r: len(re.findall(rf"vfn?m(?:add|sub)\d+pd.*%{r}", assembly)) for r in ("ymm", "zmm")}
    print(f"Vector FMA instructions in the sweep: {found['ymm']} AVX2, {found['zmm']} AVX-512")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
