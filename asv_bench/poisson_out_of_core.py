"""Time a 3-D Dirichlet Poisson solve on a grid that is larger than its workers' memory."""

import argparse
import resource
import time

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import structured_ops as so

WORKERS, MIB = 2, 2**20


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # as Linux counts it


def sum_of_waves(n, chunk, power):
    """The Laplacian to this power, applied to the sum of a smooth and a rough eigenvector."""
    total = 0
    for waves in [(1, 2, 3), (70, 5, 41)]:
        angles = np.pi * np.array(waves) / (n + 1)
        lines = np.sin(np.outer(angles, np.arange(1, n + 1)))
        lines[0] *= (4 * np.sin(angles / 2) ** 2).sum() ** power
        # With names of their own, no chunk is kept from the source to the check.
        x, y, z = (da.from_array(line, chunk, name=False) for line in lines)
        total = total + x[:, None, None] * y[:, None] * z
    return total


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=511, help="along each axis")
    parser.add_argument("--chunk", type=int, default=96, help="points along each axis of a chunk")
    parser.add_argument("--memory", type=int, default=480, help="MiB for each worker")
    arguments = parser.parse_args()
    n, chunk = arguments.points, arguments.chunk
    # The default buffers for rechunking are larger than these workers.
    dask.config.set({f"distributed.p2p.{part}.buffer": "16 MiB" for part in ("comm", "storage")})
    options = {
        "n_workers": WORKERS,
        "threads_per_worker": 1,
        "memory_limit": arguments.memory * MIB,
    }
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", **options, **addresses) as cluster,
        Client(cluster) as client,
    ):
        laplacian = so.kronsum(*[so.TridiagToeplitz(-1, 2, -1, n)] * 3)
        began = time.perf_counter()
        u = laplacian.solve(sum_of_waves(n, chunk, 1), axis=(0, 1, 2))
        error = abs(u - sum_of_waves(n, chunk, 0)).max().compute()
        seconds, peaks = time.perf_counter() - began, client.run(peak_bytes).values()
    if not error < 1e-9:
        raise SystemExit(f"the solution is off by {error:.1e}")
    print("| Grid | Workers' limit | Workers' peak | Client's peak | Time | Largest error |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {n}^3, {8 * n**3 / MIB:.0f} MiB | {WORKERS} x {arguments.memory} MiB "
        f"| {sum(peaks) / MIB:.0f} MiB | {peak_bytes() / MIB:.0f} MiB | {seconds:.0f} s | {error:.0e} |"
    )


if __name__ == "__main__":
    main()
