"""Time a 3-D Dirichlet Poisson solve on a grid that is larger than its workers' memory."""

import argparse
import resource
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import structured_ops as so

WORKERS, MIB = 2, 2**20


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # as Linux counts it


def eigenfunction(n, chunk, waves):
    """A product of sines, and its eigenvalue."""
    angles = np.pi * np.array(waves) / (n + 1)
    x, y, z = (da.from_array(np.sin(angle * np.arange(1, n + 1)), chunk) for angle in angles)
    return x[:, None, None] * y[:, None] * z, (4 * np.sin(angles / 2) ** 2).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=575, help="along each axis")
    parser.add_argument("--chunk", type=int, default=144, help="points along each axis of a chunk")
    parser.add_argument("--memory", type=int, default=640, help="MiB for each worker")
    arguments = parser.parse_args()
    n = arguments.points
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
        (smooth, small), (rough, large) = (
            eigenfunction(n, arguments.chunk, waves) for waves in [(1, 2, 3), (70, 5, 41)]
        )
        laplacian = so.kronsum(*[so.TridiagToeplitz(-1, 2, -1, n)] * 3)
        began = time.perf_counter()
        u = laplacian.solve(small * smooth + large * rough, axis=(0, 1, 2))
        error = abs(u - smooth - rough).max().compute()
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
