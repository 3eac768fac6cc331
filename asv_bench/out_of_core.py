"""Time a product and a solve on a Dask vector that is larger than its workers' memory."""

import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import structured_ops as so

N, CHUNK, WORKERS, WORKER_BYTES = 2**29, 2**21, 2, 2**30


def timed(name, result):
    began = time.perf_counter()
    value = result.compute()
    print(f"| {name} | {time.perf_counter() - began:.1f} s |", flush=True)
    return value


def main():
    print(f"{8 * N / 2**30:.0f} GiB vector, {WORKERS * WORKER_BYTES / 2**30:.0f} GiB of workers\n")
    print("| Task | Time |\n|---|---|")
    options = {"n_workers": WORKERS, "threads_per_worker": 1, "memory_limit": WORKER_BYTES}
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options, **addresses) as cluster, Client(cluster):
        x = da.random.default_rng(0).random(N, chunks=CHUNK)
        A = so.TridiagCirculant(-1, 4, -1.5, N)
        total = timed("`x.sum()`, for comparison", x.sum())
        # Every column of A sums to 1.5.
        np.testing.assert_allclose(timed("`(A @ x).sum()`", (A @ x).sum()), 1.5 * total)
        np.testing.assert_allclose(timed("`A.solve(x).sum()`", A.solve(x).sum()), total / 1.5)


if __name__ == "__main__":
    main()
